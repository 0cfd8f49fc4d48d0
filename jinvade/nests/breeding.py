"""The steps in which nests are founded, numbered 0, 1, ... so that the gaps between seasons vanish."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jinvade.inference.arrays import integers
from jinvade.inference.fusion import unfused
from jinvade.nests.world import World


def generation(world: World) -> float:
    """The age of maturity, or with `breeding_by_age`, the mean of the ages that it lists. It only sizes proposals."""
    return world.maturation + float(np.average(np.arange(len(world.breeding_by_age)), weights=world.breeding_by_age))


class Breeding:
    """The breeding steps from `first` to `stop` - 1. Each one's number in that list is its *turn*."""

    def __init__(self, world: World, first: int, stop: int) -> None:
        steps = np.flatnonzero(world.breeding)
        self.steps = steps[(steps >= first) & (steps < stop)]
        self.total = len(self.steps)
        self.unbroken = bool((np.diff(self.steps) == 1).all())
        self._first = int(self.steps[0]) if self.total else 0
        self._before = np.searchsorted(self.steps, np.arange(world.steps + 1))
        self.per_generation = max(1, round(float(np.mean(world.breeding)) * generation(world)))

    @classmethod
    def whole(cls, world: World) -> "Breeding":
        return cls(world, 0, world.steps)

    @classmethod
    def early(cls, world: World) -> "Breeding":
        """Those whose nests could be found before the study ends. The sampler deals with these alone."""
        return cls(world, 0, world.steps - world.undetectable)

    @classmethod
    def late(cls, world: World) -> "Breeding":
        return cls(world, world.steps - world.undetectable, world.steps)

    def before(self, step: Array) -> Array:
        """How many breeding steps come before this one, which is the turn of the next."""
        if self.unbroken:
            return jnp.clip(step - self._first, 0, self.total)
        return unfused(integers(self._before)[jnp.clip(step, 0, len(self._before) - 1)])

    def between(self, first: Array, stop: Array) -> Array:
        return jnp.maximum(self.before(stop) - self.before(first), 0)

    def step(self, turn: Array) -> Array:
        turn = jnp.clip(turn, 0, max(self.total - 1, 0))
        return turn + self._first if self.unbroken else unfused(integers(self.steps)[turn])


def ages_vary(world: World) -> bool:
    """Whether a found or a hidden nest can have more than one founding step."""
    steps = np.append([-1] * (world.initial is not None), Breeding.early(world).steps)
    window = world.longest_life - min(world.undetectable, world.maturation)
    return world.lifespan is None or bool((np.diff(steps) < window).any())


def generations_overlap(world: World) -> bool:
    """Whether a nest can still be breeding when its first offspring breeds."""
    steps = Breeding.early(world).steps
    gaps = steps[:, None] - np.append(-1, steps)
    return bool(((gaps >= 2 * world.maturation) & (gaps < world.longest_life)).any())
