"""A first study for a table of records."""

import math
from typing import Any

from jinvade.grid.study.records import open_records
from jinvade.grid.study.spec import RecordsSpec
from jinvade.io.calendar import year_of
from jinvade.io.study import Study
from jinvade.study.draft import UNKNOWN, dates_of, entry_lines, extent_of, open_table


def weak_priors(cells: int) -> dict[str, str]:
    """The medians give the region one introduction in its first year, and then one in ten years."""
    return {
        "suitability": "Normal(0, 1)",
        "dispersal_shape": "LogNormal(0.5, 0.5)",
        "propagules": "LogNormal(-1, 2)",
        "background": f"LogNormal({math.log(0.1 / cells):.1f}, 2)",
        "start_boost": f"LogNormal({math.log(1 / cells):.1f}, 2)",
        "detection": "LogNormal(-2.5, 1.5)",
        "detection_level": "Gamma(1.5, 1.5)",
        "sampling": "Normal(0, 2)",
    }


def draft_study(study: Study, entry: dict[str, Any]) -> list[str]:
    table = open_table(study, entry, RecordsSpec, open_records)
    first, last = map(year_of, dates_of(table))
    extent = extent_of(table, 40)
    cells = math.prod(round((extent.bounds[k + 2] - extent.bounds[k]) / extent.cell) for k in (0, 1))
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
        "# latency = 1  # the years that a new cell waits before it spreads",
        f'# jump_distance = {40 * extent.cell}  # adds long jumps; [covariates] attraction = ["population"] draws them',
        "\n[priors]  # wide, but on the scale of a real invasion; without them you get the paper's, with means of 150",
        *(f'{name} = "{prior}"' for name, prior in weak_priors(cells).items()),
    ]
