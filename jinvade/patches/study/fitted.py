"""Tables from a patch fit."""

import numpy as np
import pandas as pd

from jinvade.io.results import Result, group, pooled
from jinvade.patches.posterior_grid import GridPosterior


def patches_of(result: Result) -> pd.DataFrame:
    constants = group(result, "constant_data")
    columns = {str(name): values.values for name, values in constants.data_vars.items() if values.dims == ("patch",)}
    return pd.DataFrame(columns).rename(columns={"name": "patch", "of_group": "group"})


def occupancy_chances(result: Result) -> np.ndarray:
    """Of being occupied, by year and patch, given all visits."""
    return group(result, "histories").occupied.values.mean(0)


def occupancy_table(result: Result) -> pd.DataFrame:
    constants, seen, patches = group(result, "constant_data"), group(result, "observed_data"), patches_of(result)
    years = constants.year.values
    columns = {name: np.tile(patches[name], len(years)) for name in ("group", "patch")}
    columns["date"] = np.repeat(years, len(patches))
    columns |= {name: seen[name].values.ravel() for name in ("visits", "detections")}
    columns["chance"] = occupancy_chances(result).ravel()
    return pd.DataFrame(columns | {n: constants[n].values.ravel() for n in ("filtered", "likeliest") if n in constants})


def occupied_table(result: Result) -> pd.DataFrame:
    """The chance of each number of occupied patches, by group and year."""
    constants, states, tables = group(result, "constant_data"), group(result, "histories").occupied.values, []
    for (g, name), own in patches_of(result).groupby(["g", "group"]):
        numbers, counts = np.arange(len(own) + 1), states[..., own.index].sum(2)
        columns = {"group": name, "date": np.repeat(constants.year.values, len(numbers))}
        columns["occupied"] = np.tile(numbers, counts.shape[1])
        columns["chance"] = np.ravel([np.bincount(year, minlength=len(numbers)) for year in counts.T]) / len(counts)
        if "filtered_counts" in constants:
            columns["filtered"] = constants.filtered_counts.values[g, :, : len(numbers)].ravel()
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def grids_of(result: Result) -> dict[str | None, GridPosterior]:
    """By the name of the group, or under None if one grid serves them all."""
    density = group(result, "grid").density
    axes = {str(name): density[name].values for name in density.dims if name != "group"}
    if "group" not in density.dims:
        return {None: GridPosterior(axes, density.values)}
    return {str(name): GridPosterior(axes, own) for name, own in zip(density.group.values, density.values, strict=True)}


def grid_table(result: Result) -> pd.DataFrame:
    """`outside` is the share of the fit's draws that lie beyond the axis, and so are missing from the grid."""
    rows = []
    for g, (label, grid) in enumerate(grids_of(result).items()):
        for name, axis in grid.axes.items():
            draws = pooled(result, name)
            draws = draws[:, g] if draws.ndim == 2 else draws
            row = {"name": name, "mode": grid.mode[name]} | dict(zip(("low", "high"), grid.interval(name), strict=True))
            row |= {"first": axis[0], "last": axis[-1], "points": len(axis)}
            row["outside"] = np.mean((draws < np.float32(axis[0])) | (draws > np.float32(axis[-1])))
            rows.append(row | ({} if label is None else {"group": label}))
    return pd.DataFrame(rows)
