"""A map to pan, zoom and step through, as images and paths that a page can show with no library and no network."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import colors
from numpy.polynomial import chebyshev
from PIL import Image

from jinvade.io import landmarks
from jinvade.io.coordinates import crs_name
from jinvade.io.grids import Grid, round_length
from jinvade.report import ground as grounds
from jinvade.report.ground import Ground, distance, mesh, strokes
from jinvade.report.layers import Areas, Dots, Layer, Marked, Shaded

WIDTH = 100_000
"""Of the first view, in the drawing's units. They count right and down from its top left corner."""
_DEGREE = 9
_METRES_PER_DEGREE = 111_000


def _png(classes: np.ndarray, palette: Sequence[str]) -> str:
    """Of classes by column and row, with rows running north. Class 0 is clear."""
    picture = Image.fromarray(classes.T[::-1].astype(np.uint8))
    picture.putpalette([round(255 * part) for colour in ("white", *palette) for part in colors.to_rgb(colour)])
    picture.save(content := io.BytesIO(), "png", transparency=0)
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _globe(ground: Ground) -> dict[str, Any] | None:
    """Chebyshev series over the surroundings, for the three parts of the unit vector that points at a place.

    Unlike degrees, that vector is smooth at the poles and at 180 degrees, so the page needs no projection library.
    `digits` is the most decimals of a degree whose last is out by about one at most, within the first view.
    """

    def sampled(box: Sequence[float], points: int) -> tuple[np.ndarray, np.ndarray]:
        places, (low, high) = mesh(box, points), np.reshape(ground.surroundings, (2, 2, 1))
        longitude, latitude = np.radians(ground.degrees(*places))
        vectors = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
        known = np.isfinite(latitude)
        across, up = 2 * (places - low) / (high - low) - 1
        terms = chebyshev.chebvander2d(across, up, (_DEGREE, _DEGREE))
        return terms[known], np.transpose(vectors)[known]

    if not ground.on_earth:
        return None
    # Most weight is on the first view, since a datum's shift may change abruptly beyond it.
    (far, far_vectors), (near, near_vectors) = sampled(ground.surroundings, 31), sampled(ground.view, 23)
    series = np.linalg.lstsq(np.vstack([far, 30 * near]), np.vstack([far_vectors, 30 * near_vectors]))[0].round(10)
    terms, vectors = sampled(ground.view, 30)
    error = np.degrees(np.linalg.norm(terms @ series - vectors, axis=1).max())
    if error * _METRES_PER_DEGREE > ground.width / 100:
        return None
    digits = int(np.clip(-np.log10(error + 1e-12), 0, 5))
    return {"series": series.T.reshape(3, _DEGREE + 1, -1).tolist(), "digits": digits}


@dataclass(frozen=True)
class SliderMap:
    """Each frame has a label and a caption, and the last is shown first.

    With `menu`, the frames are no series in time: they are chosen from a list, and the first is shown first.
    """

    ground: Ground
    labels: Sequence[str]
    captions: Sequence[str]
    layers: Sequence[Layer]
    menu: bool = False

    @property
    def first(self) -> int:
        return 0 if self.menu else len(self.labels) - 1

    @cached_property
    def _unit(self) -> np.ndarray:
        """One unit of the drawing in the working system, to the right and down."""
        west, _, east, _ = self.ground.view
        return np.array([1, -1 / self.ground.stretch]) * (east - west) / WIDTH

    def _drawn(self, places: Any) -> np.ndarray:
        west, _, _, north = self.ground.view
        return np.round((np.reshape(places, (-1, 2)) - (west, north)) / self._unit).astype(np.int64)

    def _rectangle(self, box: Sequence[float]) -> list[int]:
        """Left, top, width and height."""
        (left, bottom), (right, top) = self._drawn(box).tolist()
        return [left, top, right - left, bottom - top]

    def _path(self, shape: Any) -> str:
        lines = (self._drawn(corners) for corners in strokes(shape))
        return "".join(
            f"M{line[0, 0]} {line[0, 1]}l" + " ".join(map(str, np.diff(line, axis=0).ravel())).replace(" -", "-")
            for line in lines
        )

    def _dots(self, places: np.ndarray) -> str:
        return "".join(f"M{across} {down}h.1" for across, down in np.unique(self._drawn(places), axis=0))

    def _images(self, grid: Grid, classes: Any, palette: Sequence[str]) -> dict[str, Any]:
        return {"box": self._rectangle(grid.bounds), "frames": [_png(own, palette) for own in classes]}

    def _layer(self, layer: Layer) -> dict[str, Any]:
        about: dict[str, Any] = {"kind": type(layer).__name__.lower(), "title": layer.title}
        if isinstance(layer, Marked):
            return about | self._images(layer.grid, layer.marks, [layer.colour]) | {"colour": layer.colour}
        if isinstance(layer, Dots):
            return about | {"frames": [*map(self._dots, layer.places)], "colour": layer.colour}
        if isinstance(layer, Areas):
            return about | {"paths": [*map(self._path, layer.shapes)], "names": [*layer.names], "colour": layer.colour}
        about |= {"palette": (shading := layer.shading).palette, "levels": shading.texts}
        if isinstance(layer, Shaded):
            return about | self._images(layer.grid, shading.classes(layer.values), shading.palette)
        return about | {
            "names": [*layer.names],
            "places": self._drawn(layer.places).tolist(),
            "frames": (shading.classes(layer.chances) - 1).tolist(),
            "percents": np.round(100 * layer.chances).astype(int).tolist(),
        }

    def _towns(self) -> list[list]:
        towns = self.ground.towns
        places, apart = self._drawn(towns[["x", "y"]]).tolist(), towns.apart / self._unit[0]
        return [[name, *place, round(way)] for name, place, way in zip(towns.name, places, apart, strict=True)]

    @cached_property
    def data(self) -> dict[str, Any]:
        """For the template and its script."""
        ground = self.ground
        return {
            "labels": [*self.labels],
            "captions": [*self.captions],
            "layers": [*map(self._layer, self.layers)],
            "home": self._rectangle(ground.view),
            "limit": self._rectangle(ground.surroundings),
            "corner": [ground.view[0], ground.view[3]],
            "unit": self._unit.tolist(),
            "inDegrees": ground.in_degrees,
            "metres": ground.width / WIDTH,
            "narrowest": grounds.NARROWEST * ground.error,
            "globe": _globe(ground),
            "towns": self._towns(),
        }

    @property
    def backdrop(self) -> dict[str, Any]:
        """For the template alone."""
        ground, known, metres = self.ground, self.ground.landmarks, round_length(self.ground.width / 4)
        system = "The study has no coordinate system, so no coast or border can be drawn."
        if ground.on_earth:
            axes = "" if ground.in_degrees else f"x and y are in {crs_name(str(ground.crs))}. "
            system = f"{axes}Degrees are WGS 84. {landmarks.CREDIT}"
        elif ground.crs:
            system = f"{crs_name(ground.crs)} puts this region nowhere on Earth. Check the study's crs."
        return {
            "look": grounds,
            "water": self._path(known.water) if known else None,
            "lines": {kind: self._path(lines) for kind, lines in known.lines.items()} if known else {},
            "outline": None if ground.outline is None else (self._path(ground.outline), self._path(ground.veil)),
            "scale": (round(100 * metres / ground.width, 2), distance(metres)),
            "coarse": ground.width < grounds.NARROWEST * ground.error,
            "error": distance(ground.error),
            "about": f"The centre is {ground.whereabouts}. " * bool(ground.whereabouts) + system,
        }
