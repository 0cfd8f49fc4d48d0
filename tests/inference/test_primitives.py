import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats

from jinvade.inference import arrays, conjugate, random
from jinvade.inference.diagnostics import dependable, groups_of, judge, mixing
from jinvade.inference.fusion import unfused
from jinvade.inference.nuts import Block, Tuning, nuts_step, on_real_line, untuned
from jinvade.inference.ordering import Curve
from jinvade.inference.splitmix import SPLITMIX, output

KEY = jax.random.key(0, impl=SPLITMIX)
RARE = 1e-4


@pytest.mark.parametrize("size", [1, 32, 33, 40_000])
def test_totals_packing_and_repeats_match_numpy(size):
    counts = np.random.default_rng(size).poisson(0.8, size)
    room = int(counts.sum()) + 3
    stop, packed = jax.jit(lambda c: (arrays.running_total(c), arrays.pack(c > 0, room)))(counts)
    assert np.array_equal(stop, counts.cumsum())
    assert np.array_equal(packed.source[packed.used], np.flatnonzero(counts))
    assert np.array_equal(jax.jit(arrays.repeat, static_argnums=1)(stop, room)[:-3], np.repeat(np.arange(size), counts))


def test_splitmix_gives_its_known_outputs():
    high, low = (np.asarray(output(np.uint32([0, 1234567]), np.arange(3), shift), np.uint64) for shift in (32, 0))
    assert (high << 32 | low).tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_uniforms_are_independent_across_rows_and_keys_and_do_not_depend_on_the_length():
    u = np.asarray(jax.vmap(lambda key: random.uniforms(key, 3, 20_000))(jax.random.split(KEY, 4))).reshape(12, -1)
    assert stats.kstest(u.ravel(), "uniform").pvalue > RARE
    assert np.abs(np.corrcoef(u) - np.eye(12)).max() < stats.norm.isf(RARE / 132) / 20_000**0.5
    assert np.array_equal(random.uniforms(KEY, 3, 7), random.uniforms(KEY, 3, 100)[:, :7])


@pytest.mark.parametrize("mean", [0.0, 0.05, 3.0, 47.0, 400.0])
def test_poisson_inverts_the_distribution_function(mean):
    u = (np.arange(5000) + 0.5) / 5000
    counts = np.asarray(jax.jit(random.poisson)(jnp.asarray(u), jnp.full(5000, mean)))
    # Rounding in float32 may move a uniform across a step of the distribution function, but no further.
    assert (stats.poisson.cdf(counts, mean) > u - 5e-4).all() and (stats.poisson.cdf(counts - 1, mean) < u + 5e-4).all()


def test_a_poisson_count_beyond_its_limit_is_flagged_not_cut():
    assert random.poisson(jnp.array([0.5]), jnp.array([1e5]))[0] == 2**24


@pytest.mark.parametrize("shape", [0.2, 1.0, 7.5, 2e5])
def test_gamma_has_its_law(shape):
    assert stats.kstest(jax.jit(random.gamma)(KEY, jnp.full(50_000, shape)), "gamma", (shape,)).pvalue > RARE


def test_ordered_truncated_chances_keep_their_law():
    rng, hits, misses = np.random.default_rng(0), np.array([3.0, 9, 2]), np.array([8.0, 20, 1])
    exact = rng.beta(hits + 1, misses + 1, (200_000, 3))
    exact = exact[(exact[:, 0] > exact[:, 1]) & (exact > 0.2).all(1)][:20_000]
    law = conjugate.TruncatedBeta(hits, misses, jnp.full(3, 0.2), jnp.ones(3))

    def chain(key):
        def draw(k, now):
            return conjugate.draw_chances(jax.random.fold_in(key, k), now, law, jnp.array([False, True, False]))

        return jax.lax.fori_loop(0, 15, draw, jnp.array([0.9, 0.8, 0.3]))

    ours = jax.jit(jax.vmap(chain))(jax.random.split(KEY, 4000))
    assert min(stats.ks_2samp(ours[:, k], exact[:, k]).pvalue for k in range(3)) > RARE


def test_nuts_inside_gibbs_has_the_right_law_once_tuned():
    """The likelihood changes at every step, so a stale energy or gradient would show. The marginal is the prior."""
    blocks = {"v": Block(dist.Beta(2.0, 3.0), decreasing=True)}

    def chain(key):
        def sweep(k, carry):
            values, tuning = carry
            data_key, nuts_key = jax.random.split(jax.random.fold_in(key, k))
            seen = values["v"] + 0.2 * jax.random.normal(data_key, (2,))
            return nuts_step(nuts_key, blocks, values, lambda t: -12.5 * ((t["v"] - seen) ** 2).sum(), tuning, k < 40)[
                :2
            ]

        start = {"v": jnp.array([0.9, 0.8])}
        return jax.lax.fori_loop(0, 70, sweep, (start, untuned(blocks, start)))[0]["v"]

    ours = jax.jit(lambda keys: jax.lax.map(chain, keys))(jax.random.split(KEY, 2000))
    exact = -np.sort(-np.random.default_rng(0).beta(2, 3, (50_000, 2)))
    assert min(stats.ks_2samp(ours[:, k], exact[:, k]).pvalue for k in range(2)) > RARE


@pytest.mark.parametrize(
    "prior", [dist.Gamma(1.5, 2.0), dist.Uniform(0.2, 3.0), dist.Uniform(1.0, 1.1), dist.TruncatedNormal(1, 1, low=0.5)]
)
def test_margins_and_an_offset_keep_the_prior_and_the_way_back(prior):
    blocks = {
        "a": Block(dist.Gamma(3.0, 2.0), offset=lambda values: 0.7 * values["b"]),
        "b": Block(prior, linear_margin=0.1),
    }
    values = {"a": jnp.float32(0.4), "b": jnp.float32(1.05)}
    start, potential, decode = on_real_line(blocks, values, lambda _: 0.0)
    assert [decode(start)[name] for name in "ab"] == pytest.approx([0.4, 1.05], rel=1e-5)
    axes = jnp.linspace(-7, 9, 321), jnp.linspace(-1.2, 8, 1841)
    points = jnp.stack(jnp.meshgrid(*axes), -1).reshape(-1, 2)
    masses, decoded = np.exp(-jax.vmap(potential)(points)) * 0.05 * 0.005, jax.vmap(decode)(points)
    assert masses.sum() == pytest.approx(1, abs=1e-3)
    assert [masses @ decoded["a"], masses @ decoded["b"]] == pytest.approx([1.5, float(prior.mean)], rel=2e-3)


def test_a_path_whose_kinetic_energy_overflows_is_refused():
    """Far up a steep wall, a term of the kinetic energy under a dense mass overflows below, and the sum may too."""
    blocks, values = {"v": Block(dist.Normal(0.0, 5.0))}, {"v": jnp.zeros(2)}
    tuning = Tuning(jnp.log(2.7), jnp.linalg.inv(jnp.array([[1.0, -0.9], [-0.9, 1.0]])), jnp.int32(0))

    def once(key, height):
        def wall(trial):
            return -height * jax.nn.relu(trial["v"] - 0.1) @ jnp.array([0.5, 1.0])

        return nuts_step(key, blocks, values, wall, tuning, False, leapfrogs=1)[0]["v"]

    ends = jax.lax.map(lambda each: once(*each), (jax.random.split(KEY, 400), jnp.geomspace(1e18, 1e22, 400)))
    assert ends.max() <= 0.1 and (ends != 0).any()


def test_a_curve_keeps_neighbours_close_locates_places_and_batches():
    rng = np.random.default_rng(0)
    x, y, used = *rng.uniform(0, 1000, (2, 3000)), rng.random(3000) < 0.9

    def along(key):
        curve = Curve.through(key, jnp.asarray(x), jnp.asarray(y), used, 1000.0)
        return curve.order, curve.rank, curve.locate(jnp.asarray(x), jnp.asarray(y))

    for order, rank, place in zip(*jax.device_get(jax.jit(jax.vmap(along))(jax.random.split(KEY, 2))), strict=True):
        front = order[: used.sum()]
        assert np.array_equal(order[rank], np.arange(3000)) and used[front].all()
        assert np.median(np.hypot(np.diff(x[front]), np.diff(y[front]))) < 50
        assert np.isin((rank - place)[used], (0, 1)).all()


def test_settled_is_the_identity_under_every_transformation():
    def f(x):
        return (unfused(x**2) * x).sum()

    x = jnp.arange(6.0).reshape(2, 3)
    assert np.array_equal(jax.jit(jax.vmap(jax.grad(f)))(x), 3 * x**2)


def test_chains_that_disagree_are_not_converged_and_constants_do_not_count():
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    assert mixing(draws).meets(400)
    assert not mixing(draws + np.arange(4)[:, None]).meets(1)
    assert not mixing(np.repeat(np.arange(4.0), 100).reshape(4, 100)).meets(1)
    assert not mixing(np.linspace(0, 3, 1000)[None] + draws[:1]).meets(1)
    assert list(judge({"fixed": np.ones((4, 100)), "free": draws})) == ["free"]


def autoregressive(chains, draws, correlation, seed=0):
    noise = np.random.default_rng(seed).normal(size=(chains, draws))
    noise[:, 1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], noise)


def test_many_short_chains_are_judged_by_their_groups_and_by_any_drift_that_they_share():
    assert [groups_of(n).max() + 1 for n in (1, 4, 7, 8, 10, 64)] == [1, 4, 7, 4, 5, 4]
    draws = autoregressive(256, 60, 0.9)
    assert array_stats.rhat(draws) > 1.1 and mixing(draws).meets(400)
    assert mixing(draws + 0.25 * groups_of(256)[:, None]).rhat > 1.01
    assert mixing(draws + np.linspace(0, 1, 60)).rhat > 1.01


def test_a_sticky_tail_is_refused_although_the_bulk_mixes():
    draws = autoregressive(4, 2000, 0)
    draws[:, 500:530] = draws[:, 1500:1530] = 4 + draws[:, :30] / 10
    quality = mixing(draws)
    assert quality.rhat < 1.01 and quality.ess > 400 > quality.tail_ess and not quality.meets(400)


def test_a_quantity_is_not_dependable_while_it_leans_on_a_slow_one():
    slow, noise = autoregressive(4, 1000, 0.998), autoregressive(4, 1000, 0, seed=1)
    quantities = {"slow": slow, "free": noise, "leaning": noise + 0.17 * slow}
    judged = judge(quantities) | {"leaning": mixing(noise)}
    assert judged["leaning"].meets(400) and dependable(quantities, judged, 400) == ["free"]
