"""The power-law kernel with its two-dimensional correction (E4.2), and sums over it by FFT."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.fft import next_fast_len

from jinvade.grid.data import World
from jinvade.inference.arrays import floats


def _integral(low: np.ndarray | float, high: np.ndarray | float, shape: Array) -> Array:
    """Of x**-shape, in a form that is smooth through shape = 1."""
    span = floats(np.log(high / low))
    power = (1 - shape) * span
    small = jnp.abs(power) < 1e-2
    safe = jnp.where(small, 1, power)
    growth = jnp.where(small, 1 + power * (1 / 2 + power * (1 / 6 + power / 24)), jnp.expm1(safe) / safe)
    return jnp.exp((1 - shape) * floats(np.log(low))) * span * growth


def kernel_at(distance: np.ndarray, shape: Array, cell: tuple[float, float], max_distance: float) -> Array:
    """The share of a source's propagules that reach one cell at each distance d (E4.2, from E4.1):

        f(d) = m / (4 d) * integral_{d - m}^{d + m} x^-shape dx / integral_m^{m + max_distance} x^-shape dx

    m is the radius of a circle with a cell's area. The source's own cell gets none, nor does any beyond `max_distance`.
    """
    radius = np.sqrt(cell[0] * cell[1] / np.pi)
    reached = (distance > radius) & (distance <= max_distance * (1 + 1e-9))
    d = np.where(reached, distance / radius, 2)
    return floats(reached / (4 * d)) * _integral(d - 1, d + 1, shape) / _integral(1.0, 1 + max_distance / radius, shape)


def stencil(shape: Array, world: World, max_distance: float) -> Float[Array, "across up"]:
    """The kernel around a cell, which is at the centre. It goes no further than the lattice does."""
    radii = (min(int(max_distance / side + 1e-9), n - 1) for side, n in zip(world.cell, world.shape, strict=True))
    x, y = (np.arange(-r, r + 1) * side for r, side in zip(radii, world.cell, strict=True))
    return kernel_at(np.hypot(x[:, None], y), shape, world.cell, max_distance)


def fft_shape(shape: tuple[int, ...], reach: tuple[int, ...]) -> tuple[int, ...]:
    """Even lengths at which a circular sum does not wrap."""
    return tuple(
        2 * next_fast_len(-(-max(n + r, 2 * r + 1) // 2), real=True) for n, r in zip(shape, reach, strict=True)
    )


def spectrum(weights: Array, lengths: tuple[int, ...]) -> Array:
    """Of centred weights in the last two axes."""
    sides = weights.shape[-2:]
    padding = [(0, 0)] * (weights.ndim - 2) + [(0, n - side) for n, side in zip(lengths, sides, strict=True)]
    return jnp.fft.rfft2(jnp.roll(jnp.pad(weights, padding), [-(side // 2) for side in sides], (-2, -1)))


def convolve(sources: Float[Array, "... nx ny"], kernel: Float[Array, "across up"]) -> Float[Array, "... nx ny"]:
    """For each cell i, sum_j f_ij sources_j, where f is a `stencil`."""
    nx, ny = sources.shape[-2:]
    lengths = fft_shape((nx, ny), tuple(side // 2 for side in kernel.shape))
    total = jnp.fft.irfft2(jnp.fft.rfft2(sources, lengths) * spectrum(kernel, lengths).real, lengths)
    return jnp.maximum(total[..., :nx, :ny], 0)
