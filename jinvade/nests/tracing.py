"""Known parents. Where a find's parent was found too, it is named with the chance `tracing`.

So a named parent is certain, and an edge between two finds that was not named has the factor 1 - tracing. Without that
factor, named edges would count as evidence that many nests are found, and the blanks as none against it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jinvade.inference.arrays import fit_to, floats, integers
from jinvade.nests.parameters import Params
from jinvade.nests.state import Finds, Nests


class Tracing(NamedTuple):
    """`parents` is by slot, and -1 for a find whose parent is not named."""

    parents: Int[Array, " finds"]
    missed: Float[Array, ""]

    @classmethod
    def of(cls, params: Params, finds: Finds | None) -> "Tracing | None":
        parents = None if finds is None else finds.parent
        if parents is None and params.tracing is None:
            return None
        missed = floats(1) if params.tracing is None else 1 - params.tracing
        return cls(integers([-1]) if parents is None else parents, missed)

    def known(self, nests: Nests) -> Int[Array, " capacity"]:
        """For each slot, that of its named parent, or -1."""
        return fit_to(self.parents, nests.capacity, -1)

    def unnamed(self, child_found: Array, parent_found: Array) -> Array:
        """The factor of an edge to a child that has no named parent."""
        return jnp.where(child_found & parent_found, self.missed, 1)

    def log_edge(self, nests: Nests, child: Array, parent: Array) -> Array:
        """The log factor of any edge between slots, with -1 for no parent, up to a constant."""
        known = self.known(nests)[child]
        free = jnp.log(self.unnamed(nests.found[child], (parent >= 0) & nests.found[parent]))
        return jnp.where(known < 0, free, jnp.where(parent == known, 0, -jnp.inf))
