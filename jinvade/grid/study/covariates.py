"""Covariates and land area, from a table of cells and from rasters."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.signal import fftconvolve

from jinvade.errors import InputError
from jinvade.grid.study.spec import COVARIATE, CellsSpec, RasterSpec
from jinvade.io.columns import read_table
from jinvade.io.grids import Grid
from jinvade.io.messages import count
from jinvade.io.no_data import code_notes, find_codes, matches, written
from jinvade.io.places import add_points
from jinvade.io.points import place_points
from jinvade.io.rasters import Layer, read_layer
from jinvade.io.steps import years_of
from jinvade.io.study import Study
from jinvade.io.tables import TRUTH, Reading, Table
from jinvade.io.wild_values import find_wild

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


def _check_wild(
    study: Study, file: str, name: str, layer: Layer, used: np.ndarray, grid: Grid, years: np.ndarray, settled: bool
) -> None:
    """Refuse an absurd value in the cells in use, unless the entry has `settled` its codes, and warn of a wild one."""
    scale, offset = layer.packing.astype(np.float32)
    stored = layer.stored[..., used]
    with np.errstate(over="ignore"):
        values = stored * scale[..., 0] + offset[..., 0]
    if (wild := find_wild(values[np.isfinite(values)])) is None:
        return
    end, year, cell = np.argwhere(values == wild.value)[0]
    x, y = grid.centres(*np.argwhere(used)[cell])
    message = (
        f'{file}: "{name}" is {wild.value:.7g} in the cell at x {x:.10g}, y {y:.10g}'
        f"{f' in {years[year]}' * (len(layer.values) > 1)}, far from its other values, {wild.low:.7g} to "
        f"{wild.high:.7g}. If that is a slip, correct it. If it stands for no data, list it in the file's entry, as in "
        f"no_data = [{written(stored[end, year, cell])}]."
    ) + " If every value is right, add no_data = []." * (not settled)
    if wild.absurd and not settled:
        raise InputError(message)
    study.notes.append(f"Warning: {message}")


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
        if name not in (*names, "area"):
            raise study.error(f"rasters.{name}", "is not among the study's [covariates]. List it there, or remove it.")
        if not isinstance(spec.file, str) or (spec.yearly and (spec.band or name == "area")):
            raise study.error(f"rasters.{name}", "needs a file, and either a band or yearly = true. Correct the entry.")
        bands = range(1, len(years) + 1) if spec.yearly else spec.band
        layer = read_layer(study, spec, grid, bands, "share" if name == "area" else "mean", name)
        layers[name], sources[name] = layer.values, (spec.file, spec.no_data, layer)
    if "area" in rasters:
        layers["area"] = np.nan_to_num(layers["area"])
    elif rasters and not cells:
        layers["area"] = np.any([np.isfinite(values).any(0) for values in layers.values()], 0)[None] * np.float32(1)
    if masked is not None and "area" in layers:
        layers["area"] = np.where(masked, 0, layers["area"])
    for name, (file, no_data, layer) in sources.items():
        if name != "area" and no_data != [] and not study.literal:
            _check_wild(study, file, name, layer, layers["area"][0] > 0, grid, years, no_data is not None)
    return layers, readings


def refuse_gaps(study: Study, name: str, values: np.ndarray, used: np.ndarray, grid: Grid, years: np.ndarray) -> None:
    if (gaps := ~np.isfinite(values) & used).any():
        year, i, j = np.argwhere(gaps)[0]
        x, y = grid.centres(i, j)
        codes = "".join(f" {note}" for note in study.notes if f': in "{name}", ' in note and "read as no data" in note)
        raise InputError(
            f'{study.source}: "{name}" is missing in {count(gaps.any(0).sum(), "cell")} in use, the first at '
            f"x {x:.10g}, y {y:.10g}{f' in {years[year]}' * (len(values) > 1)}. Fill it in, or give it an area of 0."
            f"{codes}"
        )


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


def scaling(study: Study, name: str, values: np.ndarray, used: np.ndarray) -> tuple[float, float]:
    """The mean and the sd over the cells in use and the years, or 0 and 1 for an indicator."""
    own = values[:, used].astype(float)
    if not np.ptp(own):
        raise study.error(
            "[covariates]", f'"{name}" is {own.flat[0]:g} everywhere, so it can have no effect. Remove it.'
        )
    return (0.0, 1.0) if np.isin(own, (0, 1)).all() else (float(own.mean()), float(own.std()))
