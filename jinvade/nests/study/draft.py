"""A first study for a table of finds."""

from typing import Any

from jinvade.io.study import Study
from jinvade.nests.study.finds import open_finds
from jinvade.nests.study.spec import NestsSpec
from jinvade.study.draft import UNKNOWN, dates_of, entry_lines, extent_of, open_table


def draft_study(study: Study, entry: dict[str, Any]) -> list[str]:
    table = open_table(study, entry, NestsSpec, open_finds)
    first, last = (day.astype("datetime64[M]") for day in dates_of(table, months=True))
    extent = extent_of(table, 400)
    return [
        *extent.crs,
        "\n[time]",
        f'start = {UNKNOWN}  # the earliest that the invasion can have begun, such as "{first - 36}"',
        f'surveillance = "{first}"  # the first find; make it earlier if people were looking before',
        f'end = "{last}"  # the last find; make it later if people went on looking',
        "\n[region]",
        f"bounds = {extent.bounds}  # west, south, east, north: the finds and a margin",
        f"cell = {extent.cell}  # metres; a search or a treatment covers whole cells",
        *extent.mask,
        f"initial = {extent.bounds}  # where the first nests can have stood",
        "\n[data]",
        *entry_lines("nests", entry, table),
        '# effort = "effort.csv"  # x, y, date, action (search or treat); needed if any nest was found by search',
        '# In the nests entry, removed = false, or = "its column", says that finds were not all destroyed at once.',
        '# rasters = { people = "people.tif" }  # if reports follow people; add [covariates] public = ["people"]',
        "\n[species]",
        f"maturation = {UNKNOWN}  # months from a nest's founding until it can found others",
        f"undetectable = {UNKNOWN}  # months before a new nest can be found",
        "# lifespan = 13  # months, if nests die by themselves",
        "# breeding_months = [4]",
        '# jumps = "round"  # the same in every direction, rather than with a scale for each axis',
        "\n[priors]",
        '# rate = "Gamma(1, 1)"  # new nests from a mature one in a breeding month',
        '# public = "Uniform(0.01, 0.2)"  # the monthly chance that a nest is reported; give a lower limit if you can',
        '# arrivals = "Gamma(1, 1)"  # if nests also arrive from outside',
        '# rate_year = "Dirichlet(5)"  # if the rate changes with the years',
    ]
