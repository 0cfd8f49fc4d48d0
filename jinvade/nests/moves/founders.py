"""New founding steps for the first generations, with their family tree summed out.

Given the tree, an early nest is held in place by its first child, and that child by its own. So the age of a cluster,
and with it the number of initial nests, changes only by a long random walk. Without the tree, the density is

    prod_i life(i) * lambda_i,   lambda_i = parentless(f_i) + sum_j fertility_j(f_i) K(x_i - x_j)

and a nest can leave the first generations, or join them, in one step: its neighbours take over or give up its children.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import count, into, pack, row_sums, running_total, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.moves import MoveInfo
from jinvade.inference.ordering import Curve
from jinvade.inference.random import below, choose, uniform, uniforms
from jinvade.nests.process import Process
from jinvade.nests.state import Nests, take
from jinvade.nests.tree import kept_child

BLOCK = 64
_CANDIDATES = 8
_LEAST = 1e-30  # A smaller kernel counts as 0, and an edge that has one stays.


def _earliest(process: Process, nests: Nests, most: int) -> Array:
    """The latest step before which at most `most` nests were founded."""
    births = into(jnp.zeros(process.world.steps + 1, jnp.int32), nests.founded + 1, nests.alive).add(1)
    return count(running_total(births) <= most) - 1


@jax.named_scope("founders")
def update_founders(
    key: PRNGKeyArray, process: Process, curve: Curve, nests: Nests, blocks: int
) -> tuple[Nests, MoveInfo]:
    """Gibbs on one founding step after another, in blocks of the earliest nests along the curve. Then new parents.

    Nest i chooses among being initial and 7 evenly spaced turns through its present one, in proportion to

        establishment(x_i) * life(x_i, f) * lambda_i(f) * prod over the block's other nests c of lambda_c

    Being initial is offered with every set of turns, so its weight is divided by the number of sets. Then each nest
    draws its parent in proportion to the terms of its lambda. No nest leaves the earliest, and edges to other blocks
    or to later nests stay, so the blocks are independent and act at once.
    """
    breeding, size = process.breeding, nests.capacity
    keep_key, draw_key = jax.random.split(key)
    stop = _earliest(process, nests, blocks * BLOCK)
    chosen = pack((nests.alive & (nests.founded < stop))[curve.order], blocks * BLOCK)
    slot, used = unfused(curve.order[chosen.source]), chosen.used
    block = into(jnp.full(size, -1, jnp.int32), slot, used).set(slots(len(slot)) // BLOCK)
    own, parent = take(nests, slot), take(nests, nests.parent[slot])
    edge = process.kernel.relative(own.x - parent.x, own.y - parent.y)
    free = used & ((own.parent < 0) | ((block[own.parent] == block[slot]) & (edge > _LEAST)))
    if not process.has_ghosts:
        rank = uniform(keep_key, size) + (block < 0)
        ceiling = kept_child(nests, rank)
        free &= (own.parent < 0) | (rank[slot] < ceiling[own.parent])
        rank, ceiling = rank[slot], ceiling[slot]
    if process.tracing:
        free &= process.tracing.known(nests)[slot] < 0
    free = unfused(free)
    bound = ~into(jnp.zeros(size, bool), slot, used).set(free)

    u, turns = uniforms(draw_key, 3, len(slot)), breeding.before(stop)
    stride = (turns - 1) // (_CANDIDATES - 1) + 1
    offset = jnp.where(own.founded < 0, below(u[0], stride), breeding.before(own.founded) % jnp.maximum(stride, 1))
    turn = unfused(offset) + (slots(_CANDIDATES)[:, None] - 1) * stride
    founded = unfused(jnp.where(slots(_CANDIDATES)[:, None] == 0, -1, breeding.step(turn)))
    lives, site = process.lives.refounded(own, founded), process.site(own.x, own.y)
    log_own = process.log_life(site, lives) + process.log_establishes(site, founded)
    log_own += process.log_fertile_at_births(nests, bound, slot, lives)
    log_own = jnp.where(turn < turns, log_own - (founded < 0) * jnp.log(jnp.maximum(stride, 1)), -jnp.inf)

    def by_member(values: Array) -> Array:
        """With the last axis as blocks and members, and the members first."""
        return unfused(jnp.moveaxis(values.reshape(*values.shape[:-1], blocks, BLOCK), -1, 0))

    x, y, is_free = (values.reshape(blocks, BLOCK) for values in (own.x, own.y, free))
    kernel = process.kernel.relative(by_member(own.x)[..., None] - x, by_member(own.y)[..., None] - y)
    kernel = jnp.where((kernel > _LEAST) & (slots(BLOCK)[:, None, None] != slots(BLOCK)), kernel, 0)
    if process.tracing:
        kernel *= process.tracing.unnamed(by_member(own.found)[..., None], own.found.reshape(blocks, BLOCK))
    # For member k: its kernel as the parent of each other member, and as the child of each.
    as_parent = jnp.where(by_member(used)[..., None] & is_free, kernel, 0)
    as_child = jnp.where(used.reshape(blocks, BLOCK), kernel, 0)
    if not process.has_ghosts:
        as_parent = jnp.where(rank.reshape(blocks, BLOCK) < by_member(ceiling)[..., None], as_parent, 0)
        as_child = jnp.where(by_member(rank)[..., None] < ceiling.reshape(blocks, BLOCK), as_child, 0)
    as_parent, as_child = unfused((as_parent, as_child))

    def one(carry: tuple[Array, Array, Array], member: tuple[Array, ...]) -> tuple[tuple[Array, Array, Array], None]:
        (first, last, weight), (k, moves, u, founded, ended, log_own, as_parent, as_child) = carry, member
        others = jnp.einsum("k,kbi->bi", 1.0 * (slots(BLOCK) != k), weight, precision="highest")
        others = unfused(others + jnp.exp(process.log_parentless(x, y, first)))
        offspring = as_parent * process.fertility(founded[..., None], ended[..., None], first)
        sources = as_child * process.fertility(first, last, founded[..., None])
        log_weight = log_own + jnp.log(jnp.exp(process.log_parentless(x[:, k], y[:, k], founded)) + row_sums(sources))
        log_children = unfused(jnp.where(is_free, jnp.log(others + offspring), 0))
        log_weight = unfused(log_weight + row_sums(log_children))
        option = unfused(choose(u, unfused(jnp.exp(log_weight - log_weight.max(0)))))
        founded, ended = (
            jnp.where(moves, new[option, slots(blocks)], old[:, k]) for new, old in ((founded, first), (ended, last))
        )
        first, last = first.at[:, k].set(founded), last.at[:, k].set(ended)
        weight = weight.at[:, :, k].set((as_child * process.fertility(first, last, founded[:, None])).T)
        weight = weight.at[k].set(as_parent * process.fertility(founded[:, None], ended[:, None], first))
        return (first, last, weight), None

    first, last = own.founded.reshape(blocks, BLOCK), own.ended.reshape(blocks, BLOCK)
    weight = as_parent * process.fertility(by_member(own.founded)[..., None], by_member(own.ended)[..., None], first)
    members = (
        slots(BLOCK),
        *map(by_member, (free & own.established, u[1], founded, lives.ended, log_own)),
        as_parent,
        as_child,
    )
    first, last, weight = lax.scan(one, (first, last, weight), members)[0]
    reached = jnp.einsum("jk,kbi->jbi", jnp.tri(BLOCK), weight, precision="highest").reshape(BLOCK, -1)
    option = jnp.sum(
        reached < u[2] * (reached[-1] + jnp.exp(process.log_parentless(own.x, own.y, first.ravel()))),
        0,
        dtype=jnp.int32,
    )
    new_parent = jnp.where(option < BLOCK, slot[slots(len(slot)) // BLOCK * BLOCK + option], -1)
    moved = nests.replace(
        founded=into(nests.founded, slot, free).set(first.ravel()),
        ended=into(nests.ended, slot, free).set(last.ravel()),
        parent=into(nests.parent, slot, free).set(new_parent),
    )
    return moved, MoveInfo.of(first.ravel() != own.founded, free & own.established)
