"""Add, remove or move an outpost of the last few years, and with it all that it gave rise to."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jinvade.grid.data import World
from jinvade.grid.hazards import at_year, event
from jinvade.grid.parameters import Params
from jinvade.grid.simulation import Process
from jinvade.inference.arrays import floats, integers, select, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.random import accept, below, uniform, uniforms

RARE = 0.04
"""An outpost is a cell that was invaded in a year when its chance of that was less than this."""
_YEARS, _PROPOSALS = 8, 10


class _Noise(NamedTuple):
    """The last years as a function of uniforms: a waiting cell is invaded if its uniform is below its chance."""

    u: Float[Array, "years nx ny"]
    chances: Float[Array, "years nx ny"]
    invaded: Int[Array, "nx ny"]


def _pick(u: Array, weights: Float[Array, "years nx ny"]) -> tuple[Array, Array, Array]:
    """A year, column and row, in proportion to the weights."""
    place = []
    for own in u:
        totals = weights.reshape(len(weights), -1).sum(1)
        reached = jnp.cumsum(totals)
        place.append(integers(jnp.argmax((reached >= own * reached[-1]) & (totals > 0))))
        weights = weights[place[-1]]
    return place[0], place[1], place[2]


def update_outposts(
    key: PRNGKeyArray, params: Params, world: World, records: Array, invaded: Array
) -> tuple[Int[Array, "nx ny"], Float[Array, ""]]:
    """A few proposals, each of which changes one or two uniforms, and runs the years after them again.

    In a fast spread, one leap soon becomes a patch of dozens of cells, which no move of single cells can take away. So
    the last years are written as a function of independent uniforms, drawn given the years. The target is then the
    chance r of the records alone. Let there be n outposts before the last year, and let L be the sum of the chances p
    of the cell-years that could have been one. With a prime for the proposal, it is accepted with min(1, R):

        add:       choose one of those by p, and draw its uniform below p      R = r' / r * L / (n' (1 - p))
        remove:    choose an outpost, and draw its uniform above p             R = r' / r * n (1 - p) / L'
        move:      swap an outpost's uniform with that of a cell-year next     R = r' / r * n / n'
                   to it, which must then be an outpost

    Args:
        records: `record_table`.

    Returns:
        The years, and the mean chance of acceptance.
    """
    process, never, keys = Process.of(params, world), world.steps, jax.random.split(key)
    cut = max(never - _YEARS, 0)
    years = world.years[cut:]

    def run(noise: _Noise, first: Array) -> _Noise:
        def one_year(k: Array, noise: _Noise) -> _Noise:
            chance = unfused(event(process.hazard(noise.invaded, cut + k)))
            invaded = jnp.where((noise.u[k] < chance) & (noise.invaded == never), cut + k, noise.invaded)
            return _Noise(noise.u, noise.chances.at[k].set(chance), invaded)

        before = noise._replace(invaded=jnp.where(noise.invaded < cut + first, noise.invaded, never))
        return lax.fori_loop(first, integers(len(years)), one_year, before)

    def outposts(noise: _Noise) -> tuple[Bool[Array, "years nx ny"], Float[Array, "years nx ny"]]:
        """Those that there are, and the chances of those that there could be."""
        rare = (noise.chances < RARE) & (years < never - 1)
        return unfused((rare & (years == noise.invaded), jnp.where(rare & (years < noise.invaded), noise.chances, 0)))

    def propose(k: Array, carry: tuple[_Noise, Array]) -> tuple[_Noise, Array]:
        noise, u = carry[0], uniform(jax.random.fold_in(keys[1], k), 9)
        (actual, possible), adds, moves = outposts(noise), u[0] < 0.2, u[0] >= 0.4
        place = _pick(u[1:4], jnp.where(adds, possible, floats(actual)))
        chance, beside = noise.chances[place], jnp.stack(place) + moves * (below(u[4:7], 3) - 1)
        other = tuple(jnp.clip(beside, 0, jnp.array(noise.u.shape, jnp.int32) - 1))
        drawn = jnp.where(adds, u[7] * chance, chance + u[7] * (1 - chance))
        changed = noise.u.at[place].set(noise.u[other]).at[other].set(jnp.where(moves, noise.u[place], drawn))
        new = run(noise._replace(u=changed), jnp.minimum(place[0], other[0]))
        new_actual, new_possible = outposts(new)
        forward = jnp.where(adds, possible.sum() / (1 - chance), actual.sum() * jnp.where(moves, 1, 1 - chance))
        backward = jnp.where(adds | moves, new_actual.sum(), new_possible.sum())
        fits = (forward > 0) & (jnp.stack(other) == beside).all() & (new_actual[other] == (adds | moves))
        gain = (at_year(records, new.invaded) - at_year(records, noise.invaded)).sum()
        log_ratio = jnp.where(fits, gain + jnp.log(forward / backward), -jnp.inf)
        return select(accept(u[8], log_ratio), new, noise), carry[1] + jnp.nan_to_num(
            jnp.exp(jnp.minimum(log_ratio, 0))
        )

    chances = event(jax.vmap(lambda year: process.hazard(invaded, year))(cut + slots(len(years))))
    u = uniforms(keys[0], len(years), invaded.size).reshape(chances.shape)
    u = jnp.where(years < invaded, chances + u * (1 - chances), u * jnp.where(years == invaded, chances, 1))
    noise, acceptance = lax.fori_loop(0, _PROPOSALS, propose, (_Noise(u, chances, invaded), floats(0)))
    return noise.invaded, acceptance / _PROPOSALS
