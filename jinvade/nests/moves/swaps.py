"""Neighbours of one colour trade roles in the family tree: founding step, parent and children.

Each keeps its place and its fate. Without this move, which of several close nests is the old one hardly ever changes,
and the efficacies creep for thousands of sweeps while the chain looks converged.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import into, join, pack, slots
from jinvade.inference.ordering import Curve
from jinvade.inference.random import accept, below, uniform
from jinvade.nests.life import Scene
from jinvade.nests.state import Nests, take
from jinvade.nests.tree import colours, last_child


class _Cast(NamedTuple):
    """For each listed nest its role and its log density in it. For each role its place and its edge's log kernel."""

    role: Array
    log_density: Array
    x: Array
    y: Array
    log_edge: Array


@jax.named_scope("swaps")
def update_swaps(
    key: PRNGKeyArray, scene: Scene, curve: Curve, nests: Nests, *, room: int, rounds: int
) -> tuple[Nests, Array]:
    """Run some rounds, on each colour in turn. Returns the history, and the room that the list needs."""
    world, size, room = scene.world, nests.capacity, min(room, nests.capacity)
    colour, last = colours(nests, world), last_child(nests, size)
    # Only nests that lasted until they could be found take part, and no swap may change which those are.
    lasts = jnp.where(nests.established & (nests.ended - nests.founded >= world.undetectable), colour, -1)[curve.order]
    lasting = pack(join(lasts == 0, lasts == 1), room)
    slot = curve.order[jnp.where(lasting.source < size, lasting.source, lasting.source - size)]
    listed, side = take(nests, slot), jnp.where(lasting.used, colour[slot], -1)
    site = scene.site(listed.x, listed.y)

    def log_density(role: Array) -> Array:
        founded = nests.founded[role]
        ended = scene.end(founded, listed.ended, listed.fate)
        value = scene.log_life(site, founded, ended, listed.fate) + scene.log_settles(site, founded)
        fits = (ended > last[role]) & (ended - founded >= world.undetectable)
        if not scene.has_ghosts:
            fits &= listed.found | (last[role] >= 0)
        return jnp.where(fits, value, -jnp.inf)

    def log_edge(x: Array, y: Array) -> Array:
        return scene.kernel.log_density(x - x[nests.parent], y - y[nests.parent])

    def one_round(turn: Array, cast: _Cast) -> _Cast:
        u = uniform(jax.random.fold_in(key, turn), room + 2)
        stride, active = 1 + below(u[0], 3), turn % 2
        index = slots(room)
        forward = ((index + below(u[1], 2 * stride) + 0.5) / stride).astype(jnp.int32) % 2 == 0
        mate = jnp.where(forward, index + stride, index - stride)
        paired = (mate >= 0) & (mate < room) & (side == active) & (side[mate] == active)
        role = cast.role[mate]
        density = log_density(role)
        x, y = into(cast.x, role, paired).set(listed.x), into(cast.y, role, paired).set(listed.y)
        edge = log_edge(x, y)
        # Each edge of the tree has exactly one end of the active colour, and that end answers for it.
        owner = jnp.where(colour == active, slots(size), nests.parent)
        gain = density - cast.log_density
        gain += into(jnp.zeros_like(edge), owner, nests.has_parent).add(edge - cast.log_edge)[role]
        swapped = paired & accept(u[2:][jnp.minimum(index, mate)], gain + gain[mate])
        moved = into(jnp.zeros(size, bool), role, swapped).set(True)
        return _Cast(
            jnp.where(swapped, role, cast.role),
            jnp.where(swapped, density, cast.log_density),
            jnp.where(moved, x, cast.x),
            jnp.where(moved, y, cast.y),
            jnp.where(moved[owner], edge, cast.log_edge),
        )

    start = _Cast(slot, log_density(slot), nests.x, nests.y, log_edge(nests.x, nests.y))
    cast = lax.fori_loop(0, rounds, one_round, start)
    role = into(slots(size), slot, lasting.used).set(cast.role)
    player = into(slots(size), cast.role, lasting.used).set(slot)
    founded, parent = nests.founded[role], nests.parent[role]
    ended = scene.end(founded, nests.ended, nests.fate)
    return nests.replace(founded=founded, ended=ended, parent=jnp.where(parent < 0, -1, player[parent])), lasting.total
