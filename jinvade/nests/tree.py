"""Questions about the family tree."""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jinvade.inference.arrays import integers, into, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.loops import in_bursts
from jinvade.nests.state import NEVER, Nests
from jinvade.nests.world import World


def skeleton_of(nests: Nests, finds: int) -> Bool[Array, " capacity"]:
    """Mark the found nests, which must lie in the first `finds` slots, and all their ancestors."""

    def climb(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        marked, front = carry
        parent = nests.parent[front]
        front = jnp.where((front >= 0) & (parent >= 0) & (marked[parent] == 0), parent, -1)
        front = unfused(front)
        return into(marked, front, front >= 0).set(1), front

    finds = min(finds, nests.capacity)
    start = (integers(nests.found), jnp.where(nests.found[:finds], slots(finds), -1))
    return in_bursts(lambda carry: carry[1].max() >= 0, climb, start, turns=4)[0] > 0


def colours(nests: Nests, world: World) -> Int[Array, " capacity"]:
    """The parity of each nest's depth in the tree. Nests of one colour are independent given the others."""

    # Pointer doubling, with an ancestor's slot and the parity of the distance to it packed in one number.
    def double(_: Array, link: Array) -> Array:
        return link[link >> 1] ^ (link & 1)

    link = jnp.where(nests.has_parent, 2 * nests.parent + 1, 2 * slots(nests.capacity))
    return lax.fori_loop(0, math.ceil(math.log2(world.steps / world.maturation + 1)), double, link) & 1


def first_child(nests: Nests, parents: int, among: Array | bool = True) -> Int[Array, " parents"]:
    """The founding step of the first child of each of the first `parents` slots, or `NEVER`."""
    return into(jnp.full(parents, NEVER, jnp.int32), nests.parent, nests.has_parent & among).min(nests.founded)


def last_child(nests: Nests, parents: int, among: Array | bool = True) -> Int[Array, " parents"]:
    """Likewise of the last child, or `-NEVER`."""
    return into(jnp.full(parents, -NEVER, jnp.int32), nests.parent, nests.has_parent & among).max(nests.founded)


def kept_child(nests: Nests, rank: Float[Array, " capacity"]) -> Float[Array, " capacity"]:
    """The highest rank among each hidden nest's children, and infinity for a find.

    Without ghosts a hidden nest must keep a child. If that one stays, and only children of lower rank may come or go,
    then it is the highest afterwards too, and the others still choose independently.
    """
    return jnp.where(nests.found, jnp.inf, into(jnp.zeros_like(rank), nests.parent, nests.has_parent).max(rank))
