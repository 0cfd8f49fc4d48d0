"""Where the cells of a grid lie among the pixels of a raster."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS

from jinvade.io.coordinates import project
from jinvade.io.grids import Grid
from jinvade.io.raster_files import Window

_TILE = 512
_POINTS = 4_000_000
"""So many points cost too little to economise on."""


class Parts(NamedTuple):
    """Cells cut up along one axis: the middle and the length of each part, in cells."""

    middle: np.ndarray
    length: np.ndarray

    @classmethod
    def between(cls, cuts: np.ndarray) -> "Parts":
        return cls((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts))

    def blocks(self) -> Iterator[tuple[slice, list["Parts"]]]:
        """Runs of whole cells, each with its parts in pieces of a bounded size."""
        cell = self.middle.astype(np.int64)
        starts = [*np.unique(cell[::_TILE]), cell[-1] + 1]
        for first, stop in pairwise(starts):
            begin, end = np.searchsorted(cell, (first, stop))
            pieces = np.array_split(np.arange(begin, end), max((end - begin) // _TILE, 1))
            yield slice(first, stop), [Parts(self.middle[piece], self.length[piece]) for piece in pieces]


def _spread(nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The matrix that interpolates linearly from nodes."""
    return np.stack([np.interp(at, nodes, unit) for unit in np.eye(len(nodes))], 1)


class Overlay:
    """Places are u cells east and v cells north of the grid's corner. `source` is the raster's system, if another."""

    def __init__(self, grid: Grid, transform: Any, shape: tuple[int, int], source: str | None, wrap: bool) -> None:
        self.grid, self.transform, self.shape, self.source = grid, transform, shape, source
        a, b, c, d, e, f = transform[:6]
        x, y = np.array([[a, b], [d, e]]) @ [[0, 0, shape[1], shape[1]], [0, shape[0], 0, shape[0]]] + [[c], [f]]
        self.bounds = x.min(), y.min(), x.max(), y.max()
        self.parallel = source is None and b == d == 0
        system = source or grid.crs
        self.wraps = wrap and system is not None and CRS(system).is_geographic and np.abs(x).max() <= 540

    def _places(self, u: np.ndarray, v: np.ndarray, smooth: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """A lattice in the raster's system. If `smooth`, only every eighth line is converted, where that is safe."""
        grid = self.grid
        x, y = grid.west + u[:, None] * grid.cell, grid.south + v[None] * grid.height
        if self.source is None:
            return x, y
        if smooth:
            nodes = [np.unique([*each[::8], each[-1]]) for each in (u, v)]
            east, north = self._places(nodes[0], nodes[1])
            if np.isfinite([east, north]).all() and not (self.wraps and np.ptp(east) > 90):
                across, up = _spread(nodes[0], u), _spread(nodes[1], v).T
                return across @ east @ up, across @ north @ up
        return project(x.repeat(len(v), 1), y.repeat(len(u), 0), grid.crs, self.source)

    def _among_pixels(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b, c, d, e, f = (~self.transform)[:6]
        return (e * y + f, a * x + c) if b == d == 0 else (d * x + e * y + f, a * x + b * y + c)

    def pixels(self, u: np.ndarray, v: np.ndarray, smooth: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column at each point of a lattice, as floats that broadcast to it."""
        x, y = self._places(u, v, smooth)
        if self.wraps:
            x = x - 360 * np.floor((x - self.bounds[0] + 1e-10) / 360)
        row, column = self._among_pixels(x, y)
        return np.floor(row - 1e-9), np.floor(column + 1e-9)

    def windows(self) -> list[Window]:
        """The pixels over the region: in two pieces, if it lies across the raster's first longitude."""
        x, y = np.broadcast_arrays(*self._places(np.linspace(0, self.grid.nx, 65), np.linspace(0, self.grid.ny, 65)))
        known = np.isfinite(x + y)
        x, y, windows = x[known], y[known], []
        if self.wraps and self.source and x.size:
            x = x - 360 * np.round((x - x[len(x) // 2]) / 360)
        for turn in (-720, -360, 0, 360, 720) if self.wraps else (0,):
            rows, columns = (
                (int(np.clip(at.min(initial=size), 0, size)), math.ceil(np.clip(at.max(initial=0), 0, size)))
                for at, size in zip(np.nan_to_num(self._among_pixels(x + turn, y)), self.shape, strict=True)
            )
            if rows[0] < rows[1] and columns[0] < columns[1]:
                windows.append((rows, columns))
        return windows

    def fineness(self) -> float:
        """How many pixels typically lie along a cell's side, the side with more."""
        u, v = np.linspace(0, self.grid.nx - 1, 9), np.linspace(0, self.grid.ny - 1, 9)
        corner, *others = (
            np.array(np.broadcast_arrays(*self._among_pixels(*self._places(u + east, v + north))))
            for east, north in ((0, 0), (1, 0), (0, 1))
        )
        sides = np.max([np.hypot(*(other - corner)) for other in others], 0)
        return float(np.median(known)) if (known := sides[np.isfinite(sides)]).size else 0.0

    def exact_parts(self) -> tuple[Parts, Parts]:
        """If `parallel`: the cells cut at every pixel's edge, so that each part lies in one pixel."""
        grid, (a, _, c, _, e, f), windows = self.grid, self.transform[:6], self.windows()
        x = np.concatenate([c + a * np.arange(start, stop + 1) - grid.west for _, (start, stop) in windows])
        y = np.concatenate([f + e * np.arange(start, stop + 1) - grid.south for (start, stop), _ in windows])

        def parts(edges: np.ndarray, cells: int, pixel: float) -> Parts:
            # A sliver that rounded coordinates leave must not give data to a cell that has none.
            apart = np.abs(edges - edges.round()) > 1e-3 * min(abs(pixel), 1)
            return Parts.between(np.union1d(edges[apart & (edges > 0) & (edges < cells)], np.arange(cells + 1)))

        across = parts((x % 360 if self.wraps else x) / grid.cell, grid.nx, a / grid.cell)
        return across, parts(y / grid.height, grid.ny, e / grid.height)

    def points(self, pixels: int, bands: int) -> int:
        """How many points along a cell's side visit its pixels evenly, when it cannot be cut exactly."""
        cells = self.grid.nx * self.grid.ny
        needed = min(1.5 * self.fineness(), 3 * math.sqrt(max(pixels, _POINTS) / cells))
        return math.ceil(max(needed, min(200, math.sqrt(_POINTS / cells / bands)), 2))

    def even_parts(self, points: int) -> tuple[Parts, Parts]:
        across, up = (Parts.between(np.arange(cells * points + 1) / points) for cells in (self.grid.nx, self.grid.ny))
        return across, up
