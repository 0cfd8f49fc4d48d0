"""Records that lie outside a mask. Coasts and places are both inexact, so those just outside are kept."""

from typing import Any

import numpy as np

from jinvade.io.coordinates import is_geographic
from jinvade.io.grids import Grid
from jinvade.io.tables import Table

REACH = 2000
"""A record is just off the coast if it is within so many metres."""
NEAR, FAR = f"within {REACH / 1000:g} km", f"over {REACH / 1000:g} km"

_DEGREE = 111_200  # metres


def inside(shape: Any, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    import shapely

    shapely.prepare(shape)
    return shapely.intersects_xy(shape, east, north)


def within_reach(shape: Any, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """In a system of metres."""
    import shapely

    shapely.prepare(shape)
    return shapely.dwithin(shape, shapely.points(east, north), REACH)


def _in_degrees(grid: Grid) -> bool:
    return grid.crs is not None and is_geographic(grid.crs)


def nearest_cells(
    east: np.ndarray, north: np.ndarray, grid: Grid, used: np.ndarray, reach: float = REACH
) -> np.ndarray:
    """The i and the j of the cell in use whose edge is nearest to each place, or -1 if none is within `reach` m."""
    degrees = _in_degrees(grid)
    places, which = np.unique(np.column_stack([east, north]), axis=0, return_inverse=True)
    nearest = np.full((len(places), 2), -1)
    for k, (x, y) in enumerate(places):
        metres = (_DEGREE * np.cos(np.radians(y)), _DEGREE) if degrees else (1, 1)
        at, sides = ((x - grid.west) / grid.cell, (y - grid.south) / grid.height), (grid.cell, grid.height)
        cells, gaps = [], []
        for own, side, size in zip(at, np.multiply(sides, metres), used.shape, strict=True):
            cells.append(np.arange(max(int(own - reach / side), 0), min(int(own + reach / side) + 1, size)))
            gaps.append(side * np.maximum(np.abs(cells[-1] + 0.5 - own) - 0.5, 0))
        distance = np.where(used[np.ix_(*cells)], np.hypot(gaps[0][:, None], gaps[1]), np.inf)
        if distance.min() <= reach:
            i, j = np.unravel_index(distance.argmin(), distance.shape)
            nearest[k] = cells[0][i], cells[1][j]
    return nearest[which.ravel()].T


def bring_ashore(table: Table, grid: Grid, used: np.ndarray, water: np.ndarray, shape: Any = None) -> None:
    """After `place_points`, for surveys: count those in `water` cells that are not in use in the nearest that is.

    The reach is half a cell longer than usual, since an atlas puts a record at its cell's centre. Those with no cell in
    reach are left out. With the mask's `shape`, presences outside it are reported even where their own cell is in use.
    """
    own, east, north = (table["i"], table["j"]), table["east"], table["north"]
    adrift, present = water[own] & ~used[own], table["present"].astype(bool)
    if shape is not None and (wet := present & used[own] & ~inside(shape, east, north)).any():
        table.note(f"kept presences that lie outside the mask, since part of their cell is inside ({table.rows(wet)}).")
    cells, reach = np.array(own), REACH + max(grid.cell, grid.height) / 2 * (_DEGREE if _in_degrees(grid) else 1)
    cells[:, adrift] = nearest_cells(east[adrift], north[adrift], grid, used, reach)
    table.frame["i"], table.frame["j"] = cells
    far, km = cells[0] < 0, f"{reach / 1000:.3g} km"
    if (moved := adrift & ~far).any():
        table.note(
            f"kept records just outside the mask, each in the nearest cell in use, within {km} ({table.rows(moved)})."
        )
    reason = f"outside the mask, over {km} from any cell in use"
    table.leave_out(far & present, reason, "Warning: these are presences. Check their places, and [region] mask.")
    table.leave_out(table["i"] < 0, f"that found nothing {reason}")
