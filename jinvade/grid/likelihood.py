"""The likelihood of the invasion years and of the records.

Equation numbers are those of the appendices of Mang et al. (2018). These cite the hazards without printing them, so
the forms here are reconstructed from their table of parameters, E5.1. Throughout the package:

    x_i       the year in which cell i was invaded, or `steps` for never
    W_i(t)    its weight as a target, and V_i(t) as a source
    S_i(t)    its emission, which is V_i(t) once t > x_i + latency, and 0 before
    f_ij      the kernel between cells i and j
    b(t)      the hazard of introduction from outside, for a weight of 1
    g_i(t)    the hazard of invasion, and h_i(t) that of a chance sighting
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jinvade.grid.data import Data
from jinvade.grid.detection import log_records
from jinvade.grid.invasion import log_invasion
from jinvade.grid.parameters import Params


def log_likelihood(params: Params, data: Data, invaded: Int[Array, "nx ny"]) -> Float[Array, ""]:
    """The log chance of these invasion years and of the records, which is E2.1 without the prior.

    With g the hazard of invasion, h that of a first record, and x the invasion years, it is the log of

        prod_i exp(-sum_{t < x_i} g_i(t)) * (1 - exp(-g_i(x_i)))                                   (E2.6)
             * exp(-sum_{t < first_i} h_i(t)) * (1 - exp(-sum_{first_i <= t <= last_i} h_i(t)))    (E2.7)

    Each line loses its second factor in a cell where that event never came. The constant of E2.8 is left out.
    With surveys, the second line is that of the model's page, and is relative to the chance of the negative surveys on
    a lattice that is never invaded.

    Args:
        params: The parameters. The result is differentiable in all of them.
        data: The lattice and its first records.
        invaded: Each cell's year of invasion, counted from 0, or `steps` for never.

    Returns:
        One number, which is minus infinity if the years and the records cannot go together.

    Raises:
        ValueError: The number of effects differs from the number of covariates.
    """
    invaded = jnp.asarray(invaded)
    value = log_invasion(params, data.world, invaded) + log_records(params, data, invaded)
    return jnp.where((invaded >= 0).all(), value, -jnp.inf)
