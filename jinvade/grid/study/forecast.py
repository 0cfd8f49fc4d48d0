"""Run a grid fit forward under each plan, and score it against any later records."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.grid import Params
from jinvade.grid.forecast import RECENT, Future, run_forward
from jinvade.grid.parameters import PARAMETERS
from jinvade.grid.study import records, scoring
from jinvade.grid.study.fitted import Fitted
from jinvade.grid.study.plans import future_of, place_on
from jinvade.grid.study.records import FirstRecords
from jinvade.grid.study.spec import EFFORT, PlanSpec
from jinvade.inference.arrays import integers
from jinvade.inference.loops import map_runs
from jinvade.inference.splitmix import SPLITMIX
from jinvade.io.forecasts import Forecast
from jinvade.io.maps import geometries, squares
from jinvade.io.progress import ProgressLog
from jinvade.io.results import Result, at_histories, group
from jinvade.io.study import Study, load_study, validate
from jinvade.io.words import joined
from jinvade.study.labels import trajectory_table

FORECAST_OPTIONS = ("years", "draws")
_MAX_YEARS, _BATCH = 200, 20


@jax.jit
def _runs(future: Future, batch: tuple) -> tuple:
    size = 4 * future.world.steps * future.world.area.size
    return map_runs(lambda each: run_forward(each[0], Params(**each[1]), future, each[2]), batch, size)


def run_future(
    fitted: Fitted, futures: Sequence[Future], seed: int, draws: int, log: ProgressLog
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each, the cells invaded and recorded by chain, run and year, and each cell's chances of either by the end."""
    result, never = fitted.result, len(fitted.years)
    stored, chains = len(fitted.histories), result.run["chains"]
    each = _BATCH * -(-draws // (_BATCH * chains))
    runs = (np.arange(each) * (stored // chains) // each)[:, None] * chains + np.arange(chains)
    values = {name: at_histories(result, name) for name in PARAMETERS if name in group(result, "posterior")}
    tick = log.counter(runs.size * len(futures) // _BATCH, "batches")
    for future in futures:
        counts, total = [], np.zeros((2, *fitted.area.shape))
        for k, some in enumerate(runs.reshape(-1, _BATCH)):
            past = np.stack([fitted.on_lattice(fitted.histories[run].astype(np.int32), never) for run in some])
            keys = jax.random.split(jax.random.fold_in(jax.random.key(seed, impl=SPLITMIX), k), _BATCH)
            invaded = integers(np.where(past < never, past - never + 1, future.world.steps))
            batch = keys, {parameter: own[some] for parameter, own in values.items()}, invaded
            own, chance = jax.device_get(_runs(future, batch))
            counts.append(own)
            total += chance.sum(0)
            tick()
        yield np.reshape(counts, (*runs.shape, 2, -1)).transpose(2, 1, 0, 3), np.minimum(total / runs.size, 1)


def _later_records(fitted: Fitted, plans: list[tuple[Study, PlanSpec]]) -> FirstRecords:
    """Those of the first plan that has any, or else those of the study's own table."""
    for study, spec in plans:
        if spec.records:
            table = records.read_records(study, spec.records, fitted.grid.crs, fitted.grid.bounds)
            place_on(fitted.grid, fitted.area > 0, fitted.water, table)
            return FirstRecords.of(table, fitted.grid)
    observed = group(fitted.result, "observed_data")
    last = observed.ever.values
    return FirstRecords(observed.ever_from.values if "ever_from" in observed else last, last, int(observed.ever_until))


def _scored(
    fitted: Fitted, chances: Mapping[str, np.ndarray], later: FirstRecords, end: int
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The scores of these chances of a first record by the year `end`, and notes on them."""
    start, recorded = fitted.years[-1], fitted.last < len(fitted.years)
    if later.until <= start:
        return {}, []
    if later.until < end:
        remedy = f"For that, give --years {later.until - start}."
        return {}, [f"The later records end in {later.until}, so they were not scored. {remedy}"]
    scored, notes = scoring.scored_cells(fitted, later, end)
    if not scored.any():
        return {}, notes
    nearness, observed = scoring.nearness(recorded, fitted.metres)[scored], later.last[scored] <= end
    return scoring.scores({name: own[scored] for name, own in chances.items()}, nearness, observed), notes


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
    futures = {name: future_of(fitted, *plan, dates[1:]) for name, plan in zip(names, read, strict=True)}
    if len(futures) < len(read):
        raise InputError("Two plans have one name. Give each its own.")
    later, used, recorded = _later_records(fitted, read), fitted.area > 0, fitted.last < never
    trajectories, chances = [], {}
    for name, (counts, chance) in zip(futures, run_future(fitted, [*futures.values()], seed, draws, log), strict=True):
        (reached, seen), chances[name] = counts, chance
        quantities = {"invaded": reached, "unrecorded": reached - seen, "recorded": seen}
        rows = trajectory_table(quantities, dates, diagnose=False)
        trajectories.append(rows.assign(plan=name)[["plan", *rows]])
    i, j = np.nonzero(used & ~recorded)
    places = dict(zip("xy", fitted.grid.centres(i, j), strict=True))
    cells = [{"plan": n, **places, "invaded": p[0, i, j], "recorded": p[1, i, j]} for n, p in chances.items()]
    scores, notes = _scored(fitted, {name: own[1] for name, own in chances.items()}, later, dates[-1])
    tables = {"cells": pd.concat(map(pd.DataFrame, cells), ignore_index=True)} | scores
    notes = [note for study in studies for note in study.notes] + notes
    if drawn := [f'"{name}"' for name, future in futures.items() if isinstance(future.surveys, tuple)]:
        notes.append(
            f"Under {joined(drawn)}, the surveys ahead are drawn: each year covers as many cells as one of the last "
            f"{RECENT}, and they follow earlier surveys and records. To say where they will be, give the plan surveys."
        )
    elif any(own.attrs["name"] == EFFORT for own in fitted.covariates["sampling"]):
        notes.append(f'In this fit "{EFFORT}" is a plain covariate, so the surveys ahead are not drawn.')
    crs = fitted.grid.crs
    shapes = {"cells": np.tile(geometries(squares(fitted.grid, i, j), crs), len(futures))} if crs else {}
    run = {"draws": seen[..., 0].size, "years": int(years), "notes": notes}
    return Forecast(pd.concat(trajectories, ignore_index=True), tables, run, shapes)
