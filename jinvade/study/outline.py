"""The outline of a study's area, as its results keep it."""

from typing import Any

import numpy as np
import xarray as xr

from jinvade.errors import InputError
from jinvade.io.grids import Grid
from jinvade.io.outlines import parts_of

FORMAT = 1
_MOST_CORNERS, _MOST_CELLS = 20_000, 2000


def within(shape: Any, grid: Grid | None = None) -> Any:
    """The polygons over any grid, with few enough corners for a page. If that takes it, small parts go too."""
    import shapely

    shape = shapely.multipolygons(parts_of(shape & shapely.box(*grid.bounds) if grid else shape))
    west, south, east, north = shape.bounds
    detail = max(east - west, north - south) / 100_000
    while shapely.get_num_coordinates(shape) > _MOST_CORNERS:
        shape, detail = shapely.simplify(shape, detail, preserve_topology=False), 1.5 * detail
    return shape


def stored(shape: Any, grid: Grid | None = None) -> dict[str, tuple]:
    """The variable for `constant_data`. There is none for no shape."""
    if shape is None:
        return {}
    about = {"format": FORMAT, "long_name": "the study area in the working system, as well-known binary"}
    return {"outline": ("outline_byte", np.frombuffer(within(shape, grid).wkb, np.uint8), about)}


def restored(constants: xr.Dataset) -> Any:
    """None if the result has no outline."""
    import shapely

    if "outline" not in constants:
        return None
    if (version := constants["outline"].attrs["format"]) > FORMAT:
        raise InputError(f"The fit's outline was written by a newer jinvade (format {version}). Upgrade to draw it.")
    return shapely.from_wkb(constants["outline"].values.tobytes())


def study_area(constants: xr.Dataset, grid: Grid, used: np.ndarray) -> Any:
    """The result's own outline, or else that of its cells in use."""
    return restored(constants) or of_cells(grid, used)


def _blocks(used: np.ndarray, side: int) -> np.ndarray:
    """Whether each square of so many cells to a side holds one in use."""
    for axis, cells in enumerate(used.shape):
        used = np.logical_or.reduceat(used, range(0, cells, side), axis)
    return used


def of_cells(grid: Grid, used: np.ndarray) -> Any:
    """The outline of the cells in use. If they are too many or too scattered for a page, it is that of blocks."""
    import shapely
    from rasterio.features import shapes

    side = -(-max(used.shape) // _MOST_CELLS)
    # A second difference of truths is true at each corner.
    while np.diff(np.diff(np.pad(blocks := _blocks(used, side), 1), axis=0)).sum() > _MOST_CORNERS:
        side += 1
    parts = [shapely.geometry.shape(part) for part, _ in shapes(blocks.T.astype(np.uint8), blocks.T)]
    sides, corner = (side * grid.cell, side * grid.height), (grid.west, grid.south)
    return shapely.transform(shapely.MultiPolygon(parts), lambda ij: ij * sides + corner) & shapely.box(*grid.bounds)
