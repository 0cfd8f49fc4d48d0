"""Continuous maps: their entries in a study, their faults, and how they are standardised."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from jinvade.errors import InputError
from jinvade.io.dates import Years
from jinvade.io.grids import Grid
from jinvade.io.messages import count
from jinvade.io.no_data import NoData, written
from jinvade.io.rasters import Layer, read_layer
from jinvade.io.study import FileSpec, Study, Whole
from jinvade.io.wild_values import find_wild


class RasterSpec(FileSpec):
    band: Annotated[Whole, Field(ge=1)] | None = None
    yearly: bool = False
    no_data: NoData | None = None


def read_covariate(
    study: Study, name: str, spec: RasterSpec, names: Sequence[str], grid: Grid, years: Years = ()
) -> Layer:
    """An entry of `rasters`, which must be one of the `names` in use."""
    if name not in names:
        raise study.error(f"rasters.{name}", "is not among the study's [covariates]. List it there, or remove it.")
    if not isinstance(spec.file, str) or (spec.yearly and (spec.band or name == "area")):
        raise study.error(f"rasters.{name}", "needs a file, and either a band or yearly = true. Correct the entry.")
    bands = range(1, len(years) + 1) if spec.yearly else spec.band
    return read_layer(study, spec, grid, bands, "share" if name == "area" else "mean", name)


def check_wild(
    study: Study,
    file: str,
    name: str,
    layer: Layer,
    no_data: list[float] | None,
    used: np.ndarray,
    grid: Grid,
    years: Years = (),
) -> None:
    """Refuse an absurd value in the cells in use, unless the entry lists its `no_data`, and warn of a wild one."""
    if no_data == [] or study.literal:
        return
    settled = no_data is not None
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
        f"{f' in {years[year]}' if len(layer.values) > 1 else ''}, far from its other values, {wild.low:.7g} to "
        f"{wild.high:.7g}. If that is a slip, correct it. If it stands for no data, list it in the file's entry, as in "
        f"no_data = [{written(stored[end, year, cell])}]."
    ) + " If every value is right, add no_data = []." * (not settled)
    if wild.absurd and not settled:
        raise InputError(message)
    study.notes.append(f"Warning: {message}")


def refuse_gaps(
    study: Study,
    name: str,
    values: np.ndarray,
    used: np.ndarray,
    grid: Grid,
    years: Years = (),
    remedy: str = "give it an area of 0",
) -> None:
    if (gaps := ~np.isfinite(values) & used).any():
        year, i, j = np.argwhere(gaps)[0]
        x, y = grid.centres(i, j)
        codes = "".join(f" {note}" for note in study.notes if f': in "{name}", ' in note and "read as no data" in note)
        raise InputError(
            f'{study.source}: "{name}" is missing in {count(gaps.any(0).sum(), "cell")} in use, the first at '
            f"x {x:.10g}, y {y:.10g}{f' in {years[year]}' if len(values) > 1 else ''}. Fill it in, or {remedy}."
            f"{codes}"
        )


def scaling(study: Study, name: str, values: np.ndarray, used: np.ndarray) -> tuple[float, float]:
    """The mean and the sd over the cells in use and the years, or 0 and 1 for an indicator."""
    own = values[:, used].astype(float)
    if not np.ptp(own):
        raise study.error(
            "[covariates]", f'"{name}" is {own.flat[0]:g} everywhere, so it can have no effect. Remove it.'
        )
    return (0.0, 1.0) if np.isin(own, (0, 1)).all() else (float(own.mean()), float(own.std()))


def scaling_text(mean: float, sd: float) -> str:
    return "0 or 1" if (mean, sd) == (0, 1) else f"mean {mean:.4g}, sd {sd:.4g}"
