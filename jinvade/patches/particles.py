"""A particle filter on the survivors, whose estimate of the likelihood is unbiased. The paper has none.

Two things keep it from losing every particle. It tilts each patch towards the fate that later visits favour, and it
keeps at least one survivor while finds are still to come. The weights correct for both.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jinvade.inference.arrays import floats, slots
from jinvade.inference.faults import is_traced
from jinvade.inference.loops import map_runs
from jinvade.inference.precision import full_precision
from jinvade.inference.random import uniform, uniforms
from jinvade.patches import dynamics
from jinvade.patches.data import Data, each_group
from jinvade.patches.latent import FLOOR, chance_occupied
from jinvade.patches.moves.survivors import update_survivors
from jinvade.patches.parameters import Params

PARTICLES_ABOVE = 10  # patches, where the exact sum could serve instead
_MAX_TILT = 8.0


class Estimate(NamedTuple):
    """A Monte Carlo estimate of a log-likelihood.

    Attributes:
        value: The log of an unbiased estimate of the likelihood.
        error: The standard error of `value`. It is infinite where the estimate cannot be trusted.
    """

    value: Array
    error: Array


def mean_estimate(log_estimates: Array) -> Estimate:
    """Of independent runs along the first axis."""
    value = logsumexp(log_estimates, 0) - jnp.log(len(log_estimates))
    return Estimate(value, jnp.exp(log_estimates - value).std(0, ddof=1) / len(log_estimates) ** 0.5)


def log_chance_of_any(chance: Float[Array, "particles patches"]) -> Float[Array, " particles"]:
    return jnp.log(-jnp.expm1(jnp.log1p(-chance).sum(1)))


def draw_bernoulli(key: PRNGKeyArray, chance: Array, at_least_one: Array | bool) -> Bool[Array, "particles patches"]:
    """Independent draws, or for some particles, draws given that not all are false."""
    u = uniforms(key, len(chance), chance.shape[1] + 1)
    reached = -jnp.expm1(jnp.cumsum(jnp.log1p(-chance), 1))
    first = jnp.where(at_least_one, (reached < u[:, -1:] * reached[:, -1:]).sum(1), -1)[:, None]
    return (slots(chance.shape[1]) == first) | ((slots(chance.shape[1]) > first) & (u[:, :-1] < chance))


def resample(key: PRNGKeyArray, log_weight: Array) -> tuple[Int[Array, " particles"], Array]:
    """Systematically. Also returns the log of the mean weight."""
    count, total = len(log_weight), logsumexp(log_weight)
    reached = jnp.cumsum(jnp.exp(log_weight - jnp.where(jnp.isfinite(total), total, 0)))
    chosen = jnp.searchsorted(reached, (slots(count) + uniform(key, 1)) / count * reached[-1] * (1 - 1e-6))
    return jnp.minimum(chosen, count - 1), total - jnp.log(count)


@full_precision
def mean_field_tilts(
    params: Params, group: Data, first: Array, change: dynamics.Change = dynamics.NO_CHANGE
) -> Float[Array, "years patches"]:
    """The log odds by which later visits favour each patch's survival, with the other patches at their mean.

    They approximate the B of `update_survivors`, by ten damped rounds of a forward and a backward pass.
    """
    detection, (extinction, scale, outside) = (
        dynamics.detection_likelihood(params, group),
        change.by_year(params, group),
    )
    connectivity, years = dynamics.connectivity(params, group), slots(len(group.visits))

    def forward(chance: Array, each: tuple) -> tuple[Array, tuple[Array, Array, Array]]:
        t, tilt = each
        lost, kept = dynamics.fates(chance, detection.occupied[t], detection.empty[t], extinction[t])
        so_far, mean = (kept * odds / (lost + kept * odds + FLOOR) for odds in (1, jnp.exp(tilt)))
        pressure = scale[t] * (mean @ connectivity) + outside[t]
        return so_far + (1 - so_far) * jnp.clip(pressure, 1e-6, 1), (so_far, mean, pressure)

    def backward(tilt: Array, each: tuple) -> tuple[Array, Array]:
        t, so_far, mean, pressure = each
        occupied = detection.occupied[t + 1] * (extinction[t + 1] + (1 - extinction[t + 1]) * jnp.exp(tilt))
        empty, added = detection.empty[t + 1], scale[t] * connectivity

        def fit(pressure: Array, own: Array | float) -> Array:
            chance = own + (1 - own) * jnp.clip(pressure, 1e-6, 1)
            return jnp.log(chance * occupied + (1 - chance) * empty + FLOOR)

        without = pressure - mean[:, None] * added
        others = (fit(without + added, so_far) - fit(without, so_far)).sum(1)
        tilt = jnp.clip(fit(pressure, 1.0) - fit(pressure, 0.0) + others, -_MAX_TILT, _MAX_TILT)
        return tilt, tilt

    def refine(k: Array, tilts: Array) -> Array:
        each = tuple(v[:-1] for v in (years, *jax.lax.scan(forward, first, (years, tilts))[1]))
        new = jax.lax.scan(backward, tilts[-1], each, reverse=True)[1]
        return tilts.at[:-1].add((new - tilts[:-1]) * jnp.where(k == 0, 1, 0.4))

    return jax.lax.fori_loop(0, 10, refine, jnp.zeros_like(detection.occupied))


def gibbs_histories(key: PRNGKeyArray, params: Params, group: Data) -> Bool[Array, "histories years patches"]:
    """150 draws of the survivors given all visits, from one short chain."""

    def sweep(survivors: Array, key: PRNGKeyArray) -> tuple[Array, Array]:
        return (update_survivors(key, params, group, survivors),) * 2

    until_last_find = jnp.cumsum(group.detections[:0:-1], 0)[::-1] > 0
    return jax.lax.scan(sweep, until_last_find, jax.random.split(key, 200))[1][50:]


def learned_tilts(params: Params, group: Data, survived: Array) -> Float[Array, "years patches"]:
    """The tilts under which each patch survives as often as in the Gibbs sampler's histories, shrunk towards none.

        sum over histories of (s[t, i] - sigmoid(log(kept / lost) + tilt[t, i])) = 0.01 * tilt[t, i]

    They find what `mean_field_tilts` cannot: a very rare history, such as a patch that was missed for a decade.
    """
    detection, extinction = dynamics.detection_likelihood(params, group), dynamics.extinction_chance(params, group.size)
    chances = jax.vmap(chance_occupied, (None, None, 0))(params, group, survived)
    lost, kept = dynamics.fates(chances, *detection[:2], extinction)
    log_odds = jnp.log(kept / (lost + FLOOR))[:, :-1]

    def bisect(tilt: Array, stride: Array) -> tuple[Array, None]:
        return tilt + stride * jnp.sign((survived - jax.nn.sigmoid(log_odds + tilt)).sum(0) - 0.01 * tilt), None

    tilts = jax.lax.scan(bisect, jnp.zeros_like(log_odds[0]), 30 * 0.5 ** floats(slots(12)))[0]
    return jnp.pad(tilts, ((0, 1), (0, 0)))


class Filtered(NamedTuple):
    """`ancestor` is the first particle from which each last one descends, and `summaries` are by year."""

    log_likelihood: Array
    ancestor: Int[Array, " particles"]
    summaries: Any


@full_precision
def particle_filter(
    key: PRNGKeyArray,
    params: Params,
    group: Data,
    first: Array,
    tilts: Array | None,
    *,
    change: dynamics.Change = dynamics.NO_CHANGE,
    retained: Array | None = None,
    summary: Callable[[Array, Array], Any] = lambda weights, occupied: None,
) -> Filtered:
    """One run. `first` holds, for each particle, each patch's chance of being occupied in the first year.

    Each year the particles are resampled by their weights W, and then draw their survivors from the proposal q:

        q[i] = kept[i] exp(tilt[t, i]) / (lost[i] + kept[i] exp(tilt[t, i]))
        W[t] = prod_i (lost[i] + kept[i] exp(tilt[t, i]))  *  exp(-tilt[t - 1] . s[t - 1])  *  A
        L    = prod_t mean(W[t])

    Here `lost` and `kept` are from `dynamics.fates`, given the particle's s[t - 1]. While finds are still to come and
    no source could bring them, q is conditioned on at least one survivor, and A = 1 - prod_i (1 - q[i]). Otherwise
    A = 1. The last year's tilts are 0, so all tilts cancel along a path.

    With `tilts` None, there is neither tilting nor conditioning. Each year's `summary` is then given the filtered law:
    the particles' weights, and for each its patches' chances of being occupied. The first particle follows any
    `retained` history of survivors, which makes the estimate too high instead of unbiased.
    """
    detection, (extinction, scale, outside) = (
        dynamics.detection_likelihood(params, group),
        change.by_year(params, group),
    )
    connectivity, finds = dynamics.connectivity(params, group), group.detections.sum(1)
    must_survive = (jnp.cumsum(finds) < finds.sum()) & ~outside.any(1) & (tilts is not None)
    tilts = jnp.zeros_like(detection.occupied) if tilts is None else tilts

    def year(carry: tuple, each: tuple) -> tuple[tuple, tuple[Array, Any]]:
        (chance, log_weight, ancestor), (t, keys) = carry, each
        lost, kept = dynamics.fates(chance, detection.occupied[t], detection.empty[t], extinction[t])
        total = lost + kept * jnp.exp(tilts[t])
        share = 1 / jnp.where(total > 0, total, 1)
        proposal = jnp.minimum(kept * jnp.exp(tilts[t]) * share, 1)
        log_weight += jnp.log(total).sum(1) + jnp.where(must_survive[t], log_chance_of_any(proposal), 0)
        chosen, log_mean = resample(keys[0], log_weight)
        chosen = chosen if retained is None else chosen.at[0].set(0)
        s = draw_bernoulli(keys[1], proposal[chosen], must_survive[t])
        if retained is not None:
            s = s.at[0].set(retained[t])
        pressure = scale[t] * (floats(s) @ connectivity) + outside[t]
        after = dynamics.occupancy_chance(s, pressure), -floats(s) @ tilts[t], ancestor[chosen]
        return after, (log_mean, summary(jax.nn.softmax(log_weight), chance * detection.occupied[t] * share))

    start: tuple = first, 0 * first[:, 0], slots(len(first))
    scanned: tuple = jax.lax.scan(year, start, (slots(len(tilts)), jax.random.split(key, (len(tilts), 2))))
    last, (log_means, summaries) = scanned
    return Filtered(log_means.sum() + detection.log_factor, last[2], summaries)


def _is_far_fetched(params: Params, group: Data, histories: Array) -> Bool[Array, ""]:
    """Whether every history needs some patch's visits to have a chance that under one study in a thousand would see."""
    detection = dynamics.detection_likelihood(params, group)
    chance = jax.vmap(chance_occupied, (None, None, 0))(params, group, histories)
    least = (chance * detection.occupied + (1 - chance) * detection.empty).min((1, 2))
    return least.max() * (group.visits > 0).sum() < 1e-3


@partial(jax.jit, static_argnames=("particles", "runs"))
def _estimate(key: PRNGKeyArray, params: Params, group: Data, *, particles: int, runs: int) -> Estimate:
    first, keys = jnp.tile(dynamics.initial_chance(params, group), (particles, 1)), jax.random.split(key, runs + 3)

    def run(key: PRNGKeyArray, tilts: Array, retained: Array | None = None) -> Array:
        return particle_filter(key, params, group, first, tilts, retained=retained).log_likelihood

    histories, size = gibbs_histories(keys[2], params, group), particles * group.visits.size
    tilts = jnp.stack([mean_field_tilts(params, group, first[0]), learned_tilts(params, group, histories)])
    mean_field, learned = jax.lax.map(lambda each: run(*each), (keys[:2], tilts))
    chosen = jnp.where(learned > mean_field + 0.5, tilts[1], tilts[0])
    value, error = mean_estimate(map_runs(lambda key: run(key, chosen), keys[3:], size))
    retained = jnp.pad(histories[29::30], ((0, 0), (0, 1), (0, 0)))
    each = jax.random.split(jax.random.fold_in(key, runs + 3), len(retained)), retained
    gap = jnp.median(map_runs(lambda each: run(each[0], chosen, each[1]), each, size)) - value
    return Estimate(value, jnp.where((gap <= 1) & ~_is_far_fetched(params, group, histories), error, jnp.inf))


def particle_log_likelihood(
    key: PRNGKeyArray, params: Params, data: Data, *, particles: int = 1000, runs: int = 8
) -> Estimate:
    """Estimate the likelihood (the paper's equation S2.8) for any number of patches, by a particle filter.

    A particle is the set of patches that survived a year's extinctions. Each is proposed with a tilt towards what later
    visits favour, for which its weight W corrects. For each group:

        L = mean over runs of  prod over years of  mean over particles of W

    A pilot run with each of two sets of tilts picks the one for the runs. The pilots are not part of the estimate.

    Where the visits are all but impossible, the particles can miss the histories that explain them, and the estimate is
    too low although the runs agree. Two checks look for that, with histories from the Gibbs sampler. Runs that are made
    to keep one such history must not come out higher by over 1. And some history must explain the visits without a
    freak event. If either fails, the `error` is infinite, and outside `jit` and `vmap` there is a warning too.

    Args:
        key: A JAX random key.
        params: Each one number, or one for each group.
        data: The surveys.
        particles: In each run. It must be static under `jit`.
        runs: Independent runs of the filter, at least two. It must be static under `jit`.

    Returns:
        The `value` log L and its standard `error`, which comes from the runs and is itself too low once it nears 1.

    Warns:
        RuntimeWarning: If the estimate cannot be trusted.
    """
    one = partial(_estimate, particles=particles, runs=runs)
    values, errors = each_group(one, jax.random.split(key, len(data.size)), params, data)
    if not is_traced(errors) and not jnp.isfinite(errors).all():
        warnings.warn(
            "particle_log_likelihood may be far too low, so its error is infinite: the particles can have missed the "
            "histories that explain the visits. Give more particles, or parameters that suit the visits better. For up "
            "to 14 patches, log_likelihood is exact.",
            RuntimeWarning,
            stacklevel=2,
        )
    return Estimate(values.sum(), jnp.linalg.norm(errors))
