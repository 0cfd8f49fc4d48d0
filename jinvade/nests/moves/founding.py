"""New founding steps for the skeleton, within what each nest's parent and children allow."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray

from jinvade.inference.arrays import into, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.moves import MoveInfo
from jinvade.inference.random import below, choose, uniforms
from jinvade.nests.process import Process
from jinvade.nests.state import Nests

_CANDIDATES = 8


@jax.named_scope("founding")
def update_founding(
    key: PRNGKeyArray, process: Process, nests: Nests, colour: Int[Array, " skeleton"]
) -> tuple[Nests, MoveInfo]:
    """Gibbs on each nest's founding step f, among 8 evenly spaced candidates.

    The present step takes a uniformly drawn position among them, and their spacing is fine or coarse at random. So each
    would have offered the same set, and a candidate is chosen in proportion to its full conditional:

        fertility of the parent(f) * life(x, f) * prod over its children c of fertility(f_c)

    That involves only the parent and the children, so all nests of one colour act at once, and then those of the other.
    `colour` covers the first slots, and is -1 for a nest that stays.
    """
    size, breeding, own = len(colour), process.breeding, nests.resized(len(colour))
    u = uniforms(key, 2, size)
    coarse, candidate = below(u[0], 4 * _CANDIDATES) >= 3 * _CANDIDATES, below(u[0], 4 * _CANDIDATES) % _CANDIDATES
    stride = jnp.where(coarse, breeding.per_generation // 4 + 1, 1)
    start, stride = unfused((breeding.before(own.founded) - candidate * stride, stride))
    turn = start + slots(_CANDIDATES)[:, None] * stride
    step = breeding.step(turn)
    lives = process.lives.refounded(own, step)
    log_life = process.log_life(process.site(own.x, own.y), lives)
    log_life = unfused(jnp.where((turn >= 0) & (turn < breeding.total), log_life, -jnp.inf))

    def half(side: Array, nests: Nests) -> Nests:
        parent = unfused((nests.founded[own.parent], nests.ended[own.parent]))
        log_weight = unfused(log_life + process.log_fertile_at_births(nests, nests.alive, slots(size), lives))
        born = jnp.where(own.parent < 0, 1, process.fertility(parent[0], parent[1], step))
        top = unfused(functools.reduce(jnp.maximum, jnp.where(born > 0, log_weight, -jnp.inf)))
        weight = unfused(jnp.where(born > 0, born * jnp.exp(log_weight - top), 0))
        founded = unfused(breeding.step(start + choose(u[1], weight) * stride))
        moves = (colour == side) & (own.founded >= 0) & jnp.isfinite(top)
        founded = into(nests.founded, slots(size), moves).set(founded)
        return process.lives.refounded(nests, founded)

    nests = lax.fori_loop(0, 2, half, nests)
    return nests, MoveInfo.of(nests.founded[:size] != own.founded, (colour >= 0) & own.alive & (own.founded >= 0))
