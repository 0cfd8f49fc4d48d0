"""Run one function over a batch, on whatever cores, devices and hosts there are."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jinvade.inference.devices import compiler_options, cores
from jinvade.inference.hardware import hardware
from jinvade.inference.memory import mapped_share

_MOST_MAPPED = 0.7


def row(batch: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], batch)


def stack(rows: list[Any], axis: int = 0) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves, axis), *rows)


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores())


def _mesh(size: int) -> Mesh:
    devices = jax.devices()
    return Mesh(np.array(devices if jax.process_count() > 1 else devices[:size]), ("batch",))


def _placed(tree: Any, sharding: NamedSharding) -> Any:
    def place(leaf: Any) -> jax.Array:
        if isinstance(leaf, jax.Array) and leaf.sharding.is_equivalent_to(sharding, leaf.ndim):
            return leaf
        whole = np.asarray(leaf)
        return jax.make_array_from_callback(whole.shape, sharding, whole.__getitem__)

    return jax.tree.map(place, tree)


def form_of(tree: Any) -> tuple:
    """Trees of one form can be given to the same compiled code."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)


@lru_cache(maxsize=32)
def _compiled(call: Any, structure: Any, leaves: tuple) -> Any:
    # A nest sweep's code takes thousands of mappings, and running out of them kills the process.
    if mapped_share() > _MOST_MAPPED:
        _compiled.cache_clear()
        jax.clear_caches()
    return call.lower(*jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*leaf) for leaf in leaves])).compile()


@lru_cache(maxsize=32)
def _jitted(function: Callable, static: tuple, mesh: Mesh | None, vectorise: bool, optimisation: int) -> Any:
    """With a mesh, it takes a list of shared trees and one of batches, and gives a list of batches."""

    def one(shared: Any, member: Any) -> Any:
        return function(*static, shared, *member)

    def several(shared: Any, batch: Any) -> Any:
        if vectorise:
            return jax.vmap(one, (None, 0))(shared, batch)
        return jax.lax.map(lambda member: one(shared, member), batch)

    options = compiler_options(optimisation)
    if mesh is None:
        return jax.jit(one, compiler_options=options)

    def together(shared: list, batches: list) -> list:
        if len(shared) == 1:
            return [several(shared[0], batches[0])]
        results = jax.vmap(several)(*(jax.tree.map(lambda *each: jnp.stack(each), *own) for own in (shared, batches)))
        return [row(results, k) for k in range(len(shared))]

    specs = PartitionSpec(), PartitionSpec("batch")
    sharded = jax.shard_map(together, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)
    return jax.jit(sharded, compiler_options=options)


@dataclass(frozen=True)
class Batch:
    """A batch that stays where it was computed: a list of members, or one tree with a padded first axis."""

    content: Any
    size: int

    @property
    def first(self) -> Any:
        """A tree with a member's structure."""
        return self.content[0] if isinstance(self.content, list) else self.content

    def part(self, choose: Callable[[Any], Any]) -> "Batch":
        """The same part of each member. Nothing is moved."""
        return Batch(
            [*map(choose, self.content)] if isinstance(self.content, list) else choose(self.content), self.size
        )

    def fetched(self) -> Any:
        """As NumPy arrays."""
        content = jax.device_get(self.content)
        return stack(content) if isinstance(content, list) else row(content, slice(self.size))


class BatchMap:
    """Calls `function(*static, shared, *member)` for each member of some batches, which are `Batch` or NumPy arrays.

    Several devices split a batch with `shard_map`. A GPU vectorises its share. A CPU takes members in turn, since a
    vectorised loop runs as long as its slowest member and copies its whole carry; a lone CPU device uses a thread for
    each core, which needs no setting to be changed before JAX starts. Several hosts each get the whole result at once,
    so that the first can write a checkpoint without the others.
    """

    def __init__(self, shared: Any, size: int, *, vectorise: bool | None = None, optimisation: int = 1) -> None:
        self._optimisation = optimisation
        self._vectorise = hardware().vectorise if vectorise is None else vectorise
        self._mesh = None if jax.device_count() == 1 and not self._vectorise else _mesh(size)
        everywhere = None if self._mesh is None else NamedSharding(self._mesh, PartitionSpec())
        self._shared = jax.device_put(shared) if everywhere is None else _placed(shared, everywhere)

    def as_batch(self, batch: Any) -> Batch:
        if isinstance(batch, Batch):
            return batch
        size = len(jax.tree.leaves(batch)[0])
        if self._mesh is None:
            return Batch([row(batch, k) for k in range(size)], size)
        return Batch(row(batch, np.arange(size + -size % self._mesh.size) % size), size)

    def __call__(self, function: Callable, static: tuple, *batches: Any) -> Batch:
        return BatchMap.together([(self, batches)], function, static)[0]

    @staticmethod
    def together(
        calls: Sequence[tuple["BatchMap", Sequence[Any]]], function: Callable, static: tuple, width: int = 1
    ) -> list[Batch]:
        """Several maps, each with its own batches, as one. All must have one form, and are compiled once.

        Where they are vectorised, repeats fill them up to `width`, so that fewer can go on with the same code.
        """
        first, shared = calls[0][0], [own._shared for own, _ in calls]
        call = _jitted(function, static, first._mesh, first._vectorise, first._optimisation)
        placed = [[own.as_batch(batch) for batch in batches] for own, batches in calls]
        contents, size = [tuple(batch.content for batch in own) for own in placed], placed[0][0].size
        if first._mesh is None:
            work = [
                (own, member) for own, each in zip(shared, contents, strict=True) for member in zip(*each, strict=True)
            ]
            compiled = _compiled(call, *form_of(work[0]))  # first, or each thread would compile
            done = list(_threads().map(lambda each: jax.block_until_ready(compiled(*each)), work))
            return [Batch(done[k : k + size], size) for k in range(0, len(done), size)]
        contents = _placed(contents, NamedSharding(first._mesh, PartitionSpec("batch")))
        if first._vectorise:
            spare = max(width - len(calls), 0)
            results = call(shared + shared[:1] * spare, contents + contents[:1] * spare)[: len(calls)]
        else:
            results = [call([own], [each])[0] for own, each in zip(shared, contents, strict=True)]
        if jax.process_count() > 1:
            results = multihost_utils.process_allgather(results, tiled=True)
        return [Batch(result, size) for result in results]
