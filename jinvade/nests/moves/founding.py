"""New founding steps for the skeleton, within what each nest's parent and children allow."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray

from jinvade.inference.arrays import into, slots
from jinvade.inference.fusion import settled
from jinvade.inference.random import below, choose, uniforms
from jinvade.nests.life import Scene
from jinvade.nests.state import Nests

_TEETH = 8


@jax.named_scope("founding")
def update_founding(key: PRNGKeyArray, scene: Scene, nests: Nests, colour: Int[Array, " skeleton"]) -> Nests:
    """Gibbs on a comb of turns through the present one, which is fine or coarse at random. One colour at a time.

    `colour` covers the first slots, and is -1 for a nest that stays.
    """
    size, breeding, own = len(colour), scene.breeding, nests.resized(len(colour))
    u = uniforms(key, 2, size)
    coarse, tooth = below(u[0], 4 * _TEETH) >= 3 * _TEETH, below(u[0], 4 * _TEETH) % _TEETH
    stride = jnp.where(coarse, breeding.per_generation // 4 + 1, 1)
    start, stride = settled((breeding.before(own.founded) - tooth * stride, stride))
    turn = start + slots(_TEETH)[:, None] * stride
    step = breeding.step(turn)
    ended = scene.end(step, own.ended, own.fate)
    log_life = scene.log_life(scene.site(own.x, own.y), step, ended, own.fate)
    log_life = settled(jnp.where((turn >= 0) & (turn < breeding.total), log_life, -jnp.inf))

    def half(side: Array, nests: Nests) -> Nests:
        mother = settled((nests.founded[own.parent], nests.ended[own.parent]))
        log_weight = log_life + scene.log_mothering(nests, nests.alive, slots(size), step, ended)
        log_weight, born = (
            settled(log_weight),
            jnp.where(own.parent < 0, 1, scene.fertility(mother[0], mother[1], step)),
        )
        top = settled(functools.reduce(jnp.maximum, jnp.where(born > 0, log_weight, -jnp.inf)))
        weight = settled(jnp.where(born > 0, born * jnp.exp(log_weight - top), 0))
        founded = settled(breeding.step(start + choose(u[1], weight) * stride))
        moves = (colour == side) & (own.founded >= 0) & jnp.isfinite(top)
        founded = into(nests.founded, slots(size), moves).set(founded)
        return nests.replace(founded=founded, ended=scene.end(founded, nests.ended, nests.fate))

    return lax.fori_loop(0, 2, half, nests)
