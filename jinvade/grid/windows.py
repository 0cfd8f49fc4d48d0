"""Kernel sums from one sublattice to each invaded cell in its own year, by reading a window around that cell."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jinvade.grid.sublattices import radii, sampled, shifts
from jinvade.inference.arrays import fold_chosen, integers, into, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.loops import at_once

_BATCH = 256


def _pick(u: Array, weights: Array) -> Array:
    reached = jnp.cumsum(weights)
    return jnp.argmax((reached >= u * reached[-1]) & (weights > 0)).astype(jnp.int32)


class Windows(NamedTuple):
    """The cells of sublattice p within reach of a cell of sublattice q: the nearest, and a window of the far ones.

    Cells are numbered by sublattice, and then by column and row within it.

    Attributes:
        start, nearest: The columns and rows from the cell to the window's first cell, and to the nearest one.
        far: Each route's kernel in the window, with 0 for the nearest cell.
        near: Each route's kernel at the nearest cell.
        margins: The padding of a sublattice within which every window lies.
    """

    start: Int[Array, "p q 2"]
    nearest: Int[Array, "p q 2"]
    far: Float[Array, "p q routes across up"]
    near: Float[Array, "p q routes"]
    shape: tuple[int, ...]
    margins: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, kernels: tuple[Array, ...], shape: tuple[int, ...], stride: int) -> "Windows":
        shift, reach = shifts(stride), radii(kernels)
        start, nearest, size = (
            -((shift + reach) // stride),
            -((shift + (stride - 1) // 2) // stride),
            2 * reach // stride + 1,
        )
        x, y = (start[..., k, None] + np.arange(size[k]) == nearest[..., k, None] for k in range(2))
        far = sampled(kernels, shift + stride * start, size, stride) * ~(x[..., None] & y[..., None, :])[:, :, None]
        near = sampled(kernels, shift + stride * nearest, np.ones(2, int), stride)[..., 0, 0]
        margins = zip((-start.min((0, 1))).tolist(), (start.max((0, 1)) + size - 1).tolist(), strict=True)
        return cls(integers(start), integers(nearest), far, near, shape, tuple(margins))

    def nearest_cells(self, part: Array) -> tuple[Int[Array, " cells"], Float[Array, "routes cells"]]:
        """For every cell, the number within the sublattice of the nearest cell there, and the kernels between them."""
        (nx, ny), step = self.shape, self.nearest[part, :, None, None]
        i, j = slots(nx)[:, None] + step[..., 0], slots(ny) + step[..., 1]
        inside = (i >= 0) & (i < nx) & (j >= 0) & (j < ny)
        kernels = self.near[part].T[..., None, None] * inside
        return unfused((jnp.where(inside, i * ny + j, 0).ravel(), kernels.reshape(len(kernels), -1)))

    def _reader(self, part: Array, emission: Array, invaded: Array) -> Callable[[Array], tuple[Array, Array]]:
        """From some cells to their own sublattices, and to the emission in their windows in their years."""
        (nx, ny), start, size = self.shape, self.start[part, :, None, None], (1, *self.far.shape[-2:])
        padded = unfused(jnp.pad(emission, ((0, 0), *self.margins)))
        i, j = slots(nx)[:, None] + start[..., 0] + self.margins[0][0], slots(ny) + start[..., 1] + self.margins[1][0]
        corners = unfused(jnp.stack(jnp.broadcast_arrays(invaded.reshape(-1, nx, ny), i, j), -1).reshape(-1, 3))
        cut = jax.vmap(lambda corner: lax.dynamic_slice(padded, corner, size, allow_negative_indices=False))
        return lambda cell: (lax.div(cell, integers(nx * ny)), unfused(cut(unfused(corners[cell]))))

    def _batch(self, cells: int, least: int) -> int:
        return at_once(cells, 4 * self.far[0, 0].size, least)

    def far_pressure(self, part: Array, emission: Array, invaded: Array) -> Float[Array, "routes cells"]:
        """On each invaded cell in its year of invasion, from the far cells of a sublattice with this emission."""
        read, (parts, routes) = self._reader(part, emission, invaded), self.far.shape[1:3]
        kernels = unfused(self.far[part].reshape(parts * routes, -1).T)

        def take(sums: Array, cell: Array, used: Array) -> Array:
            own, windows = read(cell)
            # One product with the kernels of all sublattices is faster than to pick each cell's own.
            every = jnp.matmul(windows.reshape(len(cell), -1), kernels, precision=lax.Precision.HIGHEST)
            return into(sums, cell, used).set(every.reshape(-1, routes)[slots(len(cell)) * parts + own])

        none = jnp.zeros((len(invaded), routes), emission.dtype)
        return fold_chosen(invaded < len(emission), self._batch(len(invaded), _BATCH), take, none).T

    def first_children(
        self, u: Array, part: Array, emission: Array, invaded: Array, weights: Array, chosen: Bool[Array, " cells"]
    ) -> Int[Array, "nx ny"]:
        """Give each chosen cell a far infector j on the sublattice, in proportion to sum_routes weight * f_ij S_j(x_i).

        Returns:
            For each cell of the sublattice, the year of its first such child, or a year long after the last.
        """
        read, (nx, ny) = self._reader(part, emission, invaded), self.shape

        def take(first: Array, cell: Array, used: Array) -> Array:
            own, windows = read(cell)
            hazards = windows[:, 0] * (self.far[part, own] * weights.T[cell, :, None, None]).sum(1)
            column = jax.vmap(_pick)(u[0, cell], hazards.sum(2))
            row = jax.vmap(_pick)(u[1, cell], hazards[slots(len(cell)), column])
            start = self.start[part, own]
            infector = cell % (nx * ny) + (start[:, 0] + column) * ny + start[:, 1] + row
            return into(first, infector, used).min(invaded[cell])

        none = jnp.full(nx * ny, 2**30, jnp.int32)
        return fold_chosen(chosen, self._batch(len(invaded), _BATCH // 8), take, none).reshape(nx, ny)
