"""Where the nests stand: the skeletons of the stored histories and the ghosts that they imply, on any grid."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jinvade.io.grids import Grid, round_length
from jinvade.nests.study.fitted import Fitted, History
from jinvade.nests.study.intensity import Expected

_WORK = 1.5e9  # some seconds at most
_MANY = 20  # histories with a nest in a cell


class Density(NamedTuple):
    """By step, column and row: the expected nests."""

    mature: np.ndarray
    immature: np.ndarray


def covering(fitted: Fitted, cell: float, box: Sequence[float] | None = None) -> Grid:
    """A grid over a box in local metres, or over the region. Its cells line up with the region's corner."""
    region = fitted.grid
    west, south, east, north = box or (0, 0, region.nx * region.cell, region.ny * region.cell)
    i, j = west // cell, south // cell
    nx, ny = (max(math.ceil(far / cell - 1e-9 - near), 1) for far, near in ((east, i), (north, j)))
    return Grid(region.crs, region.west + i * cell, region.south + j * cell, cell, nx, ny)


def view(fitted: Fitted, across: int) -> Grid:
    """A grid of a round cell size over the invaded part, with at most about this many cells to a side."""
    west, south, east, north = fitted.extent
    return covering(fitted, round_length(2 * max(east - west, north - south) / across), fitted.extent)


@lru_cache(maxsize=1)
def _ghosts(fitted: Fitted) -> tuple[Expected, np.ndarray]:
    """The expected ghosts by step, stage and tile."""
    expected = Expected(fitted, _WORK)
    ghosts = np.zeros((fitted.calendar.steps, 2, *expected.tiles.shape), np.float32)
    for step, by_age in enumerate(expected.unscaled()):
        for age, nests in expected.scaled(step, by_age).items():
            ghosts[step, int(age < fitted.maturation)] += nests[0]
    return expected, ghosts


def _cells(fitted: Fitted, grid: Grid, nests: History, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of some rows that the grid holds, and their flat cells."""
    x, y = nests.x[rows] + fitted.grid.west, nests.y[rows] + fitted.grid.south
    shown = grid.holds(x, y)
    i, j = grid.index(x[shown], y[shown])
    return rows[shown], i * grid.ny + j


def density(fitted: Fitted, grid: Grid, steps: Sequence[int]) -> Density:
    (expected, ghosts), values = _ghosts(fitted), np.zeros((2, len(steps), grid.nx, grid.ny), np.float32)
    nests = expected.skeleton
    for k, step in enumerate(steps):
        rows, cells = _cells(fitted, grid, nests, np.flatnonzero(nests.standing(step)))
        young = nests.founded[rows] + fitted.maturation > step
        for stage in range(2):
            drawn = np.bincount(cells[young == stage], minlength=grid.nx * grid.ny) / len(fitted.owners)
            values[stage, k] = drawn.reshape(grid.nx, grid.ny) + expected.tiles.onto(ghosts[step, stage], grid)
    return Density(*values)


def _occupied(fitted: Fitted, grid: Grid, counted: np.ndarray) -> np.ndarray:
    """The share of the histories that have any of some nests in each cell."""
    rows, cells = _cells(fitted, grid, fitted.nests, np.flatnonzero(counted))
    histories = len(fitted.owners)
    cells = np.unique(cells * histories + fitted.history_of[rows]) // histories
    return np.bincount(cells, minlength=grid.nx * grid.ny).reshape(grid.nx, grid.ny) / histories


def chance(fitted: Fitted, grid: Grid, step: int) -> np.ndarray:
    """That of at least one nest in each cell.

    Ghosts come in clusters, so what they add to the skeleton's chance does not follow from their mean. Where many
    histories have one it is their share. Elsewhere it is that of scattered ones, scaled to as many cells in all.
    """
    (expected, ghosts), standing = _ghosts(fitted), fitted.nests.standing(step)
    known = _occupied(fitted, grid, standing & fitted.in_skeleton)
    drawn = _occupied(fitted, grid, standing) - known
    scattered = (known - 1) * np.expm1(-expected.tiles.onto(ghosts[step].sum(0), grid))
    few = 1 / (1 + (len(fitted.owners) * scattered / _MANY) ** 2)
    clustered = (np.sum(few * drawn) + 1e-9) / (np.sum(few * scattered) + 1e-9)
    return known + (1 - few) * drawn + few * min(clustered, 1) * scattered
