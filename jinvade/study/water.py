"""Whether a study with no mask should have one."""

import numpy as np

from jinvade.io.grids import Grid
from jinvade.io.masks import land_mask
from jinvade.io.offshore import inside
from jinvade.io.study import Study
from jinvade.io.tables import Table

_MUCH = 0.1
_ASHORE = 0.75
"""With fewer of its records on land, a species may live in the water or between the tides."""


def needless_water(grid: Grid, area: np.ndarray, east: np.ndarray, north: np.ndarray) -> float:
    """The share of the area in use that `mask = "land"` would remove, or 0 unless the places are on land."""
    if not len(east) or (mask := land_mask(grid)) is None or inside(mask.shape, east, north).mean() < _ASHORE:
        return 0
    return float(np.maximum(area - mask.share, 0).sum() / area.sum())


def warn_of_water(study: Study, table: Table, grid: Grid, area: np.ndarray) -> None:
    """After `place_points`. `area` is the share of each cell that is in use."""
    found = table["present"].astype(bool)
    if (water := needless_water(grid, area, table["east"][found], table["north"][found])) >= _MUCH:
        study.notes.append(
            f"Warning: {water:.0%} of the region in use is sea or large lakes, where the model lets the species "
            'settle. Unless it lives there, add mask = "land" under [region].'
        )
