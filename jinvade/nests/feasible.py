"""The places and the founding steps that each find can have had. A cold start takes its own from these."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jinvade.inference.arrays import floats, integers, into
from jinvade.inference.random import direction, uniform, uniforms
from jinvade.nests.breeding import Breeding
from jinvade.nests.state import Data, Finds
from jinvade.nests.world import World

_RANDOM_PLACES, _SPIRAL = 8, 1024
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def in_disc(u: Array, radius: Array) -> tuple[Array, Array]:
    """From two rows of uniforms, offsets that are uniform within the radius."""
    reach, (east, north) = radius * jnp.sqrt(u[0]), direction(u[1])
    return reach * east, reach * north


def within_error(finds: Finds, x: Array, y: Array) -> Array:
    """Whether each place can be the true one of the find in its row. The margin allows for rounding."""
    error = 0 if finds.position_error is None else finds.position_error
    margin = jnp.where(error > 0, 2e-7 * (abs(finds.x) + abs(finds.y) + error), 0)
    return jnp.hypot(x - finds.x, y - finds.y) <= error + margin


def true_places(data: Data, key: PRNGKeyArray | None = None) -> tuple[Array, Array, Bool[Array, " finds"]]:
    """For each find a place within its error at which it could be found, and whether there is one.

    Such a place has data, and for a search find was searched in its step. Random places are tried first if there is a
    key, and then a spiral from the given place outward, which finds any patch wider than a tenth of the error.
    """
    world, finds, effort = data.world, data.finds, data.effort
    error = jnp.zeros_like(finds.x) if finds.position_error is None else finds.position_error

    def tried(now: tuple[Array, Array, Array], dx: Array, dy: Array) -> tuple[Array, Array, Array]:
        x, y = finds.x + dx, finds.y + dy
        cell, inside = world.cell_of(x, y)
        searched = False if effort is None else effort.searched.at(effort.row.ravel()[cell], finds.step)
        fits = ~now[2] & inside & (world.land.ravel()[cell] > 0) & (searched | ~finds.by_search)
        return jnp.where(fits, x, now[0]), jnp.where(fits, y, now[1]), now[2] | fits

    def at_random(now: tuple, key: PRNGKeyArray) -> tuple[tuple, None]:
        return tried(now, *in_disc(uniforms(key, 2, len(error)), error)), None

    def spiral(carry: tuple[Array, tuple]) -> tuple[Array, tuple]:
        k, now = carry
        reach = error * jnp.sqrt(k / _SPIRAL)
        return k + 1, tried(now, reach * jnp.cos(k * _GOLDEN_ANGLE), reach * jnp.sin(k * _GOLDEN_ANGLE))

    def unfinished(carry: tuple[Array, tuple]) -> Array:
        return (carry[0] == 0) | ((carry[0] < _SPIRAL) & (finds.alive & (error > 0) & ~carry[1][2]).any())

    now = finds.x, finds.y, jnp.zeros_like(finds.alive)
    if key is not None:
        now = lax.scan(at_random, now, jax.random.split(key, _RANDOM_PLACES))[0]
    return lax.while_loop(unfinished, spiral, (floats(0), now))[1]


def spine(world: World) -> tuple[np.ndarray, np.ndarray]:
    """An initial nest and a descendant in every breeding step that its line can reach: founding steps and parents."""
    founded, parent = [-1], [-1]
    for step in Breeding.early(world).steps:
        if len(able := np.flatnonzero(world.fertile_at(step - np.array(founded)))):
            founded.append(int(step))
            parent.append(int(able[0]))
    return np.array(founded), np.array(parent)


def founding_steps(world: World) -> np.ndarray:
    """Those in which a find can have been founded, with -1 first."""
    return np.append(-1, Breeding.early(world).steps) if world.arrivals else spine(world)[0]


def own_options(world: World, finds: Finds) -> Bool[Array, "finds options"]:
    """Which of `founding_steps` fit each find by itself, taken to stand at its given place."""
    steps = founding_steps(world)
    findable = jnp.asarray(world.findable_at(np.arange(world.steps)[:, None] - steps) > 0)
    return findable[finds.step] & ((steps >= 0) | world.in_initial_box(finds.x, finds.y)[:, None])


def _as_children(world: World, finds: Finds, parent: Array, options: Array) -> Array:
    """Those options that come before the known parent's removal."""
    steps, removed = founding_steps(world), finds.step if finds.removed is None else finds.removed
    return options & ((parent < 0)[:, None] | ((steps >= 0) & (steps < removed[parent][:, None])))


def _known_parents(finds: Finds) -> Array:
    return jnp.full_like(finds.step, -1) if finds.parent is None else jnp.where(finds.alive, finds.parent, -1)


def _fertile(world: World) -> Bool[Array, "parent child"]:
    steps = founding_steps(world)
    return jnp.asarray(world.fertile_at(steps - steps[:, None]) > 0)


def family_options(world: World, finds: Finds) -> Bool[Array, "finds options"]:
    """Those of `own_options` under which all of a find's known descendants have a step too.

    A find without any has no history that fits, and nor then have its known ancestors. So it is with a circle.
    """
    parent = _known_parents(finds)
    options = _as_children(world, finds, parent, own_options(world, finds))
    if finds.parent is None:
        return options

    def narrow(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        suits = integers(jnp.matmul(floats(carry[0]), floats(_fertile(world)).T, precision="highest") > 0)
        narrower = into(integers(carry[0]), parent, parent >= 0).min(suits) > 0
        return narrower, (narrower != carry[0]).any()

    return lax.while_loop(lambda carry: carry[1], narrow, (options, jnp.asarray(True)))[0]


def choose_options(key: PRNGKeyArray, world: World, finds: Finds) -> Int[Array, " finds"]:
    """For each find an index into `founding_steps`, at a random young age, such that all known parents fit."""
    parent, options = _known_parents(finds), family_options(world, finds)
    index = integers(np.arange(options.shape[1]))
    age = -jnp.log(uniform(key, len(parent))) * Breeding.whole(world).per_generation
    wish = (jnp.where(options, index, 0).max(1) - age)[:, None]

    def choose(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Each round settles one more generation."""
        able = options & ((parent < 0)[:, None] | _fertile(world)[carry[0][parent]])
        chosen = integers(jnp.where(able, abs(index - wish) + world.steps * (index == 0), jnp.inf).argmin(1))
        return chosen, (chosen != carry[0]).any()

    return lax.while_loop(lambda carry: carry[1], choose, (jnp.full_like(parent, -1), jnp.asarray(True)))[0]
