"""Neighbours of one colour trade roles in the family tree: founding step, parent and children.

Each keeps its place and its fate. Without this move, which of several close nests is the old one hardly ever changes,
and the efficacies creep for thousands of sweeps while the chain looks converged.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import into, join, pack, select, slots
from jinvade.inference.moves import MoveInfo
from jinvade.inference.ordering import Curve
from jinvade.inference.random import accept, below, uniform
from jinvade.inference.scatters import add_at
from jinvade.nests.process import Process
from jinvade.nests.state import Nests, take
from jinvade.nests.tree import colours, last_child


class _Roles(NamedTuple):
    """For each listed nest its role and its log density in it. For each role its place, its edge's log kernel, and
    where parents can be known, the slot of its `player`.
    """

    role: Array
    log_density: Array
    x: Array
    y: Array
    log_edge: Array
    info: MoveInfo
    player: Array | None


@jax.named_scope("swaps")
def update_swaps(
    key: PRNGKeyArray, process: Process, curve: Curve, nests: Nests, capacity: int, rounds: int
) -> tuple[Nests, Array, MoveInfo]:
    """Metropolis on pairs of nests, a and b, that lie up to 3 apart along the curve. Each takes the other's role.

    The pairing does not depend on the roles, and a swap is its own inverse. For a nest at x in the role r,

        g(x, r) = establishment(x) * life(x, f_r) * K(x - x of r's parent) * prod over r's children of K(x_c - x)
        R = g(x_a, r_b) g(x_b, r_a) / (g(x_a, r_a) g(x_b, r_b))

    and it is accepted with min(1, R). A round pairs nests of one colour, each at most once. So every edge has one end
    that can move, and all pairs act at once. The colours take turns. Also returns the capacity that the list needs.
    """
    world, size, capacity = process.world, nests.capacity, min(capacity, nests.capacity)
    colour, last = colours(nests, world), last_child(nests, size)
    # Only nests that lasted until they could be found take part, and no swap may change which those are.
    lasts = jnp.where(nests.established & (nests.ended - nests.founded >= world.undetectable), colour, -1)[curve.order]
    lasting = pack(join(lasts == 0, lasts == 1), capacity)
    slot = curve.order[jnp.where(lasting.source < size, lasting.source, lasting.source - size)]
    listed, side = take(nests, slot), jnp.where(lasting.used, colour[slot], -1)
    site = process.site(listed.x, listed.y)

    def log_density(role: Array) -> Array:
        life = process.lives.refounded(listed, nests.founded[role])
        value = process.log_life(site, life) + process.log_establishes(site, life.founded)
        fits = (life.ended > last[role]) & (life.ended - life.founded >= world.undetectable)
        if process.tracing:
            fits &= (process.tracing.known(nests)[slot] < 0) | (nests.parent[role] >= 0)
        if not process.has_ghosts:
            fits &= listed.found | (last[role] >= 0)
        return jnp.where(fits, value, -jnp.inf)

    def log_edge(x: Array, y: Array, player: Array | None) -> Array:
        value = process.kernel.log_density(x - x[nests.parent], y - y[nests.parent])
        if process.tracing and player is not None:
            value += process.tracing.log_edge(nests, player, player[nests.parent])
        return value

    def one_round(turn: Array, roles: _Roles) -> _Roles:
        u = uniform(jax.random.fold_in(key, turn), capacity + 2)
        stride, active = 1 + below(u[0], 3), turn % 2
        index = slots(capacity)
        forward = ((index + below(u[1], 2 * stride) + 0.5) / stride).astype(jnp.int32) % 2 == 0
        mate = jnp.where(forward, index + stride, index - stride)
        paired = (mate >= 0) & (mate < capacity) & (side == active) & (side[mate] == active)
        role = roles.role[mate]
        density = log_density(role)
        x, y = into(roles.x, role, paired).set(listed.x), into(roles.y, role, paired).set(listed.y)
        player = None if roles.player is None else into(roles.player, role, paired).set(slot)
        edge = log_edge(x, y, player)
        # Each edge of the tree has exactly one end of the active colour, and that end answers for it.
        owner = jnp.where(colour == active, slots(size), nests.parent)
        gain = density - roles.log_density
        gain += add_at(jnp.zeros_like(edge), owner, nests.has_parent, edge - roles.log_edge)[role]
        swapped = paired & accept(u[2:][jnp.minimum(index, mate)], gain + gain[mate])
        moved = into(jnp.zeros(size, bool), role, swapped).set(True)
        return _Roles(
            jnp.where(swapped, role, roles.role),
            jnp.where(swapped, density, roles.log_density),
            jnp.where(moved, x, roles.x),
            jnp.where(moved, y, roles.y),
            jnp.where(moved[owner], edge, roles.log_edge),
            jax.tree.map(jnp.add, roles.info, MoveInfo.of(swapped, paired)),
            select(moved, player, roles.player),
        )

    own, info = slots(size) if process.tracing else None, MoveInfo(*jnp.zeros(3, jnp.int32))
    start = _Roles(slot, log_density(slot), nests.x, nests.y, log_edge(nests.x, nests.y, own), info, own)
    roles = lax.fori_loop(0, rounds, one_round, start)
    role = into(slots(size), slot, lasting.used).set(roles.role)
    player = into(slots(size), roles.role, lasting.used).set(slot)
    founded, parent = nests.founded[role], nests.parent[role]
    parent = jnp.where(parent < 0, -1, player[parent])
    return process.lives.refounded(nests, founded).replace(parent=parent), lasting.total, roles.info
