"""Simulate the descendants of some broods, giving up on each line of descent at its first find.

This is how the sampler avoids computing the chance that a stretch of life leaves no find: it tries once and sees.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jinvade.inference.arrays import fit_to, floats, integers, into, join, pack, repeat, running_total, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.loops import over_batch
from jinvade.inference.random import poisson, uniform, uniforms
from jinvade.nests.process import Process
from jinvade.nests.state import FAILED, SEARCH, Nests

OWN_LINES = -1
_ARRIVAL, _INITIAL = -1, -2


class Broods(NamedTuple):
    """Stretches of fertile life whose offspring are still to be drawn.

    Attributes:
        x, y: Where the parent stands.
        founded: When it was founded, if that bears on its fertility.
        first, turns: The first breeding turn, and how many there are.
        size: The number of offspring.
        parent: What the offspring get as their `parent`.
        line: The line that they all belong to, or `OWN_LINES` if each starts one of its own.
    """

    x: Array
    y: Array
    founded: Array | None
    first: Array
    turns: Array
    size: Array
    parent: Array
    line: Array


class Descendants(NamedTuple):
    """The outcome of `draw_descendants`.

    Attributes:
        nests: The ancestors, and after their slots the births in the lines without a find.
        seen: For each ancestor's slot, whether the line of that number holds a find.
        found_lines: For each ancestor, how many of its offspring started a line of their own that holds a find.
        births: The slots used. If there were too few, this is more than there are and the rest means nothing.
    """

    nests: Nests
    seen: Bool[Array, " lines"]
    found_lines: Int[Array, " ancestors"]
    births: Int[Array, ""]


def broods_of(
    key: PRNGKeyArray,
    process: Process,
    nests: Nests,
    since: Array,
    until: Array,
    *,
    line: Array | int = OWN_LINES,
    times: Array | int = 1,
) -> Broods:
    """The broods that the nests in use have from step `since` to step `until` - 1, each drawn some `times` over."""
    first, stop = process.fertile_turns(nests.founded, until)
    first = jnp.maximum(first, process.breeding.before(since))
    mean = process.brood(nests.founded, until) - process.brood(nests.founded, jnp.minimum(since, until))
    size = poisson(uniform(key, nests.capacity), jnp.where(nests.alive, mean * times, 0))
    lines = jnp.broadcast_to(integers(line), size.shape)
    return Broods(
        nests.x,
        nests.y,
        nests.founded if process.weighted else None,
        first,
        stop - first,
        size,
        slots(nests.capacity),
        lines,
    )


def parentless_broods(key: PRNGKeyArray, process: Process, *, initial: bool) -> Broods:
    """Arrivals and initial nests, as the offspring of stand-in parents. Many of those keep each mean small."""
    shares, world, turns = 64, process.world, process.breeding.total
    parent = integers(np.repeat([_ARRIVAL, _INITIAL], shares))
    arrivals = process.params.arrivals * turns * world.arrivals * world.attempts
    mean = jnp.where(parent == _ARRIVAL, arrivals, process.params.initial * (initial and world.initial is not None))
    zero = jnp.zeros_like(parent)
    size = poisson(uniform(key, len(parent)), mean / shares)
    return Broods(
        floats(zero),
        floats(zero),
        zero if process.weighted else None,
        zero,
        zero + turns,
        size,
        parent,
        zero + OWN_LINES,
    )


def _births(key: PRNGKeyArray, process: Process, broods: Broods) -> tuple[Nests, Array]:
    """One newborn from each brood, and the size of its own."""
    world, rest = process.world, process.kernel.draws
    can_fail = world.habitat_classes > 1 or bool(world.establishment_names)
    u = uniforms(key, rest + 2 + process.lives.draws + can_fail, len(broods.x))
    dx, dy = process.kernel.draw(u[:rest])
    x, y = broods.x + dx, broods.y + dy
    for kind, (west, south, east, north) in ((_ARRIVAL, world.bounds), (_INITIAL, world.initial or world.bounds)):
        x = jnp.where(broods.parent == kind, west + u[1] * (east - west), x)
        y = jnp.where(broods.parent == kind, south + u[2] * (north - south), y)
    initial = broods.parent == _INITIAL
    x, y = unfused((x, y))
    turn = process.draw_birth_turn(u[rest], broods.founded, broods.first, broods.turns, broods.parent < 0)
    founded = jnp.where(initial, -1, process.breeding.step(turn))
    founded, site = unfused(founded), process.site(x, y)
    takes = site.habitable
    if can_fail:
        takes &= initial | (u[-1] < process.establishment(site))
    ended, fate = process.lives.draw_end(u[rest + 2 : len(u) - can_fail], site, founded, founded)
    ended, fate = unfused((jnp.where(takes, ended, founded), jnp.where(takes, fate, FAILED)))
    return Nests(x, y, founded, ended, fate, jnp.maximum(broods.parent, -1), takes), u[rest + 1]


class _Queue(NamedTuple):
    """`waiting[head:tail]` are the broods still to be drawn, of which the first has had `done` births."""

    key: PRNGKeyArray
    broods: Broods
    waiting: Array
    head: Array
    tail: Array
    done: Array
    nests: Nests
    seen: Array
    births: Array


def draw_descendants(
    key: PRNGKeyArray, process: Process, ancestors: Nests, broods: Broods, *, capacity: int, chunk: int
) -> Descendants:
    """Draw all descendants of the broods, `chunk` births at a time, in at most `capacity` slots.

    The parents and lines of `broods` must be slots of `ancestors`.
    """
    offset, given, length = ancestors.capacity, len(broods.x), capacity + chunk
    lane = slots(chunk)

    def write(column: Array, values: Array, at: Array) -> Array:
        return lax.dynamic_update_slice(column, values, (at,))

    def work(queue: _Queue) -> _Queue:
        key, birth_key = jax.random.split(queue.key)
        window = unfused(lax.dynamic_slice(queue.waiting, (queue.head,), (chunk,)))
        line = unfused(queue.broods.line[window])
        open_ = (lane < queue.tail - queue.head) & ((line == OWN_LINES) | (queue.seen[line] == 0))
        open_ &= queue.births <= capacity  # In a batch, a queue that is done or full waits for the others.
        stop = running_total(jnp.where(open_, queue.broods.size[window] - queue.done * (lane == 0), 0))
        source = unfused(window[repeat(stop, chunk)])
        parents = unfused(jax.tree.map(lambda column: column[source], queue.broods))
        born, slot = lane < stop[-1], offset + queue.births + lane

        new, u = _births(birth_key, process, parents)
        line = unfused(jnp.where(parents.line == OWN_LINES, slot, parents.line))
        first, last = process.fertile_turns(new.founded, new.ended)
        size = poisson(u, jnp.where(born & (new.fate > SEARCH), process.brood(new.founded, new.ended), 0))
        fertile = pack(size > 0, chunk)

        finished = jnp.minimum(jnp.sum(stop <= chunk, dtype=jnp.int32), queue.tail - queue.head)
        carried = jnp.where(finished == 0, queue.done + chunk, chunk - stop[jnp.maximum(finished - 1, 0)])
        own = Broods(new.x, new.y, new.founded if process.weighted else None, first, last - first, size, slot, line)
        return _Queue(
            key,
            jax.tree.map(lambda old, values: write(old, values, given + queue.births), queue.broods, own),
            write(queue.waiting, given + queue.births + fertile.source, queue.tail),
            queue.head + finished,
            queue.tail + fertile.total,
            jnp.where(stop[-1] > chunk, carried, 0),
            jax.tree.map(
                lambda old, values: write(old, values, offset + queue.births), queue.nests, new.like(ancestors)
            ),
            into(queue.seen, line, born & (new.fate <= SEARCH)).set(1),
            queue.births + jnp.minimum(stop[-1], chunk),
        )

    waiting, zero = pack(broods.size > 0, given), integers(0)
    queue = _Queue(
        key,
        jax.tree.map(lambda column: fit_to(column, given + length), broods),
        fit_to(waiting.source, given + length),
        zero,
        waiting.total,
        zero,
        ancestors.resized(offset + length),
        jnp.zeros(offset + length, jnp.int32),
        zero,
    )
    queue = lax.while_loop(lambda q: over_batch((q.head < q.tail) & (q.births <= capacity)), work, queue)
    unseen = (slots(length) < queue.births) & (queue.seen[queue.broods.line[given:]] == 0)
    # How many slots an unfinished run would take is unknown, so ask for twice as many.
    births = jnp.where(queue.births > capacity, 2 * queue.births, queue.births)
    found_lines = into(jnp.zeros(offset, jnp.int32), queue.nests.parent[offset:], queue.nests.parent[offset:] >= 0)
    nests = queue.nests.replace(alive=join(ancestors.alive, unseen))
    return Descendants(nests, queue.seen[:offset] > 0, found_lines.add(queue.seen[offset:]), births)
