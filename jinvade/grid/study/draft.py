"""A first study for a table of records."""

from typing import Any

from jinvade.grid.study.records import open_records
from jinvade.grid.study.spec import RecordsSpec
from jinvade.io.calendar import year_of
from jinvade.io.study import Study
from jinvade.study.draft import UNKNOWN, dates_of, entry_lines, extent_of, open_table


def draft_study(study: Study, entry: dict[str, Any]) -> list[str]:
    table = open_table(study, entry, RecordsSpec, open_records)
    first, last = map(year_of, dates_of(table))
    extent = extent_of(table, 40)
    return [
        *extent.crs,
        "\n[time]",
        f"start = {UNKNOWN}  # the earliest year in which the species can have arrived; the first record is of {first}",
        f"end = {last}",
        "\n[region]",
        f"bounds = {extent.bounds}  # west, south, east, north: the records and a margin",
        f"cell = {extent.cell}  # metres; if the records come from an atlas, use its cells and its bounds",
        *extent.mask,
        "\n[data]",
        *entry_lines("records", entry, table),
        '# cells = "cells.csv"  # x, y and covariates; cells that it leaves out are masked',
        '\n# [covariates]\n# suitability = ["temperature"]\n# sampling = ["population"]',
        "\n[species]",
        f"max_distance = {UNKNOWN}  # the furthest that it spreads in a year, in metres, such as {15 * extent.cell}",
    ]
