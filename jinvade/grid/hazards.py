"""What the two hazards share."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jinvade.grid.data import World


def in_year(values: Float[Array, "#steps nx ny"], year: Int[Array, ""]) -> Float[Array, "nx ny"]:
    return values[jnp.minimum(year, len(values) - 1)]


def at_year(values: Float[Array, "#steps nx ny"], year: Int[Array, "nx ny"]) -> Float[Array, "nx ny"]:
    """Each cell's value in its own year."""
    return jnp.take_along_axis(values, jnp.clip(year, 0, len(values) - 1)[None], 0)[0]


def effect(coefficients: Array, covariates: tuple[Array, ...], world: World) -> Float[Array, "#steps nx ny"]:
    """The linear predictor. Covariates that never change are summed first, which is cheaper."""
    if len(coefficients) != len(covariates):
        raise ValueError(f"There are {len(covariates)} covariates, but {len(coefficients)} effects.")
    terms = sorted((coefficients[k] * values for k, values in enumerate(covariates)), key=len)
    return sum(terms, jnp.zeros((1, *world.shape), coefficients.dtype))


def event(hazard: Array) -> Array:
    """1 - exp(-hazard), the chance that the event comes within the period (E2.5).

    In float32 a series for small hazards is as accurate as `expm1`, and several times faster on a CPU.
    """
    if hazard.dtype != jnp.float32:
        return -jnp.expm1(-hazard)
    small, series = jnp.minimum(hazard, 0.4), jnp.ones_like(hazard)
    for k in range(7, 1, -1):
        series = 1 - small * series * (1 / k)
    return jnp.where(hazard < 0.4, small * series, 1 - jnp.exp(-hazard))


def log_event(hazard: Array) -> Array:
    return jnp.log(event(hazard))
