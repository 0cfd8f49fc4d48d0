"""Small campaigns under reactive control, simulated from the priors for six years and fitted to the first four."""

import pickle
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr

from jinvade import nests as model
from jinvade.commands.studies import open_study
from jinvade.inference.batches import stack
from jinvade.inference.stretches import START, advance, chain_key, root_key
from jinvade.io.calendar import Calendar
from jinvade.io.folders import atomic_path
from jinvade.io.results import Result
from jinvade.nests.effort import Effort, Visits
from jinvade.nests.sampler import NestSampler, Problem
from jinvade.nests.study import labels
from jinvade.nests.study.fitted import Fitted
from jinvade.study.trees import posterior_of, ragged_histories

PAST, AHEAD, SIDE, DRAWS = 48, 24, 50, 100
PRIORS = model.Priors(
    rate=dist.Gamma(40, 200),
    initial=dist.Gamma(8, 2),
    public=dist.Uniform(0.03, 0.1),
    search=dist.Uniform(0.7, 1),
    treatment=dist.Uniform(0.7, 1),
    jump_scale_x=dist.InverseGamma(jax.numpy.array([8.0, 8.0]), jax.numpy.array([210.0, 2800.0])),
    jump_scale_y=dist.InverseGamma(jax.numpy.array([8.0, 8.0]), jax.numpy.array([210.0, 2800.0])),
    jump_weight=dist.Dirichlet(jax.numpy.array([16.0, 4.0])),
)
STRATEGY = model.Strategy(follow_up=(1, 4), treat_searched=True)
PLAN = {"reactive": {"search_radius": 150, "treat_radius": 290, "follow_up": [1, 4]}}
BOX = (1500, 1500, 3500, 3500)
CALENDAR = Calendar.between("2016-01", "2021-12")


def world(steps):
    return model.World(
        shape=(SIDE, SIDE), cell=100, steps=steps, surveillance=20, maturation=8, undetectable=6, initial=BOX
    )


@jax.jit
def campaign(key):
    params = PRIORS.sample(jax.random.fold_in(key, 0), world(PAST + AHEAD))
    run = model.simulate(jax.random.fold_in(key, 1), params, world(PAST + AHEAD), capacity=8192, strategy=STRATEGY)
    rows, steps = jax.numpy.append(0, run.data.effort.row.ravel())[:, None], jax.numpy.arange(PAST)
    visited = [visits.at(rows, steps) for visits in (run.data.effort.searched, run.data.effort.treated)]
    return run, model.boundary(run.nests, run.data.world), visited


@cache
def fitter(size):
    """Every campaign has a row of effort for each cell, so that all share one compiled fit."""
    sampler = NestSampler((), model.Settings(chunk=128), warm_up=100)
    capacity = model.Capacity(size, size // 2, 4 * size, size)

    def fit(index, finds, visited, thin):
        effort = Effort(jax.numpy.arange(1, SIDE**2 + 1).reshape(SIDE, SIDE), *map(Visits.from_table, visited))
        problem = Problem(model.Data(world(PAST), finds, effort), PRIORS)

        def draw(state, k):
            first, stop = jax.numpy.where(k == 0, 0, (k + DRAWS // 4) * thin), (k + 1 + DRAWS // 4) * thin
            state, *record, _ = advance(sampler, problem, root_key(0, index), state, first, stop)
            return state, record

        start = sampler.init(chain_key(0, index, START), problem, capacity, 0.5)
        state, (draws, histories) = jax.lax.scan(draw, start, jax.numpy.arange(DRAWS, dtype="int32"))
        return draws, histories, state.full

    return jax.jit(fit, compiler_options={"xla_backend_optimization_level": 1})


@cache
def template():
    """The study, with one visit of each kind so that its fit has their efficacies."""
    effort = pd.DataFrame({"x": 50, "y": 50, "date": "2018-01", "action": ["search", "treat"]})
    study = {
        "time": {"start": "2016-01", "surveillance": "2017-09", "end": "2019-12"},
        "region": {"bounds": [0, 0, 100 * SIDE, 100 * SIDE], "cell": 100, "initial": BOX},
        "data": {"nests": pd.DataFrame(columns=["x", "y", "date"]), "effort": effort},
        "species": {"maturation": 8, "undetectable": 6, "jump_types": 2},
    }
    return open_study(study)[1]


def fitted_to(index, finds, visited, sweeps):
    known, size = np.flatnonzero(finds.alive & (finds.step < PAST)), 768
    while True:
        if len(known) <= size // 3:
            rows = np.resize(np.append(known, 0), size // 3)
            padded = {name: getattr(finds, name)[rows] for name in ("x", "y", "step", "by_search")}
            padded = model.Finds(**padded, alive=np.arange(size // 3) < len(known))
            draws, histories, full = jax.device_get(fitter(size)(index, padded, visited, sweeps * 4 // (5 * DRAWS)))
            if not full:
                break
        size *= 4
    # A visit before any nest can be found stands in for the effort of a campaign that had none.
    searched, treated = (np.vstack([np.argwhere(v[1:].reshape(SIDE, SIDE, PAST)), [0, 0, 0]]) for v in visited)
    columns = {name: getattr(finds, name)[known] for name in ("x", "y", "step", "by_search")} | {"ids": known + 1}
    inputs = replace(template().inputs, searched=searched, treated=treated, **columns)
    stored = {k: [{n: v[k][histories["alive"][k]] for n, v in histories.items() if n != "alive"}] for k in range(DRAWS)}
    draws, analysis = stack([draws]), template()
    posterior = posterior_of(draws, analysis.axes, analysis.coords)
    groups = {"posterior": posterior, "histories": ragged_histories(stored), "sample_stats": xr.Dataset()}
    tree = xr.DataTree.from_dict(labels.with_inputs(groups, inputs, draws))
    return Result(None, None, tree, {"model": "nests", "chains": 1})


def kept(folder, index, sweeps):
    """A campaign, its counts and edges, and its fit, which is kept in the folder for other scripts and later runs."""
    run, edges, visited = jax.device_get(campaign(jax.random.key(index)))
    assert not run.full
    if not (path := folder / f"fit-{index}-{sweeps}.pickle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            temporary.write_bytes(pickle.dumps(fitted_to(index, run.data.finds, visited, sweeps)))
    return run, edges, Fitted(pickle.loads(path.read_bytes()))
