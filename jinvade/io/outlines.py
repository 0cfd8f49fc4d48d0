"""Polygons of any size and system, as one outline over the study's region, and lines likewise."""

from itertools import pairwise
from typing import Any

import numpy as np
from pyproj import CRS

from jinvade.io.coordinates import is_geographic, project
from jinvade.io.grids import Grid

Box = tuple[float, float, float, float]

_MARGIN = 0.1  # degrees, or 100 km times this
_SEAM = 1e-7  # degrees


def repaired(shapes: np.ndarray) -> np.ndarray:
    """Valid polygons. Parts that overlap are joined, and a ring that crosses itself keeps all that it goes round."""
    import shapely

    shapes, broken = shapes.copy(), ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes


def parts_of(shapes: Any, dimensions: int = 2) -> np.ndarray:
    """The single polygons, or with one dimension the single lines."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[(shapely.area(parts) if dimensions == 2 else shapely.length(parts)) > 0]


def _in_degrees(grid: Grid, source: str, x: np.ndarray, y: np.ndarray, margin: float) -> Box:
    """The box around places, which runs past 180 degrees if that makes it narrower, and holds any pole of the grid."""
    x = np.sort(x % 360)
    gaps = np.diff(x, append=x[0] + 360)
    west, span = x[(gaps.argmax() + 1) % len(x)], 360 - gaps.max()
    with np.errstate(invalid="ignore"):
        poles = grid.holds(*project(np.zeros(2), np.array([-90.0, 90.0]), source, grid.crs))
    south, north = np.where(poles, (-90, 90), np.clip((y.min() - margin, y.max() + margin), -90, 90))
    margin /= max(np.cos(np.radians(max(-south, north))), 0.1)
    if poles.any() or span + 2 * margin > 300:
        return -180, south, 180, north
    return west - margin, south, west + span + margin, north


def window(grid: Grid, source: str | None) -> Box | None:
    """A box in the source system that holds the region and a margin, if that system has a place for the region."""
    west, south, east, north = grid.bounds
    x, y = np.meshgrid(np.linspace(west, east, 65), np.linspace(south, north, 65))
    x, y = project(x, y, grid.crs, source)
    if not (known := np.isfinite(x) & np.isfinite(y)).any():
        return None
    x, y, system = x[known], y[known], source or grid.crs
    degrees = system is not None and is_geographic(system)
    margin = _MARGIN * (1 if degrees else 100_000) + np.ptp(y) / 30
    if source and degrees:
        return _in_degrees(grid, source, x, y, margin)
    return x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin


def _clipped(shapes: np.ndarray, box: Box, dimensions: int) -> np.ndarray:
    import shapely

    west, south, east, north = shapely.bounds(shapes).T
    near = (west < box[2]) & (east > box[0]) & (south < box[3]) & (north > box[1])
    cut = ((west < box[0]) | (east > box[2]) | (south < box[1]) | (north > box[3]))[near]
    shapes = repaired(shapes[near])
    shapes[cut] = shapely.intersection(shapes[cut], shapely.box(*box))
    return parts_of(shapes, dimensions)


def _round_the_earth(shapes: np.ndarray, box: Box, dimensions: int) -> np.ndarray:
    """The parts within a box in degrees, with their longitudes counted as the box counts them."""
    import shapely

    west, south, east, north = box
    parts = [
        shapely.transform(
            _clipped(shapes, (west + turn, south, east + turn, north), dimensions), np.array([-turn, 0.0]).__add__
        )
        for turn in (-720, -360, 0, 360, 720)
    ]
    return np.concatenate(parts)


def _either_side(box: Box, crs: str) -> list[Box]:
    """A box in degrees, cut where the projection cuts the Earth: opposite its central meridian."""
    system = CRS(crs).to_2d()
    operation = ((system.source_crs if system.is_bound else None) or system).coordinate_operation
    given = [each for each in (operation.params if operation else []) if each.name.startswith("Longitude of")]
    centre = np.degrees(float(given[0].value) * given[0].unit_conversion_factor) if given else 0
    west, south, east, north = box
    seam = west + (centre + 180 - west) % 360
    cuts = [west, *[seam] * bool(west < seam < east), east]
    return [(low + _SEAM, south, high - _SEAM, north) for low, high in pairwise(cuts)]


def placed(shapes: np.ndarray, source: str | None, grid: Grid, dimensions: int = 2) -> np.ndarray | None:
    """The parts of polygons or lines over the region and a margin, in the working system.

    `source` is theirs, if another. They are cut down before they are converted, since a local system has no sound
    place for the far side of a continent. The result is None if even what is left has no place in it.
    """
    import shapely

    system, degrees = source or grid.crs, grid.crs is not None and is_geographic(grid.crs)
    if (box := window(grid, source)) is None:
        return None
    if system and is_geographic(system):
        boxes = [box] if degrees else _either_side(box, str(grid.crs))
        parts = np.concatenate([_round_the_earth(shapes, each, dimensions) for each in boxes])
    else:
        parts = _clipped(shapes, box, dimensions)
    if source:
        # A long straight edge is a curve in another system.
        parts = shapely.segmentize(parts, (box[3] - box[1]) / 1000)
        corners = shapely.get_coordinates(parts)
        x, y = project(corners[:, 0], corners[:, 1], source, grid.crs)
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return None
        if degrees:
            near = corners[:, 0] if is_geographic(source) else (grid.bounds[0] + grid.bounds[2]) / 2
            x = x - 360 * np.round((x - near) / 360)
        parts = shapely.set_coordinates(parts, np.column_stack([x, y]))
    parts = parts_of(repaired(parts), dimensions)
    return _round_the_earth(parts, window(grid, None) or box, dimensions) if source and degrees else parts


def outline(shapes: np.ndarray, source: str | None, grid: Grid) -> Any:
    """The union of the `placed` polygons, or None."""
    import shapely

    if (parts := placed(shapes, source, grid)) is None:
        return None
    return shapely.disjoint_subset_union_all(parts) if len(parts) else shapely.Polygon()
