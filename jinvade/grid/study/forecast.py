"""Run a grid fit forward, under the last year's covariates or a plan's."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.grid import Params, World
from jinvade.grid.likelihood import age_factor, baseline_detection
from jinvade.grid.parameters import PARAMETERS
from jinvade.grid.sampler import cells_by_year
from jinvade.grid.simulation import simulate_from
from jinvade.grid.study import covariates, records, scoring
from jinvade.grid.study.fitted import Fitted
from jinvade.grid.study.spec import PlanSpec
from jinvade.inference.arrays import integers, slots
from jinvade.inference.loops import map_runs
from jinvade.inference.splitmix import SPLITMIX
from jinvade.io.forecasts import Forecast
from jinvade.io.maps import geometries, squares
from jinvade.io.offshore import bring_ashore
from jinvade.io.points import place_points
from jinvade.io.progress import ProgressLog
from jinvade.io.results import Result, at_histories, group
from jinvade.io.study import Study, load_study, validate
from jinvade.study.labels import trajectory_table

FORECAST_OPTIONS = ("years", "draws")
_MAX_YEARS, _BATCH = 200, 20


def _forecast_world(fitted: Fitted, study: Study, spec: PlanSpec, years: np.ndarray) -> World:
    """Its year 0 is the fit's last, so that the start boost lies behind it."""
    stored, used = fitted.covariates, fitted.area > 0
    names = list(dict.fromkeys(own.attrs["name"] for kind in stored.values() for own in kind))
    masked = None if fitted.water is None else ~used
    given = covariates.read_layers(study, spec.cells, spec.rasters, names, fitted.grid, years, masked)[0]
    if spec.cells and not given.keys() & set(names):
        listed = ", ".join(names) or "there are none"
        raise study.error("cells", f"has none of the fit's covariates ({listed}). Add one.")
    layers: dict = {kind: [] for kind in stored}
    for kind, own in ((key, each) for key in stored for each in stored[key]):
        values = own.values.reshape(-1, *used.shape)[-1:]
        if (name := own.attrs["name"]) in given:
            covariates.refuse_gaps(study, name, given[name], used, fitted.grid, years)
            new = np.where(used, (given[name] - own.attrs["mean"]) / own.attrs["sd"], 0)
            values = np.concatenate([values, np.broadcast_to(new, (len(years), *used.shape))])
        layers[kind].append(values)
    setting = {"max_distance": fitted.max_distance, "level": fitted.level, "weighted": fitted.weighted}
    return World(shape=used.shape, cell=fitted.metres, steps=len(years) + 1, area=fitted.area, **setting, **layers)


def _run(key: jax.Array, params: Params, world: World, invaded: jax.Array, recorded: jax.Array) -> tuple:
    """One run's counts by year, and each cell's chances of being invaded and of being recorded by the end.

    The chances have the means of the events themselves, and need fewer runs. With D_i(x) the chance of a record in the
    years ahead after an invasion in the year x, which is 1 - exp(-sum_t h_i(t)), they are

        1 and D_i(x_i)                                    for a cell that is invaded already
        sum_t risk_i(t) and sum_t risk_i(t) D_i(t)        for any other

    `by_age` is `age_table` transposed. It is built that way round, since a transposed product rounds differently.
    """
    (*years, risk), before = simulate_from(key, params, world, invaded, recorded, 1), invaded < world.steps
    detected_if_new, detected_if_old = jnp.ones_like(risk), before
    if params.detection is not None:
        hazard = baseline_detection(params, world) * (world.years > 0)
        by_age = age_factor(params, world, slots(world.steps) - slots(world.steps + 1)[:, None] + 1)
        summed = jnp.tensordot(by_age, hazard, 1, precision=jax.lax.Precision.HIGHEST)
        detected_if_new = -jnp.expm1(-summed[1:-1])
        detected_if_old = -jnp.expm1(-(hazard * age_factor(params, world, world.years - invaded + 1)).sum(0)) * before
    counts = [cells_by_year(jnp.maximum(year, 0), world.steps) for year in years]
    chances = before + risk.sum(0), detected_if_old + (risk * detected_if_new).sum(0)
    return jnp.stack([counts[0], counts[0] - counts[1]]), jnp.stack(chances)


@jax.jit
def _runs(world: World, recorded: jax.Array, batch: tuple) -> tuple:
    size = 4 * world.steps * world.area.size
    return map_runs(lambda each: _run(each[0], Params(**each[1]), world, each[2], recorded), batch, size)


def _later_records(fitted: Fitted, plans: list[tuple[Study, PlanSpec]]) -> tuple[np.ndarray, int]:
    """Each cell's first record ever, and the last year that those records cover."""
    for study, spec in plans:
        if spec.records:
            table = records.read_records(study, spec.records, fitted.grid.crs, fitted.grid.bounds)
            place_points(table, fitted.grid)
            if fitted.water is not None:
                bring_ashore(table, fitted.grid, fitted.area > 0, fitted.water)
            return records.first_records(table, fitted.grid)
    observed = group(fitted.result, "observed_data")
    return observed.ever.values, int(observed.attrs["ever_until"])


def run_forecast(
    result: Result,
    plans: Sequence[str | Path | Mapping],
    seed: int,
    log: ProgressLog,
    *,
    years: float = 3,
    draws: int = 400,
) -> Forecast:
    """Simulate each plan from the stored histories, and score it if the later records reach its last year."""
    if years % 1 or years > _MAX_YEARS:
        raise InputError(f"--years: {years:g} is out of range. Give a whole number up to {_MAX_YEARS}.")
    fitted = Fitted(result)
    studies = [load_study(plan, role=f"plan {k}") for k, plan in enumerate(plans or [{"name": "as it is"}], 1)]
    read = [(study, validate(study, PlanSpec)) for study in studies]
    dates, never = fitted.years[-1] + np.arange(int(years) + 1), len(fitted.years)
    names = [spec.name or Path(study.source).stem for study, spec in read]
    worlds = {name: _forecast_world(fitted, *plan, dates[1:]) for name, plan in zip(names, read, strict=True)}
    if len(worlds) < len(read):
        raise InputError("Two plans have one name. Give each its own.")
    (first_records, until), stored, chains = _later_records(fitted, read), len(fitted.histories), result.run["chains"]
    each = _BATCH * -(-draws // (_BATCH * chains))
    runs = (np.arange(each) * (stored // chains) // each)[:, None] * chains + np.arange(chains)
    values = {name: at_histories(result, name) for name in PARAMETERS if name in group(result, "posterior")}
    used, recorded = fitted.area > 0, fitted.last < never
    tick, trajectories, chances = log.counter(runs.size * len(worlds) // _BATCH, "batches"), [], {}
    for name, world in worlds.items():
        counts, total = [], np.zeros((2, *used.shape))
        for k, some in enumerate(runs.reshape(-1, _BATCH)):
            past = np.stack([fitted.on_lattice(fitted.histories[run].astype(np.int32), never) for run in some])
            keys = jax.random.split(jax.random.fold_in(jax.random.key(seed, impl=SPLITMIX), k), _BATCH)
            invaded = integers(np.where(past < never, past - never + 1, world.steps))
            batch = keys, {parameter: drawn[some] for parameter, drawn in values.items()}, invaded
            count, chance = jax.device_get(_runs(world, integers(np.where(recorded, 0, world.steps)), batch))
            counts.append(count)
            total += chance.sum(0)
            tick()
        by_chain = np.reshape(counts, (*runs.shape, 2, -1)).transpose(2, 1, 0, 3)
        rows = trajectory_table(dict(zip(("invaded", "unrecorded"), by_chain, strict=True)), dates, diagnose=False)
        trajectories.append(rows.assign(plan=name)[["plan", *rows]])
        chances[name] = np.minimum(total / runs.size, 1)
    i, j = np.nonzero(used & ~recorded)
    places = dict(zip("xy", fitted.grid.centres(i, j), strict=True))
    cells = [{"plan": n, **places, "invaded": p[0, i, j], "recorded": p[1, i, j]} for n, p in chances.items()]
    tables = {"cells": pd.concat(map(pd.DataFrame, cells), ignore_index=True)}
    notes = [note for study in studies for note in study.notes]
    if until >= dates[-1] and len(i):
        nearness = scoring.nearness(recorded, fitted.metres)[i, j]
        observed = first_records[i, j] <= dates[-1]
        tables |= scoring.scores({name: p[1, i, j] for name, p in chances.items()}, nearness, observed)
    elif until > dates[0]:
        notes.append(
            f"The later records end in {until}, so they were not scored. For that, give --years {until - dates[0]}."
        )
    crs = fitted.grid.crs
    shapes = {"cells": np.tile(geometries(squares(fitted.grid, i, j), crs), len(worlds))} if crs else {}
    run = {"draws": runs.size, "years": int(years), "notes": notes}
    return Forecast(pd.concat(trajectories, ignore_index=True), tables, run, shapes)
