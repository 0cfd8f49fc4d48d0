"""Maps of where finds will come, smoothed from runs or from earlier finds. Each adds up to 1 over the cells in use."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from jinvade.io.grids import Grid
from jinvade.study.scores import EVEN_SHARE

_MOST_TILES = 250_000
_TURNS = 200  # of the EM algorithm
_SEARCH_WEIGHTS = (0, *np.geomspace(0.01, 1000, 16))


class Densities:
    """On square tiles of whole cells. `area` is the square km of each that is in use."""

    def __init__(self, grid: Grid, used: np.ndarray) -> None:
        self._side = side = int(np.ceil(np.sqrt(used.size / _MOST_TILES)))
        self.grid = replace(grid, cell=side * grid.cell, nx=-(-grid.nx // side), ny=-(-grid.ny // side))
        self.area = self.counts(np.argwhere(used)) * (grid.cell / 1000) ** 2
        self.even = (self.area > 0) / self.area.sum()

    def tiles(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rows[:, 0] // self._side, rows[:, 1] // self._side

    def counts(self, rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Of rows that begin with a cell's i and j."""
        shape = self.grid.nx, self.grid.ny
        return 1.0 * np.bincount(np.ravel_multi_index(self.tiles(rows), shape), weights, np.prod(shape)).reshape(shape)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return values * (self.area > 0) / total if (total := (values * self.area).sum()) else self.even

    def _blurs(self, counts: np.ndarray) -> Iterator[np.ndarray]:
        yield self.even
        for width in (0, *2.0 ** np.arange(-0.5, np.log2(max(counts.shape)) - 2)):
            yield self._scaled(gaussian_filter(counts, width, mode="constant"))

    def smoothed(self, counts: np.ndarray, trial: np.ndarray, outcome: np.ndarray) -> np.ndarray:
        """A mixture of blurs of all widths, in the shares by which those of `trial` best foresee `outcome`."""
        held = outcome > 0
        chances = np.array([blur[held] for blur in self._blurs(trial)])
        shares = np.full(len(chances), 1 / len(chances))
        for _ in range(_TURNS):
            # The prior is worth one find, so that a few cannot rule out a width.
            claimed = shares * (chances @ (outcome[held] / (shares @ chances + 1e-300))) + 1 / len(shares)
            shares = claimed / claimed.sum()
        mixed = sum(share * blur for share, blur in zip(shares, self._blurs(counts), strict=True))
        return (1 - EVEN_SHARE) * mixed + EVEN_SHARE * self.even

    def with_searches(self, density: np.ndarray, searches: np.ndarray, finds: np.ndarray) -> np.ndarray:
        """Raised where searches were planned, by as much as suits the real finds best."""
        if not (len(searches) and len(finds)):
            return density
        counts = self.counts(searches)
        raised = (self._scaled(density * (1 + weight * counts)) for weight in _SEARCH_WEIGHTS)
        return max(raised, key=lambda own: np.log(own[self.tiles(finds)]).sum())
