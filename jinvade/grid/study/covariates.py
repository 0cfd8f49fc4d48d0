"""Covariates and land area, from a table of cells and from rasters."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.signal import fftconvolve

from jinvade.errors import InputError
from jinvade.grid.study.spec import COVARIATE, CellsSpec
from jinvade.io.columns import read_table
from jinvade.io.grids import Grid
from jinvade.io.no_data import code_notes, find_codes, matches
from jinvade.io.places import add_points
from jinvade.io.points import place_points
from jinvade.io.rasters import Layer
from jinvade.io.steps import years_of
from jinvade.io.study import Study
from jinvade.io.tables import TRUTH, Reading, Table
from jinvade.study.covariates import RasterSpec, check_wild, read_covariate

Layers = dict[str, np.ndarray]
"""Each is by year, column and row, with one year if it never changes, and NaN where it is not known."""


def _numbers(table: Table, column: str) -> np.ndarray:
    words = set(map(str.casefold, set(table[column]))) - {""}
    flags = {word: float(value) for word, value in TRUTH.items()} | {"": np.nan}
    return table.choices(column, flags, "") if words <= TRUTH.keys() else table.numbers(column)[0]


def _without_codes(study: Study, spec: CellsSpec, table: Table, name: str) -> np.ndarray:
    """A covariate's column, with NaN for the codes that stand for no data."""
    values, given = _numbers(table, COVARIATE + name), spec.no_data is not None
    codes, doubtful = (spec.no_data or [], []) if given or study.literal else find_codes([values[~np.isnan(values)]])
    met = [code for code in codes if matches(values, code).any()]
    study.notes += code_notes(f'{table.reading.name}: in "{name}", ', met, doubtful, given, key=True)
    return np.where(np.any([matches(values, code) for code in met], 0), np.nan, values)


def _column(table: Table, column: str, values: np.ndarray, grid: Grid, years: np.ndarray) -> np.ndarray:
    known, dated = ~np.isnan(values), table["year"] > 0
    rows = table.frame.assign(value=values)[known].drop_duplicates(["i", "j", "year", "value"])
    table.refuse(
        table.frame.index.isin(rows.index[rows.duplicated(["i", "j", "year"], keep=False)]),
        f'one cell has different values of "{table.reading.headers[column]}". Give one row for each cell, or for each '
        "cell and year, and check that [region] matches the table's lattice.",
    )
    layer = np.full((len(years) if (known & dated).any() else 1, grid.nx, grid.ny), np.nan, np.float32)
    always, once = known & ~dated, known & dated
    layer[:, table["i"][always], table["j"][always]] = values[always]
    layer[table["year"][once] - years[0], table["i"][once], table["j"][once]] = values[once]
    return layer[:1] if np.array_equal(layer, np.broadcast_to(layer[:1], layer.shape), equal_nan=True) else layer


def _from_table(
    study: Study, spec: CellsSpec, names: Sequence[str], grid: Grid, years: np.ndarray
) -> tuple[Layers, Reading]:
    table = read_table(study, spec, "cells", ("x", "y"), ("area", "date", *(COVARIATE + name for name in names)))
    if not len(table):
        raise InputError(f"{table.reading.name}: holds no cell. Give a row for each cell in use.")
    add_points(table, grid.crs, grid.bounds, origin=True)
    place_points(table, grid)
    table.frame["year"] = years_of(table, "date", years) if "date" in table else 0
    outside = (table["year"] > 0) & ~np.isin(table["year"], years)
    table.leave_out(outside, f"dated outside {years[0]} to {years[-1]}")
    layers = {
        name: _column(table, COVARIATE + name, _without_codes(study, spec, table, name), grid, years)
        for name in names
        if COVARIATE + name in table
    }
    area = np.zeros((1, grid.nx, grid.ny), np.float32)
    area[0, table["i"], table["j"]] = 1
    if "area" in table:
        table.frame["year"] = 0
        area = np.where(area > 0, _column(table, "area", _numbers(table, "area"), grid, years), 0)
    return layers | {"area": area}, table.reading


def read_layers(
    study: Study,
    cells: CellsSpec | None,
    rasters: Mapping[str, RasterSpec],
    names: Sequence[str],
    grid: Grid,
    years: np.ndarray,
    masked: np.ndarray | None = None,
) -> tuple[Layers, dict[str, Reading]]:
    """Those of the named covariates that are given, and "area" if anything says which cells are in use.

    Values in `masked` cells are not judged.
    """
    layers: Layers = {}
    readings = {}
    sources: dict[str, tuple[str, list[float] | None, Layer]] = {}
    if cells:
        layers, readings["cells"] = _from_table(study, cells, [n for n in names if n not in rasters], grid, years)
        for name, values in layers.items():
            plain = Layer(values, values[None], np.reshape([1, 0], (2, 1, 1, 1)))
            sources[name] = readings["cells"].name, cells.no_data, plain
    for name, spec in rasters.items():
        layer = read_covariate(study, name, spec, (*names, "area"), grid, years)
        layers[name], sources[name] = layer.values, (spec.file, spec.no_data, layer)
    if "area" in rasters:
        layers["area"] = np.nan_to_num(layers["area"])
    elif rasters and not cells:
        layers["area"] = np.any([np.isfinite(values).any(0) for values in layers.values()], 0)[None] * np.float32(1)
    if masked is not None and "area" in layers:
        layers["area"] = np.where(masked, 0, layers["area"])
    for name, (file, no_data, layer) in sources.items():
        if name != "area":
            check_wild(study, file, name, layer, no_data, layers["area"][0] > 0, grid, years)
    return layers, readings


def distance_weighted(
    study: Study, name: str, values: np.ndarray, used: np.ndarray, metres: tuple[float, float]
) -> np.ndarray:
    """The log of the sum over the cells in use, each weighted by the inverse square of its distance (Appendix 3).

    A cell's distance from itself is taken as the radius of a circle of its area. The log is ours: it keeps a city
    from being an outlier of many standard deviations.
    """
    values = np.where(used, values, 0).astype(float)
    if values.min() < 0 or not values.any((1, 2)).all():
        raise study.error(
            "[covariates] distance_weighted",
            f'"{name}" is negative somewhere, or 0 everywhere in a year. Give amounts, such as people.',
        )
    x, y = (np.arange(1 - n, n) * side for n, side in zip(used.shape, metres, strict=True))
    weights = 1 / np.maximum(np.pi * (x[:, None] ** 2 + y**2) / np.prod(metres), 1)
    return np.log([fftconvolve(year, weights, "same") for year in values])
