"""A nest's fertile time, where steps count by their year and by the nest's age."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jinvade.inference.arrays import floats
from jinvade.inference.fusion import unfused
from jinvade.nests.breeding import Breeding
from jinvade.nests.world import World


class Timetable:
    """Sums of rate * weight(step) * `breeding_by_age`(age) over the steps of `breeding`, in a few look-ups.

    The listed ages have a table by founding step. The last factor holds from then on, so older ages need only the
    running sum of the weights. A step that counts for nothing leaves the sum exactly as it was.
    """

    def __init__(
        self, world: World, breeding: Breeding, weights: Float[Array, " turns"], rate: Array | int = 1
    ) -> None:
        self._world, self._breeding, self._listed = world, breeding, len(world.breeding_by_age) - 1
        self._before = unfused(jnp.append(floats(0), jnp.cumsum(weights)) * rate)
        turn = np.full(world.steps + world.maturation + self._listed, breeding.total)
        turn[breeding.steps] = np.arange(breeding.total)
        steps = np.add.outer(np.arange(self._listed), np.arange(-1, world.steps) + world.maturation)
        terms = jnp.append(weights * rate, 0)[turn[steps]] * floats(world.breeding_by_age[:-1])[:, None]
        last, sums = lax.scan(lambda total, term: (total + term, total), jnp.zeros(world.steps + 1, terms.dtype), terms)
        self._young = unfused(jnp.vstack([sums, last]).ravel())

    def total(self, founded: Array, until: Array) -> Array:
        """Over the steps before `until`."""
        world, grown, total = self._world, founded + self._world.maturation, floats(0)
        if self._listed:
            age = jnp.clip(until - grown, 0, self._listed)
            total += unfused(self._young[unfused(age * (world.steps + 1) + jnp.clip(founded + 1, 0, world.steps))])
        if old := world.breeding_by_age[-1] * (world.maturation + self._listed < world.longest_life):
            first = self._breeding.before(grown + self._listed)
            stop = jnp.maximum(self._breeding.before(until), first)
            total += old * unfused(self._before[stop] - self._before[first])
        return total

    def draw_turn(self, u: Array, founded: Array, first: Array, turns: Array) -> Array:
        """One of `turns` turns from `first` on, in proportion to what each counts for. It is found by halving."""
        step, most = self._breeding.step, max(min(self._breeding.total, self._world.longest_life) - 1, 0)
        low, high = self.total(founded, step(first)), self.total(founded, step(first + turns - 1) + 1)
        amount = low + u * (high - low)

        def halve(k: Array, turn: Array) -> Array:
            trial = turn + (1 << most.bit_length() - 1 - k).astype(turn.dtype)
            before = self.total(founded, step(trial))
            return jnp.where((trial < first + turns) & (before <= amount) & (before < high), trial, turn)

        return lax.fori_loop(jnp.int32(0), jnp.int32(most.bit_length()), halve, first)
