"""The continuous maps that bear on public finds and on establishment."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from jinvade.io.grids import Grid
from jinvade.io.messages import count
from jinvade.io.offshore import REACH
from jinvade.io.study import Study
from jinvade.nests.study.spec import NestStudy
from jinvade.study.covariates import check_wild, read_covariate, refuse_gaps, scaling


class Covariate(NamedTuple):
    """`values` is float32 [nx, ny]: the map less `mean` and over `sd`, and 0 in the cells that are not in use."""

    values: np.ndarray
    mean: float
    sd: float


def _fill_coast(study: Study, name: str, values: np.ndarray, used: np.ndarray, grid: Grid) -> None:
    """Two maps seldom agree on a coast. So near a cell that is not in use, a gap takes the nearest value, in place."""
    known, reach = np.isfinite(values), max(REACH / grid.cell, 1.5)
    if used.all() or not known.any() or known[used].all():
        return
    distance, nearest = distance_transform_edt(~known, return_indices=True)
    if (filled := used & ~known & (distance <= reach) & (distance_transform_edt(used) <= reach)).any():
        values[filled] = values[*nearest[:, filled]]
        study.notes.append(
            f'"{name}" is missing in {count(filled.sum(), "cell")} at the edge of those in use. Each takes the value '
            f"of the nearest cell that has one, within {reach * grid.cell / 1000:g} km."
        )


def read_covariates(study: Study, spec: NestStudy, grid: Grid, used: np.ndarray) -> dict[str, dict[str, Covariate]]:
    """For "public" and "establishment", the covariates by name, standardised over the cells in use."""
    kinds: dict[str, list[str]] = dict(spec.covariates)
    for kind, names in kinds.items():
        if len({*names}) < len(names) or "area" in names:
            raise study.error(
                f"[covariates] {kind}", 'names one covariate twice, or one called "area". Rename or remove it.'
            )
        for name in names:
            if name not in spec.data.rasters:
                raise study.error(
                    f"[covariates] {kind}", f'"{name}" is not in [data] rasters. Add it there, or correct the name.'
                )
    read, wanted = {}, [name for names in kinds.values() for name in names]
    for name, entry in spec.data.rasters.items():
        if entry.yearly:
            raise study.error(f"rasters.{name}", "cannot be yearly in a nest study. Choose one year's map with band.")
        layer = read_covariate(study, name, entry, wanted, grid)
        check_wild(study, entry.file, name, layer, entry.no_data, used, grid)
        _fill_coast(study, name, layer.values[0], used, grid)
        refuse_gaps(study, name, layer.values, used, grid, remedy="leave those out with [region] mask or [data] land")
        mean, sd = scaling(study, name, layer.values, used)
        values = (np.where(used, layer.values[0].astype(float), mean) - mean) / sd
        read[name] = Covariate(values.astype(np.float32), mean, sd)
    return {kind: {name: read[name] for name in names} for kind, names in kinds.items()}
