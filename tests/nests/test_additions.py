"""The additions for real outbreaks, from arrays: closed forms, what a history must keep to, starts and refusals."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jinvade
from experiments.validation.checks import QUICK, misfit
from experiments.validation.nest_drift import DESIGNS
from jinvade import nests as model
from jinvade.inference.random import uniform, uniforms
from jinvade.nests import Capacity, Data, Fate, Finds, Nests, Params, Priors, World
from jinvade.nests.breeding import Breeding
from jinvade.nests.feasible import true_places
from jinvade.nests.jumps import kernel_of
from jinvade.nests.process import Process
from jinvade.nests.state import Lingering
from tests.nests.test_model import batch

KEY = jax.random.key(0)
SETTING = dict(shape=(4, 3), cell=100, steps=30, maturation=2, undetectable=1, initial=(0, 0, 400, 300))
PARAMS = Params(rate=0.3, public=0.1, jump_scale_x=50, jump_scale_y=50, initial=1)


def test_a_round_jump_has_a_gamma_length_and_any_direction_and_its_density_sums_to_one():
    kernel = kernel_of(Params(rate=1, public=0.1, jump_scale=[10, 40], jump_weight=[0.7, 0.3]))
    dx, dy = map(np.asarray, kernel.draw(uniforms(KEY, kernel.draws, 20_000)))

    def shorter(length):
        return 0.7 * stats.gamma.cdf(length, 2, scale=10) + 0.3 * stats.gamma.cdf(length, 2, scale=40)

    assert stats.kstest(np.hypot(dx, dy), shorter).pvalue > 1e-3
    assert stats.kstest(np.arctan2(dy, dx), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3
    length = np.arange(0.05, 800, 0.1)
    along, across = (np.exp(kernel.log_density(length * a, length * b)) for a, b in ((1, 0), (-0.6, 0.8)))
    assert np.allclose(along, across, rtol=1e-4) and (along * 2 * np.pi * length).sum() * 0.1 == pytest.approx(1, 1e-4)


@pytest.mark.parametrize("lifespan", [None, 7, 12])
def test_offspring_are_founded_as_the_years_the_seasons_and_the_ages_say(lifespan):
    factors = [0.5, 0, 2, 1, 0.25]
    world = World(**SETTING, lifespan=lifespan, breeding=[1, 1, 1, 1, 0], breeding_by_age=factors, months=range(5, 13))
    process = Process(PARAMS.replace(rate_year=[1, 3, 2, 2]), world, None, Breeding.whole(world))
    founded, step = jnp.full(20_000, 3), np.arange(world.steps)
    ended = world.natural_end(founded)
    expected = np.array([0] * 5 + factors + [0.25] * 20) * (step % 5 < 4) * (step < int(ended[0]))
    expected = 0.3 * expected * np.array([0.5, 1.5, 1, 1])[step // 8]
    assert process.brood(founded, ended)[0] == pytest.approx(expected.sum(), rel=1e-5)
    first, stop = process.fertile_turns(founded, ended)
    turn = process.draw_birth_turn(uniform(KEY, len(founded)), founded, first, stop - first, founded < 0)
    counts = np.bincount(process.breeding.step(turn), minlength=world.steps)
    assert not counts[expected == 0].any()
    assert (
        stats.chisquare(
            counts[expected > 0], expected[expected > 0] / float(expected.sum()) * len(turn), sum_check=False
        ).pvalue
        > 1e-3
    )


def test_a_parents_founding_step_is_weighed_by_its_age_at_each_birth():
    world = World(**SETTING, breeding_by_age=[0.4, 2, 0, 1.5])
    process = Process(PARAMS, world, None, Breeding.whole(world))
    nests = Nests([5] * 3, [5] * 3, [2, 6, 7], [30] * 3, [Fate.UNTOUCHED] * 3, [-1, 0, 0], [True] * 3)
    lives = process.lives.refounded(nests, jnp.arange(6)[:, None] + 0 * nests.founded)
    weights = np.exp(process.log_fertile_at_births(nests, nests.alive, jnp.arange(3), lives))
    assert weights[:, 0] == pytest.approx([2.25, 2.25, 0, 0, 0.8, 0], rel=1e-5) and (weights[:, 1:] == 1).all()


def test_a_nest_is_found_or_dies_as_its_age_and_its_place_say():
    world = World(**SETTING, detection_by_age=[1, 0, 0, 3, 0.5], public_covariates={"people": np.ones((4, 3))})
    process = Process(PARAMS.replace(mortality=0.1, public_effect=0.4), world, None, Breeding.whole(world))
    founded, place = jnp.full(20_000, 4), jnp.full(20_000, 50.0)
    ended, fate = process.lives.draw_end(uniforms(KEY, 2, len(place)), process.site(place, place), founded, founded)
    found = 1 - 0.9 ** (np.array([1, 0, 0, 3] + [0.5] * 21) * np.exp(0.4))
    stands = np.cumprod(np.append(1, (1 - found) * 0.9))
    counts = [np.bincount(ended[fate == kind] - 5, minlength=25) for kind in (Fate.PUBLIC, Fate.DIED)]
    chances = [stands[:-1] * found, stands[:-1] * (1 - found) * 0.1]
    assert misfit(np.append(counts, (fate == Fate.UNTOUCHED).sum()), np.append(chances, stands[-1])) > 1e-3


def family_value(finds=(), **changes):
    """An initial nest that is found in step 3 and removed in step 9, and its child of step 5, which is named."""
    columns = dict(x=[50, 150], y=[50, 50], founded=[-1, 5], ended=[9, 7], fate=[0, 0], parent=[-1, 0], alive=[1, 1])
    lingering = Lingering(*jnp.array([[3, 7], [9, 7], [Fate.UNTOUCHED] * 2]))._replace(**changes.pop("lingering", {}))
    given = dict(x=[50, 130], y=[50, 50], step=[3, 7], removed=[9, 7], position_error=[0, 25], parent=[-1, 0])
    data = Data(World(**SETTING, arrivals=True), Finds(**given | dict(finds)))
    return jax.jit(model.log_likelihood)(
        PARAMS.replace(arrivals=0.1), data, Nests(**columns | changes, lingering=lingering)
    )


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param(dict(x=[50, 160]), id="beyond its position error"),
        pytest.param(dict(x=[51, 150]), id="moved without one"),
        pytest.param(dict(parent=[-1, -1]), id="not the child of its known parent"),
        pytest.param(dict(ended=[8, 7]), id="ends before its removal for no reason"),
        pytest.param(dict(ended=[10, 7]), id="outlives its removal"),
        pytest.param(dict(finds=dict(removed=[10, 7])), id="removed in another step"),
        pytest.param(dict(finds=dict(removed=None)), id="lingers though it was removed at once"),
        pytest.param(dict(ended=[8, 7], lingering=dict(fate=jnp.array([5, 3]))), id="dies with no mortality"),
    ],
)
def test_a_history_must_keep_to_the_records(changes):
    assert np.isfinite(family_value())
    assert family_value(**changes) == -np.inf


def test_a_cold_start_is_a_possible_history_under_every_addition():
    (_, priors, _), runs = DESIGNS["crews and everything"], batch("crews and everything")[1]

    def start(data):
        state = model.init(KEY, data, priors, capacity=Capacity.of(400))
        return state.full, model.log_likelihood(state.params, data, state.nests)

    full, values = jax.jit(lambda data: jax.lax.map(start, data), compiler_options=QUICK)(runs.data)
    assert (runs.data.finds.parent >= 0).sum() > 5 and not full.any() and np.isfinite(values).all()


def test_a_find_just_off_the_land_has_a_true_place_on_it():
    world = World(**SETTING, land=np.arange(12).reshape(4, 3) < 6)
    finds = Finds(x=[230, 230, -20, 150], y=[50] * 4, step=[5] * 4, position_error=[40, 25, 30, 0])
    x, y, fits = true_places(Data(world, finds), KEY)
    assert fits.tolist() == [True, False, True, True] and ((x >= 0) & (x < 200))[fits].all()
    assert (np.hypot(x - finds.x, y - finds.y) <= finds.position_error).all()


@pytest.mark.parametrize(
    ("columns", "text"),
    [
        (dict(removed=[4, 9]), "removed before it is found"),
        (dict(position_error=[np.nan, 0]), "position error that is negative or missing"),
        (dict(parent=[-1, 7]), "no row in use"),
        (dict(parent=[1, 0]), "known parent"),
        (dict(parent=[-1, 0], step=[1, 9]), "known parent"),
    ],
)
def test_records_that_no_history_fits_are_refused(columns, text):
    finds = Finds(**dict(x=[50, 60], y=[50, 50], step=[5, 9]) | columns)
    with pytest.raises(jinvade.InputError, match=text):
        jinvade.sample(Data(World(**SETTING), finds), Priors(tracing=dist.Uniform()))


def test_parameters_must_suit_the_world():
    data = Data(World(**SETTING, jumps="round"), Finds(x=[], y=[], step=[]))
    with pytest.raises(ValueError, match=r"no use for Params\.jump_scale_x"):
        model.simulate(KEY, PARAMS, data, capacity=8)
    with pytest.raises(ValueError, match="not all 0"):
        World(**SETTING, breeding_by_age=[0, 0])
