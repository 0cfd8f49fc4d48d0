"""Compact areas to search, since the best single cells lie scattered and a crew must walk."""

import heapq
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from jinvade.io import maps
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.ranking import Ranking, best

_HECTARES, _CELLS = 25, 9  # by default an area may have the larger of these
_BLOCK = 0.4  # of the side of a square area


def _means(values: np.ndarray, free: np.ndarray, side: int) -> np.ndarray:
    """For each block of `side` by `side` cells, by its south-west one, the mean value of those that are free."""
    sums = [values * free, free]
    for axis in range(2):
        sums = [sliding_window_view(own, side, axis).sum(-1) for own in sums]
    return sums[0] / np.maximum(sums[1], 1)


def in_blocks(values: np.ndarray, allowed: np.ndarray, cells: int, side: int) -> np.ndarray:
    """A mask of up to so many cells: in turn, the block whose cells that are not yet taken have the greatest mean."""
    free, side = allowed.copy(), min(side, *values.shape, math.isqrt(cells) or 1)
    means = _means(values, free, side)
    heap = [(-means.flat[k], *divmod(int(k), means.shape[1])) for k in best(means, cells * side**2)]
    while heap and cells:
        mean, i, j = heapq.heappop(heap)
        block = np.s_[i : i + side, j : j + side]
        if -mean != means[i, j] or not 0 < (added := int(free[block].sum())) <= cells:
            continue
        free[block], cells = False, cells - added
        west, south = max(i - side + 1, 0), max(j - side + 1, 0)
        around = np.s_[west : i + 2 * side - 1, south : j + 2 * side - 1]
        means[west : i + side, south : j + side] = changed = _means(values[around], free[around], side)
        for di, dj in np.argwhere(changed > 0).tolist():
            heapq.heappush(heap, (-changed[di, dj], west + di, south + dj))
    return allowed & ~free


def _pieces(places: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """Rows of cells as connected pieces of at most so many. A larger one is cut across its longer side."""
    corner = places.min(0)
    mask = np.zeros(places.max(0) - corner + 1, bool)
    mask[*(places - corner).T] = True
    for own in ndimage.value_indices(ndimage.label(mask)[0], ignore_value=0).values():
        if len(piece := corner + np.transpose(own)) <= most:
            yield piece
            continue
        along, parts = piece[:, np.ptp(piece, 0).argmax()], -(-len(piece) // most)
        before = np.cumsum(np.bincount(along - along.min()))[:-1]
        first = along <= along.min() + abs(before - len(piece) * (parts // 2) / parts).argmin()
        yield from _pieces(piece[first], most)
        yield from _pieces(piece[~first], most)


def search_areas(fitted: Fitted, ranking: Ranking, hectares: float | None = None) -> tuple[pd.DataFrame, np.ndarray]:
    """As many cells as the ranking has, in areas of at most this size: a table with the best first, and polygons."""
    import shapely

    grid, values = fitted.grid, ranking.score
    hectares = hectares or max(_HECTARES, _CELLS * fitted.hectares)
    most = max(int(hectares / fitted.hectares + 1e-9), 1)
    chosen = in_blocks(values, fitted.land > 0, len(ranking.cells), max(round(_BLOCK * math.sqrt(most)), 1))
    areas = sorted(_pieces(np.argwhere(chosen), most) if chosen.any() else (), key=lambda own: -values[*own.T].mean())
    # A score stands for as many finds here as it does in the ranked cells.
    worth = ranking.table.expected_finds.sum() / values.ravel()[ranking.cells].sum() if areas else 1
    x, y = grid.centres(*np.array([own[values[*own.T].argmax()] for own in areas], int).reshape(-1, 2).T)
    table = {
        "rank": 1 + np.arange(len(areas)),
        "x": x,
        "y": y,
        "hectares": fitted.hectares * np.array([*map(len, areas)]),
        "expected_finds": worth * np.array([values[*own.T].sum() for own in areas]),
    }
    shapes = [shapely.union_all(maps.squares(grid, *own.T)).simplify(1e-6 * grid.cell) for own in areas]
    table["outline"] = shapely.to_wkt(np.array(shapes, object))
    return pd.DataFrame(table), np.array(shapes, object)
