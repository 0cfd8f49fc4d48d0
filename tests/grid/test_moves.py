"""Each move of the invasion years, against the posterior found by enumeration."""

import itertools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.validation.checks import QUICK, edited, misfit
from experiments.validation.grid_designs import EXTENDED, PARAMS, extended_world, world_of
from jinvade import grid
from jinvade.grid import Data, fields
from jinvade.grid.detection import record_table
from jinvade.grid.invasion import Exposure, Spread, log_invasion
from jinvade.grid.moves import infectors, latest, outposts, shift, years
from jinvade.inference.arrays import select
from jinvade.inference.splitmix import SPLITMIX


def layout_of(name):
    """Five cells in use, with couplings far stronger than in any real study, and the stride of their sublattices.

    In the "block", two pairs share a sublattice. In the "cross", four cells do, so their joint test matters, and the
    middle one has three far infectors, which it often needs in the "mild cross". The "row" has the usual stride, and
    sources that count alike. The other crosses have records and a fourth year. The "steady" one has a latency and
    weights that never change, and the "extended" one a latency, jumps and surveys. In the "prompt" one, many records
    come in the year of invasion.
    """
    cross = np.array([[1, 0, 1], [0, 0.5, 0], [1, 0, 1]])
    strong = {"dispersal_shape": 0.2, "propagules": 25.0, "background": 0.1, "detection": 0.05}
    if name == "block":
        data = Data(world_of((3, 2), 3), [[3, 1], [3, 3], [3, 2]], [[3, 2], [3, 3], [3, 2]])
        return PARAMS.replace(propagules=12.0, background=0.1), data, 2
    if name == "mild cross":
        data = Data(
            world_of((3, 3), 3, area=cross + np.diag([0, 0.5, 0]), suitability=[0, 0]), [[3] * 3, [3, 2, 3], [3] * 3]
        )
        return PARAMS.replace(**strong | {"propagules": 20.0, "background": 0.02, "start_boost": 0.5}), data, 2
    if name == "cross":
        data = Data(world_of((3, 3), 3, area=cross), 3)
        return PARAMS.replace(**strong | {"propagules": 40.0, "background": 0.2}), data, 2
    if name == "steady cross":
        world = world_of((3, 3), 4, area=cross, latency=1, suitability=[np.eye(3), np.tri(3)])
        return PARAMS.replace(**strong), Data(world, [[2, 4, 4], [4] * 3, [4] * 3]), 2
    if name == "prompt cross":
        data = Data(
            world_of((3, 3), 4, area=cross), [[2, 4, 3], [4, 3, 4], [4, 4, 1]], [[2, 4, 3], [4, 3, 4], [4, 4, 2]]
        )
        return PARAMS.replace(propagules=2.0, background=0.1, start_boost=0.0, detection=0.3), data, 2
    if name == "row":
        world = world_of((6, 1), 3, weighted=False, level="suitability")
        return PARAMS.replace(**strong), Data(world, np.array([3, 3, 2, 3, 3, 3])[:, None]), years.STRIDE
    negatives = np.random.default_rng(0).poisson(0.7, (4, 3, 3))
    data = Data(extended_world((3, 3), 4, area=cross), [[2, 4, 4], [4, 3, 4], [4] * 3], negatives=negatives)
    return EXTENDED.replace(**strong | {"propagules": 8.0}, jumps=20.0), data, 2


def enumeration_misfit(layout, move, moved=0.5, others=None):
    """With `others`, the parameters are those of the layout or these, with equal prior chances."""
    params, data, stride = layout_of(layout)
    both, used, options = (
        [params, params.replace(**others or {})],
        np.asarray(data.world.area) > 0,
        data.world.steps + 1,
    )
    every = np.full((options**5, *used.shape), options - 1, np.int32)
    every[:, used] = [*itertools.product(range(options), repeat=5)]
    logs = [
        jax.jit(jax.vmap(grid.log_likelihood, (None, None, 0)))(own, data, every) for own in both[: 1 + bool(others)]
    ]
    exact = np.exp(np.concatenate(logs, dtype=float))
    starts = np.random.default_rng(0).choice(len(exact), 50_000, p=exact / exact.sum())

    def chain(each):
        def once(k, state):
            return move(jax.random.fold_in(each[0], k), both, data, stride, *state)

        second, invaded = jax.lax.fori_loop(0, 4, once, each[1:])
        return second * len(every) + invaded[used] @ options ** np.arange(4, -1, -1)

    keys = jax.random.split(jax.random.key(0, impl=SPLITMIX), len(starts))
    ends = jax.jit(lambda each: jax.lax.map(chain, each, batch_size=500), compiler_options=QUICK)(
        (keys, starts >= len(every), every[starts % len(every)])
    )
    assert np.mean(ends != starts) > moved
    return misfit(np.bincount(ends, minlength=len(exact)), exact)


def by_sublattices(key, both, data, stride, second, invaded):
    params, world = both[0], data.world
    spread, records = Spread.of(params, world), record_table(params, data)
    exposure = Exposure.of(spread, world, invaded)
    return second, years.update_years(key, params, world, spread, records, exposure, 0.9, False, stride)[0]


def with_the_latest(key, both, data, _, second, invaded):
    """A Metropolis step between the two values, given the years before the last two, makes the proposal."""
    keys, cut = jax.random.split(key), jnp.int32(data.world.steps - 2)
    params, other = select(second, both[::-1], both)
    gain = log_invasion(other, data.world, invaded, cut) - log_invasion(params, data.world, invaded, cut)
    proposed = select(jnp.log(jax.random.uniform(keys[0])) < gain, other, params)
    kept, invaded, _ = latest.carry_latest(keys[1], params, proposed, data, record_table(params, data), invaded, cut)
    return kept.propagules != both[0].propagules, invaded


def by_outposts(key, both, data, _, second, invaded):
    return second, outposts.update_outposts(key, both[0], data.world, record_table(both[0], data), invaded)[0]


def by_shifts(key, both, data, _, second, invaded):
    return second, shift.shift_years(key, both[0], data, {}, invaded, 36)[1]


def years_misfit(layout):
    return enumeration_misfit(layout, by_sublattices)


def latest_misfit(layout="extended"):
    return enumeration_misfit(layout, with_the_latest, 0.3, {"propagules": 1.0, "background": 0.25, "jumps": 3.0})


def outpost_misfit(layout="extended"):
    """Here even a likely invasion counts as an outpost, so that there are many."""
    with mock.patch.object(outposts, "RARE", 0.5):
        return enumeration_misfit(layout, by_outposts, 0.3)


def shift_misfit(layout="extended"):
    return enumeration_misfit(layout, by_shifts, 0.05)


def staying_misfit():
    """Here a shift often leaves cells behind, and often more than it may."""
    with mock.patch.object(shift, "_MOST_STAYING", 1):
        return shift_misfit("prompt cross")


LONG = [pytest.param(name, marks=pytest.mark.long) for name in ("block", "cross")]


@pytest.mark.parametrize(
    "layout", ["steady cross", "row", "extended", *LONG, pytest.param("mild cross", marks=pytest.mark.long)]
)
def test_the_sublattices_keep_the_enumerated_law(layout):
    assert years_misfit(layout) > 1e-3


@pytest.mark.parametrize("layout", ["extended", *LONG])
@pytest.mark.parametrize("misfit_of", [latest_misfit, outpost_misfit, shift_misfit])
def test_the_moves_of_many_years_keep_the_enumerated_law(misfit_of, layout):
    assert misfit_of(layout) > 1e-3


def test_a_shift_keeps_the_enumerated_law_where_cells_stay():
    assert staying_misfit() > 1e-3


@pytest.mark.long
@pytest.mark.parametrize(
    ("module", "layout", "right", "wrong"),
    [
        (years, "cross", "= pairs + ", "= "),
        (years, "cross", "own_ratio * _total(", "0 * _total("),
        (years, "cross", " + rivals.sum()", ""),
        (years, "cross", "(1 - CORRELATION**2) ** 0.5", "(1 - CORRELATION**2)"),
        (years, "row", "inward) + far + close", "inward) + far"),
        (years, "extended", "options + world.latency <", "options <"),
        (years, "extended", "[world.latency + 1 :]", "[1 : world.steps + 1]"),
        (infectors, "mild cross", "by_far, -near_hazard,", "by_far, 0,"),
        (fields, "steady cross", "(self.world.latency + 1, 0)", "(1, 0)"),
    ],
)
def test_enumeration_catches_a_planted_bug_in_the_sublattices(module, layout, right, wrong, monkeypatch):
    with edited(module.__name__, right, wrong):
        monkeypatch.setattr(years, "draw_children", infectors.draw_children)
        monkeypatch.setattr(years, "Fields", fields.Fields)
        assert years_misfit(layout) < 1e-6


@pytest.mark.long
@pytest.mark.parametrize(
    ("module", "misfit_of", "right", "wrong"),
    [
        (latest, latest_misfit, "free, guided - hazard,", "free, guided,"),
        (latest, latest_misfit, "comes, log_event(hazard), -hazard", "comes, 0, -hazard"),
        (latest, latest_misfit, "now.before - jnp", "-jnp"),
        (outposts, outpost_misfit, "possible.sum() / (1 - chance)", "possible.sum()"),
        (outposts, outpost_misfit, " & (new_actual[other] == (adds | moves))", ""),
        (outposts, outpost_misfit, "gain + jnp", "jnp"),
        (shift, shift_misfit, "never - integers(is_earlier)", "None"),
        (shift, shift_misfit, "jnp.where(last, late, drawn)", "early + stays"),
        (shift, staying_misfit, " - log_k", ""),
        (shift, staying_misfit, "jnp.where(last, risk, 1)", "jnp.where(last, 1, 1)"),
        (shift, staying_misfit, "stays.sum() <= _MOST_STAYING", "True"),
    ],
)
def test_enumeration_catches_a_planted_bug_in_a_move_of_many_years(module, misfit_of, right, wrong):
    with edited(module.__name__, right, wrong):
        assert misfit_of() < 1e-6
