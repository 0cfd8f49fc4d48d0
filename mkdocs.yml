site_name: jinvade
site_description: Reconstruct a hidden population from imperfect surveillance.
site_dir: build/site
use_directory_urls: false # so that the site opens from a folder, with no server
exclude_docs: /tools/
watch: [CONTRIBUTING.md, experiments/README.md, jinvade]

nav:
  - Home: index.md
  - Guide:
      - Install: install.md
      - GPUs and clusters: gpu.md
      - From a table to a report: walkthrough.md
      - Choosing priors: priors.md
      - Reading a report: report.md
      - Maps: maps.md
      - Forecasts and plans: plans.md
      - Testing on later finds: hindcasts.md
      - Using Python: python.md
  - Models:
      - Nests: nests.md
      - Grid: grid.md
      - Patches: patches.md
      - Counts: counts.md
  - Reference:
      - The study file: study-file.md
      - Your files: files.md
      - Commands and results: commands.md
      - Glossary: glossary.md
      - Papers: papers.md
  - API:
      - jinvade: api/jinvade.md
      - jinvade.plot: api/plot.md
      - jinvade.nests: api/nests.md
      - jinvade.grid: api/grid.md
      - jinvade.patches: api/patches.md
      - jinvade.counts: api/counts.md
  - Evidence:
      - Nest case studies: case-studies.md
      - Validation: validation.md
      - Performance: performance.md
      - Data sets: data.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md
      - Experiments: experiments.md

theme:
  name: material
  font: false # no web fonts: the site needs no network
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    primary: blue grey
extra_css: [site.css]

hooks: [docs/tools/hooks.py]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: []
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: # one entry may describe several arguments, as in "seed, chains:"
              warn_missing_types: false
              warn_unknown_params: false
            docstring_section_style: list
            extensions: [docs/tools/api.py]
            filters: ["!^_"]
            inherited_members: [full, replace, resized, values]
            line_length: 100
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
