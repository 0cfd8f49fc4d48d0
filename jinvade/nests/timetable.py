"""A nest's fertile time, where steps count by their year and by the nest's age."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jinvade.inference.arrays import floats, row_sums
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
        self._world, self._breeding, life = world, breeding, world.longest_life - world.maturation
        factors = world.fertile_at(world.maturation + np.arange(len(world.breeding_by_age) + 1))
        # Where a life ends with the list, all its ages are listed.
        self._listed = min(len(world.breeding_by_age) - (life > len(world.breeding_by_age)), life)
        self._old = float(factors[self._listed])
        self._before = unfused(jnp.append(floats(0), jnp.cumsum(weights)) * rate)
        turn = np.full(world.steps + world.maturation + self._listed, breeding.total)
        turn[breeding.steps] = np.arange(breeding.total)
        steps = np.add.outer(np.arange(self._listed), np.arange(-1, world.steps) + world.maturation)
        terms = jnp.append(weights * rate, 0)[turn[steps]] * floats(factors[: self._listed])[:, None]
        last, sums = lax.scan(lambda total, term: (total + term, total), jnp.zeros(world.steps + 1, terms.dtype), terms)
        self._young = unfused(jnp.vstack([sums, last]).T)

    def total(self, founded: Array, until: Array) -> Array:
        """Over the steps before `until`, which is no later than the nest's end."""
        world, grown, total = self._world, founded + self._world.maturation, floats(0)
        if self._listed:
            index = jnp.clip(founded + 1, 0, world.steps) * (self._listed + 1) + jnp.clip(
                until - grown, 0, self._listed
            )
            total += unfused(self._young.ravel()[unfused(index)])
        if self._old:
            first = self._breeding.before(grown + self._listed)
            stop = jnp.maximum(self._breeding.before(until), first)
            total += self._old * unfused(self._before[stop] - self._before[first])
        return total

    def draw_turn(self, u: Array, founded: Array, first: Array, turns: Array) -> Array:
        """One of `turns` turns from `first` on, in proportion to what each counts for."""
        breeding, grown = self._breeding, founded + self._world.maturation
        low, high = self.total(founded, jnp.stack([breeding.step(first), breeding.step(first + turns - 1) + 1]))
        amount, rows = unfused((low + u * (high - low), self._young[jnp.clip(founded + 1, 0, self._world.steps)]))
        passed = row_sums(floats((rows <= amount[:, None]) & (rows < high[:, None])))
        turn = breeding.before(grown + passed.astype(jnp.int32) - 1)
        if self._old:
            older = jnp.searchsorted(self._before, self._before[turn] + (amount - rows[:, -1]) / self._old, "right") - 1
            turn = jnp.where(passed > self._listed, older.astype(jnp.int32), turn)
        return jnp.clip(turn, first, first + turns - 1)
