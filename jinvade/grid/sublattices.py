"""The lattice as interleaved sublattices, each of every few columns and rows, and kernel sums between them."""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jinvade.grid.kernel import fft_shape, spectrum
from jinvade.inference.arrays import floats


def separate(values: Array, stride: int, fill: float = 0) -> Array:
    """From [..., nx, ny] to [stride * stride, ..., nx / stride, ny / stride]."""
    *rest, nx, ny = values.shape
    values = jnp.pad(values, [(0, 0)] * len(rest) + [(0, -nx % stride), (0, -ny % stride)], constant_values=fill)
    blocks = values.reshape(*rest, -(-nx // stride), stride, -(-ny // stride), stride)
    return jnp.moveaxis(blocks, (-3, -1), (0, 1)).reshape(stride**2, *rest, blocks.shape[-4], blocks.shape[-2])


def interleave(parts: Array, shape: tuple[int, int]) -> Array:
    """The inverse of `separate`, for one value a cell."""
    stride, (_, nx, ny) = round(len(parts) ** 0.5), parts.shape
    whole = parts.reshape(stride, stride, nx, ny).transpose(2, 0, 3, 1).reshape(stride * nx, stride * ny)
    return whole[: shape[0], : shape[1]]


def shifts(stride: int) -> np.ndarray:
    """For sublattices p and q, the columns and rows from the first cell of q to that of p."""
    corners = np.array([*itertools.product(range(stride), repeat=2)])
    return corners[:, None] - corners


def sampled(kernels: tuple[Array, ...], first: np.ndarray, size: np.ndarray, stride: int) -> Array:
    """Each stencil at `size` offsets each way, which are `stride` apart and begin at those in `first[..., :]`."""

    def one(kernel: Array) -> Array:
        x, y = (first[..., k, None] + stride * np.arange(size[k]) + kernel.shape[k] // 2 for k in range(2))
        x, y = (np.where((own >= 0) & (own < n), own, n) for own, n in zip((x, y), kernel.shape, strict=True))
        return jnp.pad(kernel, (0, 1))[x[..., None], y[..., None, :]]

    return jnp.stack([*map(one, kernels)], first.ndim - 1)


def radii(kernels: tuple[Array, ...]) -> np.ndarray:
    """The furthest that any stencil reaches, in columns and in rows."""
    return np.max([kernel.shape for kernel in kernels], 0) // 2


class Coupling(NamedTuple):
    """`kernels[p, q, route]` carries the spectrum of a field on sublattice q to its kernel sum on sublattice p."""

    kernels: Complex[Array, "parts parts routes across up"]
    shape: tuple[int, ...]
    lengths: tuple[int, ...]

    @classmethod
    def of(cls, kernels: tuple[Array, ...], lattice: tuple[int, int], stride: int) -> "Coupling":
        shape = tuple(-(-n // stride) for n in lattice)
        reach = np.minimum(-(-radii(kernels) // stride), np.subtract(shape, 1))
        weights = sampled(kernels, shifts(stride) - stride * reach, 2 * reach + 1, stride)
        return cls(spectrum(weights, lengths := fft_shape(shape, tuple(reach.tolist()))), shape, lengths)

    def forward(self, field: Array) -> Array:
        return jnp.fft.rfft2(field, self.lengths)

    def back(self, spectra: Array) -> Array:
        return jnp.maximum(jnp.fft.irfft2(spectra, self.lengths)[..., : self.shape[0], : self.shape[1]], 0)

    def from_others(self, part: Array, spectra: Complex[Array, "parts #routes steps across up"]) -> Array:
        """For each route, the spectrum of the kernel sum on one sublattice, from all the others."""
        kernels = self.kernels[part].at[part].set(0)[:, :, None]
        return sum(kernels[q] * spectra[q] for q in range(len(kernels)))  # type: ignore[return-value]

    def within(self, part: Array, targets: Array, sources: Array) -> Float[Array, " routes"]:
        """The sum of target * kernel * source over the years and the pairs of one sublattice, by Parseval's theorem."""
        twice = floats(np.r_[1, np.full(self.lengths[1] // 2 - 1, 2), 1] / np.prod(self.lengths))
        return ((targets.conj() * sources).real.sum(1) * self.kernels[part, part].real * twice).sum((1, 2))

    def own_ratio(self, rates: Array) -> Float[Array, ""]:
        """What a cell sends to its own sublattice, over what it sends to the others."""
        masses = (self.kernels[0, :, :, 0, 0].real * rates).sum(1)
        return masses[0] / jnp.maximum(masses[1:].sum(), 1e-30)
