"""The geometry of a lattice: its cells, the areas that they share with others, and values between their centres."""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jinvade.inference.arrays import floats, integers
from jinvade.inference.fusion import unfused
from jinvade.inference.scatters import pick
from jinvade.nests.world import World


def overlaps(borders: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The length that each interval of the first row of borders shares with each of the second."""
    return np.maximum(np.minimum.outer(borders[1:], cells[1:]) - np.maximum.outer(borders[:-1], cells[:-1]), 0)


def borders_of(world: World, shape: tuple[int, ...], *, graded: bool = False) -> list[np.ndarray]:
    """Of a lattice's cells, along each axis."""
    even = [np.linspace(-1, 1, n + 1) for n in shape]
    return [(1 + u * (2 - abs(u) if graded else 1)) / 2 * side for u, side in zip(even, world.bounds[2:], strict=True)]


def evened(place: Array, cells: int) -> Array:
    """From a place between 0 and 1 on a graded axis to where it would lie, were the cells equal.

    The last term allows for a cell's mean leaning to its wider side.
    """
    inward = jnp.sqrt(jnp.maximum(jnp.minimum(place, 1 - place) / 2 - 1 / (6 * cells**2), 0))
    return jnp.where(place < 0.5, inward, 1 - inward)


def summed(world: World, chosen: np.ndarray, borders: list[np.ndarray], box: tuple[float, ...]) -> np.ndarray:
    """The area of a box that lies both in the chosen cells of the world and in each cell of a lattice."""
    along_x, along_y = (
        overlaps(borders[k], np.clip(np.arange(world.shape[k] + 1) * world.cell, box[k], box[k + 2])) for k in range(2)
    )
    return along_x @ chosen @ along_y.T


def beside(values: Array) -> Array:
    """The sum of each cell's four neighbours, along the last two axes. Past a border, the cell stands in for them."""
    around = jnp.pad(values, [(0, 0)] * (values.ndim - 2) + [(1, 1)] * 2, mode="edge")
    return around[..., 2:, 1:-1] + around[..., :-2, 1:-1] + around[..., 1:-1, 2:] + around[..., 1:-1, :-2]


def covariance(first: Array, second: Array) -> Array:
    """Within each cell, of two smooth fields with these means. It follows from their gradients."""
    along_x, along_y = map(jnp.multiply, *(jnp.gradient(own, axis=(-2, -1)) for own in (first, second)))
    return (along_x + along_y) / 12


def sharpened(means: Array) -> Array:
    """From the means of cells to values for `bilinear`. Each of the two blurs, by 1/24 and 1/12 of the curvature."""
    return unfused(means - (beside(means) - 4 * means) / 8)


def between_centres(shape: Sequence[int], x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
    """For places in the unit square, the cell to the south-west of each, and how far it lies towards the next."""
    nx, ny = shape
    u, v = jnp.clip(x * nx - 0.5, 0, nx - 1), jnp.clip(y * ny - 0.5, 0, ny - 1)
    i, j = jnp.minimum(u.astype(jnp.int32), nx - 2), jnp.minimum(v.astype(jnp.int32), ny - 2)
    return i, j, u - i, v - j


def bilinear(table: Array, x: Array, y: Array, layers: Sequence[Array | int] = (0,)) -> Array:
    """The first layer less any second, between the centres of cells that tile the unit square.

    All are read at once, so that the gradient is one scatter. XLA would merge several or not by their lengths, and the
    rounding would follow the capacity.
    """
    (nx, ny), (i, j, u, v) = table.shape[-2:], between_centres(table.shape[-2:], x, y)
    at, u, v = unfused((jnp.stack([(layer * nx + i) * ny + j for layer in layers]), u, v))
    corners = unfused(pick(table.ravel(), jnp.add.outer(integers([0, 1, ny, ny + 1]), at), in_range=True))
    south_west, north_west, south_east, north_east = (reduce(jnp.subtract, corner) for corner in corners)
    west, east = (1 - v) * south_west + v * north_west, (1 - v) * south_east + v * north_east
    return unfused((1 - u) * west + u * east)


def cell_means(values: Array, shape: tuple[int, int]) -> Array:
    """From equal cells along the last two axes to the means over fewer that tile the same region."""
    along_x, along_y = (
        floats(n * overlaps(np.linspace(0, 1, n + 1), np.linspace(0, 1, m + 1)))
        for n, m in zip(shape, values.shape[-2:], strict=True)
    )
    return jnp.einsum("ia,...ab,jb->...ij", along_x, values, along_y, precision="highest")
