"""Lattices and first records that the model cannot produce."""

from collections.abc import Iterator

import jax.numpy as jnp

from jinvade.grid.data import KINDS, Data
from jinvade.grid.parameters import Priors
from jinvade.inference.faults import Fault


def faults(data: Data, priors: Priors) -> Iterator[Fault]:
    world, never = data.world, data.world.steps
    text = "must be a finite share of a cell, and 0 or more."
    yield Fault("data.world.area", ~(jnp.isfinite(world.area) & (world.area >= 0)), text)
    yield Fault("data.world.area", ~(world.area > 0).any(), "every cell is masked.")
    for kind in KINDS:
        for k, values in enumerate(getattr(world, kind)):
            yield Fault(f"data.world.{kind}[{k}]", ~jnp.isfinite(values), "is missing. Give a number, even if masked.")
    if world.surveys is not None and world.survey_chance is not None and data.negatives is not None:
        for name, values in (("data.world.surveys", world.surveys), ("data.negatives", data.negatives)):
            yield Fault(name, ~(jnp.isfinite(values) & (values >= 0)), "must be a finite number of surveys, 0 or more.")
        chance, shape = world.survey_chance, world.survey_shape
        yield Fault("data.world.survey_chance", ~((chance >= 0) & (chance <= 1)), "must be a chance, from 0 to 1.")
        yield Fault("data.world.survey_shape", ~(jnp.isfinite(shape) & (shape > 0)), "must be finite, and above 0.")
    for name in ("first", "last"):
        years = getattr(data, name)
        text = f"is no year of this world. Years count from 0, and {never} stands for no record."
        yield Fault(f"data.{name}", (years < 0) | (years > never), text)
    yield Fault("data.last", data.last < data.first, "is before data.first. Swap them.")
    text = "there is a record in a masked cell. Give the cell an area, or remove the record."
    yield Fault("data.first", (data.last < never) & (world.area == 0), text)
