"""`[region] mask`: the share of each cell that is land, or that lies within a file's polygons."""

from typing import Any, NamedTuple

import numpy as np
from pydantic import model_validator
from pyproj.exceptions import ProjError

from jinvade.errors import InputError
from jinvade.io.columns import read_table
from jinvade.io.coordinates import crs_name
from jinvade.io.coverage import shares
from jinvade.io.files import local_file
from jinvade.io.grids import Grid
from jinvade.io.land import LARGE_LAKE, land_over, shores_hash
from jinvade.io.outlines import outline
from jinvade.io.places import add_shapes
from jinvade.io.polygons import keep_polygons, system_of
from jinvade.io.study import FileSpec, Study
from jinvade.io.tables import Reading, Table

LAND, KEY = "land", "[region] mask"
_MOST_CORNERS = 200_000
_AROUND = 350_000  # metres


class MaskSpec(FileSpec):
    """The word "land", or a file of polygons."""

    place: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_file(cls, value: Any) -> Any:
        if isinstance(value, int | float | list):
            raise ValueError(f'should be "{LAND}" or the name of a polygon file')
        return value if isinstance(value, dict) else {"file": value}

    def recognised(self, column: str) -> str:
        return "WKT" if column == "place" else column


class Mask(NamedTuple):
    """`share` is float32 [nx, ny], and `shape` the outline in the working system, which runs a little past the grid."""

    share: np.ndarray
    shape: Any

    @property
    def mostly_out(self) -> np.ndarray:
        return self.share < 0.5


def land_mask(grid: Grid) -> Mask | None:
    """None if the grid has no place on Earth."""
    try:
        shape = land_over(grid) if grid.crs else None
    except ProjError:
        return None
    return None if shape is None else Mask(shares(shape, grid), shape)


def _unplaced(study: Study, grid: Grid) -> InputError:
    return study.error(
        KEY, f"cannot be drawn, since the region reaches past where {crs_name(str(grid.crs))} is defined. Check both."
    )


def _from_coasts(study: Study, spec: MaskSpec, grid: Grid) -> Mask:
    if extra := sorted(spec.model_fields_set - {"file"}):
        raise study.error(KEY, f'"{LAND}" is no file, and takes no {extra[0]}. Write mask = "{LAND}".')
    if grid.crs is None:
        raise study.error(
            KEY,
            f'"{LAND}" needs to know where the region is, but the study has no coordinate system. Add that of the '
            'bounds at the top, such as crs = "EPSG:28356", or give a file of polygons in the same metres.',
        )
    if (mask := land_mask(grid)) is None:
        raise _unplaced(study, grid)
    if not mask.share.any():
        raise study.error(
            KEY, "finds no land in the region. Check crs and [region] bounds. For an islet, give a file of polygons."
        )
    study.hashes["the shorelines"] = shores_hash()
    study.notes.append(
        f"The mask leaves {mask.share.mean():.1%} of the region. The sea and lakes of {LARGE_LAKE} square km or more "
        "are water, by the GSHHG shorelines, which are good to about 1 km."
    )
    return mask


def _polygons(study: Study, spec: MaskSpec, role: str, grid: Grid, readings: dict[str, Reading]) -> Any:
    """A file's polygons, as an `outline`."""
    import shapely

    table = read_table(study, spec, role, (), ("x", "y", "place"))
    readings[role], name = table.reading, table.reading.name
    add_shapes(table)
    if "geometry" not in table or not len(table):
        use = "mask" if role == "mask" else "outline the study"
        raise InputError(f'{name}: holds no polygons to {use} with. Give a map, or name their column: place = "...".')
    keep_polygons(table)
    if (broken := ~shapely.is_valid(table["geometry"])).any():
        table.note(f"repaired polygons that cross themselves ({table.rows(broken)}).")
    return outline(table["geometry"], system_of(table, grid), grid)


def _from_file(study: Study, spec: MaskSpec, grid: Grid, readings: dict[str, Reading]) -> Mask:
    if isinstance(spec.file, str) and spec.file.isalpha():
        try:
            local_file(spec.file, study.folder)
        except InputError:
            raise study.error(KEY, f'"{spec.file}" is neither "{LAND}" nor a file. Give one of those.') from None
    if (shape := _polygons(study, spec, "mask", grid, readings)) is None:
        raise _unplaced(study, grid)
    name = readings["mask"].name
    if not (share := shares(shape, grid)).any():
        raise InputError(
            f'{name}: every polygon is outside the region. Check [region] bounds, or give the file\'s crs = "...".'
        )
    study.notes.append(f"The mask leaves {share.mean():.1%} of the region: what lies within the polygons of {name}.")
    return Mask(share, shape)


def map_outline(table: Table, used: np.ndarray, grid: Grid) -> Any:
    """What the polygons in the `used` rows of a map cover. None for points, or a map too detailed to join quickly."""
    import shapely

    if "geometry" not in table or shapely.get_num_coordinates(shapes := table["geometry"][used]).sum() > _MOST_CORNERS:
        return None
    return outline(shapes, table.spec.crs or table.crs, grid) or None


def read_outline(
    study: Study, spec: MaskSpec, crs: str | None, places: np.ndarray, readings: dict[str, Reading]
) -> Any:
    """Polygons that are only drawn, as far from the places as a map of them can show. Those are rows of x and y."""
    import shapely

    side = 1.5 * np.ptp(places, axis=0).max() + _AROUND
    west, south = (places.min(0) + places.max(0) - side) / 2
    shape = _polygons(study, spec, "outline", Grid(crs, west, south, side, 1, 1), readings)
    if (outside := ~shapely.intersects_xy(shape, places)).all():
        raise InputError(f'{readings["outline"].name}: holds none of the patches. Check the file\'s crs = "...".')
    if outside.any():
        study.notes.append(f"The outline leaves out {outside.sum():,} of the patches. It is only drawn, so they stay.")
    return shape


def read_mask(study: Study, spec: MaskSpec | None, grid: Grid, readings: dict[str, Reading]) -> Mask | None:
    """The study's mask, if it has one. A file's reading is added to `readings`."""
    if spec is None:
        return None
    if isinstance(spec.file, str) and spec.file == LAND:
        return _from_coasts(study, spec, grid)
    return _from_file(study, spec, grid, readings)
