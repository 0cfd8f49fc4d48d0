"""The surveys, and how to take them a group at a time."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jinvade.inference.arrays import floats, integers

T = TypeVar("T")


class Data(eqx.Module):
    """The surveys of one or more groups of patches. Groups exchange no colonists.

    Arrays given without the group axis make one group. The other arrays are broadcast to fit `visits`.

    Attributes:
        visits: How often each patch was visited, by group, year and patch. It is 0 where there was no survey.
        detections: How many of those visits had a find.
        distance: Between the patches of each group, in metres.
        size: The size K of each patch. A patch of size 0 is padding, and affects no result.

    Raises:
        ValueError: If `visits` lacks the year or the patch axis, or has fewer than two years.
    """

    visits: Int[Array, "groups years patches"]
    detections: Int[Array, "groups years patches"]
    distance: Float[Array, "groups patches patches"]
    size: Float[Array, "groups patches"]

    def __init__(self, visits: Any, detections: Any, distance: Any, size: Any = 1.0) -> None:
        visits = integers(visits)
        self.visits = visits[None] if visits.ndim == 2 else visits
        if self.visits.ndim != 3 or self.visits.shape[1] < 2:
            raise ValueError("Data needs visits by year and patch, for at least two years.")
        groups, _, patches = self.visits.shape
        self.detections = jnp.broadcast_to(integers(detections), self.visits.shape)
        self.distance = jnp.broadcast_to(floats(distance), (groups, patches, patches))
        self.size = jnp.broadcast_to(floats(size), (groups, patches))


def one_group(tree: T, group: int) -> T:
    """Data, parameters or a tuple of them, without the group axis. A parameter that the groups share has none."""
    return jax.tree.map(lambda v: v[group] if v.ndim else v, tree)


def unpadded(data: Data, group: int) -> Data:
    """One group, without the group axis and without its padding, which comes last."""
    own, n = one_group(data, group), int((data.size[group] > 0).sum())
    return one_group(Data(own.visits[:, :n], own.detections[:, :n], own.distance[:n, :n], own.size[:n]), 0)


def each_group(function: Callable[..., T], *arguments: Any) -> T:
    """Stacks `function(*one_group(arguments, g))` over the groups of the `Data` among the arguments."""
    groups = next(len(each.size) for each in arguments if isinstance(each, Data))
    if groups == 1:  # on a CPU, a batch of one matrix product is slower than the product
        return jax.tree.map(lambda v: v[None], function(*one_group(arguments, 0)))
    arguments = jax.tree.map(lambda v: v if v.ndim else jnp.broadcast_to(v, groups), arguments)
    return jax.lax.map(lambda each: function(*each), arguments)
