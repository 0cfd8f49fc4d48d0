"""Skeleton nests redraw their own chains of hidden ancestors, which are proposed from the child's side.

Climb from every find towards its root, and toss a coin at each nest: on heads it is a *mover*, and the climb stops. The
nests reached are the *base*. A mover's *chain* is its ancestors below the next base nest. It sits out if that is too
long, or is shared with another mover. No mover changes the base, so given the base they are independent.

A mover lengthens its chain by jumps from the kernel, draws a second, fresh one, and picks by Gibbs among

    no chain:                           lambda(x, f), at its own place and founding step;
    the first k nests of either chain:  lambda(x_k, f_k) / 2 * the product over those k of w,

    lambda(x, f) = parentless(f) + the sum over the base of fertility(f) K(x - x_j), estimated from candidates,
    w = fertility * establishment * P(its life) * exp(-mu) / P(proposing its founding step and its end).

mu is the mean number of a nest's offspring whose lines leave a find. A lattice gives it. Otherwise it is a guess, and
`accept_grafts` makes up the difference exactly.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, PRNGKeyArray

from jinvade.inference.arrays import count, fold_chosen, integers, into, join, running_total, select, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.loops import unrolled
from jinvade.inference.moves import MoveInfo
from jinvade.inference.ordering import Curve
from jinvade.inference.random import accept, choose, uniform, uniforms
from jinvade.inference.scatters import add_at
from jinvade.nests.descendants import broods_of, draw_descendants
from jinvade.nests.parent_index import ParentIndex, fertility, lives
from jinvade.nests.process import Process
from jinvade.nests.settings import Settings
from jinvade.nests.state import Nests, kept, take
from jinvade.nests.tree import skeleton_of

DEPTH = 3  # the longest chain
_MOVING = 0.3  # the chance of heads


class Grafts(NamedTuple):
    """Proposals, each of which belongs to one mover.

    Attributes:
        nests: The skeleton as it was, and after it the new nests.
        parent: Each nest's parent, should its mover's proposal be taken.
        marks: `mover` and `change` in one number, which spares a scatter.
        needed: The slots used.
        movers: How many there are.
    """

    nests: Nests
    parent: Array
    marks: Array
    needed: Array
    movers: Array

    @property
    def mover(self) -> Array:
        """The mover whose proposal bears on each nest."""
        return self.marks >> 2

    @property
    def change(self) -> Array:
        """1 for a new nest, -1 for one that would go, and else 0."""
        return (self.marks & 3) - 1


def _parent_steps(process: Process, u: Array, child: Array, own: Array, given: Array) -> tuple[Array, Array]:
    """A founding step for the parent of a child, or its `own` if `given`, and the log of 1 over its chance.

    Its age is geometric, in turns, and turn -1 stands for an initial nest.
    """
    world, breeding = process.world, process.breeding
    since, until = child - world.longest_life + 1, child - world.maturation + 1
    first = breeding.before(since) - ((since < 0) & (until >= 0) & (world.initial is not None))
    last = breeding.before(until) - 1
    decay = 1 / (1.5 * breeding.per_generation)
    mass = -jnp.expm1(-decay * (last + 1 - first))
    age = jnp.minimum((-jnp.log(1 - u * mass) / decay).astype(jnp.int32), last - first)
    age = unfused(jnp.where(given, last - jnp.where(own < 0, -1, breeding.before(own)), age))
    log_weight = jnp.where(last >= first, jnp.log(mass / -jnp.expm1(-decay)) + decay * age, -jnp.inf)
    return unfused(jnp.where(last < age, -1, breeding.step(last - age))), log_weight


def _chains(key: PRNGKeyArray, process: Process, children: Nests, own: Nests) -> tuple[Nests, Array]:
    """Above each child `DEPTH` ancestors, which are its `own` as far as those are alive, and their running weights."""

    def climb(carry: tuple[Nests, Array], level: tuple[PRNGKeyArray, Nests]) -> tuple[tuple, tuple]:
        (child, log_weight), (key, own) = carry, level
        ends = process.lives.unwatched_draws
        u = uniforms(key, 1 + ends + process.kernel.draws, child.capacity)
        dx, dy = process.kernel.draw(u[1 + ends :])
        x, y = unfused((jnp.where(own.alive, own.x, child.x + dx), jnp.where(own.alive, own.y, child.y + dy)))
        founded, log_step = _parent_steps(process, u[0], child.founded, own.founded, own.alive)
        site = process.site(x, y)
        drawn = process.lives.draw_unwatched_end(
            u[1 : 1 + ends], site, process.world.natural_end(founded), child.founded
        )
        ended, fate = select(own.alive, (own.ended, own.fate), drawn)
        log_fertility = jnp.log(process.fertility(founded, ended, child.founded))
        log_weight += log_step + log_fertility + process.log_establishes(site, founded)
        ancestor = Nests(x, y, founded, ended, fate, own.parent, own.alive)
        log_weight += process.lives.log_escape(site, ancestor, child.founded) - process.exposure(site, founded, ended)
        ancestor = ancestor.like(child)
        return (ancestor, log_weight), (ancestor, log_weight)

    start = children, jnp.full_like(children.x, -jnp.log(2))
    return lax.scan(climb, start, (jax.random.split(key, DEPTH), own), unroll=unrolled(DEPTH))[1]


def _movers(key: PRNGKeyArray, process: Process, skeleton: Nests, finds: int) -> tuple[Array, Array, Array]:
    """The base, the movers that do not sit out, and above each nest the next of its chain, or -1 at the top."""
    size = skeleton.capacity
    unnamed = process.tracing is None or process.tracing.known(skeleton) < 0
    heads = unfused((uniform(key, size) < _MOVING) & (skeleton.founded >= 0) & unnamed)
    base = unfused(skeleton_of(skeleton.replace(parent=jnp.where(heads, -1, skeleton.parent)), finds))
    shared = ~base & (into(jnp.zeros(size, jnp.int32), skeleton.parent, skeleton.has_parent).add(1) > 1)
    # A shared nest leads to itself, so that no chain through it ever ends.
    above = unfused(jnp.where(shared, slots(size), jnp.where(base[skeleton.parent], -1, skeleton.parent)))
    end = above
    for _ in range(DEPTH):
        end = jnp.where(end < 0, -1, above[end])
    return base, base & heads & (end < 0), above


def _recorded(grafts: Grafts, line: Array, tops: Nests, option: Array, source: Array, used: Array) -> Grafts:
    """With the choices of some movers written in. `line` holds the slots of each and of its present chain, by level."""
    level, lane = slots(DEPTH + 1)[:, None], slots(len(option))
    length, fresh = (option + 1) >> 1, (option > 0) & (option & 1 == 0)
    stays = (line >= 0) & ((level == 0) | ~fresh)
    wanted = used & (level <= length)
    added, removed = unfused(wanted & ~stays), used & (line >= 0) & ~(wanted & stays)
    free = grafts.needed + running_total(added.ravel()).reshape(added.shape) - 1
    slot = unfused(jnp.where(stays, line, free))
    parent = unfused(jnp.where(level == length, source, jnp.roll(slot, -1, 0)))
    new = take(tops, unfused((2 * level[1:] - 1 + fresh) * len(lane) + lane)).replace(
        parent=parent[1:], alive=added[1:]
    )
    marks = into(into(grafts.marks, slot, wanted).set(line[0] << 2 | 1 + added), line, removed).set(line[0] << 2)
    return Grafts(
        jax.tree.map(lambda old, values: into(old, slot[1:], added[1:]).set(values), grafts.nests, new),
        into(grafts.parent, slot, wanted).set(parent),
        marks,
        free[-1, -1] + 1,
        grafts.movers,
    )


@jax.named_scope("regraft")
def propose_grafts(
    key: PRNGKeyArray, process: Process, skeleton: Nests, finds: int, capacity: int, settings: Settings
) -> tuple[Grafts, Array]:
    """Each mover's Gibbs choice among its chains, with the weights above, and then of a parent for the chain's top.

    On a lattice the choice stands. Otherwise it is the proposal that `accept_grafts` tests. The base separates the
    movers, so they choose at once, a chunk at a time. The skeleton must have no ghosts and no gaps. Also returns the
    capacity that the parent index needs.
    """
    candidates, chunk = settings.candidates, max(settings.chunk // 4, 1)
    coin_key, curve_key, index_key, key = jax.random.split(key, 4)
    base, movers, above = _movers(coin_key, process, skeleton, finds)
    curve = Curve.through(curve_key, skeleton.x, skeleton.y, base, max(process.world.bounds))
    index = ParentIndex(index_key, process, curve, skeleton.replace(alive=base), capacity)
    listed, lane = index.column(lives(skeleton.founded, skeleton.ended)), slots(chunk)
    found = index.column(skeleton.found)

    def choose_chains(grafts: Grafts, mover: Array, used: Array) -> Grafts:
        chain_key, choice_key = jax.random.split(jax.random.fold_in(key, mover[0]))
        rows = [mover]
        for _ in range(DEPTH):
            rows.append(jnp.where(rows[-1] < 0, -1, above[rows[-1]]))
        line, child = unfused(jnp.stack(rows)), take(skeleton, mover)
        own = unfused(jnp.pad(line[1:], ((0, 0), (0, chunk)), constant_values=-1))
        ancestors = take(skeleton, own).replace(alive=own >= 0)
        chains, log_weight = _chains(chain_key, process, join(child, child), ancestors)

        # The top of each option: the mover, and then by level the nest of its own chain and that of the fresh one.
        tops, log_weight = join((child, jnp.zeros_like(child.x)), jax.tree.map(jnp.ravel, (chains, log_weight)))
        present = unfused(jnp.maximum(2 * sum(integers(row >= 0) for row in line[1:]) - 1, 0) * chunk + lane)
        top = take(tops, present)
        log_unit = unfused(jnp.tile(process.log_origin(skeleton, top), 2 * DEPTH + 1))
        tops = tops.replace(parent=jnp.full_like(tops.parent, -1).at[present].set(top.parent))
        u = uniforms(choice_key, 2 * DEPTH + 3, chunk)
        entry, kernel = index.draw_candidates(u[2:].ravel(), tops, curve.locate(tops.x, tops.y), log_unit, candidates)
        if process.tracing:
            kernel *= process.tracing.unnamed(tops.found, unfused(found[entry]))
        weight = unfused(kernel * fertility(process, listed, entry, tops.founded))
        outside = unfused(jnp.exp(jnp.minimum(process.log_parentless(tops.x, tops.y, tops.founded) - log_unit, 60)))
        log_total = jnp.log(sum(weight, outside)) + log_weight
        log_total = unfused(jnp.where(log_total > -jnp.inf, log_total, -jnp.inf)).reshape(-1, chunk)
        option = unfused(choose(u[0], unfused(jnp.exp(log_total - functools.reduce(jnp.maximum, log_total)))))
        column = option * chunk + lane
        candidate = unfused(choose(u[1], [*unfused(weight[:, column]), outside[column]]))
        source = jnp.where(candidate < candidates, index.nest[entry[candidate, column]], -1)
        return _recorded(grafts, line, tops, option, source, used)

    start = Grafts(skeleton, skeleton.parent, jnp.ones_like(skeleton.parent), count(skeleton.alive), count(movers))
    return fold_chosen(movers, chunk, choose_chains, start), index.needed


@jax.named_scope("accept_grafts")
def accept_grafts(
    key: PRNGKeyArray, process: Process, guessed: Process, grafts: Grafts, capacity: int, settings: Settings
) -> tuple[Bool[Array, " skeleton"], Array]:
    """Whether each nest's mover may take its proposal, which was weighted by the mu of `guessed`.

    Simulate the offspring of the new nests twice and those of the nests that would go once, and count the lines that
    leave a find. With k_new and k_old of them, the proposal is accepted with

        2 ** (k_old - k_new) * exp(guess_new - guess_old),

    which is exact because the mean of 2 ** -Poisson(2 mu) is exp(-mu). Also returns the slots that the births need.
    """
    nests, change, size = grafts.nests, grafts.change, grafts.nests.capacity
    brood_key, run_key, accept_key = jax.random.split(key, 3)
    broods = broods_of(brood_key, process, nests, nests.founded, nests.ended, times=jnp.abs(change) + (change > 0))
    run = draw_descendants(run_key, process, nests, broods, capacity=capacity, chunk=max(settings.chunk // 2, 1))
    guess = guessed.exposure(process.site(nests.x, nests.y), nests.founded, nests.ended)
    gain = add_at(jnp.zeros_like(guess), grafts.mover, change != 0, change * (guess - jnp.log(2) * run.found_lines))
    return accept(uniform(accept_key, size), gain)[grafts.mover], run.births


def grafted(grafts: Grafts, taken: Array | bool = True) -> tuple[Nests, MoveInfo]:
    """The skeleton with the proposals of those nests for which `taken` holds."""
    nests = grafts.nests.replace(parent=jnp.where(taken, grafts.parent, grafts.nests.parent))
    changed = taken & nests.alive & ((grafts.change != 0) | (grafts.parent != grafts.nests.parent))
    info = MoveInfo(count(into(jnp.zeros_like(changed), grafts.mover, changed).set(True)), grafts.movers)
    return kept(nests, nests.alive & (grafts.change != jnp.where(taken, -1, 1)), nests.capacity)[0], info
