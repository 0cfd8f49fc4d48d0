"""Coordinate systems, and conversion between them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from jinvade.errors import InputError
from jinvade.io.grids import Grid

DEGREES = "EPSG:4326"


def read_crs(text: str, where: str) -> CRS:
    """A coordinate system from an EPSG code, a PROJ string or WKT."""
    try:
        crs = CRS.from_user_input(text)
    except ProjError:
        crs = None
    if crs is None or not (crs.is_projected or crs.is_geographic):
        raise InputError(f'{where}: "{text[:60]}" is not a known coordinate system. Give a code such as "EPSG:28356".')
    return crs


def crs_name(text: str) -> str:
    """A short name for a coordinate system."""
    return text if len(text) < 100 else CRS(text).name


@lru_cache(maxsize=32)
def is_geographic(text: str) -> bool:
    return read_crs(text, "crs").is_geographic


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def project(x: np.ndarray, y: np.ndarray, source: str | None, target: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Points in another system, infinite where it has no place for them. Without both systems, nothing changes."""
    if source is None or target is None or source == target or not x.size:
        return x, y
    if x.size == 1:  # pyproj takes an array of one for a scalar
        east, north = _transformer(source, target).transform(x.item(), y.item())
        return np.full(x.shape, east), np.full(x.shape, north)
    return _transformer(source, target).transform(x, y)


def project_box(box: Sequence[float], source: str, target: str | None) -> list[float]:
    """The least box in the target system that holds a box."""
    west, south, east, north = box
    return list(_transformer(source, target).transform_bounds(west, south, east, north))


def conversion(name: str, source: str | None, grid: Grid, notes: list[str]) -> str | None:
    """The system to convert an input from, with a note, or None if it is in the working system already."""
    if source is None:
        return None
    crs = read_crs(source, f"{name}: crs")
    if grid.crs is None:
        raise InputError(
            f"{name}: is in {crs_name(source)}, but the study has no coordinate system. "
            'Add the system of the bounds at the top of the study, such as crs = "EPSG:28356".'
        )
    if crs.equals(grid.crs, ignore_axis_order=True):
        return None
    try:
        _transformer(source, grid.crs)
    except ProjError:
        raise InputError(
            f"{name}: cannot be converted from {crs_name(source)}. Save it in the study's system."
        ) from None
    notes.append(f"{name}: converted from {crs_name(source)} to {crs_name(grid.crs)}.")
    return source
