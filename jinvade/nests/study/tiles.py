"""The part of a region that nests can have reached, as square tiles, and how jumps carry offspring between them."""

import math
from functools import cached_property, reduce

import numpy as np
from scipy import fft, sparse, special, stats

from jinvade.io.grids import Grid
from jinvade.nests.distances import scales_of
from jinvade.nests.study.fitted import Fitted

_WHOLE = 50_000  # a region of up to this many cells is never cropped
_TERMS = 512  # draws in the mean kernel
_PHASES = 8  # places along a tile's side that a known parent is rounded to
_STARTS = (np.arange(_PHASES) + 0.5) / _PHASES
_NEAR = 2  # tiles each way within which that place matters
_TAIL = 1e-7  # the share of jumps along an axis that may be dropped


def _reached(fitted: Fitted) -> tuple[np.ndarray, np.ndarray]:
    """The first cell along each axis and the one after the last, of a box well around all stored nests."""
    shape = np.array(fitted.land.shape)
    took = fitted.nests.ended > fitted.nests.founded
    if shape.prod() <= _WHOLE or not took.any():
        return 0 * shape, shape
    places = np.array([fitted.nests.x[took], fitted.nests.y[took]]) / fitted.grid.cell
    low, high = places.min(1), places.max(1)
    margin = 0.1 * (high - low) + 20
    return np.maximum(low - margin, 0).astype(int), np.minimum(high + margin, shape).astype(int)


def _overlaps(borders: np.ndarray, others: np.ndarray) -> sparse.csr_array:
    """The share of each interval between `borders` (columns) that lies in each between the `others` (rows)."""
    cuts = np.union1d(borders, others)
    cuts = cuts[(cuts >= max(borders[0], others[0])) & (cuts <= min(borders[-1], others[-1]))]
    row, column = (np.searchsorted(own, cuts[:-1], "right") - 1 for own in (others, borders))
    shares = np.diff(cuts) / np.diff(borders)[column]
    return sparse.csr_array((shares, (row, column)), (len(others) - 1, len(borders) - 1))


class Tiles:
    """At most about `most` tiles, each of `side` by `side` cells. Those at the far edges may be cut short."""

    def __init__(self, fitted: Fitted, most: float) -> None:
        self._fitted, (self._low, high) = fitted, _reached(fitted)
        self._box = tuple(map(slice, self._low, high))
        self.side = max(math.ceil(math.sqrt((high - self._low).prod() / most)), 1)
        self._cuts = [np.append(np.arange(*ends, self.side), ends[1]) for ends in zip(self._low, high, strict=True)]
        self.shape = len(self._cuts[0]) - 1, len(self._cuts[1]) - 1
        self.size, self.metres = self.shape[0] * self.shape[1], self.side * fitted.grid.cell
        self._habitable = self.total(fitted.land > 0)

    def total(self, by_cell: np.ndarray) -> np.ndarray:
        values = by_cell[self._box].astype(np.float32)
        for axis, cuts in enumerate(self._cuts):
            values = np.add.reduceat(values, cuts[:-1] - cuts[0], axis)
        return values

    def mean(self, by_cell: np.ndarray) -> np.ndarray:
        """Over the cells that have data."""
        return self.total(by_cell * (self._fitted.land > 0)) / np.maximum(self._habitable, 1)

    def holding(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The flat tile of each place, in local metres, that lies in one."""
        return self._of(self._fitted.cells(x, y))[0]

    def _of(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat tile of each flat cell, and whether it has one."""
        index = np.divmod(cells, self._fitted.grid.ny)
        inside = np.all([(own.start <= v) & (v < own.stop) for v, own in zip(index, self._box, strict=True)], 0)
        i, j = ((v - low) // self.side for v, low in zip(index, self._low, strict=True))
        return i * self.shape[1] + j, inside

    def share(self, cells: np.ndarray) -> np.ndarray | np.float32:
        """How much of each tile some distinct flat cells cover."""
        if not len(cells):
            return np.float32(0)
        tile, inside = self._of(cells)
        covered = np.bincount(tile[inside & (self._fitted.land.ravel()[cells] > 0)], minlength=self.size)
        return covered.reshape(self.shape).astype(np.float32) / np.maximum(self._habitable, 1)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """Each tile's value, shared evenly among its cells that have data."""
        cells, each = np.zeros(self._fitted.land.shape, np.float32), values / np.maximum(self._habitable, 1)
        cells[self._box] = each.repeat(np.diff(self._cuts[0]), 0).repeat(np.diff(self._cuts[1]), 1)
        return cells * (self._fitted.land > 0)

    def onto(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """Values by tile as values by the cells of another grid, in proportion to the land that they share."""
        region, cuts = self._fitted.grid, self._cuts
        if self.side > 1 and grid.cell < 2 * self.metres:
            values, cuts = self.by_cell(values)[self._box], [np.arange(own[0], own[-1] + 1) for own in cuts]
        corners = grid.west - region.west, grid.south - region.south
        across, up = (
            _overlaps(own * region.cell, corner + grid.cell * np.arange(cells + 1))
            for own, corner, cells in zip(cuts, corners, (grid.nx, grid.ny), strict=True)
        )
        return across @ values @ up.T

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights and the two scales, in tiles, of products of laws along the axes that sum to the mean kernel."""
        fitted = self._fitted
        some = np.linspace(0, len(fitted.pooled("rate")) - 1, _TERMS).round().astype(int)
        draws = {name: fitted.pooled(name)[some] for name in fitted.draws if name.startswith("jump_")}
        scales = np.array(scales_of(draws), float)
        if fitted.jumps == "round":  # a normal law whose standard deviation is the scale times chi(3)
            scales *= stats.chi(3).ppf((np.arange(_TERMS) * 197 % _TERMS + 0.5) / _TERMS)[:, None]
        return draws["jump_weight"].ravel() / _TERMS, scales.reshape(2, -1) / self.metres

    def _landings(self, axis: int, start: float, reach: int) -> np.ndarray:
        """By term, the chance that a jump from a place within a tile ends each number of tiles away, up to `reach`."""
        z = (np.arange(-reach, reach + 2) - start) / self._terms[1][axis, :, None]
        return np.diff(special.ndtr(z) if self._fitted.jumps == "round" else -np.sign(z) * np.expm1(-abs(z)) / 2)

    @cached_property
    def _transform(self) -> tuple[np.ndarray, list[int]]:
        weights, along = self._terms[0], []
        for axis, tiles in enumerate(self.shape):
            chances = reduce(np.add, (self._landings(axis, start, tiles - 1) for start in _STARTS)) / _PHASES
            unreached = int(np.searchsorted(np.cumsum(weights @ chances), _TAIL).clip(0, tiles - 1))
            along.append(chances[:, unreached : chances.shape[1] - unreached])
        kernel = (along[0].T * weights) @ along[1]
        reach = np.array(kernel.shape) // 2
        sizes = [fft.next_fast_len(int(n), real=True) for n in self.shape + reach]
        padded = np.pad(kernel, [(0, size - n) for size, n in zip(sizes, kernel.shape, strict=True)])
        return fft.rfft2(np.roll(padded, -reach, (0, 1))), sizes

    def jump(self, parents: np.ndarray) -> np.ndarray:
        """Where offspring land, of parents that are anywhere in their tiles. The last two axes are the tiles."""
        transform, sizes = self._transform
        landed = fft.irfft2(fft.rfft2(parents.astype(float), sizes) * transform, sizes)
        return np.maximum(landed[..., : self.shape[0], : self.shape[1]], 0).astype(np.float32)

    def exact_jumps(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, sparse.csc_array]:
        """For parents whose places are known: a column for each, and by tile what that place adds to `jump`."""
        phases = [
            (v / self.metres - low / self.side) % 1 * _PHASES // 1 for v, low in zip((x, y), self._low, strict=True)
        ]
        keys = (self.holding(x, y) * _PHASES + phases[0].astype(int)) * _PHASES + phases[1].astype(int)
        sites, column = np.unique(keys, return_inverse=True)
        i, j, phase_x, phase_y = np.unravel_index(sites, (*self.shape, _PHASES, _PHASES))
        along = [[self._landings(axis, start, _NEAR) for start in _STARTS] for axis in range(2)]
        table = np.einsum("t,pti,qtj->pqij", self._terms[0], *along, optimize=True)
        added, near = (table - table.mean((0, 1))).astype(np.float32)[phase_x, phase_y], np.arange(-_NEAR, _NEAR + 1)
        i, j, site = np.broadcast_arrays(*(v[:, None, None] for v in (i, j, np.arange(len(sites)))), added)[:3]
        i, j = i + near[:, None], j + near
        inside = (i >= 0) & (i < self.shape[0]) & (j >= 0) & (j < self.shape[1])
        where = i[inside] * self.shape[1] + j[inside], site[inside]
        return column, sparse.csc_array((added[inside], where), (self.size, len(sites)))
