"""How a simulation's finds are recorded: when each is removed, where it is reported, and whose parent is named."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jinvade.inference.arrays import count, floats, integers, pack
from jinvade.inference.random import below, uniforms
from jinvade.nests.feasible import in_disc
from jinvade.nests.state import SEARCH, Finds, Nests


def _drawn(u: Array, given: ArrayLike | None, finds: Finds | None, own: Array | None) -> Array | None:
    """From the given values, or else from those that the finds in use have."""
    if given is not None:
        values = jnp.ravel(jnp.asarray(given))
        return values[below(u, len(values))]
    if finds is None or own is None:
        return None
    return jnp.where(finds.alive, own, 0)[below(u, count(finds.alive))]


class Records(NamedTuple):
    """For each slot, should its nest be found: the delay of its removal, its position error, and further luck."""

    delay: Array | None
    error: Array | None
    u: Array

    @classmethod
    def draw(
        cls, key: PRNGKeyArray, capacity: int, finds: Finds | None, delay: ArrayLike | None, error: ArrayLike | None
    ) -> "Records":
        u, finds = uniforms(key, 5, capacity), None if finds is None else finds.packed(max(len(finds.x), 1))
        delays = None if finds is None or finds.removed is None else finds.removed - finds.step
        delays = _drawn(u[3], delay, finds, delays)
        errors = _drawn(u[4], error, finds, None if finds is None else finds.position_error)
        return cls(None if delays is None else integers(delays), None if errors is None else floats(errors), u)

    def reported(self, nests: Nests) -> Nests:
        """At the places that would be reported."""
        if self.error is None:
            return nests
        dx, dy = in_disc(self.u, self.error)
        return nests.replace(x=nests.x + dx, y=nests.y + dy)

    def finds(self, nests: Nests, tracing: Array | None) -> Finds:
        """In the order of their slots, and padded to as many rows."""
        packed, reported = pack(nests.found, nests.capacity), self.reported(nests)
        columns = {"x": reported.x, "y": reported.y, "step": nests.found_in, "by_search": nests.fate == SEARCH}
        columns |= {} if nests.lingering is None else {"removed": nests.lingering.due}
        columns |= {} if self.error is None else {"position_error": self.error}
        rows = jax.tree.map(lambda column: jnp.where(packed.used, column[packed.source], 0), columns)
        if tracing is not None:
            named = nests.has_parent & nests.found[nests.parent] & (self.u[2] < tracing)
            rows["parent"] = jnp.where(packed.used & named[packed.source], packed.rank[nests.parent][packed.source], -1)
        return Finds(**rows, alive=packed.used)
