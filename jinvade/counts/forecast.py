"""How much further censuses of one colony would narrow the estimate of its size. The paper has no such forecast."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from jinvade.counts.effects import log_census
from jinvade.counts.parameters import Params
from jinvade.counts.simulation import census
from jinvade.inference.arrays import floats, slots
from jinvade.inference.loops import map_runs
from jinvade.inference.precision import full_precision


def census_log_likelihood(params: Params, pool: Array, marked: Array, caught: Array, recaptured: Array) -> Array:
    """Of one new census under each draw, with its effect integrated out, up to a constant that all draws share."""
    possible, pool = pool >= caught, jnp.maximum(pool, caught)
    integral = log_census(params, pool, marked, caught, recaptured, nodes=5)
    return jnp.where(possible, integral + gammaln(pool + 1.0) - gammaln(pool - caught + 1.0), -jnp.inf)


def _uncertainty(size: Array, weight: Array) -> Float[Array, "3"]:
    """The sd, the width of the central 95% interval and the effective number of draws. Sizes are in order."""
    reached = jnp.cumsum(weight)
    low, high = (size[jnp.argmax(reached >= level)] for level in (0.025, 0.975))
    width = jnp.where(jnp.isnan(reached[-1]), jnp.nan, high - low)
    return jnp.stack([jnp.sqrt(weight @ (size - weight @ size) ** 2), width, 1 / (weight @ weight)])


@partial(jax.jit, static_argnames=("design", "censuses", "runs"))
@full_precision
def forecast_uncertainty(
    key: PRNGKeyArray, params: Params, size: Array, gone: Array, marked: Array, *, design: str, censuses: int, runs: int
) -> Float[Array, "runs censuses 3"]:
    """The uncertainty of one colony's size after each further census, by importance sampling of the posterior draws.

    In each run one draw, i, stands for the truth and gives the catches y. The truths are evenly spaced in size. After
    m censuses each other draw has the weight

        w[k] = prod over j <= m of P(y[j] | size[k], params[k], the earlier catches),    w[i] = 0

    The truth is left out, since it would fit its own catches too well. The mean over runs is the expected uncertainty.

    Args:
        key: A JAX random key.
        params: Each is a vector of posterior draws.
        size: The colony's size in the same draws, which must be in order of it.
        gone: How many can no longer be caught unmarked.
        marked: How many marked ones the colony holds.
        design: As in `Data`. Nothing more is removed, except under "removal".
        censuses: How many more to hold.
        runs: How many truths to try.

    Returns:
        The weighted sd of the size, the width of its central 95% interval, and the effective number of draws,
            sum(w)^2 / sum(w^2). All are NaN where no other draw could give the catches.
    """

    def run(each: tuple) -> Array:
        key, i = each

        def visit(carry: tuple[Array, Array], key: PRNGKeyArray) -> tuple[tuple[Array, Array], Array]:
            (pools, log_weight), keys = carry, jax.random.split(key)
            logit = params.capture[i] + params.capture_sd[i] * jax.random.normal(keys[0])
            after, caught = census(keys[1], pools, jnp.stack([logit, logit + params.recapture[i]]), 0 * gone, design)
            log_weight += census_log_likelihood(params, size - size[i] + pools[0], pools[1], caught[0], caught[1])
            return (after, log_weight), _uncertainty(floats(size), jax.nn.softmax(log_weight))

        start = jnp.stack([size[i] - gone, marked]), floats(jnp.where(slots(len(size)) == i, -jnp.inf, 0))
        return jax.lax.scan(visit, start, jax.random.split(key, censuses))[1]

    truths = ((np.arange(runs) + 0.5) * len(size) / runs).astype(np.int32)
    return map_runs(run, (jax.random.split(key, runs), truths), 8 * len(size))
