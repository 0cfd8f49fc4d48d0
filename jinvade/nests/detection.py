"""The hazard of a find, by step and by the nest's age."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jinvade.inference.arrays import floats, integers
from jinvade.inference.fusion import unfused
from jinvade.inference.scatters import pick
from jinvade.nests.parameters import Params
from jinvade.nests.state import NEVER
from jinvade.nests.world import World


def hazard_of(chance: Array) -> Array:
    """Finite even for a certainty, so that zero misses count for nothing."""
    return jnp.where(chance < 1, -jnp.log1p(-jnp.where(chance < 1, chance, 0)), 1e4)


def failures(u: Array, hazard: Array) -> Array:
    """How many looks fail before the first success, as a real number to be rounded down."""
    return jnp.minimum(-jnp.log(u) / hazard, 1e6)


def public_weights(params: Params, world: World) -> Float[Array, " steps"] | None:
    """The factor on the hazard of a public find in each step, or None if it is always 1."""
    sets = ((params.public_season, np.array(world.months) - 1), (params.public_year, world.years))
    factors = [pick(weights / weights.mean(), index) for weights, index in sets if weights is not None]
    return jnp.prod(jnp.stack(factors), 0) if factors else None


def public_chances(params: Params, world: World) -> Float[Array, "land steps"]:
    """The chance of a public find, 1 - (1 - public)^weight. Without weights, the second axis has length 1."""
    weights = public_weights(params, world)
    chance = params.public[:, None]
    return chance if weights is None else -jnp.expm1(-hazard_of(chance) * weights)


class Stages:
    """The runs of ages that share one factor of `detection_by_age`. Results by stage have it as their first axis."""

    def __init__(self, world: World) -> None:
        firsts = np.flatnonzero(np.diff(world.detection_by_age, prepend=-1))
        self.factors = np.array(world.detection_by_age)[firsts]
        self.differ = world.detection_by_age != (1,)
        self._ages = np.append(firsts + world.undetectable, NEVER)

    def bounds(self, founded: Array, first: Array, stop: Array) -> Array:
        """The steps that divide those from `first` to `stop` - 1 among the stages, with both ends."""
        founded, first, stop = jnp.broadcast_arrays(founded, first, jnp.maximum(first, stop))
        return jnp.clip(jnp.add.outer(integers(self._ages), founded), first, stop)

    def of(self, age: Array) -> Array:
        """The stage at an age at which a nest can be found."""
        return sum((integers(age >= int(first)) for first in self._ages[1:-1]), jnp.zeros_like(age))

    def weighted(self, by_stage: Array) -> Array:
        return floats(self.factors).reshape(-1, *[1] * (by_stage.ndim - 1)) * by_stage

    def total(self, before: Array) -> Array:
        """From the looks before each of the `bounds`, their sum with each counted by its factor."""
        return sum((float(f) * (before[k + 1] - before[k]) for k, f in enumerate(self.factors) if f), floats(0))

    def looks(self, before: Callable[[Array], Array], founded: Array, first: Array, stop: Array) -> Array:
        """Those from step `first` to `stop` - 1, each counted by its factor, given the number `before` any step."""
        if not self.differ:
            return jnp.maximum(before(stop) - before(first), 0)
        return self.total(before(self.bounds(founded, first, stop)))

    def passed(self, before: Callable[[Array], Array], founded: Array, first: Array, stop: int, wait: Array) -> Array:
        """How many looks from step `first` on it takes for their factors to add up to `wait`, as a real number."""
        if not self.differ:
            return wait
        ends, passed = unfused(before(self.bounds(founded, first, integers(stop)))), floats(0)
        for k, factor in enumerate(map(float, self.factors)):
            looks = ends[k + 1] - ends[k]
            passed += jnp.where(wait >= factor * looks, looks, jnp.maximum(wait, 0) / (factor or 1))
            wait -= factor * looks
        return jnp.where(wait >= 0, 1e6, passed)
