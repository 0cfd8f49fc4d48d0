"""The exact share of each cell that polygons cover."""

from typing import Any

import numpy as np

from jinvade.io.grids import Grid

_ROUNDING = 1e-6


def _edges(polygons: Any, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each edge, in cells from the grid's corner. The inside is to an edge's left."""
    import shapely

    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(polygons)))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    corners, joined = (corners - (grid.west, grid.south)) / (grid.cell, grid.height), ring[1:] == ring[:-1]
    return corners[:-1][joined], corners[1:][joined]


def _cut(start: np.ndarray, end: np.ndarray, sizes: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The edges in pieces that cross no line of the grid."""
    edges = np.arange(len(start))
    owners, fractions = [edges, edges], [np.zeros(len(edges)), np.ones(len(edges))]
    for a, b, size in zip(start.T, end.T, sizes, strict=True):
        first = np.maximum(np.floor(np.minimum(a, b)) + 1, 0)
        lines = np.maximum(np.minimum(np.ceil(np.maximum(a, b)), size + 1) - first, 0).astype(np.int64)
        owner = np.repeat(edges, lines)
        line = first[owner] + np.arange(len(owner)) - (np.cumsum(lines) - lines)[owner]
        owners.append(owner)
        fractions.append((line - a[owner]) / (b - a)[owner])
    owner, fraction = np.concatenate(owners), np.concatenate(fractions)
    order = np.lexsort((fraction, owner))
    owner, fraction = owner[order], fraction[order]
    points, joined = start[owner] + fraction[:, None] * (end - start)[owner], owner[1:] == owner[:-1]
    return points[:-1][joined], points[1:][joined]


def shares(polygons: Any, grid: Grid) -> np.ndarray:
    """As float32 [nx, ny], for valid polygons in the working system that do not overlap.

    By Green's theorem. A piece of edge that runs du east at a mean height v within its cell adds du (1 - v) to that
    cell, and du to every cell north of it. So the work grows with the outline and the cells, and not their product.
    """
    sizes = grid.nx, grid.ny
    start, end = (np.clip(points, 0, sizes) for points in _cut(*_edges(polygons, grid), sizes))
    middle, run = (start + end) / 2, (end - start)[:, 0]
    i, j = np.minimum(middle.astype(np.int64), np.subtract(sizes, 1)).T
    height, changes = middle[:, 1] - j, np.zeros((grid.nx, grid.ny + 1))
    np.add.at(changes, (i, j), run * (1 - height))
    np.add.at(changes, (i, j + 1), run * height)
    covered = np.cumsum(changes, 1, out=changes)[:, :-1].astype(np.float32)
    covered[covered < _ROUNDING], covered[covered > 1 - _ROUNDING] = 0, 1
    return covered
