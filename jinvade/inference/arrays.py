"""Operations on padded arrays. None gives a result that depends on the amount of padding."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jinvade.inference.fusion import unfused
from jinvade.inference.loops import over_batch
from jinvade.inference.scatters import add_at


def integers(values: Any) -> Array:
    return jnp.asarray(values, jnp.int32)


def floats(values: Any) -> Array:
    """In JAX's present precision: float32, or float64 when that is enabled."""
    return jnp.asarray(values, jnp.result_type(float))


def on_host(kind: type, *fields: Any) -> Any:
    """A named tuple that is typed for JAX's arrays, filled with NumPy's, which spares a copy for each field."""
    return kind(*fields)


def slots(size: int) -> Int[Array, " size"]:
    return jnp.arange(size, dtype=jnp.int32)


def count(values: Array) -> Int[Array, ""]:
    return jnp.sum(values, dtype=jnp.int32)


def select(condition: Array, chosen: Any, other: Any) -> Any:
    """`jnp.where` over every leaf of two trees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def fit_to(values: Array, size: int, fill: Any = 0) -> Array:
    """Cut or pad the first axis."""
    return values[:size] if size <= len(values) else join(values, jnp.full(size - len(values), fill, values.dtype))


def join(*parts: Any) -> Any:
    """Concatenate trees of arrays, leaf by leaf."""
    return jax.tree.map(lambda *columns: unfused(jnp.concatenate(columns)), *parts)


def into(target: Array, index: Array, where: Array) -> Any:
    """`target.at[index]`, ignoring the elements for which `where` is false. To add floats, use `add_at`."""
    return target.at[jnp.where(where, index, len(target))]


def row_sums(values: Array) -> Array:
    """On a CPU a product is several times faster than `sum` over a short last axis."""
    return jnp.matmul(values, jnp.ones(values.shape[-1], values.dtype), precision="highest")


def _blocked_total(values: Array, block: int = 32) -> Array:
    size = len(values)
    if size <= block:
        return values @ jnp.triu(jnp.ones((size, size), values.dtype))
    rows = jnp.pad(values, (0, -size % block)).reshape(-1, block)
    within = rows @ jnp.triu(jnp.ones((block, block), values.dtype))
    return (within + (_blocked_total(within[:, -1]) - within[:, -1])[:, None]).ravel()[:size]


def running_total(counts: Array) -> Int[Array, " n"]:
    """Cumulative sum of counts: exact up to 2**24, and merely large beyond that.

    On a CPU, products with a triangular matrix are several times faster than `cumsum`.
    """
    values = counts.astype(jnp.float32)
    total = lax.platform_dependent(values, cpu=_blocked_total, default=jnp.cumsum)
    return unfused(jnp.minimum(total, 2.0**30).astype(jnp.int32))


class Packed(NamedTuple):
    """The chosen elements of an array, moved to the front of another. `total` may exceed `size`."""

    source: Int[Array, " size"]
    used: Bool[Array, " size"]
    rank: Int[Array, " n"]
    total: Int[Array, ""]


def pack(chosen: Bool[Array, " n"], size: int) -> Packed:
    rank = running_total(chosen) - 1
    source = into(jnp.zeros(size, jnp.int32), rank, chosen).set(slots(len(chosen)))
    return Packed(source, slots(size) <= rank[-1], rank, rank[-1] + 1)


def fold_chosen(chosen: Bool[Array, " n"], size: int, take: Callable[[Any, Array, Array], Any], carry: Any) -> Any:
    """Fold `take(carry, indices, used)` over the chosen elements, `size` at a time. The cost follows their number.

    Under `vmap` there may be further turns in which none is `used`, and those must leave the carry as it is.
    """
    queue = pack(chosen, len(chosen) + size)

    def some(k: Array, carry: Any) -> Any:
        return take(carry, lax.dynamic_slice(queue.source, (k * size,), (size,)), k * size + slots(size) < queue.total)

    return lax.fori_loop(jnp.int32(0), over_batch(-(-queue.total // size)), some, carry)


def repeat(stop: Int[Array, " n"], size: int) -> Int[Array, " size"]:
    """For each of `size` copies, the element that it repeats, given the running total of the copies of each."""
    return jnp.minimum(running_total(jnp.zeros(size, jnp.int32).at[stop].add(1)), len(stop) - 1)


def totals(values: Float[Array, " n"], group: Int[Array, " n"], where: Array, groups: int) -> Float[Array, " groups"]:
    """Sums by group. Partial sums in fixed lanes keep float32 accurate and the rounding free of the padding."""
    lanes = 64
    partial = jnp.zeros(groups * lanes, values.dtype)
    return add_at(partial, group * lanes + slots(len(values)) % lanes, where, values).reshape(groups, lanes).sum(1)
