"""The factors of the likelihood that covariates enter, nest by nest.

Each nest picks its parameters by an index. A gradient is then a sum in the order of the slots, which the padding
leaves as it is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jinvade.inference.arrays import floats, totals
from jinvade.inference.fusion import unfused
from jinvade.inference.scatters import pick
from jinvade.nests.detection import Stages, hazard_of, public_weights
from jinvade.nests.parameters import Params
from jinvade.nests.world import World


def _predictor(effects: Array | None, covariates: Sequence[Array]) -> Array:
    assert effects is not None
    first = unfused(jnp.zeros(len(covariates[0]), jnp.int32))
    return sum((pick(effects, first + k, in_range=True) * values for k, values in enumerate(covariates)), floats(0))


def _total(terms: Array, where: Array) -> Array:
    return totals(terms, jnp.zeros(len(terms), jnp.int32), where, 1)[0]


class Watched(NamedTuple):
    """The nests that `stood`, with the `bounds` of the steps in which the public overlooked each, by stage.

    Those that it `reported` have the `step` of that, and the `factor` of their age.
    """

    stood: Array
    land: Array
    covariates: tuple[Array, ...]
    bounds: Array
    reported: Array
    step: Array
    factor: Array

    def log(self, params: Params, world: World) -> Array:
        """With h = -log(1 - public) exp(effect z): -h * the looks that missed + log(1 - exp(-h * the one that hit))."""
        hazard = pick(hazard_of(params.public), self.land, in_range=True)
        hazard *= jnp.exp(_predictor(params.public_effect, self.covariates))
        weights = public_weights(params, world)
        weights = floats(np.ones(world.steps)) if weights is None else weights
        before = pick(jnp.append(floats(0), jnp.cumsum(weights)), self.bounds)
        missed = Stages(world).total(before)
        hit = jnp.where(self.reported, hazard * pick(weights, jnp.where(self.reported, self.step, 0)) * self.factor, 1)
        return _total(jnp.where(self.reported, jnp.log(-jnp.expm1(-hit)), 0) - hazard * missed, self.stood)


class Attempts(NamedTuple):
    """The new nests on habitable ground, which `took` or `failed`."""

    habitat: Array
    covariates: tuple[Array, ...]
    took: Array
    failed: Array

    def log(self, params: Params) -> Array:
        """Each takes with the chance establishment * sigmoid(2 effect z)."""
        best = pick(params.establishment, self.habitat, in_range=True)
        logit = 2 * _predictor(params.establishment_effect, self.covariates)
        chance = jnp.where(self.took, best * jax.nn.sigmoid(logit), 1 - best + best * jax.nn.sigmoid(-logit))
        return _total(jnp.log(jnp.where(self.took | self.failed, chance, 1)), self.took | self.failed)
