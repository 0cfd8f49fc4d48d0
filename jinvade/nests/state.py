"""The arrays that describe an invasion: its nests, and what was seen of it."""

import dataclasses
from enum import IntEnum, nonmember
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jinvade.compat import formerly
from jinvade.inference.arrays import Packed, count, fit_to, floats, integers, pack, select
from jinvade.inference.fusion import unfused
from jinvade.nests.effort import Effort
from jinvade.nests.world import World


class Fate(IntEnum):
    """How a nest was found, or else how it ended. An untouched one reached its lifespan or still stands.

    `DIED` occurs only with `mortality`. It is a plain number, so a loop over the fates gives the other five.
    """

    PUBLIC = 0
    SEARCH = 1
    TREATED = 2
    UNTOUCHED = 3
    FAILED = 4
    DIED = nonmember(5)


# Plain integers, which JAX treats as weakly typed.
PUBLIC, SEARCH, TREATED, UNTOUCHED, FAILED = (fate.value for fate in Fate)
DIED = Fate.DIED

NEVER = 1 << 20
"""A step that never comes."""

_flags = partial(jnp.asarray, dtype=bool)


class Lingering(NamedTuple):
    """What became of finds that were not all removed at once. It means nothing for any other nest.

    Attributes:
        found: The step of the find.
        due: The step in which it is removed, if it still stands.
        fate: `TREATED` or `DIED` if that ended it before then and before its lifespan, and else `UNTOUCHED`.
    """

    found: Int[Array, " capacity"]
    due: Int[Array, " capacity"]
    fate: Int[Array, " capacity"]


class Nests(eqx.Module):
    """A history: every nest that was ever founded, in padded arrays.

    Attributes:
        x, y: The place, in metres from the region's south-west corner.
        founded: The founding step (f), or -1 for an initial nest.
        ended: The first step at whose end the nest no longer stands (t). It is `world.steps` for one that outlives
            the study, and `founded` for one that failed to establish.
        fate: A `Fate`.
        parent: The parent's slot, or -1 for an initial nest or an arrival.
        alive: Whether the slot holds a nest, ended or not. The other slots may hold anything.
        lingering: None if every find ended in the step of its find.
    """

    x: Float[Array, " capacity"] = eqx.field(converter=floats)
    y: Float[Array, " capacity"] = eqx.field(converter=floats)
    founded: Int[Array, " capacity"] = eqx.field(converter=integers)
    ended: Int[Array, " capacity"] = eqx.field(converter=integers)
    fate: Int[Array, " capacity"] = eqx.field(converter=integers)
    parent: Int[Array, " capacity"] = eqx.field(converter=integers)
    alive: Bool[Array, " capacity"] = eqx.field(converter=_flags)
    lingering: Lingering | None = None

    @property
    def capacity(self) -> int:
        """The number of slots."""
        return self.x.shape[-1]

    @property
    def found(self) -> Bool[Array, " capacity"]:
        """The nests that the public or a search found."""
        return self.alive & (self.fate <= SEARCH)

    @property
    def established(self) -> Bool[Array, " capacity"]:
        """The nests that took."""
        return self.alive & (self.fate != FAILED)

    @property
    def has_parent(self) -> Bool[Array, " capacity"]:
        """The nests that are neither initial nor arrivals."""
        return self.alive & (self.parent >= 0)

    @property
    def found_in(self) -> Int[Array, " capacity"]:
        """The step of a nest's find, or for any other nest, its end."""
        return (
            self.ended if self.lingering is None else jnp.where(self.fate <= SEARCH, self.lingering.found, self.ended)
        )

    @property
    def ended_by(self) -> Int[Array, " capacity"]:
        """The fate, but for a find that may linger, what came after the find."""
        return self.fate if self.lingering is None else jnp.where(self.fate <= SEARCH, self.lingering.fate, self.fate)

    def with_end(self, ended: Array, ended_by: Array) -> "Nests":
        """A copy with other ends. Finds stay finds."""
        if self.lingering is None:
            return self.replace(ended=ended, fate=ended_by)
        fate, lingering = jnp.where(self.fate <= SEARCH, self.fate, ended_by), self.lingering._replace(fate=ended_by)
        return self.replace(ended=ended, fate=fate, lingering=lingering)

    def like(self, other: "Nests") -> "Nests":
        """Hidden nests, with any further columns that `other` has."""
        return self if other.lingering is None else self.replace(lingering=Lingering(*[jnp.zeros_like(self.fate)] * 3))

    def replace(self, **fields: Any) -> "Nests":
        """A copy with these fields changed."""
        return dataclasses.replace(self, **fields)

    def resized(self, capacity: int) -> "Nests":
        """With more padding, or with the last slots cut off."""
        return jax.tree.map(lambda column: fit_to(column, capacity), self)


def take(nests: Nests, index: Array) -> Nests:
    """Rows of the table. Their `parent` still refers to the slots of `nests`."""
    return unfused(jax.tree.map(lambda column: column[index], nests))


def cleaned(nests: Nests) -> Nests:
    """With harmless values in the padding."""
    zero = integers(0)
    return select(nests.alive, nests, Nests(zero, zero, zero, zero, zero + FAILED, zero - 1, zero > 0).like(nests))


def gathered(nests: Nests, packed: Packed) -> Nests:
    rows = take(nests, packed.source)
    return unfused(
        cleaned(rows.replace(parent=jnp.where(rows.parent < 0, -1, packed.rank[rows.parent]), alive=packed.used))
    )


def kept(nests: Nests, keep: Array, capacity: int) -> tuple[Nests, Array]:
    """The chosen nests, which must include their own parents, moved to the front; and the slots that they need."""
    packed = pack(keep, capacity)
    return gathered(nests, packed), packed.total


def finds_first(nests: Nests) -> Nests:
    """The same history with the found nests in the first slots and the padding in the last."""
    source = integers(jnp.argsort(2 - integers(nests.found) - nests.alive, stable=True))
    return gathered(nests, Packed(source, nests.alive[source], integers(jnp.argsort(source)), count(nests.alive)))


class Finds(eqx.Module):
    """The nests that were found: where, in which step, and whether by a search. `alive` marks the rows in use.

    Args:
        removed: The step in which each is removed, should it still stand. Until then it breeds. A step past the study
            stands for never. By default it is that of the find.
        position_error: The true place lies anywhere within this many metres of the one given.
        parent: The row of the parent where that is known, and else -1.
    """

    x: Float[Array, " finds"]
    y: Float[Array, " finds"]
    step: Int[Array, " finds"]
    by_search: Bool[Array, " finds"]
    alive: Bool[Array, " finds"]
    removed: Int[Array, " finds"] | None
    position_error: Float[Array, " finds"] | None
    parent: Int[Array, " finds"] | None

    def __init__(
        self,
        *,
        x: Any,
        y: Any,
        step: Any,
        by_search: Any = False,
        alive: Any = True,
        removed: Any = None,
        position_error: Any = None,
        parent: Any = None,
    ) -> None:
        self.x, self.y, self.step = floats(x), floats(y), integers(step)
        if not self.x.shape == self.y.shape == self.step.shape:
            raise ValueError("Finds: x, y and step must have the same length.")
        self.by_search, self.alive = (jnp.broadcast_to(_flags(flag), self.x.shape) for flag in (by_search, alive))
        self.removed, self.position_error, self.parent = (
            None if values is None else jnp.broadcast_to(kind(values), self.x.shape)
            for kind, values in ((integers, removed), (floats, position_error), (integers, parent))
        )

    def packed(self, size: int) -> "Finds":
        """The rows in use, moved to the front of `size` rows, which is where a chain's slots hold their nests."""
        own = self if len(self.x) else jax.tree.map(lambda column: fit_to(column, 1), self)
        packed = pack(own.alive, size)
        rows = eqx.tree_at(
            lambda rows: rows.alive, jax.tree.map(lambda column: column[packed.source], own), packed.used
        )
        if rows.parent is None:
            return rows
        parent = jnp.where(packed.used & (rows.parent >= 0), packed.rank[rows.parent], -1)
        return eqx.tree_at(lambda rows: rows.parent, rows, parent)


class Data(eqx.Module):
    """All that is known: the world, the finds, and any search and treatment."""

    world: World
    finds: Finds
    effort: Effort | None = None


@formerly(roster="parent_index")
class Capacity(NamedTuple):
    """The lengths of the sampler's arrays. They bear on speed and memory, never on a result.

    Attributes:
        nests: All nests of a history.
        skeleton: The found nests and their ancestors.
        queue: The births of one simulation of ghosts, with those of the lines that are dropped.
        parent_index: The lists from which parents and swap partners are drawn.
    """

    nests: Any
    skeleton: Any
    queue: Any
    parent_index: Any

    @classmethod
    def of(cls, nests: int) -> "Capacity":
        """Lengths that usually suit a history of up to this many nests."""
        return cls(nests, nests, 4 * nests, 2 * nests)
