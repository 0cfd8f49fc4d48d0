"""A first study for a table of surveys."""

from typing import Any

from jinvade.io.columns import holds_places
from jinvade.io.study import Study
from jinvade.patches.parameters import PARAMETERS
from jinvade.patches.study.places import open_patches
from jinvade.patches.study.spec import PatchesSpec, SurveysSpec
from jinvade.patches.study.surveys import open_surveys
from jinvade.study.draft import UNKNOWN, entry_lines, open_table


def draft_study(study: Study, entry: dict[str, Any]) -> list[str]:
    table = open_table(study, entry, SurveysSpec, open_surveys)
    surveys = entry_lines("surveys", entry, table)
    places = [
        f'patches = {UNKNOWN}  # a table of patch, x, y (or longitude, latitude) and perhaps size, such as "ponds.csv"',
        "# For patches numbered along a line, remove that line and give their spacing in metres:",
        "# [region]\n# segment = 200",
    ]
    if holds_places(table):
        own = {key: value for key, value in entry.items() if key in PatchesSpec.model_fields}
        places = entry_lines("patches", own, open_table(study, own, PatchesSpec, open_patches))
    extinction, colonisation = PARAMETERS["extinction"].prior, PARAMETERS["colonisation"].prior
    return [
        "\n[data]",
        *surveys,
        *places,
        "\n[priors]",
        f'dispersal = {UNKNOWN}  # the mean distance that colonists go, in metres, such as "Uniform(50, 2000)"',
        f'# extinction = "{extinction}"  # the yearly chance that a patch of size 1 loses its population',
        f'# colonisation = "{colonisation}"',
    ]
