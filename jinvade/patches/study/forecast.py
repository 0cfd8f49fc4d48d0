"""Run a patch fit forward under plans that enlarge patches or add a source."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jinvade.errors import InputError
from jinvade.inference.loops import map_runs
from jinvade.inference.splitmix import SPLITMIX
from jinvade.io.forecasts import Forecast
from jinvade.io.grids import round_length
from jinvade.io.messages import suggest
from jinvade.io.progress import ProgressLog
from jinvade.io.results import Result, at_histories, group, pooled
from jinvade.io.study import load_study, validate
from jinvade.patches import Data, Params
from jinvade.patches.data import one_group
from jinvade.patches.parameters import PARAMETERS
from jinvade.patches.simulation import simulate_years
from jinvade.patches.study.fitted import patches_of
from jinvade.patches.study.places import source_offsets
from jinvade.patches.study.spec import PlanSpec
from jinvade.study.labels import trajectory_table

FORECAST_OPTIONS = ("years", "draws")
_MAX_YEARS, _MAX_SETTINGS = 1000, 200


class Setting(NamedTuple):
    """One cell of a plan's table. `size` and `offsets` are by patch."""

    plan: str
    label: str
    enlarge: float
    source_size: float
    distance: float
    size: np.ndarray
    offsets: np.ndarray
    position: str | list


def _settings(plan: str | Path | Mapping, number: int, patches: pd.DataFrame, distances: np.ndarray) -> list[Setting]:
    study = load_study(plan, role=f"plan {number}")
    spec = validate(study, PlanSpec)
    name, source = spec.name or Path(study.source).stem, spec.source
    for unknown in sorted(set(spec.patches or ()) - set(patches.patch)):
        raise study.error("patches", f'"{unknown}" is not among the patches. {suggest(unknown, patches.patch)}')
    if min(spec.enlarge) == 0:
        raise study.error("enlarge", "is a factor on the sizes, and 1 leaves them as they are. Give factors above 0.")
    if source and (source.distance is None) != isinstance(source.position, list):
        raise study.error("[source] distance", "is needed, unless position is [x, y]. Give one of the two.")
    position, chosen = source.position if source else "all", patches.patch.isin(spec.patches or patches.patch)
    from_source = partial(source_offsets, study, "[source] position", position)
    offsets = np.concatenate([from_source(own, distances[g]) for g, own in patches.groupby("g")])
    axes, settings = (spec.enlarge, source.size if source else [0.0], (source and source.distance) or [0.0]), []
    forms = "x{:g}", "size {:g}", "{:g} m"
    for values in itertools.product(*map(dict.fromkeys, axes)):
        words = [form.format(v) for form, v, axis in zip(forms, values, axes, strict=True) if len(axis) > 1]
        size = patches["size"].to_numpy() * np.where(chosen, values[0], 1)
        label = ", ".join([name, *words])
        settings.append(Setting(name, label, values[0], values[1], values[2], size, offsets, position))
    return settings


@partial(jax.jit, static_argnames="years")
def _occupied(keys: Array, params: Params, data: Data, now: Array, size: float, distance: Array, years: int) -> Array:
    """The number of occupied patches, by run and year, beside a source of this size and distance from each patch."""

    def run(each: tuple) -> Array:
        key, params, now = each
        outside = size * jnp.exp(-distance / params.dispersal)
        return simulate_years(key, params, one_group(data, 0), now, years, outside).sum(1)

    return map_runs(run, (keys, params, now), len(distance) * (len(distance) + years))


def run_forecast(
    result: Result,
    plans: Sequence[str | Path | Mapping],
    seed: int,
    log: ProgressLog,
    *,
    years: float = 50,
    draws: int = 2000,
) -> Forecast:
    """Each run starts from a stored history's last year, with the parameters of that same draw.

    Every history starts equally many runs, and all settings share their random numbers, to compare closely.
    """
    if years % 1 or years > _MAX_YEARS:
        raise InputError(f"--years: {years:g} is out of range. Give a whole number up to {_MAX_YEARS:,}.")
    patches, constants, stored = patches_of(result), group(result, "constant_data"), group(result, "histories")
    dispersal = round_length(float(np.median(pooled(result, "dispersal"))))
    record: dict = {"examples": not plans}
    plans = plans or [
        {"name": "enlarge", "enlarge": [1.5, 2, 4]},
        {
            "name": "source",
            "source": {"size": [0.1, 1, 10], "distance": [2 * dispersal, 5 * dispersal, 10 * dispersal]},
        },
    ]
    everything = enumerate([{"name": "as it is"}, *plans])
    settings = [own for k, plan in everything for own in _settings(plan, k, patches, constants.distance.values)]
    if len({own.label for own in settings}) < len(settings) or len(settings) > _MAX_SETTINGS:
        raise InputError(
            f'Give each plan its own name, other than "as it is", and at most {_MAX_SETTINGS} settings in all.'
        )
    runs = np.tile(np.arange(stored.sizes["history"]), -(-draws // stored.sizes["history"]))
    dates, tick = constants.year.values[-1] + np.arange(int(years) + 1), log.counter(len(settings), "settings")
    values = {name: at_histories(result, name)[runs] for name in PARAMETERS if name in group(result, "posterior")}
    today, trajectories, chances = stored.occupied.values[runs, -1], [], []
    for setting in settings:
        counts = {}
        for (g, name), own in patches.groupby(["g", "group"]):
            params, n = Params.of({key: v[:, g] if v.ndim == 2 else v for key, v in values.items()}), len(own)
            data = Data(np.zeros((2, n)), 0, constants.distance.values[g, :n, :n], setting.size[own.index])
            keys = jax.random.split(jax.random.fold_in(jax.random.key(seed, impl=SPLITMIX), g), len(runs))
            now, distance = today[:, own.index], setting.distance + setting.offsets[own.index]
            later = _occupied(keys, params, data, now, setting.source_size, distance, int(years))
            counts[name] = np.column_stack([now.sum(1), later])
        total = sum(counts.values())
        labels = dict(plan=setting.plan, enlarge=setting.enlarge, size=setting.source_size, distance=setting.distance)
        for name, own in (counts if len(counts) == 1 else counts | {"all groups": total}).items():
            shares = {"extinct": np.maximum.accumulate(own == 0, 1).mean(0), "absent": np.mean(own == 0, 0)}
            chances.append(pd.DataFrame(labels | {"group": name, "date": dates} | shares))
        by_chain = np.reshape(total, (-1, result.run["chains"], len(dates))).swapaxes(0, 1)
        rows = trajectory_table({"occupied": by_chain / len(patches), "absent": by_chain == 0}, dates, diagnose=False)
        trajectories.append(rows.assign(plan=setting.label)[["plan", *rows]])
        tick()
    tables = {"extinction": pd.concat(chances, ignore_index=True)}
    record |= {"draws": len(runs), "years": int(years), "positions": {own.plan: own.position for own in settings}}
    return Forecast(pd.concat(trajectories, ignore_index=True), tables, record)
