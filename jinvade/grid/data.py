"""The lattice and its records. Years count from 0, and `steps` stands for never."""

from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jinvade.inference.arrays import floats, integers

KINDS = ("suitability", "sampling", "attraction")  # of covariate
LEVELS = ("age", "none", "suitability")
MAX_ASPECT = 3.0  # beyond pi, a neighbour's centre lies within the cell's own radius and the kernel has no meaning


def _layer(values: Any, steps: int, shape: tuple[int, int]) -> Array:
    values = floats(values)
    return jnp.broadcast_to(values, (steps if values.ndim == 3 and len(values) > 1 else 1, *shape))


class World(eqx.Module):
    """The lattice, its years and its covariates. Arrays are by column and row, with rows running north.

    Each argument is kept as the field of its name. `area`, the covariates and the law of the surveys are arrays, and
    the rest are static, so a change in them compiles anew. `cell` is kept as a pair, and each covariate gets an axis of
    years, of length 1 if it never changes.

    Args:
        shape: The number of columns and of rows.
        cell: A cell's side in metres, or its width and height.
        steps: The number of years. They count from 0, and `steps` itself stands for never.
        max_distance: The reach of the kernel, in metres.
        area: Each cell's land area over that of a full cell. A cell with 0 is masked.
        suitability: Covariates of the invasion, each by column and row, or by year, column and row. They are used as
            given, so standardise them first.
        sampling: Covariates of detection, in the same form.
        level: What detection grows with: a cell's "age" since invasion, its "suitability", or "none".
        weighted: Whether a source counts by its suitability and area.
        latency: The years that a cell waits before it is a source. With 0, it is one in the year after its invasion.
        jump_distance: The reach of long jumps, in metres, or None if there are none.
        attraction: Covariates that draw the long jumps, in the form of the others.
        surveys: The mean number of surveys of each cell in each year, if it is open to any, in that form too. With
            these, `sampling` of the parameters has one more entry: the log of a survey's hazard of a find over that of
            a chance sighting.
        survey_chance: The chance that it is open to any, in the same form.
        survey_shape: The shape of the negative binomial law of that number. Smaller is more clumped.
        effort: Where the surveys' entry stands among the others. By default, it is the last.

    Raises:
        ValueError: The level is unknown, a kernel reaches no other cell, a cell's sides differ over 3-fold, the latency
            is negative, or there is `attraction` without jumps.
    """

    shape: tuple[int, int] = eqx.field(static=True)
    cell: tuple[float, float] = eqx.field(static=True)
    steps: int = eqx.field(static=True)
    max_distance: float = eqx.field(static=True)
    level: str = eqx.field(static=True)
    weighted: bool = eqx.field(static=True)
    latency: int = eqx.field(static=True)
    jump_distance: float | None = eqx.field(static=True)
    effort: int = eqx.field(static=True)
    area: Float[Array, "nx ny"]
    suitability: tuple[Float[Array, "#steps nx ny"], ...]
    sampling: tuple[Float[Array, "#steps nx ny"], ...]
    attraction: tuple[Float[Array, "#steps nx ny"], ...]
    surveys: Float[Array, "#steps nx ny"] | None
    survey_chance: Float[Array, "#steps nx ny"] | None
    survey_shape: Float[Array, ""]

    def __init__(
        self,
        *,
        shape: Sequence[int],
        cell: Any,
        steps: int,
        max_distance: float,
        area: Any = 1.0,
        suitability: Sequence[Any] = (),
        sampling: Sequence[Any] = (),
        level: str = "age",
        weighted: bool = True,
        latency: int = 0,
        jump_distance: float | None = None,
        attraction: Sequence[Any] = (),
        surveys: Any = None,
        survey_chance: Any = 1.0,
        survey_shape: Any = 1.0,
        effort: int | None = None,
    ) -> None:
        width, height = (cell, cell) if np.ndim(cell) == 0 else cell
        self.shape, self.cell = (int(shape[0]), int(shape[1])), (float(width), float(height))
        self.steps, self.max_distance, self.level, self.weighted = int(steps), float(max_distance), level, weighted
        if level not in LEVELS:
            raise ValueError(f"The level is one of {LEVELS}.")
        if not min(self.cell) <= max_distance or max(self.cell) > MAX_ASPECT * min(self.cell):
            raise ValueError(f"max_distance must reach the next cell, whose sides differ at most {MAX_ASPECT:g}-fold.")
        if latency < 0 or latency % 1:
            raise ValueError("The latency is a whole number of years, 0 or more.")
        if len(attraction) if jump_distance is None else not min(self.cell) <= jump_distance:
            raise ValueError("Long jumps, and their attraction, need a jump_distance that reaches the next cell.")
        self.latency, self.jump_distance = int(latency), jump_distance and float(jump_distance)
        self.effort = len(sampling) if effort is None else int(effort)
        if not 0 <= self.effort <= len(sampling):
            raise ValueError(f"effort is a place among the sampling effects, from 0 to {len(sampling)}.")
        layer = partial(_layer, steps=self.steps, shape=self.shape)
        self.area = jnp.broadcast_to(floats(area), self.shape)
        self.suitability, self.sampling = tuple(map(layer, suitability)), tuple(map(layer, sampling))
        self.attraction = tuple(map(layer, attraction))
        self.surveys, self.survey_shape = None if surveys is None else layer(surveys), floats(survey_shape)
        self.survey_chance = None if surveys is None else layer(survey_chance)

    def arguments(self) -> dict[str, Any]:
        """Those that make this world."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def lengths(self) -> dict[str, int]:
        """The number of effects of each kind, by the name of their axis."""
        return {
            "suitability_covariate": len(self.suitability),
            "sampling_covariate": len(self.sampling) + (self.surveys is not None),
            "attraction_covariate": len(self.attraction),
        }

    @property
    def years(self) -> Int[Array, "steps 1 1"]:
        """The years from 0, shaped to broadcast against an array by column and row."""
        return jnp.arange(self.steps, dtype=jnp.int32)[:, None, None]


class Data(eqx.Module):
    """A world and the first record of each of its cells.

    Attributes:
        world: The lattice and its covariates.
        first: By column and row, the earliest year that the first record can have, or `steps` if there is none.
        last: The latest such year, or `steps`. It is `first` by default, so that every date is exact.
        negatives: By year, column and row, the surveys that found nothing, if the world has `surveys`. By default there
            were none. Those after a cell's first record are not used.

    Raises:
        ValueError: There are `negatives`, but the world has no `surveys`.
    """

    world: World
    first: Int[Array, "nx ny"]
    last: Int[Array, "nx ny"]
    negatives: Float[Array, "#steps nx ny"] | None

    def __init__(self, world: World, first: Any, last: Any = None, negatives: Any = None) -> None:
        if world.surveys is None and negatives is not None:
            raise ValueError("Negative surveys need a world with `surveys`, the number that each cell can expect.")
        negatives = 0 if negatives is None else negatives
        self.negatives = None if world.surveys is None else _layer(negatives, world.steps, world.shape)
        self.world, self.first = world, jnp.broadcast_to(integers(first), world.shape)
        self.last = self.first if last is None else jnp.broadcast_to(integers(last), world.shape)
