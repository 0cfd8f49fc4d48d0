"""Reverse an edge of the tree: a nest (the *elder*) and one child (its *heir*) trade founding steps and roles.

This is the paper's parent/child swap, but only the offspring that came too early to be the younger nest's change
parents. Without it an old nest with late offspring can neither grow younger nor be replaced, and the efficacies stay
too low.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import into, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.moves import MoveInfo
from jinvade.inference.random import accept, below, uniform, uniforms
from jinvade.inference.scatters import add_at
from jinvade.nests.process import Process
from jinvade.nests.state import Nests, take


def _heirs(nests: Nests, elder: Array, since: Array) -> Array:
    """Each elder's first established child from a step on, or -1 if there is none or a tie.

    The exchange hands all children up to that one to the new elder, so the way back picks the same pair.
    """
    size, parent = nests.capacity, nests.parent
    able = nests.established & nests.has_parent & elder[parent] & (nests.founded >= since[parent])
    first = into(jnp.full(size, jnp.iinfo(jnp.int32).max, jnp.int32), parent, able).min(nests.founded)
    able &= nests.founded == first[parent]
    ties = into(jnp.zeros(size, jnp.int32), parent, able).add(1)
    return jnp.where(ties == 1, into(jnp.zeros(size, jnp.int32), parent, able).max(slots(size)), -1)


@jax.named_scope("reversals")
def update_reversals(key: PRNGKeyArray, process: Process, nests: Nests) -> tuple[Nests, MoveInfo]:
    """Metropolis on pairs. An elder's heir is its first child after a random wait, so the way back picks the same pair.

    The exchange is its own inverse, and needs no Jacobian. With primes for the state after it, it is accepted with
    min(1, R), where

        R = prod over the two nests of    establishment' life' / (establishment life)
          * prod over the edges that change of   K' / K
          * prod over the children of both of    fertility' / fertility

    The elders are founded in windows of one maturation time, and hand over no child of the next window. So no nest
    is in two pairs, and all act at once. Where one elder is the child of another, its pair answers for the length of
    that jump, and the other pair for the parent's fertility.
    """
    world, size, own = process.world, nests.capacity, slots(nests.capacity)
    window_key, key = jax.random.split(key)
    luck, u = uniform(window_key, 2), uniforms(key, 2, size)
    period = 3 * world.maturation + below(luck[0], 2 * world.maturation)
    phase = unfused((nests.founded + 1 + below(luck[1], period)) % period)
    wait = (-jnp.log(u[0]) * process.breeding.per_generation).astype(jnp.int32)
    heir = _heirs(nests, nests.established & (phase < world.maturation), nests.founded + world.maturation + wait)
    heir = unfused(jnp.where(nests.founded[heir] + world.maturation <= nests.founded - phase + period, heir, -1))

    parents_heir = jnp.where(nests.has_parent, heir[nests.parent], -1)
    yields, inherits = heir >= 0, parents_heir == own
    handed = (parents_heir >= 0) & (nests.founded < nests.founded[parents_heir] + world.maturation)
    # An edge goes with the child's founding step, and `taker` is the nest that has that step afterwards.
    taker = unfused(jnp.where(yields, heir, jnp.where(inherits, nests.parent, own)))
    founded = unfused(nests.founded[taker])
    parent = jnp.select([yields, inherits, handed], [heir, nests.parent[nests.parent], parents_heir], nests.parent)
    ended = jnp.where(yields | inherits, process.lives.refounded(nests, founded).ended, nests.ended)
    new = nests.replace(founded=founded, parent=unfused(parent), ended=unfused(ended))

    site = process.site(nests.x, nests.y)

    def log_own(nests: Nests) -> Array:
        return process.log_life(site, nests) + process.log_establishes(site, nests.founded)

    old, new_parent = take(nests, nests.parent), take(new, unfused(new.parent[taker]))
    length = process.kernel.log_density(nests.x[taker] - new_parent.x, nests.y[taker] - new_parent.y)
    length -= process.kernel.log_density(nests.x - old.x, nests.y - old.y)
    gain = jnp.where(yields | inherits, log_own(new) - log_own(nests), 0) + jnp.where(nests.parent < 0, 0, length)
    if tracing := process.tracing:
        gain += tracing.log_edge(nests, taker, new.parent[taker]) - tracing.log_edge(nests, own, nests.parent)
    kin = unfused(nests.has_parent & inherits[nests.parent])
    if not process.has_ghosts:
        stays = into(jnp.zeros(size, bool), nests.parent, (parents_heir >= 0) & ~handed).set(True)
        gain = jnp.where(yields & ~nests.found & ~stays, -jnp.inf, gain)
    pair = unfused(jnp.where(yields, own, nests.parent))
    fertile = process.fertility(new_parent.founded, new_parent.ended, nests.founded)
    fertile = unfused(jnp.log(fertile / process.fertility(old.founded, old.ended, nests.founded)))
    total = add_at(jnp.zeros_like(gain), pair, yields | handed, gain)
    total = add_at(total, jnp.where(kin, old.parent, nests.parent), kin | (parents_heir >= 0), fertile)
    moves = unfused((yields | handed) & accept(u[1], total)[pair])
    return jax.tree.map(lambda old, values: jnp.where(moves, values, old), nests, new), MoveInfo.of(moves, yields)
