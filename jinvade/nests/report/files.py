"""The maps and the table that a nest fit writes beside its report."""

import itertools
from pathlib import Path

import numpy as np

from jinvade.errors import InputError
from jinvade.io.grids import Grid
from jinvade.io.maps import write_layers
from jinvade.io.results import Result, write_table
from jinvade.nests.report.density import chance, covering, density
from jinvade.nests.study.analysis import NestAnalysis
from jinvade.nests.study.family import parents
from jinvade.nests.study.fitted import opened
from jinvade.nests.study.immature_edges import immature_edges
from jinvade.nests.study.jump_distances import jump_table

_USUAL_CELLS, _MAX_VALUES = 250_000, 100_000_000
_FAINT = 0.001  # a cell whose chance stays under this is left out of the GeoJSON


def _checked_cell(region: Grid, years: int, cell: float | None) -> float:
    """The checked cell size, or by default the study's, coarsened until the files are easy to handle."""
    area = region.nx * region.ny * region.cell**2
    if cell is None:
        factors = (factor * 10**power for power in itertools.count() for factor in (1, 2, 5))
        most = min(_USUAL_CELLS, _MAX_VALUES / (years + 1))
        return next(side for factor in factors if area / (side := factor * region.cell) ** 2 <= most)
    least = (area * (years + 1) / _MAX_VALUES) ** 0.5
    if not least <= cell < float("inf"):
        raise InputError(f"--map-cell: {cell:g} m is out of range for this region. Give {1.01 * least:.3g} or more.")
    return cell


def check_map_cell(analysis: NestAnalysis, cell: float) -> None:
    inputs = analysis.inputs
    _checked_cell(
        Grid(inputs.crs, *inputs.origin, inputs.cell, *inputs.land.shape), len(inputs.calendar.year_ends), cell
    )


def write_files(result: Result, folder: Path, map_cell: float | None) -> None:
    fitted = opened(result)
    write_table(parents(fitted), folder / "parents.csv")
    write_table(immature_edges(fitted), folder / "immature-edges.csv")
    write_table(jump_table(fitted), folder / "jumps.csv")
    calendar, folder = fitted.calendar, folder / "maps"
    grid = covering(fitted, _checked_cell(fitted.grid, len(calendar.year_ends), map_cell))
    steps = calendar.year_ends.tolist() or [fitted.last]
    mapped = sorted({*steps, fitted.last})
    values = density(fitted, grid, mapped)._asdict()
    values["chance"] = np.array([chance(fitted, grid, step) for step in mapped], np.float32)
    dates = [calendar.labels[step] for step in steps]
    layers = {name: dict(zip(dates, bands[: len(steps)], strict=True)) for name, bands in values.items()}
    write_layers(folder, grid, layers, values["chance"][: len(steps)].max(0) >= _FAINT)
    now = {name: bands[-1] for name, bands in values.items()}
    write_layers(folder, grid, {"now": now}, now["chance"] >= _FAINT)
