"""New parents for all nests, and with them new founding steps for many, with the parents summed out.

No one parent need be fertile in two breeding seasons, or both before and after a round of treatments. Moving the step
and the parent in turn then leaves a nest on one side for thousands of sweeps, and the efficacies with it.

Each *mover* has two lives, its present one and a proposal. For a child, a possible parent is *sure* if it is fertile
under both, and else *unsure*. Let S and U be the sums of the kernel over the two kinds. The child names one unsure
*rival* j: its parent, if that is unsure, and else one drawn by the kernel. With the parent summed out, its factor is

    S + U if j is fertile at its birth, and S if not,

which depends on j's life alone. A mover's own factor is S at each of its two founding steps. If its parent is unsure,
both stay. So the movers choose independently, and each child then draws its parent from what is left.

Where fertility varies with age, a parent counts as two: a sure one with the lesser of its two fertilities, and an
unsure one with the difference, which is "fertile" under the life that has the greater. A named parent is never redrawn.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import fold_chosen, into, join, select, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.moves import MoveInfo
from jinvade.inference.ordering import Curve
from jinvade.inference.random import accept, below, choose, uniforms
from jinvade.inference.scatters import add_at
from jinvade.nests.breeding import generation
from jinvade.nests.parent_index import ParentIndex, fertility, lives
from jinvade.nests.process import Process
from jinvade.nests.settings import Settings
from jinvade.nests.state import Nests, take
from jinvade.nests.tree import kept_child

_PROPOSING = 0.8  # the usual share of nests that propose a step
_YOUTH = 0.3  # Older lives are proposed less often, by this much in the log for each generation.
_SCREEN = 2.0  # the most that screening takes off the log of a life's chance of being proposed


class _Sources(NamedTuple):
    """S and U, as the candidates estimate them, and a parent drawn from each."""

    sure: Array
    unsure: Array
    parent: Array
    rival: Array


def _proposed(u: Array, process: Process, nests: Nests, share: float) -> tuple[Nests, Array, Array]:
    """The other lives, which nests have one, and the log ratio of the factors that are left for the acceptance.

    Lives that are unlikely in themselves are screened out first, since every unsure nest hinders the others. Some must
    pass all the same: a life that escaped several treatments may be the only one with a parent close by.
    """
    breeding, site = process.breeding, process.site(nests.x, nests.y)
    reach = 1 + below(u[1], 2 * breeding.per_generation)
    turn = breeding.before(nests.founded) - (nests.founded < 0) + jnp.where(u[0] < share / 2, reach, -reach)
    founded = unfused(jnp.where(turn < 0, -1, breeding.step(turn)))
    other = process.lives.refounded(nests, founded)

    def log_factors(life: Nests) -> tuple[Array, Array]:
        youth = _YOUTH / generation(process.world) * life.founded
        own = process.lives.log_watched(site, life) + process.log_establishes(site, life.founded)
        return own + youth, -youth - process.exposure(site, life.founded, life.ended)

    screen, rest = (new - old for new, old in zip(log_factors(other), log_factors(nests), strict=True))
    able = nests.established & (turn >= -1) & (turn < breeding.total) & process.lives.in_time(other)
    mild = jnp.clip(screen, -_SCREEN, _SCREEN)
    movers = unfused(able & (u[0] < share) & (screen > -jnp.inf) & accept(u[2], mild))
    return select(movers, other, nests), movers, unfused(rest + screen - mild)


@jax.named_scope("ages")
def update_ages(
    key: PRNGKeyArray, process: Process, curve: Curve, nests: Nests, capacity: int, settings: Settings
) -> tuple[Nests, Array, MoveInfo]:
    """Metropolis on the founding steps of many nests, and Gibbs on the parents of all.

    A mover's proposal f' is uniform within two generations of f, so it is symmetric. It is accepted with

        R = establishment' life' / (establishment life) * S(f') / S(f) * prod over c of ((S_c + U_c) / S_c)^(+1 or -1)

    over the children c that name it as their rival, with +1 if it becomes fertile at c's birth, and -1 if it ceases to
    be. Part of the first factor is tested beforehand, as delayed acceptance. Every child names one rival, so no factor
    involves two movers, and all act at once. Also returns the capacity that the parent index needs.
    """
    candidates, chunk = settings.candidates, settings.chunk
    size, (draw_key, index_key, candidate_key) = nests.capacity, jax.random.split(key, 3)
    u = uniforms(draw_key, 6 if process.has_ghosts else 7, size)
    other, movers, gain = _proposed(u[3:], process, nests, _PROPOSING * settings.age_share)
    either = nests.replace(
        founded=jnp.minimum(nests.founded, other.founded), ended=jnp.maximum(nests.ended, other.ended)
    )
    index = ParentIndex(index_key, process, curve, either, capacity)
    columns = [index.column(lives(state.founded, state.ended)) for state in (nests, other)]
    log_unit, bound = process.log_origin(nests, nests), jnp.zeros(size, bool)
    if not process.has_ghosts:
        ceiling = kept_child(nests, u[6])
        bound, ceilings = nests.has_parent & (u[6] >= ceiling[nests.parent]), index.column(ceiling)
    if tracing := process.tracing:
        bound, is_find = bound | (tracing.known(nests) >= 0), index.column(nests.found)

    def weigh_parents(sources: _Sources, query: Array, used: Array) -> _Sources:
        """A query is a slot, for the nest as it is, or that plus `size`, for its other life."""
        slot, proposal = unfused(jnp.where(query < size, query, query - size)), query >= size
        child, unit = take(nests, slot), unfused(log_unit[slot])
        step = unfused(jnp.where(proposal, other.founded[slot], child.founded))
        child = child.replace(founded=step, parent=jnp.where(proposal, -1, child.parent))
        v = uniforms(jax.random.fold_in(candidate_key, 2 * slot[0] + proposal[0]), 3, chunk)
        entry, kernel = index.draw_candidates(v[0], child, curve.rank[slot], unit, candidates)
        if not process.has_ghosts:
            kernel = jnp.where(u[6][slot] < unfused(ceilings[entry]), kernel, 0)
        if tracing:
            kernel *= tracing.unnamed(child.found, unfused(is_find[entry]))
        kernel, (now, then) = unfused(kernel), (fertility(process, column, entry, step) for column in columns)
        sure, unsure = unfused((kernel * jnp.minimum(now, then), kernel * jnp.abs(now - then)))
        sure = [*sure, unfused(jnp.exp(jnp.minimum(process.log_parentless(child.x, child.y, step) - unit, 60)))]
        option, rival = unfused((choose(v[1], sure), choose(v[2], unsure)))
        parent = jnp.where(option < candidates, index.nest[entry[option, slots(chunk)]], -1)
        found = _Sources(reduce(jnp.add, sure), reduce(jnp.add, unsure), parent, index.nest[entry[rival, slots(chunk)]])
        return jax.tree.map(lambda whole, part: into(whole, query, used).set(part), sources, found)

    blank = _Sources(*[jnp.ones(2 * size, kind) for kind in (nests.x.dtype, nests.x.dtype, jnp.int32, jnp.int32)])
    sources = fold_chosen(join(nests.alive & ~bound, movers & ~bound), chunk, weigh_parents, blank)
    now, then = (jax.tree.map(lambda column, k=k: column[k * size : (k + 1) * size], sources) for k in range(2))

    parent, other_parent = take(nests, nests.parent), take(other, nests.parent)

    def sure_of_parent(step: Array) -> Array:
        return jnp.minimum(*(process.fertility(life.founded, life.ended, step) for life in (parent, other_parent)))

    unsure = u[2] * process.fertility(parent.founded, parent.ended, nests.founded) >= sure_of_parent(nests.founded)
    doubted = unfused(nests.has_parent & unsure)
    rival = unfused(jnp.where(doubted, nests.parent, now.rival))
    tied = movers | bound
    rivalled = unfused(nests.alive & (doubted | (~tied & (now.unsure > 0))))
    fertilities = (process.fertility(life.founded[rival], life.ended[rival], nests.founded) for life in (nests, other))
    fertile = unfused(jnp.greater(*fertilities))
    pull = jnp.where(tied, jnp.inf, jnp.log(1 + now.unsure / now.sure))
    own = jnp.where(bound, sure_of_parent(other.founded) / sure_of_parent(nests.founded), then.sure / now.sure)
    gain = add_at(gain + jnp.where(doubted, -jnp.inf, jnp.log(own)), rival, rivalled, jnp.where(fertile, -pull, pull))
    moved = unfused(movers & accept(u[0], gain))
    adopted = rivalled & (moved[rival] != fertile) & (tied | (u[1] * (now.sure + now.unsure) >= now.sure))
    drawn = jnp.where(bound, nests.parent, jnp.where(adopted, rival, jnp.where(moved, then.parent, now.parent)))
    return select(moved, other, nests).replace(parent=drawn), index.needed, MoveInfo.of(moved, movers)
