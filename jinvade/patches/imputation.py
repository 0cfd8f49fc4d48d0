"""The paper's imputation (equation S4.1): the law of each year's occupancy, given the visits up to that year alone."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jinvade.inference.arrays import floats, slots
from jinvade.inference.precision import full_precision
from jinvade.inference.random import uniforms
from jinvade.patches import dynamics, likelihood, particles
from jinvade.patches.data import Data
from jinvade.patches.latent import FLOOR
from jinvade.patches.parameters import Params

_PARTICLES, _STARTS, _CLIMBS, _FLIPS = 20_000, 32, 2, 4


class Imputed(NamedTuple):
    """By year. Where no particle survives, the chances are NaN.

    Attributes:
        chance: That each patch is occupied.
        counts: The chance that 0, 1, 2, ... patches are.
        likeliest: The likeliest joint state, which need not be made of each patch's likelier one.
        likeliest_chance: The chance of that whole state.
    """

    chance: Float[Array, "years patches"]
    counts: Float[Array, "years counts"]
    likeliest: Bool[Array, "years patches"]
    likeliest_chance: Float[Array, " years"]


def _of_mixture(key: PRNGKeyArray, weights: Array, chances: Array) -> Imputed:
    """One year, whose law is a mixture of particles, in each of which the patches are independent.

    The likeliest state is searched for, from the marginals' and from some drawn ones. A few steps of EM move many
    patches at once. Then the one patch whose change gains most is changed, a few times over.
    """
    keys, (count, patches) = jax.random.split(key), chances.shape
    occupied, empty = (jnp.log(jnp.maximum(each, FLOOR)) for each in (chances, 1 - chances))
    drawn, log_odds = uniforms(keys[0], count, patches) < chances, occupied - empty

    def log_terms(states: Array) -> Array:
        return jnp.log(weights) + floats(states) @ occupied.T + floats(~states) @ empty.T

    def climb(_: Array, states: Array) -> Array:
        return jax.nn.softmax(log_terms(states)) @ log_odds > 0

    def flip(_: Array, states: Array) -> Array:
        shares = jax.nn.softmax(log_terms(states))
        gains = jnp.where(states, shares @ jnp.exp(-log_odds), shares @ jnp.exp(log_odds))
        return states ^ ((slots(patches) == gains.argmax(1)[:, None]) & (gains > 1))

    starts = drawn[particles.resample(keys[1], jnp.log(weights))[0][:: count // _STARTS]]
    climbed = jax.lax.fori_loop(0, _CLIMBS, climb, jnp.vstack([weights @ chances > 0.5, starts]))
    states = jax.lax.fori_loop(0, _FLIPS, flip, climbed)
    totals, counts = jnp.exp(log_terms(states)).sum(1), weights @ floats(drawn.sum(1)[:, None] == slots(patches + 1))
    return Imputed(weights @ chances, counts, states[totals.argmax()], totals.max())


@full_precision
def impute(key: PRNGKeyArray, params: Params, group: Data, exact: bool | None = None) -> Imputed:
    """Up to ten patches are summed exactly, and larger groups take particles. `exact` overrides that choice."""
    patches = len(group.size)
    if patches <= particles.PARTICLES_ABOVE if exact is None else exact:
        probs = likelihood.forward_filter(params, group)[1].reshape(len(group.visits), -1)
        states = jnp.asarray(likelihood.states(patches))
        counts = probs @ floats(states.sum(1)[:, None] == slots(patches + 1))
        return Imputed(probs @ floats(states), counts, states[probs.argmax(1)], probs.max(1))
    first = jnp.tile(dynamics.initial_chance(params, group), (_PARTICLES, 1))
    summary = partial(_of_mixture, jax.random.fold_in(key, 1))
    return particles.particle_filter(key, params, group, first, None, summary=summary).summaries
