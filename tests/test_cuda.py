"""The code that each model would run on a GPU, read from its export for CUDA."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.validation import grid_designs
from experiments.validation.checks import QUICK, edited
from experiments.validation.exports import exported, faults
from experiments.validation.nest_drift import DESIGNS, RECORDS
from jinvade import counts, grid, nests, patches
from jinvade.counts.forecast import forecast_uncertainty
from jinvade.counts.sampler import CountSampler
from jinvade.grid.forecast import Future
from jinvade.grid.sampler import GridSampler
from jinvade.grid.study import forecast as grid_forecast
from jinvade.grid.surveys import Memory, SurveyLaw
from jinvade.inference.capacity import Capacity, Problem
from jinvade.inference.hardware import CPU, GPU, assuming
from jinvade.nests import forecast as nest_forecast
from jinvade.nests import sampler as nest_sampler
from jinvade.nests.breeding import Breeding
from jinvade.nests.crews import Action
from jinvade.nests.descendants import broods_of, draw_descendants
from jinvade.nests.lattice_error import lattice_of
from jinvade.nests.process import Process
from jinvade.patches import decline, imputation, turning_point
from jinvade.patches.data import one_group
from jinvade.patches.dynamics import Change
from jinvade.patches.sampler import PatchSampler
from jinvade.patches.study import forecast as patch_forecast
from tests.counts import plain as colonies
from tests.patches import plain as ponds

KEY = jax.random.key(0)
NEST_CAPACITY = nests.Capacity(nests=700, skeleton=300, queue=2500, parent_index=900)


def chains(sampler, problem, capacity):
    """A start, a sweep and a draw, as a GPU makes them. Each sampler calls its model's `init` and `step`."""

    def chain(key, sweep):
        state, tally = sampler.step(key, sampler.init(key, problem, capacity, 0.5), problem, sweep, sweep < 1)
        return sampler.record(key, state, problem), tally

    return jax.vmap(chain)(jax.random.split(KEY, 2), jnp.arange(2))


def zeros_like_result(function):
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(function))


def nest_truth(design="extended"):
    world, priors, strategy = DESIGNS[design]
    params = priors.sample(KEY, world)
    return params, nests.simulate(KEY, params, world, capacity=700, strategy=strategy, **RECORDS.get(design, {}))


def nest_chains(cells, design="extended"):
    (world, priors, _), data = DESIGNS[design], zeros_like_result(lambda: nest_truth(design))[1].data
    lattices = (lattice_of(world, cells), lattice_of(world, 2 * cells)) if cells else ()
    problem = nest_sampler.Problem(nests.Data(data.world, data.finds) if cells else data, priors, *lattices)
    return chains(nest_sampler.NestSampler(()), problem, NEST_CAPACITY)


def nest_functions():
    (params, run), world, steps = nest_truth(), DESIGNS["extended"][0], 6
    whole, real, true = lambda *shape: jnp.ones(shape, int), lambda *shape: jnp.ones(shape), jnp.asarray(True)
    action = Action(whole(3), whole(steps + 1), whole(5, 2), whole(), real())
    plan = nest_forecast.Plan(
        whole(steps) > 0, true, action, action, whole(2) > 0, true, true, real(), real(), whole(), true
    )
    standing = nest_forecast.Standing(real(64), real(64), whole(64), whole(64), whole(64).astype(np.uint32))
    start = nest_forecast.Run(standing, whole(), whole(), whole(steps, 5), real(steps, 4), real(steps), *whole(2))
    return (
        jax.value_and_grad(nests.log_likelihood)(params, run.data, run.nests),
        nests.boundary(run.nests, world),
        nests.density(run.nests, world, 5),
        nest_forecast.advance(KEY, params, world, plan, real(steps), start, whole(), true),
    )


def grid_truth():
    return grid.simulate(KEY, grid_designs.EXTENDED, grid_designs.extended_world((6, 5), 4))


def grid_chains():
    return chains(GridSampler(), Problem(zeros_like_result(grid_truth)[0], grid_designs.PRIORS), Capacity(120))


def grid_functions():
    (data, invaded), params = grid_truth(), grid_designs.EXTENDED
    batch = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), (KEY, params.values(), invaded))
    surveys = SurveyLaw(jnp.ones(10), jnp.ones(11), jnp.ones(4), *jnp.ones(2)), Memory.blank(data.world)
    future = Future(data.world, data.first, surveys)
    return jax.grad(grid.log_likelihood)(params, data, invaded), grid_forecast._runs(future, batch)


def patch_chains(method):
    return chains(PatchSampler(("",), method), Problem(ponds.TINY, patches.Priors()), Capacity(0))


def patch_functions():
    params, data, group, ones = ponds.PARAMS, ponds.TINY, one_group(ponds.TINY, 0), jnp.ones(3)
    runs = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), (KEY, params, ones > 0))
    many = one_group(patches.Data(np.ones((3, 11), int), 0, 1 - np.eye(11)), 0)
    survey = eqx.tree_at(lambda g: [g.visits, g.detections], group, replace_fn=lambda years: years[:1])
    changes = jax.tree.map(lambda leaf: jnp.stack([leaf] * 50), (params, Change(1, 2.0, ones)))
    return (
        jax.grad(patches.log_likelihood)(params, data),
        patches.simulate(KEY, params, data),
        patches.particle_log_likelihood(KEY, params, data),
        [imputation.impute(KEY, params, each) for each in (group, many)],
        [weigh(KEY, group, changes) for weigh in (turning_point._exact, turning_point._estimated)],
        patch_forecast._occupied(runs[0], runs[1], data, runs[2], 1.0, ones, 5),
        decline._by_date(params, survey, ones, jnp.ones((3, 3)), 5),
        decline._particle_run(KEY, params, survey, (ones, ones, ones), ones, 5, 2),
    )


def count_chains(size):
    problem = Problem(colonies.data_of("counts"), counts.Priors(size=colonies.LAWS[size][0]))
    return chains(CountSampler(("A", "B", "C")), problem, Capacity(64))


def count_functions():
    params, data, size = colonies.PARAMS, colonies.data_of("marks"), jnp.arange(20, 25)
    draws = jax.tree.map(lambda leaf: jnp.full(5, leaf.ravel()[0]), params)
    return (
        jax.grad(counts.log_likelihood)(params, data, counts.QueenSizes()),
        counts.simulate(KEY, params, data, counts.QueenSizes()),
        forecast_uncertainty(KEY, draws, size, 5, 3, design="marks", censuses=2, runs=2),
    )


FUNCTIONS = {
    "nests, exact": lambda: nest_chains(0),
    "nests, lattice": lambda: nest_chains(8),
    "nests, exact, with every addition": lambda: nest_chains(0, "crews and everything"),
    "nests, lattice, with every addition": lambda: nest_chains(8, "everything"),
    "nests, the rest": nest_functions,
    "grid": grid_chains,
    "grid, the rest": grid_functions,
    "patches, exact": lambda: patch_chains("exact"),
    "patches, latent": lambda: patch_chains("latent"),
    "patches, the rest": patch_functions,
    "counts, closed form": lambda: count_chains("paper"),
    "counts, summed": lambda: count_chains("uniform"),
    "counts, the rest": count_functions,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_model_exports_in_float32_and_full_precision_with_no_host_callback_or_unordered_sum(name):
    assert faults(exported(FUNCTIONS[name])) == {}


def descendants():
    """In queues that end at different turns, of which some overflow."""
    (params, run), world = jax.jit(nest_truth)(), DESIGNS["extended"][0]

    def draw(key, times):
        process = Process(params, world, None, Breeding.whole(world))
        broods = broods_of(key, process, run.nests, run.nests.founded, run.nests.ended, times=times)
        drawn = draw_descendants(key, process, run.nests, broods, capacity=900, chunk=32)
        fits = drawn.births <= 900
        kept = jax.tree.map(lambda column: jnp.where(drawn.nests.alive, column, 0), drawn.nests)
        return drawn.births, jax.tree.map(lambda values: fits * values, (kept, drawn.seen, drawn.found_lines))

    return lambda: jax.vmap(draw)(jax.random.split(KEY, 4), jnp.array([0, 1, 2, 500]))


def grid_sweeps():
    (data, invaded), priors = jax.jit(grid_truth)(), grid_designs.PRIORS
    state = grid.init(KEY, data, priors, params=grid_designs.EXTENDED, invaded=invaded)
    return lambda: jax.vmap(lambda key: grid.step(key, state, data, priors))(jax.random.split(KEY, 3))


@pytest.mark.long
@pytest.mark.parametrize("made", [descendants, grid_sweeps, lambda: patch_functions, lambda: count_functions])
def test_a_gpus_choices_give_a_cpus_answers(made):
    function, results = made(), []
    for choices in (CPU, GPU):
        with assuming(choices):
            results.append(jax.tree.leaves(jax.jit(function, compiler_options=QUICK)()))
    for plain, ours in zip(*results, strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-3, atol=1e-4)
    if made is descendants:
        assert results[0][0][0] == 0 < results[0][0][1] < 900 < results[0][0][3]


def test_a_product_or_a_convolution_in_reduced_precision_is_found():
    for function in (jnp.matmul, jnp.convolve, lambda a, b: jnp.dot(a, b, precision=("highest", "high"))):
        assert list(faults(exported(function, np.ones(4), np.ones(4)))) == ["reduced precision"]
    with edited("jinvade.patches.simulation", "@full_precision\n", ""):
        assert list(faults(exported(patches.simulate, KEY, ponds.PARAMS, ponds.TINY))) == ["reduced precision"]


def test_a_float_sum_whose_terms_may_come_in_any_order_is_found():
    values, index = np.ones(4), np.zeros(4, int)
    for function in (lambda v, i: v.at[i].add(v), jax.grad(lambda v, i: v[i].sum())):
        assert list(faults(exported(function, values, index))) == ["unordered sum"]
        assert list(faults(exported(jax.vmap(function), values[None], index[None]))) == ["unordered sum"]
    for function in (lambda v, i: i.at[i].add(i), lambda v, i: v.at[i].max(v), lambda v, i: v.at[i[0]].add(1)):
        assert faults(exported(function, values, index)) == {}


def test_full_precision_holds_under_a_users_own_setting_and_leaves_it_alone():
    gradient = jax.vmap(jax.grad(patches.latent.log_joint), (None, None, 0))
    with jax.default_matmul_precision("bfloat16"):
        assert faults(exported(gradient, ponds.PARAMS, one_group(ponds.TINY, 0), np.ones((2, 3, 3), bool))) == {}
        assert jax.config.jax_default_matmul_precision == "bfloat16"
    assert jax.config.jax_default_matmul_precision is None
