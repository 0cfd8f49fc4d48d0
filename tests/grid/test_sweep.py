"""Whole sweeps, started at a simulated truth. That is a draw from the posterior, so no statistic may drift."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
import pytest

from experiments.validation.checks import QUICK, drifted, edited, z_scores
from experiments.validation.grid_designs import PRIORS, extended_world, world_of
from jinvade import grid
from jinvade.grid import Data, detection, invasion, sweep
from jinvade.grid.moves import parameters, shift
from jinvade.grid.moves.parameters import free_blocks
from jinvade.grid.parameters import JUMPS, PARAMETERS
from jinvade.grid.sampler import GridSampler
from jinvade.inference.calibration import Schedule, calibrate
from jinvade.inference.capacity import Capacity, Problem
from jinvade.inference.splitmix import SPLITMIX


def whole_sweep(key, state, data, priors):
    return grid.step(key, state, data, priors, every=2)


def changes_from_the_truth(world, priors, replicates, sweeps, step=whole_sweep):
    """Each statistic's change in each replicate."""

    def replicate(key):
        keys = jax.random.split(key, 3)
        params = priors.sample(keys[0], Data(world, world.steps))
        data, invaded = grid.simulate(keys[1], params, world)
        first = grid.init(key, data, priors, params=params, invaded=invaded)
        # As warm-up would leave it, roughly.
        tuning = {
            name: replace(own, curvature=world.area.size / 3 * own.curvature) for name, own in first.tuning.items()
        }
        first = first.replace(carried=jnp.float32(3), tuning=tuning)
        last = jax.lax.fori_loop(
            0, sweeps, lambda k, now: step(jax.random.fold_in(keys[2], k), now, data, priors), first
        )

        def statistics(state):
            values = {name: value.sum() for name, value in state.params.values().items()}
            values["first sampling"] = state.params.sampling[0]
            counts = {f"invaded by {t}": (state.invaded <= t).sum() for t in (0, 3, 7)}
            fit = grid.log_likelihood(state.params, data, state.invaded)
            # A mistake can trade one of the two likelihoods for the other, and leave their sum much as it was.
            records = detection.log_records(state.params, data, state.invaded)
            return values | counts | {"fit": fit, "fit of the records": records, "fit of the years": fit - records}

        return jax.tree.map(jnp.subtract, statistics(last), statistics(first))

    keys = jax.random.split(jax.random.key(0, impl=SPLITMIX), replicates)
    return jax.jit(lambda keys: jax.lax.map(replicate, keys), compiler_options=QUICK)(keys)


def small_drift():
    """Detection depends on suitability, so that the invasion block needs both likelihoods."""
    priors = PRIORS.replace(detection_level=dist.Gamma(6.0, 4.0))
    changes = changes_from_the_truth(world_of((4, 4), 8, level="suitability"), priors, 1500, 6)
    assert all((changes[name] != 0).mean() > 0.8 for name in PARAMETERS if name not in JUMPS)
    return drifted(z_scores(changes))


def extended_drift(shape=(5, 4), sweeps=6):
    """Most records come from surveys."""
    priors = PRIORS.replace(sampling=dist.Normal(jnp.array([2.0, 0.0]), 0.7), detection=dist.Gamma(6.0, 80.0))
    changes = changes_from_the_truth(extended_world(shape, 8), priors, 1500, sweeps)
    assert all((changes[name] != 0).mean() > 0.8 for name in PARAMETERS)
    return drifted(z_scores(changes))


def leap_drift():
    def step(key, state, data, priors):
        free, likelihood = (
            free_blocks(priors, data)["detection"],
            partial(detection.log_records, data=data, invaded=state.invaded),
        )
        return state.replace(params=parameters.leap(key, state.params, free, likelihood)[0])

    changes = changes_from_the_truth(world_of((4, 4), 8), PRIORS, 3000, 60, step)
    assert (changes["detection"] != 0).mean() > 0.8
    return drifted(z_scores(changes))


def shift_drift():
    """Of that move alone, where few cells are invaded in the first year and few are recorded at once."""

    def step(key, state, data, priors):
        free = free_blocks(priors, data)["detection"]
        params, invaded, *_ = shift.shift_years(key, state.params, data, free, state.invaded, state.capacity.length)
        return state.replace(params=params, invaded=invaded)

    late = {"detection": dist.LogNormal(-4.0, 1.0), "detection_level": dist.Gamma(8.0, 4.0), "start_boost": 0.0}
    priors = PRIORS.replace(background=dist.Gamma(4.0, 150.0), propagules=dist.Gamma(6.0, 2.0), **late)
    changes = changes_from_the_truth(extended_world((4, 4), 8, latency=0), priors, 4000, 12, step)
    assert (changes["detection"] != 0).mean() > 0.3
    return drifted(z_scores(changes))


def test_no_parameter_block_drifts_in_a_small_world():
    assert not small_drift()


def test_nothing_drifts_with_jumps_a_latency_and_surveys():
    assert not extended_drift()


@pytest.mark.long
def test_nothing_drifts_where_sublattices_hold_many_cells():
    assert not extended_drift((13, 10), 10)


@pytest.mark.long
@pytest.mark.parametrize("drift", [leap_drift, shift_drift])
def test_nothing_drifts_under_one_move_alone(drift):
    assert not drift()


@pytest.mark.long
@pytest.mark.parametrize(
    ("drift", "module", "right", "wrong", "caught"),
    [
        (small_drift, sweep, "exposure.log_l", "exposure._replace(first=exposure.outside).log_l", "start_boost"),
        (small_drift, sweep, "if shared else value", "if False else value", "fit of the records"),
        (extended_drift, detection, "h + unseen, unseen - n * s", "h + n * s, 0 * h", "first sampling"),
        (extended_drift, invasion, "* self.routes).sum()", "* self.routes)[0]", "jumps"),
        (leap_drift, parameters, "before - after", "(before - after) / 2", "fit of the records"),
        (shift_drift, shift, " - log_q", "", "fit of the records"),
        (shift_drift, shift, '.get("detection", floats(0))', '.get("", floats(0))', "detection"),
    ],
    ids=["rates", "invasion", "surveys", "jumps", "leap", "the shift's proposal", "the shift's Jacobian"],
)
def test_drift_catches_a_planted_bug(drift, module, right, wrong, caught, monkeypatch):
    with edited(module.__name__, right, wrong):
        monkeypatch.setattr(sweep, "Exposure", invasion.Exposure)
        assert caught in drift()


@pytest.mark.long
@pytest.mark.parametrize("extended", [False, True])
def test_calibration_passes(extended):
    world = (extended_world if extended else world_of)((7, 6), 8)
    sampler = GridSampler(("a", "b"), ("c", "d")[: 1 + extended], tested=True, attraction=("e",) * extended)
    problem = Problem(Data(world, 8), PRIORS)
    outcome = calibrate(sampler, problem, Capacity(7 * 6 * 8), replicates=200, schedule=Schedule(300, 10, 12))
    print(outcome.summary())
    assert outcome.passed, outcome.summary()
