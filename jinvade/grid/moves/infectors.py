"""Draw which invaded cells have a far infector on a sublattice, and sum up what all of them ask of it."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jinvade.grid.fields import Fields
from jinvade.grid.hazards import event
from jinvade.grid.invasion import emits, introductions
from jinvade.grid.parameters import Params
from jinvade.inference.fusion import unfused
from jinvade.inference.random import uniforms
from jinvade.inference.scatters import add_at


class Invasions(NamedTuple):
    """The years by sublattice, and as in `Exposure`, each route's target and pressure in the year of each invasion."""

    invaded: Int[Array, "parts nx ny"]
    targets: Float[Array, "routes cells"]
    pressures: Float[Array, "routes cells"]


class Children(NamedTuple):
    """What the invaded cells ask of one sublattice.

    Attributes:
        nearest, near: For every cell, the nearest one there, and its pressure by each route if it is a source.
        others: The pressure from all other sublattices.
        by_far, far_hazard: Whether a cell has a far infector there, and its hazard from all far cells there.
        limit: The year before which each cell of the sublattice must be a source.
        help: What its being one in each year adds to the log chance of the cells to which it is the nearest.
    """

    nearest: Int[Array, " cells"]
    near: Float[Array, "routes cells"]
    others: Float[Array, "routes cells"]
    by_far: Bool[Array, " cells"]
    far_hazard: Float[Array, " cells"]
    limit: Int[Array, "nx ny"]
    help: Float[Array, "steps nx ny"]


def pressures_from(fields: Fields, part: Array, invaded: Array, nearest: Array, near: Array) -> tuple[Array, Array]:
    """On every invaded cell in its year, from the far cells of a sublattice and from the nearest."""
    far = fields.windows.far_pressure(part, fields.emitted(part, invaded[part]), invaded.ravel())
    return far, near * emits(fields.world, invaded[part].ravel()[nearest], invaded.ravel())


def draw_children(key: PRNGKeyArray, params: Params, fields: Fields, part: Array, invasions: Invasions) -> Children:
    """A Gibbs draw of one term of each invaded cell's factor of E2.6.

    Let its hazard in its year be a_i + b_i, where b_i = sum_j b_ij comes from the sublattice's cells other than the one
    nearest to i. With phi(b) = (1 - exp(-b)) / b, its factor splits into

        1 - exp(-a_i - b_i) = (1 - exp(-a_i)) + sum_j exp(-a_i) b_ij phi(b_i)

    The first term, by far the likeliest, names no infector, so no order of events holds the years fast. Any other names
    a far infector j, which must then be a source in time. Given the years, the cells are independent.
    """
    never, year, size = fields.world.steps, invasions.invaded.ravel(), fields.in_use[0].size
    nearest, near = fields.windows.nearest_cells(part)
    sources = fields.sources[part].reshape(-1, size)
    near = unfused(near * unfused(sources[jnp.minimum(year, len(sources) - 1), nearest]))
    far, close = pressures_from(fields, part, invasions.invaded, nearest, near)
    weights, others = fields.rates[:, None] * invasions.targets, jnp.maximum(invasions.pressures - far - close, 0)
    rest = invasions.targets[0] * introductions(params, year) + (weights * others).sum(0)
    far, close, near_hazard = ((weights * pressure).sum(0) for pressure in (far, close, near))
    u = uniforms(key, 3, len(year))
    by_far = unfused((year < never) & (u[0] * event(rest + close + far) > event(rest + close)))
    emission = fields.emitted(part, invasions.invaded[part])
    limit = fields.windows.first_children(u[1:], part, emission, year, weights, by_far)
    help_ = unfused(jnp.where(by_far, -near_hazard, jnp.log(event(rest + near_hazard) / event(rest))))
    help_ = add_at(jnp.zeros(never * size, far.dtype), year * size + nearest, year < never, help_)
    return Children(nearest, near, others, by_far, far, limit, help_.reshape(emission.shape))
