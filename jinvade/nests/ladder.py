"""The convolutions of fine maps with any round kernel, from those with a ladder of normal laws.

A round jump is normal, with a standard deviation of scale * chi(3). The rungs are evenly spaced in its log, where
the trapezoid rule is all but exact. So a kernel is a weight for each rung, and no sweep convolves a fine map.
"""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jinvade.inference.arrays import floats, integers
from jinvade.inference.fusion import unfused
from jinvade.nests.jumps import normal_transfers
from jinvade.nests.lattice_cells import between_centres, cell_means, sharpened
from jinvade.nests.parameters import Params

_STEP = 0.4  # from rung to rung, in the log
_SHORTEST, _LONGEST = 0.12, 3  # the scales that the rungs cover: in fine cells, and in lengths of the region
_BELOW, _ABOVE = 3, 5  # how many times narrower and wider than its scale a kernel's rungs must reach


def moments(maps: Array, convolved: Array, shape: tuple[int, int]) -> Float[Array, "maps maps nx ny"]:
    """The mean of each map times each convolved one, in each cell of a lattice."""
    return cell_means(maps[:, None] * convolved, shape)


@eqx.filter_jit
def _rungs(maps: Array, along_x: Array, along_y: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    def one(along: tuple[Array, Array]) -> tuple[Array, Array]:
        convolved = jnp.einsum("ia,kab,jb->kij", along[0], maps, along[1], precision="highest")
        return sharpened(convolved), moments(maps, convolved, shape)

    values, means = jax.lax.map(one, (along_x, along_y))
    return values.transpose(2, 3, 1, 0), means


class Ladder(eqx.Module):
    """For each rung, the convolved maps as `sharpened` values, and their `moments`. The first rung is no jump."""

    values: Float[Array, "mx my maps rungs"]
    moments: Float[Array, "rungs maps maps nx ny"]
    widths: tuple[float, ...] = eqx.field(static=True)

    @classmethod
    def over(cls, maps: Array, borders: Sequence[np.ndarray], shape: tuple[int, int]) -> "Ladder":
        least, most = _SHORTEST * min(own[1] for own in borders), _LONGEST * max(own[-1] for own in borders)
        widths = np.exp(np.arange(np.log(least / _BELOW), np.log(most * _ABOVE) + _STEP, _STEP))
        sd = floats(np.append(least * 1e-6, widths))
        along_x, along_y = jax.jit(lambda sd: [normal_transfers(sd, own) / own[1] for own in borders])(sd)
        return cls(*_rungs(maps, along_x, along_y, shape), tuple(widths.tolist()))

    def weights(self, params: Params) -> Float[Array, " rungs"]:
        """Below the ladder, a jump's effect is in proportion to its scale. Above it, that follows the kernel's density
        at half the region's length.
        """
        own = params.scales[0][:, None]
        scale = jnp.clip(own, _BELOW * self.widths[0], self.widths[-1] / _ABOVE)
        chi = floats(self.widths) / scale
        shares = jax.nn.softmax(3 * jnp.log(chi) - chi**2 / 2, 1)
        short, long = jnp.minimum(own / scale, 1), jnp.minimum(scale / own, 1)
        long = long**2 * jnp.exp((1 - long) / (2 * _LONGEST))
        return unfused((params.jump_weight[:, None] * jnp.hstack([1 - short, shares * short * long])).sum(0))

    def at(self, x: Array, y: Array) -> Float[Array, "places maps rungs"]:
        """The values at places in the unit square."""
        (mx, my), (i, j, u, v) = self.values.shape[:2], between_centres(self.values.shape[:2], x, y)
        corners = self.values.reshape(mx * my, *self.values.shape[2:])[
            jnp.add.outer(integers([0, 1, my, my + 1]), i * my + j)
        ]
        shares = jnp.stack([(1 - u) * (1 - v), (1 - u) * v, u * (1 - v), u * v])
        return sum(shares[k, :, None, None] * corners[k] for k in range(4))  # type: ignore[return-value]
