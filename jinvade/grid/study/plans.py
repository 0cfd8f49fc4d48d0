"""A plan's covariates and surveys, as the future that a forecast runs through."""

import numpy as np

from jinvade.grid.forecast import Future, Surveys
from jinvade.grid.study import covariates, surveys
from jinvade.grid.study.fitted import Fitted
from jinvade.grid.study.spec import EFFORT, PlanSpec, SurveysSpec
from jinvade.grid.surveys import Memory
from jinvade.inference.arrays import floats, integers
from jinvade.io.calendar import year_of
from jinvade.io.columns import read_table
from jinvade.io.grids import Grid
from jinvade.io.offshore import bring_ashore
from jinvade.io.places import add_points
from jinvade.io.points import place_points
from jinvade.io.results import group
from jinvade.io.steps import add_days
from jinvade.io.study import Study
from jinvade.io.tables import Table
from jinvade.study.covariates import refuse_gaps


def place_on(grid: Grid, used: np.ndarray, water: np.ndarray | None, table: Table) -> None:
    """Give each row its cell, as a fit on that lattice would."""
    place_points(table, grid)
    if water is not None:
        bring_ashore(table, grid, used, water)


def _planned(fitted: Fitted, study: Study, spec: SurveysSpec, years: np.ndarray) -> np.ndarray:
    table = read_table(study, spec, "surveys", ("x", "y", "date"), ())
    add_points(table, fitted.grid.crs, fitted.grid.bounds)
    add_days(table, years)
    table.frame = table.frame.assign(first=year_of(table["first_day"]), last=year_of(table["last_day"]), present=False)
    place_on(fitted.grid, fitted.area > 0, fitted.water, table)
    table.leave_out(fitted.area[table["i"], table["j"]] == 0, "on a masked cell")
    table.leave_out(
        (table["last"] < years[0]) | (table["first"] > years[-1]), f"dated outside {years[0]} to {years[-1]}"
    )
    planned = surveys.rows_by_year(table, np.ones(len(table)), fitted.grid, years)
    by_year = ", ".join(f"{total:,.0f} in {year}" for year, total in zip(years, planned.sum((1, 2)), strict=True))
    study.notes.append(f"{table.reading.name}: the surveys are {by_year}, and there are no others.")
    return planned


def _surveys(
    fitted: Fitted, study: Study, spec: SurveysSpec | None, given: covariates.Layers, years: np.ndarray
) -> Surveys:
    if fitted.law is None:
        if spec:
            raise study.error("surveys", "the fit has no model of surveys. Fit records that include absences.")
        return None
    if spec and EFFORT in given:
        raise study.error("surveys", f'the plan gives "{EFFORT}" too. Give one or the other.')
    if spec:
        return floats(_planned(fitted, study, spec, years))
    if EFFORT in given:
        refuse_gaps(study, EFFORT, given[EFFORT], fitted.area > 0, fitted.grid, years)
        effort = np.where(fitted.area > 0, given[EFFORT], 0)
        if not 0 <= effort.min() <= effort.max() <= 20:
            span = f"{effort.min():g} to {effort.max():g}"
            raise study.error(EFFORT, f"runs from {span}. Give log(1 + the surveys of that cell and year).")
        return floats(np.broadcast_to(np.expm1(effort), (len(years), *fitted.area.shape)))
    memory = Memory(*floats(np.zeros((2, *fitted.area.shape))))
    for negatives in group(fitted.result, "observed_data")["negatives"].values:
        memory = memory.after(floats(negatives))
    return fitted.law, memory


def future_of(fitted: Fitted, study: Study, spec: PlanSpec, years: np.ndarray) -> Future:
    stored, used = fitted.covariates, fitted.area > 0
    names = list(dict.fromkeys(own.attrs["name"] for kind in stored.values() for own in kind))
    names += [EFFORT] * (fitted.law is not None)
    masked = None if fitted.water is None else ~used
    given = covariates.read_layers(study, spec.cells, spec.rasters, names, fitted.grid, years, masked)[0]
    if spec.cells and not given.keys() & set(names):
        listed = ", ".join(names) or "there are none"
        raise study.error("cells", f"has none of the fit's covariates ({listed}). Add one.")
    return future_with(fitted, study, given, years, spec.surveys)


def future_with(
    fitted: Fitted, study: Study, given: covariates.Layers, years: np.ndarray, planned: SurveysSpec | None = None
) -> Future:
    """A covariate that is not given keeps its last values."""
    stored, used = fitted.covariates, fitted.area > 0
    layers: dict = {kind: [] for kind in stored}
    for kind, own in ((key, each) for key in stored for each in stored[key]):
        values = own.values.reshape(-1, *used.shape)[-1:]
        if (name := own.attrs["name"]) in given:
            refuse_gaps(study, name, new := given[name], used, fitted.grid, years)
            if own.attrs.get("distance_weighted"):
                new = covariates.distance_weighted(study, name, new, used, fitted.metres)
            new = np.where(used, (new - own.attrs["mean"]) / own.attrs["sd"], 0)
            values = np.concatenate([values, np.broadcast_to(new, (len(years), *used.shape))])
        layers[kind].append(values)
    world = fitted.world(len(years) + 1, layers)
    recorded = integers(np.where(fitted.last < len(fitted.years), 0, world.steps))
    return Future(world, recorded, _surveys(fitted, study, planned, given, years))
