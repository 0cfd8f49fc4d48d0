"""A table's points on the study's grid, and whether they are plausible there."""

import numpy as np

from jinvade.io.columns import is_counter
from jinvade.io.coordinates import DEGREES, conversion, is_geographic, project
from jinvade.io.grids import Grid
from jinvade.io.tables import Table

_ONE_SPOT = 30  # metres


def slips(x: np.ndarray, y: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The points as they would be without each usual slip."""
    return {
        "x and y (longitude and latitude) were swapped": (y, x),
        "the longitude (x) had the opposite sign": (-x, y),
        "the latitude (y) had the opposite sign": (x, -y),
    }


def _on_grid(x: np.ndarray, y: np.ndarray, source: str | None, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """In the working system. Longitudes go round, so that a lattice can cross 180 degrees."""
    east, north = project(x, y, source, grid.crs)
    if grid.crs and is_geographic(grid.crs):
        east = east + 360 * ((east < grid.west) & (east >= -180)) - 360 * ((east >= grid.west + 360) & (east <= 360))
    return east, north


def _cause(x: np.ndarray, y: np.ndarray, source: str | None, grid: Grid) -> tuple[int, str]:
    """The most of these points, which lie outside the grid, that one slip would explain, and that slip."""
    mended = {slip: (*points, source) for slip, points in slips(x, y).items()}
    if source is None:
        mended['they were read as km, with unit = "km" in the table\'s entry'] = (1000 * x, 1000 * y, None)
    if grid.crs and source is None:
        mended[f'they were read as degrees, with crs = "{DEGREES}" in the table\'s entry'] = (x, y, DEGREES)
    inside = {slip: int(grid.holds(*_on_grid(*points, grid)).sum()) for slip, points in mended.items()}
    slip = max(inside, key=inside.__getitem__)
    return inside[slip], f"{inside[slip]:,} of them would be inside if {slip}. " if inside[slip] else ""


def place_points(table: Table, grid: Grid, reach: np.ndarray | float = 0.0) -> None:
    """After `add_points`: add east and north in the working system, and the cell i, j. Points outside are left out.

    One that is less than its `reach` outside stays, with the nearest cell.
    """
    source = conversion(table.reading.name, table.crs, grid, table.study.notes)
    x, y = table["x"], table["y"]
    east, north = _on_grid(x, y, source, grid)
    gaps = east - np.clip(east, *grid.bounds[::2]), north - np.clip(north, *grid.bounds[1::2])
    outside = ~grid.holds(east, north) & ~(np.hypot(*gaps) < reach)
    explained, cause = _cause(x[outside], y[outside], source, grid)
    if len(table) and outside.all():
        table.refuse(
            outside,
            f"every point ({len(table):,}) is outside the region; the first is ({x[0]:.10g}, {y[0]:.10g}). "
            f"{cause}Check the columns, the crs and [region] bounds.",
        )
    table.frame = table.frame.assign(east=east, north=north)
    if explained > max(len(table) / 2, 2):
        table.discard(outside, "outside the region", f"these are outside the region. {cause}".strip(), missing=True)
    else:
        table.leave_out(outside, "outside the region", cause)
    table.frame["i"], table.frame["j"] = np.maximum(grid.index(table["east"], table["north"]), 0)


def _refuse_other_units(table: Table, grid: Grid) -> None:
    """Numbers far too small for the region, which are then cell numbers, km, degrees or a row counter."""
    x, y = np.abs(table["x"]), np.abs(table["y"])
    size, cells = max(x.max(), y.max()), max(grid.nx, grid.ny)
    numbered = size <= cells + 1 and grid.cell >= 20 and not (np.append(x, y) % 1).any()
    if numbered or (size < cells * grid.cell / 100 and size < 10_000):
        table.ask(
            f"x and y are at most {size:g}, so as metres all lie in one corner of the region. Numbers of columns and "
            f'rows must be replaced by coordinates, and degrees need crs = "{DEGREES}". Or they may be km.',
            {"unit": "km"},
            {"unit": "m"},
            "if they are metres after all",
        )
    for axis, other in (("x", y), ("y", x)):
        own = table.reading.headers.get(axis)
        if own and is_counter(table, own) and np.ptp(other) > 20 * len(table):
            problem = f'"{own}" counts the rows, so it cannot be a coordinate.'
            table.ask(problem, {axis: "the right column"}, {"unit": "m"}, "if it is one, in metres")


def _discard_degrees(table: Table, grid: Grid) -> None:
    """Rows in degrees among rows in metres, which a region that holds (0, 0) would take in."""
    x, y = table["x"], table["y"]
    small = (np.abs(x) <= 180) & (np.abs(y) <= 90)
    if small.any() and not small.all():
        problem = "these are degrees, but other rows are in metres. Give all in one system."
        table.discard(small & grid.holds(*project(x, y, DEGREES, grid.crs)), "in degrees", problem)


def check_spread(table: Table, grid: Grid) -> None:
    """After `place_points`: refuse, or warn of, finds that cannot show a spread, or that are vaguer than a cell."""
    degrees = grid.crs is not None and is_geographic(grid.crs)
    metres = 111_000 if degrees else 1
    if "side" in table and (vague := table["side"] > 1.5 * metres * max(grid.cell, grid.height)).any():
        table.note(
            f"warning: some places are wider than a cell, up to {table['side'].max():,.0f} m, but each counts at its "
            f"centre alone ({table.rows(vague)}). Use larger cells."
        )
    if grid.crs and not (degrees or table.crs or table.spec.unit or table.study.literal):
        _discard_degrees(table, grid)
    if len(table) < 3:
        return
    spread = metres * max(np.ptp(table["east"]), np.ptp(table["north"]))
    if spread and not (degrees or table.crs or table.spec.unit or table.study.literal):
        _refuse_other_units(table, grid)
    if spread < _ONE_SPOT:
        table.note(f"warning: all {len(table):,} places are within {np.ceil(spread):g} m. Are these the right columns?")
    elif grid.nx * grid.ny > 1 and not np.ptp(table["i"]) and not np.ptp(table["j"]):
        table.note(f"warning: all {len(table):,} places are in one cell. Check the columns, and [region] cell.")
    elif len(table) > 4 and (table["x"] == table["y"]).all():
        table.note("warning: x equals y in every row. Are these the right columns?")


def rounding(table: Table) -> str | None:
    """After `add_points`: a warning, if many places lie on a lattice of 100 m or 0.001 degrees, or a coarser one."""
    degrees = table.crs is not None and is_geographic(table.crs)
    places = table.frame[["x", "y"]].drop_duplicates().to_numpy()
    for spacing in (0.1, 0.01, 0.001) if degrees else (10_000, 5000, 4000, 2000, 1000, 500, 250, 100):
        # Any offset counts, since rounded places are often given as the centres of squares.
        offsets = np.round(places / spacing % 1, 4) % 1
        most = np.unique(offsets, axis=0, return_counts=True)[1].max(initial=0)
        if most >= max(5, 0.3 * len(places)):
            return f"{most:,} of {len(places):,} places look rounded to {spacing:g} {'degrees' if degrees else 'm'}"
    return None
