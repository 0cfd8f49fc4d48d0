"""The simulator, the likelihood and the summaries."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.validation.nest_drift import DESIGNS, RECORDS
from jinvade import nests as model
from jinvade.nests import Data, Effort, Fate, Finds, Nests, Params, Priors, Strategy, World
from tests.nests.plain import plain_log_likelihood

log_likelihood = jax.jit(model.log_likelihood)


@functools.cache
def batch(design, size=12, capacity=1400):
    """Parameters and their simulations, made under `vmap`."""
    world, priors, strategy = DESIGNS[design]

    def one(key):
        params = priors.sample(jax.random.fold_in(key, 0), world)
        return params, model.simulate(
            key, params, world, capacity=capacity, strategy=strategy, **RECORDS.get(design, {})
        )

    params, runs = jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(1), size))
    assert not runs.full.any()
    return params, runs


def member(design, k=None):
    params, runs = batch(design)
    k = int(runs.nests.found.sum(1).argmax()) if k is None else k
    return jax.tree.map(lambda leaf: leaf[k], (params, runs))


def spoilt(nests):
    """With the worst things in the padding."""
    lingering = nests.lingering and nests.lingering._make(jnp.array([2**31 - 1, -(2**31), 2]))
    junk = Nests(jnp.nan, jnp.inf, -(2**31), 2**31 - 1, 0, 3, False, lingering)
    return jax.tree.map(lambda ours, bad: jnp.where(nests.alive, ours, bad), nests, junk)


@pytest.mark.parametrize("design", ["paper", "extended", "crews and everything"])
def test_the_likelihood_equals_the_plain_version_under_vmap(design):
    params, runs = batch(design)
    ours = jax.jit(jax.vmap(model.log_likelihood))(params, runs.data, runs.nests)
    plain = [plain_log_likelihood(p, run.data, run.nests) for p, run in (member(design, k) for k in range(12))]
    assert np.allclose(ours, plain, rtol=2e-5, atol=1e-4)
    assert set(runs.nests.fate[runs.nests.alive].tolist()) == {*Fate, *[Fate.DIED] * (params.mortality is not None)}


def test_the_gradient_equals_finite_differences_of_the_plain_version():
    params, run = member("extended")
    gradient = jax.jit(jax.grad(model.log_likelihood))(params, run.data, spoilt(run.nests))
    for name in ("rate", "initial", "arrivals", "search", "treatment", "public", "establishment", "jump_weight",
                 "jump_scale_x", "jump_scale_y", "public_season", "public_year"):  # fmt: skip
        value = np.array(getattr(params, name), float)
        nudge = np.zeros_like(value)
        nudge.flat[-1] = 1e-3 * value.flat[-1]
        sides = [params.replace(**{name: value + sign * nudge}) for sign in (1, -1)]
        up, down = (plain_log_likelihood(side, run.data, run.nests) for side in sides)
        expected = np.sum(getattr(gradient, name) * (getattr(sides[0], name) - getattr(sides[1], name)))
        assert up - down == pytest.approx(float(expected), rel=5e-3, abs=1e-5), name
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


WORLD = World(
    shape=(4, 3), cell=10, steps=12, surveillance=3, maturation=2, undetectable=2, lifespan=9, initial=(0, 0, 20, 20),
    breeding=[1, 1, 1, 0], habitat=[[1, 1, 1], [1, 1, 1], [1, 1, 1], [1, 1, 0]],
)  # fmt: skip
PARAMS = Params(rate=0.3, public=0.1, jump_scale_x=9, jump_scale_y=9, initial=1)
EFFORT = Effort.from_visits(WORLD, searched=[(2, 0, 6), (2, 0, 2)], treated=[(1, 1, 7)])
# An initial nest, its child (found by a search) and its grandchild (treated).
FAMILY = dict(x=[5, 25, 15], y=[5, 5, 15], founded=[-1, 1, 4], ended=[8, 6, 7], fate=[3, 1, 2], parent=[-1, 0, 1])


def family_value(changes=(), same_finds=False):
    columns = {name: list(values) for name, values in FAMILY.items()} | {"alive": [True] * 3}
    before = Nests(**columns)
    for name, slot, value in changes:
        columns[name][slot] = value
    nests = Nests(**columns)
    seen = before if same_finds else nests
    finds = Finds(x=seen.x, y=seen.y, step=seen.ended, by_search=seen.fate == Fate.SEARCH, alive=seen.found)
    return log_likelihood(PARAMS, Data(WORLD, finds, EFFORT), nests)


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param([("founded", 2, 2)], id="parent immature"),
        pytest.param([("founded", 2, 6)], id="parent gone"),
        pytest.param([("founded", 2, 3)], id="out of season"),
        pytest.param([("parent", 2, 2)], id="own parent"),
        pytest.param([("parent", 2, 9)], id="no such parent"),
        pytest.param([("alive", 0, False)], id="parent is padding"),
        pytest.param([("parent", 2, -1)], id="arrival where there are none"),
        pytest.param([("x", 0, 25)], id="initial nest outside the box"),
        pytest.param([("ended", 0, 9)], id="past its lifespan"),
        pytest.param([("ended", 0, 5)], id="ends for no reason"),
        pytest.param([("ended", 1, 5)], id="not searched then"),
        pytest.param([("y", 2, 5)], id="not treated there"),
        pytest.param([("fate", 2, 0), ("ended", 2, 5)], id="found too young"),
        pytest.param([("fate", 0, 0), ("ended", 0, 2)], id="found before surveillance"),
        pytest.param([("fate", 2, 3), ("ended", 2, 12), ("x", 2, 35), ("y", 2, 25)], id="stands on no data"),
        pytest.param([("fate", 2, 3), ("ended", 2, 12), ("x", 2, -1)], id="stands outside"),
        pytest.param([("fate", 2, 4), ("ended", 2, 4)], id="fails in the best habitat"),
        pytest.param([("x", 2, np.nan)], id="nowhere"),
    ],
)
def test_an_impossible_history_has_no_density(changes):
    assert np.isfinite(family_value())
    assert family_value(changes) == -np.inf


def test_a_history_must_give_exactly_the_finds():
    for changes in ([("x", 1, 26)], [("fate", 1, 0)], [("fate", 2, 0)]):
        assert np.isfinite(family_value(changes)) and family_value(changes, same_finds=True) == -np.inf


def test_neither_capacity_nor_padding_changes_a_simulation_its_likelihood_or_its_summaries():
    world, _, strategy = DESIGNS["extended"]
    params = member("extended")[0].replace(initial=25.0)
    small, large = (
        model.simulate(jax.random.key(3), params, world, capacity=n, strategy=strategy) for n in (700, 1100)
    )
    assert small.nests.alive.sum() > 20
    assert jax.tree.all(jax.tree.map(np.array_equal, small.nests, large.nests.resized(700)))
    assert log_likelihood(params, small.data, spoilt(large.nests)) == pytest.approx(
        float(log_likelihood(params, large.data, small.nests))
    )
    both = (
        jax.jit(lambda n: (model.boundary(n, world), model.density(n, world, 15)))(n)
        for n in (small.nests, spoilt(large.nests))
    )
    assert jax.tree.all(jax.tree.map(functools.partial(np.array_equal, equal_nan=True), *both))
    assert model.simulate(jax.random.key(3), params, world, capacity=20, strategy=strategy).full


def test_mean_counts_follow_the_renewal_equation_under_given_effort():
    world = World(shape=(3, 3), cell=1e4, steps=16, maturation=3, undetectable=2, surveillance=5, lifespan=8,
                  breeding=[1, 1, 0], initial=(14e3, 14e3, 16e3, 16e3), arrivals=True)  # fmt: skip
    everywhere = [(i, j) for i in range(3) for j in range(3)]
    effort = Effort.from_visits(world, searched=[(*c, 9) for c in everywhere], treated=[(*c, 11) for c in everywhere])
    params = Params(
        rate=0.6, public=0.1, jump_scale_x=1, jump_scale_y=1, initial=2, arrivals=0.4, search=0.5, treatment=0.3
    )
    cohorts, expected = {-1: 2.0}, []
    for s in range(16):
        for f in cohorts:
            visible = s >= max(f + 2, 5)
            cohorts[f] *= (s < f + 8) * (1 - 0.1 * visible) * (1 - 0.5 * (visible and s == 9)) * (1 - 0.3 * (s == 11))
        mature = sum(n for f, n in cohorts.items() if f + 3 <= s)
        cohorts[s] = (0.6 * mature + 0.4) * (s % 3 < 2)
        expected.append((mature, sum(cohorts.values()) - mature))

    def counts(key):
        run = model.simulate(key, params, world, capacity=256, effort=effort)
        summary = model.boundary(run.nests, world)
        return jnp.stack([summary.mature, summary.immature], 1), run.full

    values, full = jax.jit(jax.vmap(counts))(jax.random.split(jax.random.key(0), 3000))
    assert not full.any()
    assert (np.abs(values.mean(0) - np.array(expected)) <= 4.2 * values.std(0) / 3000**0.5).all()


@pytest.mark.parametrize("strategy", [Strategy(), Strategy(0, 1, (2, 3), treat_searched=True, after_search=False)])
def test_a_strategy_visits_the_rings_around_the_finds_on_top_of_given_effort(strategy):
    world, (params, _) = DESIGNS["paper"][0], member("paper")
    given = Effort.from_visits(world, searched=[(0, 0, 7)], treated=[(15, 3, 20)])
    run = model.simulate(
        jax.random.key(2), params.replace(initial=8.0), world, capacity=900, strategy=strategy, effort=given
    )
    finds = jax.device_get(run.data.finds)
    alarms = finds.alive & (strategy.after_search | ~finds.by_search)

    def around(ring):
        reach = range(-ring, ring + 1)
        cells = zip(finds.x[alarms] // 100, finds.y[alarms] // 100, finds.step[alarms], strict=True)
        visits = {(i + a, j + b, t + k) for i, j, t in cells for a in reach for b in reach for k in strategy.follow_up}
        return {(i, j, t) for i, j, t in visits if 0 <= i < 16 and 0 <= j < 16 and t < world.steps}

    searched, treated = ({*map(tuple, rows)} for rows in run.data.effort.visits(world))
    assert alarms.sum() > 5 and not run.full
    assert searched == around(strategy.search_ring) | {(0, 0, 7)}
    spared = set() if strategy.treat_searched else around(strategy.search_ring)
    assert treated == (around(strategy.treat_ring) - spared) | {(15, 3, 20)}
    assert np.isfinite(log_likelihood(params, run.data, run.nests))


def test_counts_edges_and_density_equal_plain_loops_and_an_empty_step_has_no_edge():
    world, runs = DESIGNS["extended"][0], batch("extended")[1]
    summaries = jax.jit(jax.vmap(lambda n: (model.boundary(n, world), model.density(n, world, 18, cell=250))))(
        runs.nests
    )
    for k in range(12):
        n, (ours, grid) = jax.tree.map(lambda leaf, k=k: np.asarray(leaf[k]), (runs.nests, summaries))
        for s in range(world.steps):
            standing = n.alive & (n.founded <= s) & (s < n.ended)
            mature = standing & (n.founded + world.maturation <= s)
            assert (ours.mature[s], ours.immature[s]) == (mature.sum(), (standing & ~mature).sum())
            x, y = n.x[mature], n.y[mature]
            edges = [y.max(), y.min(), x.max(), x.min()] if mature.any() else [np.nan] * 4
            assert np.array_equal([ours.north[s], ours.south[s], ours.east[s], ours.west[s]], edges, equal_nan=True)
            if s == 18:
                assert np.array_equal(grid, np.histogram2d(x, y, [np.arange(8) * 250] * 2)[0])


def test_a_place_on_a_border_belongs_to_the_cell_to_its_east():
    world = World(shape=(2000, 1), cell=100, steps=2, maturation=1, undetectable=1, arrivals=True)
    borders = np.arange(1, 2000, dtype=np.float32) * 100
    cell = jax.jit(lambda x: world.cell_of(x, 0 * x)[0])
    assert np.array_equal(cell(borders), np.arange(1, 2000))
    assert np.array_equal(cell(np.nextafter(borders, np.float32(0))), np.arange(1999))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: World(shape=(2, 2), cell=1, steps=5, maturation=1, undetectable=1), "initial box or allow arrivals"),
        (lambda: World(shape=(2, 2), cell=1, steps=5, maturation=0, undetectable=1, arrivals=True), "at least 1"),
        (lambda: World(shape=(2, 2), cell=1, steps=5, maturation=1, undetectable=1, initial=(0, 0, 3, 1)), "inside"),
        (lambda: World(shape=(2, 2), cell=1, steps=5, maturation=1, undetectable=1, land=[[1]]), "land must have"),
        (lambda: Effort.from_visits(WORLD, searched=[(4, 0, 0)]), "must lie in"),
        (lambda: Strategy(follow_up=(0,)), "follow_up"),
        (
            lambda: model.simulate(jax.random.key(0), PARAMS.replace(public=[0.1, 0.1]), WORLD, capacity=9),
            "Params.public",
        ),
        (lambda: Priors().sample(jax.random.key(0), WORLD), "initial is flat"),
        (lambda: Priors(arrivals=1.0).sample(jax.random.key(0), WORLD), "arrivals"),
        (lambda: Priors(public=[0.1, 0.1]).sample(jax.random.key(0), WORLD), "fixed public"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
