"""The parts of a drafted study file that all models share."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pyproj import CRS

from jinvade.errors import InputError
from jinvade.io.coordinates import DEGREES, is_geographic, project
from jinvade.io.grids import Grid, round_length
from jinvade.io.headers import header_key
from jinvade.io.messages import as_toml
from jinvade.io.places import add_points
from jinvade.io.regions import around, core_of, unwrapped, warn_if_huge
from jinvade.io.steps import add_days, unswapped
from jinvade.io.study import FILL_IN, FileSpec, Study, load_study, validate
from jinvade.io.tables import Table
from jinvade.study.water import needless_water

UNKNOWN = as_toml(FILL_IN)
_SOME_WATER = 0.01

Spec = TypeVar("Spec", bound=FileSpec)


def open_table(study: Study, entry: dict[str, Any], kind: type[Spec], read: Callable[[Study, Spec], Table]) -> Table:
    table = read(study, validate(load_study(entry, role="--column"), kind))
    if not len(table):
        raise InputError(f"{table.reading.name}: has no rows to draft from. Fill it in first.")
    return table


def comment(text: str) -> str:
    return "# " + re.sub(r"[\s\x00-\x1f\x7f]+", " ", text)


def entry_lines(role: str, entry: Mapping[str, Any], table: Table) -> list[str]:
    """The table's entry, with the columns that were recognised, and a key to fill in for each question about it."""
    keys = type(table.spec).model_fields.keys() - {"position_error"}
    own = {c: h for c, h in table.reading.headers.items() if c in keys and c != h and h in table.written}
    if header_key(own.get("date", "")) == "year":
        del own["date"]
    questions = table.study.questions or []
    # Naming a column that is in question would answer for the user.
    full = {**entry, **{c: h for c, h in own.items() if not any(f'"{h}"' in each.text for each in questions)}}
    for question in questions:
        for key, value in question.keys.items():
            full[key] = value | full.get(key, {}) if isinstance(value, dict) else value
    lines = [comment(question.text) for question in questions]
    questions.clear()
    return [*lines, f"{role} = {as_toml(full)}"]


class Extent(NamedTuple):
    """`crs` holds the lines that name the working system, and `bounds` lie a margin around the points.

    `mask` holds the line that masks the water, if that is apt.
    """

    crs: list[str]
    bounds: list[int]
    cell: int
    mask: list[str]


def extent_of(table: Table, cells: int) -> Extent:
    """With about this many cells along the longer side."""
    add_points(table, None)
    core = core_of(table)[0]
    x, y, system = unwrapped(table)[core], table["y"][core], table.crs
    if system and (is_geographic(system) or CRS(system).axis_info[0].unit_conversion_factor != 1):
        longitude, latitude = project(x, y, system, system if is_geographic(system) else DEGREES)
        middle = (float(np.median(longitude)) + 180) % 360 - 180, float(np.median(latitude))
        wide = np.subtract(*np.quantile(longitude, [0.98, 0.02])) > 12
        zone = f"EPSG:{(32601 if middle[1] >= 0 else 32701) + int((middle[0] + 180) // 6) % 60}"
        system = f"+proj=laea +lat_0={middle[1]:.1f} +lon_0={middle[0]:.1f} +datum=WGS84 +units=m" if wide else zone
        x, y = project(x, y, table.crs, system)
        crs = [
            f"# A system in metres for the table, which is near longitude {middle[0]:.2f}, latitude {middle[1]:.2f}."
        ]
    else:
        crs = [] if system else ['# x and y were taken as metres. For maps that open in place, add crs = "EPSG:...".']
    crs += [f"crs = {as_toml(system)}"] * bool(system)
    finite = np.isfinite(x + y)
    cell = int(round_length(max(1.4 * max(np.ptp(x[finite]), np.ptp(y[finite]), 1000) / cells, 1)))
    bounds = around(x, y, (cell, cell), least=200)
    warn_if_huge(table, bounds)
    nx, ny = (round((bounds[k + 2] - bounds[k]) / cell) for k in (0, 1))
    grid, found = Grid(system, bounds[0], bounds[1], cell, nx, ny), finite & table["present"][core].astype(bool)
    water = needless_water(grid, np.ones((nx, ny)), x[found], y[found])
    mask = [f'mask = "land"  # {water:.0%} of the region is sea or large lakes; remove this if the species lives there']
    return Extent(crs, [int(end) for end in bounds], cell, mask * (water >= _SOME_WATER))


def dates_of(table: Table, *, months: bool = False) -> tuple[np.datetime64, np.datetime64]:
    add_days(table)
    first, last = (table[end].astype("datetime64[D]") for end in ("first_day", "last_day"))
    first, last = unswapped(table, "date", first, last) if months else (first, last)
    return first.min(), last.max()
