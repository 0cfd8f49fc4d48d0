"""The manual's examples run, what it names exists, and what it shows is what the code gives."""

import ast
import importlib
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
import typer.main
import yaml

import jinvade
from docs.tools import notebooks, parameter_tables, walkthrough
from jinvade.cli import app
from jinvade.commands.models import MODELS, report_of
from jinvade.inference.diagnostics import mixing
from jinvade.nests.report.headlines import edge_speeds
from jinvade.nests.sampler import EDGES
from jinvade.nests.study.fitted import Fitted

ROOT = Path(__file__).parent.parent
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "experiments/README.md", *MANUAL]
SOURCES = sorted((ROOT / "jinvade").rglob("*.py"))
SLOW_NOTEBOOKS = ("2-likelihoods-and-calibration", "4-nests-from-table-to-decision")
NUMBER = r"-?\d+(?:[.,]\d+)*"
EDGE = r"^  (\w+): .* it advanced is \D*(\d+)%\.$"


def text(path):
    return path.read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


def prose(page):
    return re.sub(r"^```.*?^```", "", text(page), flags=re.MULTILINE | re.DOTALL)


def commands(program):
    """What follows the program in each shell block and each span of code, as words."""
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    lines += [span.replace("\n", " ") for page in PAGES for span in re.findall(r"`([^`]+)`", prose(page))]
    return [shlex.split(found[1], comments=True) for line in lines if (found := re.search(program + "(.+)", line))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(blocks(page, "python"))], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize("path", notebooks.PATHS, ids=lambda path: path.name)
def test_a_notebook_is_stored_with_the_outputs_of_one_clean_run(path):
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == [*range(1, len(counts) + 1)], "Run python docs/tools/notebooks.py"
    assert notebook.metadata["code_sha256"] == notebooks.digest(notebook), "Run python docs/tools/notebooks.py"
    assert any("image/png" in output.get("data", {}) for output in outputs(notebook))
    assert [
        output for output in outputs(notebook) if output.output_type == "error" or output.get("name") == "stderr"
    ] == []


@pytest.mark.parametrize(
    "path",
    [pytest.param(path, marks=[pytest.mark.long] * (path.stem in SLOW_NOTEBOOKS)) for path in notebooks.PATHS],
    ids=lambda path: path.name,
)
def test_notebooks_run(path):
    assert any("image/png" in output.get("data", {}) for output in outputs(notebooks.executed(path)))


def test_commands_parse():
    known = typer.main.get_command(app).commands
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    whole = [shlex.split(found[1], comments=True) for line in lines if (found := re.search("jinvade (.+)", line))]
    assert len(whole) > 5
    for name, *arguments in whole:
        known[name].make_context(name, arguments)
    for name, *arguments in commands("^jinvade (?=[a-z])"):
        flags = {flag for option in known[name].params for flag in option.opts}
        assert {word for word in arguments if word.startswith("--")} <= flags, name


def test_scripts_exist_and_take_their_options():
    named = [words for words in commands(r"python -m (?=experiments\.)") if words[0].islower()]
    assert len(named) > 10
    for module, *arguments in named:
        source = text(ROOT / f"{module.replace('.', '/')}.py")
        assert "__main__" in source, module
        assert [word for word in arguments if word.startswith("--") and f'"{word}"' not in source] == [], module


def test_the_files_that_are_named_exist():
    spans = {span for page in PAGES for span in re.findall(r"`([^`]+)`", prose(page))}
    paths = [span for span in spans if re.fullmatch(r"(jinvade|tests|experiments|docs)/[a-z_\d/.-]*", span)]
    assert paths and [path for path in paths if not (ROOT / path).exists()] == []
    moves = re.findall(r"`(\w+)`[ ,]+(?=.*\|.*\|$)", prose(ROOT / "docs/nests.md").split("### Moves")[1], re.MULTILINE)
    assert set(moves) == {path.stem for path in (ROOT / "jinvade/nests/moves").glob("[!_]*.py")}


def test_links_lead_somewhere():
    def anchors(page):
        heads = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", head.lower()).replace(" ", "-") for head in heads}

    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)]+)\)", prose(page))]
    assert any("#" in link for _, link in links)
    for page, link in links:
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, link)


@pytest.mark.parametrize("model", MODELS)
def test_parameter_tables_are_current(model):
    page = text(ROOT / "docs" / f"{model}.md")
    assert page == parameter_tables.current_page(model), "Run python docs/tools/parameter_tables.py"


def test_every_former_name_is_listed():
    decorators = [found for path in SOURCES for found in re.findall(r"^ *@formerly\(([^)]*)\)", text(path), re.M)]
    renamed = {pair for arguments in decorators for pair in re.findall(r'(\w+)="(\w+)"', arguments)}
    table = text(ROOT / "docs/python.md").split("## Former names")[1]
    assert renamed and set(re.findall(r"\| `(\w+)` \| `(\w+)` \|$", table, re.MULTILINE)) == renamed


def test_the_citation_file_has_the_papers_of_the_manual():
    cited = {source.get("doi") for source in yaml.safe_load(text(ROOT / "CITATION.cff"))["references"]} - {None}
    assert cited and cited == set(re.findall(r"\[doi:([^\]]+)\]", text(ROOT / "docs/papers.md")))


def test_the_real_studies_are_as_the_manual_gives_them(shared_data):
    names = (
        "hornets-wallonia/flat",
        "rabies-pemba/study",
        "lanternfly-us/study",
        "bogfrog-florida/study",
        "ovenbirds/study",
    )
    shown = [tomllib.loads(block) for block in blocks(ROOT / "docs/data.md", "toml")]
    assert shown == [tomllib.loads(text(shared_data(f"{name}.toml"))) for name in names]


def test_the_site_documents_every_public_name_and_needs_no_network(tmp_path):
    words = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    pages = {path.relative_to(tmp_path).as_posix(): text(path) for path in tmp_path.rglob("*.html")}
    for module in map(importlib.import_module, ["jinvade", *(f"jinvade.{name}" for name in ("plot", *MODELS))]):
        page = pages[f"api/{module.__name__.split('.')[-1]}.html"]
        names = {f"{module.__name__}.{name}" for name in module.__all__} - {"jinvade.plot"}
        assert names - set(re.findall(r'<h2 id="([\w.]+)"', page)) == set()
        assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
    for name, page in pages.items():
        assert not re.search(r'<(script|link|img)[^>]+(src|href)="(https?:)?//', page), name
        assert "arithmatex" not in page, name
        assert [formula for formula in re.findall("<math.*?</math>", page) if "\\" in formula] == [], name
    assert all('display="block"' in pages[f"{model}.html"] for model in MODELS)


def is_slow(step):
    return bool(step.command and re.match("jinvade (fit|forecast)", step.command))


def test_the_walkthrough_shows_what_init_and_check_print(tmp_path, monkeypatch):
    def portable(output):
        """The number of chains, and so the memory, follows the machine."""
        return re.sub("^A fit with .*", lambda line: re.sub(NUMBER, "#", line[0]), output, flags=re.MULTILINE)

    monkeypatch.chdir(tmp_path)
    steps = [step for step in walkthrough.steps() if not is_slow(step)]
    assert steps[-1].command == "jinvade check study.toml"
    for step in steps:
        assert portable(walkthrough.run(step)) == portable(step.shown), "Run python docs/tools/walkthrough.py"


def test_the_walkthroughs_fit_and_forecast_are_in_the_words_of_the_source():
    def words(line):
        return tuple(word.removesuffix("s") for word in re.findall("[a-z]+", line.lower()))

    constants = [
        node.value for path in SOURCES for node in ast.walk(ast.parse(text(path))) if isinstance(node, ast.Constant)
    ]
    phrases = {words(value) for value in constants if isinstance(value, str)} | {("result",), ("outlook",)}

    def is_made_of_phrases(line):
        said, ends = words(line), {0}
        for end in range(1, len(said) + 1):
            if any(said[start:end] in phrases for start in ends):
                ends.add(end)
        return len(said) in ends

    fit, forecast = (step.shown for step in walkthrough.steps() if is_slow(step))
    figures = re.findall(r"!\[([^\]]+)\]\(images/report-", text(walkthrough.PAGE))
    assert figures
    assert [
        line for line in [*fit.splitlines(), *forecast.splitlines(), *figures] if not is_made_of_phrases(line)
    ] == []
    assert not is_made_of_phrases("How many nests are there at present?")

    stored = str(report_of("nests").opening(jinvade.load(ROOT / "tests/stored/nests/result-1")))
    assert re.findall(r"^.*\?", fit, re.MULTILINE) == re.findall(r"^.*\?", stored, re.MULTILINE)


def misjudged_edges(shown, result):
    """In each fit, the chance that an edge advanced errs by at most 0.5 / sqrt(ESS)."""
    chances = {edge.lower(): int(percent) / 100 for edge, percent in re.findall(EDGE, shown, re.MULTILINE)}
    for edge, speeds in edge_speeds(Fitted(result))[1].items():
        ess = mixing(speeds.reshape(result.run["chains"], -1)).ess
        if not abs((speeds > 0).mean() - chances[edge]) <= 4 * 0.5 * (2 / ess) ** 0.5:
            yield edge


@pytest.mark.long
def test_the_walkthrough_shows_what_fit_and_forecast_print(tmp_path, monkeypatch):
    """Other hardware gives other draws. At an ESS of 400, a single peak's median errs by about 2% of its interval."""

    def wording(output):
        """The words for the edges turn on chances that lie near their thresholds."""
        output = re.sub(rf"{EDGE}|(?<=advancing\?).*(?=Over the last)", "", output, flags=re.MULTILINE)
        return re.sub(rf"{NUMBER}|missed|\s", "", output)

    def estimates(output):
        found = re.findall(rf"({NUMBER})[a-z% ]* \(({NUMBER})%? to ({NUMBER})%?\)", output)
        return [[float(number.replace(",", "")) for number in estimate] for estimate in found]

    monkeypatch.chdir(tmp_path)
    for step in walkthrough.steps():
        printed = walkthrough.run(step)
        if is_slow(step):
            assert wording(printed) == wording(step.shown)
            assert estimates(printed)
            for (median, *_), (shown, low, high) in zip(estimates(printed), estimates(step.shown), strict=True):
                assert abs(median - shown) <= 0.1 * (high - low) + (shown == round(shown))
    fit, result = next(filter(is_slow, walkthrough.steps())).shown, jinvade.load("results")
    assert list(misjudged_edges(fit, result)) == []
    assert list(misjudged_edges(re.sub("advanced is .*", "advanced is 5%.", fit), result)) == list(EDGES)
    assert walkthrough.report_figures()
