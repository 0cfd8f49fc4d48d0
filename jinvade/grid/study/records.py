"""The lattice of a study, and its records as each cell's first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyproj import Geod

from jinvade.grid.data import MAX_ASPECT
from jinvade.grid.study.spec import GridStudy, RecordsSpec
from jinvade.io.calendar import Calendar, year_of
from jinvade.io.columns import read_table
from jinvade.io.coordinates import DEGREES, is_geographic, project_box, read_crs
from jinvade.io.cuts import cut
from jinvade.io.dates import Years
from jinvade.io.grids import Grid, make_grid
from jinvade.io.places import add_points
from jinvade.io.regions import region_around, working_system
from jinvade.io.species import one_species
from jinvade.io.statuses import add_presence
from jinvade.io.steps import add_days
from jinvade.io.study import Study
from jinvade.io.tables import Table

MAX_YEARS, MAX_CELL_YEARS = 500, 30_000_000


def read_years(study: Study, spec: GridStudy) -> np.ndarray:
    calendar = Calendar.between(spec.time.start, spec.time.end, "year", where=f"{study.source}: [time]")
    if not 2 <= calendar.steps <= MAX_YEARS:
        raise study.error("[time] end", f"leaves {calendar.steps:,} years. Give from 2 to {MAX_YEARS}.")
    return cut(study, calendar, 2).years


def open_records(study: Study, spec: RecordsSpec) -> Table:
    """The records of one species, with present, and otherwise as text."""
    table = read_table(study, spec, "records", ("x", "y", "date"), ("date_end", "present", "species"))
    one_species(table)
    if study.literal and "present" in table:
        table.leave_out(table["present"] == "", "that say neither present nor absent")
    add_presence(table, spec.absent)
    return table


def read_records(
    study: Study, spec: RecordsSpec, crs: str | None, bounds: Sequence[float] | None, years: Years = ()
) -> Table:
    """With x and y in their own system, present, and the calendar years first and last."""
    table = open_records(study, spec)
    add_points(table, crs, bounds)
    add_days(table, years)
    ends = table["last_day"]
    if "date_end" in table:
        given = table.days("date", "date_end", years=years, lenient=True)[1][1]
        ends = np.where(np.isnat(given), table["last_day"], given)
    table.frame = table.frame.assign(first=year_of(table["first_day"]), last=year_of(ends))
    backwards = table["last"] < table["first"]
    table.discard(backwards, "that end before they begin", "the interval ends before it begins. Correct the dates.")
    return table


def in_degrees(grid: Grid) -> bool:
    return grid.crs is not None and is_geographic(grid.crs)


def read_lattice(study: Study, spec: GridStudy, table: Table, years: int) -> tuple[Grid, tuple[float, float]]:
    """The lattice, and a cell's width and height in metres."""
    bounds, (width, height), crs = spec.region.bounds, spec.region.cell, spec.crs
    own = crs or table.crs
    if own and read_crs(own, f"{study.source}: crs").is_geographic and (crs or width <= 10):
        if bounds is None and width <= 10:
            bounds = region_around(study, own, table, (width, height), in_degrees=True)[1]
        if (
            not bounds
            or width > 10
            or max(map(abs, bounds[1::2])) > 85
            or max(*map(abs, bounds), bounds[2] - bounds[0]) > 360
        ):
            raise study.error("[region]", "is not in degrees, as the crs is. Give bounds and cell in degrees.")
        grid, middle = make_grid(study, own, bounds, width, height / width), (bounds[1] + bounds[3]) / 2
        earth = Geod(ellps="WGS84")
        metres = earth.inv(0, middle, width, middle)[2], earth.inv(0, middle - height / 2, 0, middle + height / 2)[2]
        stretch = np.abs(np.cos(np.radians(bounds[1::2])) / np.cos(np.radians(middle)) - 1).max()
        study.notes.append(
            f"The lattice is in degrees. Distances use the cell of its middle latitude, {metres[0]:,.0f} by "
            f"{metres[1]:,.0f} m, so those from east to west are out by up to {stretch:.0%}."
        )
    else:
        if bounds is None:
            crs, bounds = region_around(study, crs, table, (width, height))
        else:
            crs, degrees = working_system(study, crs, table, bounds)
            bounds = project_box(bounds, DEGREES, crs) if degrees else bounds
        grid, metres = make_grid(study, crs, bounds, width, height / width), (width, height)
    if grid.nx * grid.ny * years > MAX_CELL_YEARS:
        raise study.error(
            "[region] cell",
            f"gives {grid.nx * grid.ny:,} cells for {years} years, and the limit is {MAX_CELL_YEARS:,} cell-years. "
            "Use larger cells or fewer years.",
        )
    if max(metres) > MAX_ASPECT * min(metres):
        raise study.error(
            "[region] cell", f"has sides that differ over {MAX_ASPECT:g}-fold. Make it more nearly square."
        )
    if spec.species.max_distance < min(metres):
        raise study.error("[species] max_distance", f"does not reach the next cell. Give {min(metres):,.0f} m or more.")
    if (spec.species.jump_distance or np.inf) < spec.species.max_distance:
        raise study.error(
            "[species] jump_distance", "is less than max_distance. Give the reach of long jumps, in metres."
        )
    if spec.species.latency > years - 2:
        raise study.error("[species] latency", f"leaves no year for any spread. Give {years - 2} or less.")
    return grid, metres


def earliest(table: Table, column: str, grid: Grid, never: int) -> np.ndarray:
    """By cell, the least of a column over the presences."""
    years, present = np.full((grid.nx, grid.ny), never), table["present"].astype(bool)
    np.minimum.at(years, (table["i"][present], table["j"][present]), table[column][present])
    return years


class FirstRecords(NamedTuple):
    """By cell, the earliest and the latest year of its first record, or 9999; and the last year that they cover."""

    first: np.ndarray
    last: np.ndarray
    until: int

    @classmethod
    def of(cls, table: Table, grid: Grid) -> "FirstRecords":
        first, last = (earliest(table, end, grid, 9999) for end in ("first", "last"))
        return cls(first, last, int(table["last"].max(initial=0)))
