"""Where a map lies: what the figures and the page's maps both draw beneath their data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import Geod
from pyproj.exceptions import ProjError
from scipy.spatial.distance import cdist

from jinvade.io import landmarks
from jinvade.io.coordinates import DEGREES, is_geographic, project
from jinvade.io.grids import round_length
from jinvade.io.outlines import Box, parts_of

LAND, WATER, PLAIN, OUTLINE, TOWN, GRATICULE = "#efece3", "#c9dfee", "#f1f3f5", "#5b3a82", "#3d4852", "#52606d"
LINES = {
    "rivers": ("#8dbbdb", 0.7),
    "states": ("#8b8f94", 0.7),
    "countries": ("#55595e", 1.1),
    "coasts": ("#5f93b8", 0.7),
}
"""The colour of each kind of landmark, and its width in points."""
VEIL = 0.55
"""The opacity of the white that lies over all beyond the outline."""
NARROWEST = 10
"""Lines are hidden in a view that is narrower than so many times their error."""
EARTH = Geod(ellps="WGS84")

_SHAPES = 0.85, 1.6  # the least and the greatest width of a view, over its height
_AROUND, _RIVERS = 300_000, 400_000  # metres: the width that zooming out adds, and the widest view with rivers
_DETAIL = 1000  # lines are simplified by at most one part in so many of the view
_TOWNS = 400, 100  # the most within the view, and beyond it
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def mesh(box: Sequence[float], points: int) -> np.ndarray:
    """The x and y of so many points to a side."""
    return np.reshape(np.meshgrid(np.linspace(box[0], box[2], points), np.linspace(box[1], box[3], points)), (2, -1))


def strokes(shape: Any) -> list[np.ndarray]:
    """The corners of each line, or of each ring of polygons. A hole runs against its shell."""
    polygons = parts_of(shape)
    lines = shapely.get_rings(shapely.orient_polygons(polygons)) if len(polygons) else parts_of(shape, 1)
    return [shapely.get_coordinates(line) for line in lines]


def distance(metres: float) -> str:
    return f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"


def _about(centre: np.ndarray, sides: np.ndarray) -> Box:
    return tuple(np.append(centre - sides / 2, centre + sides / 2).tolist())  # type: ignore[return-value]


@dataclass(frozen=True)
class Ground:
    """A map that must show `box`, in the system `crs`. `outline` is the study's area, if it has one."""

    crs: str | None
    box: Box
    outline: Any = None

    @classmethod
    def around(cls, crs: str | None, places: np.ndarray, least: float = 10, outline: Any = None) -> "Ground":
        """For points in rows, with a margin of at least so many metres."""
        low, high = places.min(0), places.max(0)
        return cls(crs, _about((low + high) / 2, high - low + 0.12 * (high - low).max() + 2 * least), outline)

    @property
    def in_degrees(self) -> bool:
        return self.crs is not None and is_geographic(self.crs)

    @property
    def centre(self) -> np.ndarray:
        return np.add(self.box[:2], self.box[2:]) / 2

    def degrees(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Longitudes and latitudes, which are NaN where there is no such place on Earth."""
        try:
            places = np.array(project(x, y, self.crs, DEGREES), float)
            back = np.array(project(places[0], places[1], DEGREES, self.crs))
        except ProjError:
            return np.full((2, len(x)), np.nan)
        # Far from where it is meant for, a projection may still give numbers, but they do not lead back.
        sound = np.abs(places[1]) <= 90 if self.in_degrees else np.hypot(*back - (x, y)) < landmarks.ERROR
        return np.where(sound & (self.crs is not None), places, np.nan)

    @cached_property
    def on_earth(self) -> bool:
        return bool(np.isfinite(self.degrees(*self.centre[:, None])).all())

    def metres(self, x: float, y: float) -> np.ndarray:
        """The length on the ground of one unit along each axis. It is 1 where that is not known."""
        step = 1e-5 if self.in_degrees else 1
        longitude, latitude = self.degrees(np.array([x, x, x + step, x]), np.array([y, y, y, y + step]))
        lengths = EARTH.inv(longitude[:2], latitude[:2], longitude[2:], latitude[2:])[2] / step
        return np.where(lengths > 0, lengths, 1)

    @cached_property
    def stretch(self) -> float:
        """How much longer a unit of y is drawn than one of x."""
        across, up = self.metres(*self.centre)
        return float(up / across) if self.in_degrees else 1.0

    @cached_property
    def view(self) -> Box:
        """The box, widened to a shape that suits a page."""
        width, height = np.subtract(self.box[2:], self.box[:2]) * (1, self.stretch)
        sides = max(width, _SHAPES[0] * height), max(height, width / _SHAPES[1]) / self.stretch
        room = 2 * (90 - abs(self.centre[1])) if self.in_degrees else np.inf
        return _about(self.centre, np.minimum(sides, (np.inf, room)))

    @cached_property
    def width(self) -> float:
        """Of the view, in metres."""
        return float((self.view[2] - self.view[0]) * self.metres(*self.centre)[0])

    @cached_property
    def surroundings(self) -> Box:
        """As far as a reader may zoom out: to the district, unless the system gives out before that."""
        sides = np.subtract(self.view[2:], self.view[:2])
        if not self.on_earth:
            return _about(self.centre, 2 * sides)
        wanted = min(1.3 + _AROUND / self.width, 100)
        boxes = (_about(self.centre, sides * times) for times in (wanted, 1.3))
        return next((box for box in boxes if np.isfinite(self.degrees(*mesh(box, 9))).all()), self.view)

    @property
    def error(self) -> float:
        """Of the landmarks as they are drawn, in metres."""
        return max(round_length(self.width / _DETAIL), landmarks.ERROR)

    @cached_property
    def landmarks(self) -> landmarks.Landmarks | None:
        if not self.on_earth:
            return None
        detail = min(self.width / _DETAIL, self.error) / self.metres(*self.centre)[0]
        return landmarks.landmarks(str(self.crs), self.surroundings, float(detail), self.width < _RIVERS)

    @cached_property
    def _towns(self) -> pd.DataFrame:
        if not self.on_earth:
            return pd.DataFrame({"name": [], "x": [], "y": [], "seen": np.zeros(0, bool)})
        towns = landmarks.towns(str(self.crs), self.surroundings)
        return towns.assign(seen=shapely.contains_xy(shapely.box(*self.view), towns.x, towns.y))

    @cached_property
    def towns(self) -> pd.DataFrame:
        """The largest, in order. `apart` is the way to the nearest larger one, in units of x.

        A map names those for which that is long enough on the page, so no suburb stands in for its city.
        """
        every = self._towns
        towns = pd.concat([every[every.seen].head(_TOWNS[0]), every[~every.seen].head(_TOWNS[1])]).sort_index()
        places, larger = towns[["x", "y"]].to_numpy() * (1, self.stretch), np.tri(len(towns), k=-1, dtype=bool)
        widest = self.surroundings[2] - self.surroundings[0]
        return towns.assign(apart=cdist(places, places).min(1, where=larger, initial=widest))

    @property
    def veil(self) -> Any:
        """The surroundings beyond the outline."""
        return shapely.box(*self.surroundings) - shapely.make_valid(self.outline, method="structure")

    @property
    def whereabouts(self) -> str:
        """Where the centre is from the nearest town, if the view holds none."""
        if (towns := self._towns).empty or towns.seen.any():
            return ""
        centre = np.tile(self.degrees(*self.centre[:, None]), len(towns))
        bearing, _, metres = EARTH.inv(*self.degrees(towns.x.to_numpy(), towns.y.to_numpy()), *centre)
        bearing, metres = np.atleast_1d(bearing, metres)
        k = np.nanargmin(metres)
        return f"{distance(float(f'{metres[k]:.2g}'))} {_COMPASS[round(bearing[k] / 45) % 8]} of {towns.name.iloc[k]}"
