"""The layers of a page's map. Their places are in the working system, and their first axis is the frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from matplotlib import colormaps, colors

from jinvade.io.grids import Grid
from jinvade.io.words import number, percent

_SHADES = 7
_DARK = 0.01  # counts far under this stay pale, even if no cell has more
_LADDER = np.array([float(f"{digit}e{power}") for power in range(-9, 10) for digit in (1, 3)])


@dataclass(frozen=True)
class Shading:
    """Classes of values, each a shade. Values under the first level stay clear."""

    levels: np.ndarray
    chances: bool = False
    colours: str = "YlOrRd"

    @classmethod
    def of_counts(cls, values: np.ndarray) -> "Shading":
        """For expected counts by frame, column and row, which may have long faint tails.

        The first level is the highest that leaves clear no more than a tenth of the total, both of the last frame
        and of all. Where that would shade over half of the last frame, up to half of the total may stay clear.
        """
        ladder = _LADDER[: np.searchsorted(_LADDER, max(values.max(), _DARK), "right")][-2 * _SHADES + 1 :]
        clear = np.zeros(len(ladder))
        for own in (values, values[-1]):
            sums = np.bincount(np.searchsorted(ladder, own.ravel(), "right"), own.ravel(), len(ladder) + 1).cumsum()
            clear = np.maximum(clear, sums[:-1] / (sums[-1] or 1))
        floods = np.mean(values[-1] >= ladder[:, None, None], (1, 2)) > 0.5
        wanted = (clear <= 0.1) | np.roll(floods, 1) & (clear <= 0.5)
        first = min(np.flatnonzero(wanted).max(initial=0), len(ladder) - 4)
        return cls(ladder[first :: 1 + (len(ladder) - first > _SHADES)])

    @property
    def palette(self) -> list[str]:
        return [colors.to_hex(shade) for shade in colormaps[self.colours](np.linspace(0.15, 0.92, len(self.levels)))]

    @property
    def texts(self) -> list[str]:
        return [*map(percent if self.chances else number, self.levels)]

    def classes(self, values: np.ndarray) -> np.ndarray:
        """From 1, and 0 for clear."""
        return np.searchsorted(self.levels.astype(np.float32), np.nan_to_num(values).astype(np.float32), "right")


@dataclass(frozen=True)
class Shaded:
    """Values by frame, column and row."""

    title: str
    grid: Grid
    values: np.ndarray
    shading: Shading


@dataclass(frozen=True)
class Marked:
    """In each frame, whether each cell is marked."""

    title: str
    grid: Grid
    marks: Sequence[np.ndarray]
    colour: str


@dataclass(frozen=True)
class Dots:
    """In each frame, rows of x and y."""

    title: str
    places: Sequence[np.ndarray]
    colour: str


@dataclass(frozen=True)
class Sites:
    """Named places, with a chance by frame and place. The shading's first level is 0."""

    title: str
    names: Sequence[str]
    places: np.ndarray
    chances: np.ndarray
    shading: Shading


@dataclass(frozen=True)
class Areas:
    """Shapely polygons that are the same in every frame. One that is pointed at gives its name."""

    title: str
    shapes: Sequence[Any]
    names: Sequence[str]
    colour: str


Layer: TypeAlias = Shaded | Marked | Dots | Sites | Areas
