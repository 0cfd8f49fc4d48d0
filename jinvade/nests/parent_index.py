"""Find likely parents for many nests at once, at a cost that is linear in their number.

Breeding turns are cut into randomly shifted epochs of about one generation. Each nest is listed in every epoch in
which it is fertile, and each epoch's list runs along a space-filling curve. A child's *candidates* are entries of its
epoch's list, which lie close together near its own place and ever further apart.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jinvade.inference.arrays import floats, into, repeat, running_total, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.ordering import Curve
from jinvade.inference.random import below, uniform
from jinvade.nests.breeding import Breeding
from jinvade.nests.process import Process
from jinvade.nests.state import Nests

_MAX_EPOCHS = 48
_NEAR = 2  # The candidates are evenly spaced in log(distance along the list + _NEAR).
_OCTAVE = 2**23  # The bits of a float32, read as an integer, are a piecewise linear log with this many to a doubling.
_ORIGIN = int(np.float32(_NEAR).view(np.int32))


def _angle(distance: Array) -> Array:
    return lax.bitcast_convert_type((distance + _NEAR).astype(jnp.float32), jnp.int32) - _ORIGIN


def _distance(angle: Array) -> tuple[Array, Array]:
    """The inverse of `_angle`, rounded down, and its slope for each octave."""
    reach, slope = (lax.bitcast_convert_type((angle + _ORIGIN) & mask, jnp.float32) for mask in (-1, -_OCTAVE))
    return reach.astype(jnp.int32) - _NEAR, floats(slope)


def lives(founded: Array, ended: Array) -> Array:
    """Both steps in one number, which spares a gather for each candidate."""
    return founded << 16 | ended


def epoch_length(breeding: Breeding) -> int:
    """In turns."""
    return max(breeding.per_generation, -(-breeding.total // _MAX_EPOCHS))


class ParentIndex:
    """The nests in use as possible parents, each from step `nests.founded` + maturation until `nests.ended`.

    Attributes:
        nest: The slot of each entry.
        needed: The capacity that the entries need.
    """

    def __init__(self, key: PRNGKeyArray, process: Process, curve: Curve, nests: Nests, capacity: int) -> None:
        self._scene, self._curve, breeding = process, curve, process.breeding
        self._length = epoch_length(breeding)
        self._shift = below(uniform(key, 1)[0], self._length)
        first, stop = process.fertile_turns(nests.founded, nests.ended)
        spans = jnp.where(nests.alive & (stop > first), self._epoch(first) << 8 | self._epoch(stop - 1) + 1, 0)
        self._words = nests.capacity // 32 + 1
        spans = unfused(jnp.pad(unfused(spans)[curve.order], (0, 32 * self._words - nests.capacity)))

        # A bit for each epoch and place on the curve. Counting the bits before one gives its place in the list.
        epoch = slots(max(breeding.total + self._length - 2, 0) // self._length + 1)[:, None, None]
        columns = spans.reshape(-1, 32).T
        listed = (columns >> 8 <= epoch) & (epoch < columns & 255)
        self._bits = unfused(jnp.where(listed, 1 << slots(32)[:, None], 0).sum(1, dtype=jnp.int32).ravel())
        sizes = lax.population_count(self._bits)
        self._before = unfused(jnp.append(0, running_total(sizes)).astype(jnp.int32))

        ends = running_total((spans & 255) - (spans >> 8))
        place, self.needed = unfused(repeat(ends, capacity)), ends[-1]
        position = self._position(unfused(slots(capacity) + ((spans & 255) - ends)[place]), place)
        self.nest = into(jnp.zeros(capacity, jnp.int32), position, slots(capacity) < self.needed).set(
            curve.order[place]
        )
        self._x, self._y = unfused((nests.x[self.nest], nests.y[self.nest]))

    def _epoch(self, turn: Array) -> Array:
        return ((turn + self._shift + 0.5) / self._length).astype(jnp.int32)

    def _position(self, epoch: Array, place: Array) -> Array:
        word = epoch * self._words + (place >> 5)
        return unfused(self._before[word] + lax.population_count(self._bits[word] & ((1 << (place & 31)) - 1)))

    def column(self, values: Array) -> Array:
        """Values by slot, as values by entry."""
        return unfused(unfused(values)[self.nest])

    def draw_candidates(
        self, u: Array, children: Nests, place: Array, log_unit: Array, candidates: int
    ) -> tuple[Int[Array, "candidates children"], Float[Array, "candidates children"]]:
        """Entries for each child, and weights (over exp(log_unit)) whose sum estimates the kernel's over its epoch.

        Think of a child's parent as a point on a ring that covers its epoch's list, stretched by the log of the
        distance from the child's `place` on the curve. Turning the ring by one candidate keeps its measure, so a
        Gibbs choice among them is exact. The first is the present parent. Without one, the ring is turned at random.
        """
        epoch = unfused(self._epoch(self._scene.breeding.before(children.founded)))
        at, now = self._position(epoch, place), self._position(epoch, self._curve.rank[children.parent])
        low, high = self._before[epoch * self._words], self._before[(epoch + 1) * self._words]
        left, span = unfused((_angle(at - low), _angle(at - low) + _angle(high - at)))
        pitch = unfused(span // candidates + 1)
        distance = jnp.where(now >= at, now - at, at - 1 - now)
        within = _angle(distance) + below(u, _angle(distance + 1) - _angle(distance))
        own = left + jnp.where(now >= at, within, ~within)
        start = unfused(jnp.where(children.parent < 0, below(u, pitch), own))

        angle = start + slots(candidates)[:, None] * pitch
        angle = unfused(jnp.where(angle >= candidates * pitch, angle - candidates * pitch, angle))
        distance, slope = _distance(jnp.where(angle >= left, angle - left, ~(angle - left)))
        entry = unfused(jnp.where(angle >= left, at + distance, at - 1 - distance))
        x, y = unfused((self._x[entry], self._y[entry]))
        kernel = self._scene.kernel.relative(children.x - x, children.y - y, log_unit)
        return entry, jnp.where(angle < span, kernel * slope * (floats(pitch) / _OCTAVE), 0)


def fertility(process: Process, listed: Array, entry: Array, step: Array) -> Array:
    """Of some entries in a step, given a column of `lives`."""
    life = unfused(listed[entry])
    return process.fertility(life >> 16, life & 0xFFFF, step)
