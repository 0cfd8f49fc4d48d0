"""The jump from parent to offspring: a mixture of laws that are Laplace along each axis, or round."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float
from scipy import linalg, special

from jinvade.inference.arrays import floats
from jinvade.inference.fusion import unfused
from jinvade.inference.random import choose, direction
from jinvade.inference.scatters import pick
from jinvade.nests.parameters import Params


class Kernel:
    """The paper's P(J) P(x) P(y) for one jump, with its type summed out.

        K(dx, dy) = sum over types of  weight * exp(-|dx| / scale_x - |dy| / scale_y) / (4 scale_x scale_y)

    The moves ask no more of a kernel than these methods, and that K(-d) = K(d).
    """

    draws = 3  # the rows of uniforms that `draw` takes
    axes = 2  # the scales of each type

    def __init__(self, params: Params) -> None:
        self._weight, (self._scale_x, self._scale_y) = params.jump_weight, params.scales

    def lengths(self, dx: Array, dy: Array) -> tuple[Array, Array]:
        """What each of the two scales divides in the exponent."""
        return jnp.abs(dx), jnp.abs(dy)

    def _log_parts(self, dx: Array, dy: Array) -> list[Array]:
        """Each type's log weight and density. A list, since XLA handles a short last axis badly."""
        level = jnp.log(self._weight / (4 * self._scale_x * self._scale_y))
        level, decay_x, decay_y = unfused((level, 1 / self._scale_x, 1 / self._scale_y))
        return [level[j] - jnp.abs(dx) * decay_x[j] - jnp.abs(dy) * decay_y[j] for j in range(len(level))]

    def _shares(self, dx: Array, dy: Array) -> tuple[list[Array], Array]:
        parts = self._log_parts(*unfused((dx, dy)))
        top = functools.reduce(jnp.maximum, parts)
        return [jnp.exp(part - top) for part in parts], top

    def log_density(self, dx: Array, dy: Array) -> Array:
        shares, top = self._shares(dx, dy)
        return unfused(top + jnp.log(functools.reduce(jnp.add, shares)))

    def relative(self, dx: Array, dy: Array, log_unit: Array | float = 0) -> Array:
        """The density over exp(log_unit), up to exp(60). An option that likely is chosen for certain anyway."""
        return functools.reduce(jnp.add, (jnp.exp(jnp.minimum(p - log_unit, 60)) for p in self._log_parts(dx, dy)))

    def draw_type(self, u: Array, dx: Array, dy: Array) -> Array:
        """The type of each jump, given its length."""
        return choose(u, self._shares(dx, dy)[0])

    def _draw_scales(self, u: Array) -> tuple[Array, Array]:
        kind = choose(u, self._weight)
        scale_x, scale_y = self._scale_x[0], self._scale_y[0]
        for j in range(1, len(self._weight)):
            scale_x = jnp.where(kind == j, self._scale_x[j], scale_x)
            scale_y = jnp.where(kind == j, self._scale_y[j], scale_y)
        return scale_x, scale_y

    def draw(self, u: Float[Array, "draws n"]) -> tuple[Array, Array]:
        scale_x, scale_y = self._draw_scales(u[0])
        return scale_x * _laplace(u[1]), scale_y * _laplace(u[2])

    def _products(self, borders: Sequence[np.ndarray], nodes: int, smooth: bool) -> tuple[Array, Array]:
        """The transfers along each axis, for terms whose products add up to the kernel."""
        along_x, along_y = (
            _transfers(_narrowed(scale, own, 2, 1) if smooth else scale, own)
            for scale, own in zip((self._scale_x, self._scale_y), borders, strict=True)
        )
        return along_x * self._weight[:, None, None], along_y

    def averaging(self, borders: Sequence[np.ndarray], nodes: int, *, smooth: bool = False) -> Partial:
        """A function from a value in each cell of a lattice to its mean over the jumps that start in each cell.

        `borders` are those of the cells along each axis. Jumps that leave the lattice count as 0. The function is a
        tree of arrays. A round kernel takes `nodes` terms for each type. The values are taken to be even within each
        cell or, if the cells are equal and that is asked for, to be the means of a `smooth` field.
        """
        (along_x, along_y), areas = self._products(borders, nodes, smooth), cell_areas(borders)
        return Partial(_averaged, *unfused((jnp.hstack(list(along_x)), along_y)), floats(1 / areas))


class RoundKernel(Kernel):
    """K(dx, dy) = sum over types of  weight * exp(-r / scale) / (2 pi scale^2), for a jump of length r.

    The length is Gamma(2, scale). Equally, the jump is normal with a standard deviation of scale * chi(3).
    """

    draws, axes = 4, 1

    def lengths(self, dx: Array, dy: Array) -> tuple[Array, Array]:
        return jnp.sqrt(dx * dx + dy * dy), jnp.zeros_like(dx)

    def _log_parts(self, dx: Array, dy: Array) -> list[Array]:
        level, decay = unfused((jnp.log(self._weight / (2 * np.pi * self._scale_x**2)), 1 / self._scale_x))
        return [level[j] - self.lengths(dx, dy)[0] * decay[j] for j in range(len(level))]

    def draw(self, u: Float[Array, "draws n"]) -> tuple[Array, Array]:
        length, (east, north) = -self._draw_scales(u[0])[0] * jnp.log(u[1] * u[2]), direction(u[3])
        return unfused((length * east, length * north))

    def _products(self, borders: Sequence[np.ndarray], nodes: int, smooth: bool) -> tuple[Array, Array]:
        """A normal law is a product along the axes, and Gauss's rule sums over its standard deviation."""
        widths, shares = map(floats, _chi_rule(nodes))
        sd, weight = jnp.outer(self._scale_x, widths).ravel(), jnp.outer(self._weight, shares).ravel()
        along_x, along_y = (
            normal_transfers(_narrowed(sd, own, 1, np.sqrt(2 / np.pi)) if smooth else sd, own) for own in borders
        )
        return along_x * weight[:, None, None], along_y


def kernel_of(params: Params) -> Kernel:
    return Kernel(params) if params.jump_scale is None else RoundKernel(params)


def _narrowed(scale: Array, borders: np.ndarray, variance: float, mean: float) -> Array:
    """The scale at which transfers between cells have the law's own variance, given that and its mean length at 1.

    Cells of side h add h^2 / 6 to the variance of a wide law, and give a narrow one h times its mean length.
    """
    ratio = (scale / borders[1]) ** 2
    narrow, wide = (mean / variance) ** 2, 1 / (6 * variance)
    return scale * jnp.sqrt(ratio / (ratio + wide + (narrow - wide) / (1 + (3 * variance * ratio) ** 2)))


def _chi_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights for chi(3), from its moments."""
    power = np.add.outer(*[np.arange(nodes)] * 2)
    plain, shifted = (2 ** (k / 2) * special.poch(1.5, k / 2) for k in (power, power + 1))
    widths, vectors = linalg.eigh(shifted, plain)
    return widths, (plain[0] @ vectors) ** 2


def normal_transfers(sd: Float[Array, " terms"], borders: np.ndarray) -> Float[Array, "terms cells cells"]:
    """As `_transfers`: second differences of the mean overshoot of each distance between two borders."""
    gaps, which = np.unique(abs(np.subtract.outer(borders, borders)).round(6), return_inverse=True)
    sd = jnp.minimum(sd, 30 * borders[-1])[:, None]  # Wider laws all but miss the lattice, and would lose precision.
    z = floats(gaps) / sd
    beyond = sd * (jnp.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z / 2 * jax.scipy.special.erfc(z / np.sqrt(2)))
    index = np.add.outer(len(gaps) * np.arange(len(sd)), which.reshape(len(borders), -1))
    table = pick(unfused(beyond).ravel(), index, in_range=True)
    return floats(np.diag(np.diff(borders))) - jnp.diff(jnp.diff(table, axis=1), axis=2)


def cell_areas(borders: Sequence[np.ndarray]) -> np.ndarray:
    return np.outer(*map(np.diff, borders))


def _separable(along_x: Array, along_y: Array, values: Array) -> Array:
    """Each type is a product of two laws, so it takes two matrix products."""
    by_type = jnp.matmul(values, along_y, precision="highest")
    return jnp.matmul(along_x, by_type.reshape(-1, values.shape[1]), precision="highest")


def _backward(inputs: tuple[Array, Array, Array], slope: Array) -> tuple[Array, Array, Array]:
    """The transfers are their own transpose. XLA's transposed products are several times slower on a CPU."""
    along_x, along_y, values = inputs
    product, (nx, ny) = functools.partial(jnp.matmul, precision="highest"), values.shape
    to_x = product(slope, unfused(product(values, along_y).reshape(-1, ny).T))
    to_y = product(unfused(values.T), product(unfused(along_x.T), slope).reshape(-1, nx, ny))
    return to_x, to_y, _separable(along_x, along_y, slope)


_symmetric = jax.custom_vjp(_separable)
_symmetric.defvjp(lambda *inputs: (_separable(*inputs), inputs), _backward)


def _averaged(along_x: Array, along_y: Array, per_area: Array, values: Array) -> Array:
    return per_area * _symmetric(along_x, along_y, values)


def _laplace(u: Array) -> Array:
    return jnp.where(u < 0.5, 1, -1) * jnp.log(2 * jnp.minimum(u, 1 - u))


def _transfers(scale: Float[Array, " types"], borders: np.ndarray) -> Float[Array, "types cells cells"]:
    """The chance that a Laplace jump ends in one cell of an axis, integrated over its start in another."""
    sides, scale = floats(np.diff(borders)), scale[:, None, None]
    beyond = np.subtract.outer(borders[:-1], borders[1:])
    gap, leaves = floats(np.maximum(np.maximum(beyond, beyond.T), 0)), -jnp.expm1(-sides / scale)
    apart = leaves * leaves.mT * scale / 2 * jnp.exp(-gap / scale)
    return jnp.where(np.eye(len(sides), dtype=bool), sides - scale * leaves, apart)
