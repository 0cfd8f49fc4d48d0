import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.validation.checks import QUICK, drifted
from experiments.validation.nest_bugs import BUGS, planted
from experiments.validation.nest_drift import (
    ALONE,
    DESIGNS,
    ON_LATTICE,
    SETTINGS,
    WITHOUT_FOUNDERS,
    design_of,
    drift,
    drift_alone,
)
from experiments.validation.nest_enumeration import misfit
from jinvade import nests as model
from jinvade.inference.hardware import GPU, assuming
from jinvade.nests import Capacity
from jinvade.nests.lattice_error import lattice_of
from tests.nests.test_model import batch, member, spoilt

CAPACITY = Capacity(nests=700, skeleton=300, queue=2500, parent_index=900)


@pytest.mark.parametrize(
    "design",
    [
        "extended",
        "one season" + ON_LATTICE,
        "crews and everything",
        *(
            pytest.param(name, marks=pytest.mark.long)
            for name in (
                "paper",
                "paper" + WITHOUT_FOUNDERS,
                "treated",
                "annual",
                "one season",
                "public",
                "public" + ON_LATTICE,
                "annual" + ON_LATTICE,
                "plain" + ON_LATTICE,
                "everything" + ON_LATTICE,
            )
        ),
    ],
)
def test_no_statistic_drifts_from_a_simulated_truth(design):
    z = drift(design, worlds=1000, sweeps=8)
    assert len(z) > 20 and not drifted(z)


@pytest.mark.long
@pytest.mark.parametrize("design", ["extended", "public" + ON_LATTICE])
def test_no_statistic_drifts_in_a_gpus_vectorised_sweep(design):
    with assuming(GPU):
        z = drift(design, worlds=1000, sweeps=8)
    assert len(z) > 20 and not drifted(z)


@pytest.mark.long
def test_the_drift_test_catches_a_planted_bug():
    with planted("places: the jumps to a nest's children are forgotten") as design:
        assert drifted(drift(design, worlds=1000, sweeps=8))


@pytest.mark.parametrize(
    "design", [pytest.param(name, marks=[pytest.mark.long] * (name != "reach alone")) for name in ALONE]
)
def test_a_move_alone_leaves_the_law_of_the_parameters_as_it_is(design):
    z = drift_alone(design)
    assert len(z) >= 2 and not drifted(z)


def test_every_planted_bug_still_fits_its_source():
    for name in BUGS:
        with planted(name) as design:
            assert design in ("exact law", *ALONE) or design_of(design)


def test_the_law_of_the_hidden_nests_is_the_exact_one():
    rows = misfit()
    assert len(rows) > 12 and not drifted({name: row[2] for name, row in rows.items()})


def cold_run(data, priors, capacity, key, lattice=None):
    """Five sweeps from a cold start, with junk in the padding before each."""

    def sweep(k, state):
        state = model.State(state.params, spoilt(state.nests), state.needed, state.tuning, capacity)
        return model.step(
            jax.random.fold_in(key, k), state, data, priors, adapt=True, settings=SETTINGS, lattice=lattice
        )

    start = model.init(key, data, priors, capacity=capacity, lattice=lattice)
    whole, state = model.complete(key, jax.lax.fori_loop(0, 5, sweep, start), data, settings=SETTINGS, lattice=lattice)
    return state, whole, model.log_likelihood(state.params, data, whole)


@pytest.mark.parametrize(
    "design",
    [
        "extended",
        *(pytest.param(name, marks=pytest.mark.long) for name in ("public", "crews and everything")),
    ],
)
def test_results_depend_on_neither_capacity_nor_padding_and_a_full_chain_says_so(design):
    priors, data = DESIGNS[design][1], member(design)[1].data
    lattice = lattice_of(data.world, 16) if data.effort is None else None
    keys = jax.random.split(jax.random.key(0), 30)

    def runs(data, capacity):
        return jax.jit(
            lambda data: jax.lax.map(lambda key: cold_run(data, priors, capacity, key, lattice), keys),
            compiler_options={"xla_backend_optimization_level": 0},
        )(data)

    large, large_whole, large_value = runs(data, Capacity(nests=1500, skeleton=600, queue=5000, parent_index=2000))
    assert not large.full.any() and np.isfinite(large_value).all()
    # Just enough for most of the chains, and so too little for the rest.
    snug = Capacity(*(int(np.quantile(needed, 0.85)) for needed in large.needed))
    trimmed = model.Data(
        data.world, jax.tree.map(lambda column: column[: data.finds.alive.sum()], data.finds), data.effort
    )
    small, small_whole, _ = runs(trimmed, snug)
    fits = np.all([np.asarray(needed) <= room for needed, room in zip(large.needed, snug, strict=True)], 0)
    assert np.array_equal(small.full, ~fits) and 10 < fits.sum() < 30
    for ours, theirs in zip(
        jax.tree.leaves((small.params, small_whole)), jax.tree.leaves((large.params, large_whole)), strict=True
    ):
        assert np.array_equal(ours[fits], theirs[fits][..., : ours.shape[-1]] if ours.ndim > 1 else theirs[fits])


@pytest.mark.long
def test_the_sweep_works_under_vmap_over_chains_priors_and_data_sets_and_fixed_parameters_stay():
    priors, runs = DESIGNS["one season"][1], batch("one season")[1]
    rates, keys = jnp.linspace(1.8, 2.4, 12), jax.random.split(jax.random.key(0), 12)

    def one(data, rate, key):
        return cold_run(data, priors.replace(rate=rate, jump_scale_x=[20.0, 90.0]), CAPACITY, key)

    states, whole, value = jax.jit(jax.vmap(one), compiler_options=QUICK)(runs.data, rates, keys)
    assert not states.full.any() and np.isfinite(value).all()
    assert np.array_equal(states.params.rate, rates) and (states.params.jump_scale_x == jnp.array([20, 90])).all()
    alone = jax.jit(one, compiler_options=QUICK)(jax.tree.map(lambda leaf: leaf[3], runs.data), rates[3], keys[3])
    assert np.array_equal(alone[1].parent, whole.parent[3]) and float(alone[2]) == pytest.approx(
        float(value[3]), rel=1e-4
    )


@pytest.mark.long
def test_float64_follows_the_same_path_as_float32():
    (world, priors, _), finds = DESIGNS["annual"], jax.device_get(member("annual")[1].data.finds)

    def run():
        data = model.Data(world, model.Finds(x=finds.x, y=finds.y, step=finds.step, alive=finds.alive))
        start = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), member("annual")[0])
        state = model.init(jax.random.key(0), data, priors.replace(), capacity=CAPACITY, params=start)
        sweep = jax.jit(
            lambda state: model.step(jax.random.key(1), state, data, priors.replace(), settings=SETTINGS),
            compiler_options=QUICK,
        )
        return sweep(sweep(state))

    single = run()
    with jax.enable_x64(True):
        double = jax.device_get(run())
    assert double.nests.x.dtype == np.float64 and not single.full
    assert np.array_equal(single.nests.parent, double.nests.parent)
    assert np.allclose(single.nests.x, double.nests.x, atol=0.01) and np.isclose(
        single.params.rate, double.params.rate, rtol=1e-4
    )


def test_a_cold_start_gives_each_distant_cluster_its_own_initial_nest():
    world = model.World(shape=(500, 500), cell=100, steps=40, maturation=8, undetectable=6, initial=(0, 0, 4e4, 4e4))
    centres = np.array([[5e3, 5e3], [35e3, 8e3], [20e3, 30e3], [20e3, 48e3]])  # The last is outside the box.
    x, y = (np.repeat(centres, 20, 0) + np.random.default_rng(0).normal(0, 30, (80, 2))).T
    data = model.Data(world, model.Finds(x=x, y=y, step=np.tile(np.arange(20, 40), 4)))
    state = jax.jit(lambda key: model.init(key, data, model.Priors(), capacity=CAPACITY), compiler_options=QUICK)(
        jax.random.key(0)
    )
    nests, root = jax.device_get(state.nests), np.arange(80)
    while (nests.parent[root] >= 0).any():
        root = np.where(nests.parent[root] < 0, root, nests.parent[root])
    places = np.column_stack([nests.x[root], nests.y[root]])
    assert len(set(root)) == 3 and nests.found[root].all()
    assert abs(places - np.repeat(centres[[0, 1, 2, 2]], 20, 0)).max() < 300
