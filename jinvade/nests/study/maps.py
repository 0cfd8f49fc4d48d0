"""The maps of land and habitat classes."""

from typing import Any

import numpy as np

from jinvade.errors import InputError
from jinvade.io import rasters
from jinvade.io.columns import read_table
from jinvade.io.grids import Grid
from jinvade.io.masks import map_outline
from jinvade.io.messages import count, listing
from jinvade.io.polygons import cells_of
from jinvade.io.study import Study
from jinvade.io.tables import Reading
from jinvade.nests.study.spec import Data, MapSpec

MAX_CLASSES = 15
_RULE = f"Number the classes 1, 2, ... up to at most {MAX_CLASSES}, with 0 for no data."


def _not_classes(values: np.ndarray) -> np.ndarray:
    return (values < 0) | (values > MAX_CLASSES) | (values != np.round(values))


def _from_raster(study: Study, spec: MapSpec, grid: Grid) -> np.ndarray:
    def check(values: np.ndarray) -> None:
        if (bad := np.unique(values[_not_classes(values)])).size:
            raise InputError(f"{spec.file}: holds {listing((f'{v:g}' for v in bad[:50]), 5)}. {_RULE}")

    values = rasters.read_raster(study, spec, grid, spec.band, check)
    values[np.isnan(values)] = 0
    check(values)
    return values.astype(np.int8)


def _from_table(
    study: Study, spec: MapSpec, grid: Grid, role: str, readings: dict[str, Reading]
) -> tuple[np.ndarray, Any]:
    if spec.no_data is not None:
        raise study.error(f"[data] {role}", "no_data applies only to a raster. Remove it, and give such cells class 0.")
    table = read_table(study, spec, role, ("x", "y", "class"))
    readings[role] = table.reading
    table.leave_out(table["class"] == "", "with no class")
    numbers = table.numbers("class", lenient=True)[0]
    table.frame["class"] = numbers
    table.refuse(_not_classes(table["class"]), f"the class is out of range. {_RULE}")
    row, i, j = cells_of(table, grid)
    classes, values = np.zeros((grid.nx, grid.ny), np.int8), table["class"].astype(np.int8)[row]
    classes[i, j] = values
    if (hidden := classes[i, j] != values).any():
        rows = table.rows(np.isin(np.arange(len(table)), row[hidden]))
        table.note(f"where classes overlap, the later one in the file is used (it hides some of {rows}).")
    return classes, map_outline(table, table["class"] > 0, grid)


def read_maps(
    study: Study, data: Data, grid: Grid, readings: dict[str, Reading]
) -> tuple[np.ndarray, np.ndarray, list]:
    """Land and habitat as int8 [nx, ny], and the outlines of any that are polygons.

    A cell with no data in either is 0 in both.
    """
    maps, outlines = {}, []
    for role, spec in (("land", data.land), ("habitat", data.habitat)):
        if spec is None:
            maps[role] = np.ones((grid.nx, grid.ny), np.int8)
        elif isinstance(spec.file, str) and spec.file.lower().endswith(rasters.SUFFIXES):
            if spec.keep or spec.class_:
                raise study.error(f"[data] {role}", "keep and class do not apply to a raster. Remove them.")
            maps[role] = _from_raster(study, spec, grid)
        else:
            maps[role], outline = _from_table(study, spec, grid, role, readings)
            outlines += [outline] * (outline is not None)
    blank = (maps["land"] == 0) | (maps["habitat"] == 0)
    if blank.all():
        raise study.error("[data] land, habitat", "no cell of the region has data. Check the maps and [region] bounds.")
    if blank.any():
        study.notes.append(
            f"The maps have no data in {count(blank.sum(), 'cell')} of {blank.size:,}. No nest can stand there."
        )
    for role, classes in maps.items():
        classes[blank] = 0
        if unused := [k for k in range(1, classes.max()) if not (classes == k).any()]:
            study.notes.append(f"No cell has the {role} class {listing(unused)}, so the data say nothing about it.")
    return maps["land"], maps["habitat"], outlines
