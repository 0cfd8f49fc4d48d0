"""Sum the ghosts out on a lattice, where no effort is mapped.

Let a_s(y) be the chance that a nest founded at y in step s takes, and that it or a descendant is found. The offspring
of a nest at x whose lines leave a find are Poisson, with the mean

    mu(x) = sum over its fertile steps s of rate * (K * a_s)(x),

    a_s(y) = establishment(y) * (1 - P(it is never found) * exp(-mu of that nest)).

This runs backward from the last step. The skeleton's density is then that of a whole history, with exp(-mu) in place
of each nest's exp(-rate * fertile steps), and with a in place of 1 under the arrivals and the initial nests.

A coarse cell blurs a coast, and would lose short jumps that really stay on land. So where some ground is uninhabitable,
K * a is taken as R * (K * a) / (K * land). The ratio is smooth, and comes from the lattice. R = K * land is the share
of jumps that stay on land, and takes only one convolution, on finer cells.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jinvade.inference.arrays import floats, integers, pick, slots
from jinvade.inference.fusion import settled
from jinvade.nests.life import Scene, Site
from jinvade.nests.state import UNTOUCHED
from jinvade.nests.world import World


def _overlaps(borders: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The length that each interval of the first row of borders shares with each of the second."""
    return np.maximum(np.minimum.outer(borders[1:], cells[1:]) - np.maximum.outer(borders[:-1], cells[:-1]), 0)


def _shares_along(world: World, shape: tuple[int, int], box: tuple[float, ...]) -> list[np.ndarray]:
    """For each axis, the share of a box's side that lies both in each cell of a lattice and in each of the world."""
    return [
        _overlaps(
            np.linspace(0, world.bounds[2 + k], shape[k] + 1),
            np.clip(np.arange(world.shape[k] + 1) * world.cell, box[k], box[k + 2]),
        )
        / (box[k + 2] - box[k])
        for k in range(2)
    ]


def _sharpened(means: Array) -> Array:
    """From the means of cells to values for `_bilinear`. Each of the two blurs, by 1/24 and 1/12 of the curvature."""
    around = jnp.pad(means, [(0, 0)] * (means.ndim - 2) + [(1, 1)] * 2, mode="edge")
    beside = around[..., 2:, 1:-1] + around[..., :-2, 1:-1] + around[..., 1:-1, 2:] + around[..., 1:-1, :-2]
    return settled(means - (beside - 4 * means) / 8)


def _bilinear(value: Callable[[Array], Array], nx: int, ny: int, x: Array, y: Array) -> Array:
    """Between the centres of cells that tile the unit square. `value` takes a cell's flat index."""
    u, v = jnp.clip(x * nx - 0.5, 0, nx - 1), jnp.clip(y * ny - 0.5, 0, ny - 1)
    i, j = jnp.minimum(u.astype(jnp.int32), nx - 2), jnp.minimum(v.astype(jnp.int32), ny - 2)
    at, u, v = settled((i * ny + j, u - i, v - j))
    west, east = ((1 - v) * value(at + step) + v * value(at + step + 1) for step in (0, ny))
    return settled((1 - u) * west + u * east)


class Lattice(eqx.Module):
    """The world's maps on cells that tile its region. They may be coarser or finer than its own.

    Attributes:
        shares: The share of each cell that has each land and habitat class.
        initial: The share of the initial box that is habitable, lies in each cell and has each land class.
        coast: The habitable share of each of the finer cells, or None if all ground is habitable.
    """

    shares: Float[Array, "land habitat nx ny"]
    initial: Float[Array, "land nx ny"]
    coast: Float[Array, "mx my"] | None

    @classmethod
    def over(cls, world: World, shape: tuple[int, int], coast: tuple[int, int]) -> "Lattice":
        """`coast` is the shape of the finer cells. Both need two cells a side."""
        land, habitat = np.asarray(world.land), np.asarray(world.habitat)

        def summed(chosen: np.ndarray, shape: tuple[int, int], box: tuple[float, ...] = world.bounds) -> np.ndarray:
            along_x, along_y = _shares_along(world, shape, box)
            return along_x @ chosen @ along_y.T

        lands, habitats = range(1, world.land_classes + 1), range(1, world.habitat_classes + 1)
        return cls(
            floats(
                np.array([[summed((land == k) & (habitat == h), shape) for h in habitats] for k in lands])
                * math.prod(shape)
            ),
            floats(np.array([summed(land == k, shape, world.initial or world.bounds) for k in lands])),
            None if land.all() else floats(summed(land > 0, coast) * math.prod(coast)),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.shares.shape[-2], self.shares.shape[-1]


class Spreading(NamedTuple):
    """The part of the recursion that depends on the jumps alone.

    Attributes:
        average: From a on the lattice to K * a.
        scale: With a coast, 1 / (K * land).
        staying, cell_staying: R on the finer cells, and its mean over the land of each cell of the lattice.
    """

    average: Partial
    scale: Array | None = None
    staying: Array | None = None
    cell_staying: Array | None = None

    @classmethod
    def of(cls, scene: Scene, lattice: Lattice) -> "Spreading":
        average = scene.kernel.averaging(lattice.shape, scene.world.bounds[2:])
        if lattice.coast is None:
            return cls(average)
        staying = scene.kernel.averaging(lattice.coast.shape, scene.world.bounds[2:])(lattice.coast)
        along_x, along_y = (
            floats(n * _overlaps(np.linspace(0, 1, n + 1), np.linspace(0, 1, m + 1)))
            for n, m in zip(lattice.shape, staying.shape, strict=True)
        )
        on_land, land = jnp.einsum(
            "ia,kab,jb->kij", along_x, jnp.stack([staying * lattice.coast, lattice.coast]), along_y, precision="highest"
        )
        scale = settled(1 / jnp.maximum(average(lattice.shares.sum((0, 1))), 1e-15))
        return cls(average, scale, _sharpened(staying), settled(on_land / jnp.maximum(land, 1e-15)))


class Prospects(NamedTuple):
    """What the recursion gives.

    Attributes:
        later: For a nest that is fertile from each turn to the end, mu in each cell. With a coast, mu / R.
        staying: R.
        arrivals, initial: The lines that leave a find, for a mean of one arrival in each step, or one initial nest.
    """

    later: Float[Array, "turns+1 nx ny"]
    staying: Float[Array, "mx my"] | None
    arrivals: Float[Array, ""]
    initial: Float[Array, ""]

    def found_lines(self, world: World, x: Array, y: Array, first: Array, stop: Array) -> Array:
        """mu of nests that are fertile from turn `first` to turn `stop` - 1."""
        (_, nx, ny), x, y = self.later.shape, x / world.bounds[2], y / world.bounds[3]
        later, (first, stop) = self.later.ravel(), settled((first * (nx * ny), stop * (nx * ny)))
        mu = _bilinear(lambda at: pick(later, first + at) - pick(later, stop + at), nx, ny, x, y)
        if self.staying is not None:
            mx, my = self.staying.shape
            mu *= _bilinear(partial(pick, self.staying.ravel()), mx, my, x, y)
        return settled(mu)


def _windows(scene: Scene, founded: np.ndarray) -> np.ndarray:
    """For each founding step, the weights that give mu from `later` at the next few turns."""
    world, turns = scene.world, scene.breeding.total
    first = np.searchsorted(scene.breeding.steps, founded + world.maturation)
    ends = np.stack([first, np.maximum(np.searchsorted(scene.breeding.steps, founded + world.longest_life), first)])
    ahead = np.where(ends < turns, ends - np.arange(turns + 1), -1)  # Past the last turn, `later` is 0.
    chosen = ahead[..., None] == np.arange(max(ahead.max(), 0) + 1)
    return chosen[0].astype(float) - chosen[1]


def prospects(scene: Scene, lattice: Lattice, spreading: Spreading) -> Prospects:
    world, params, founded = scene.world, scene.params, np.append(-1, scene.breeding.steps)
    windows, land, steps = floats(_windows(scene, founded)), slots(world.land_classes), integers(founded)[:, None]
    anywhere = Site(land, land, land >= 0, land, land, land)
    escapes = scene.log_escape(anywhere, steps, world.natural_end(steps), UNTOUCHED)
    # The chances that a nest itself is found and that it is not. Neither is taken from 1, since either may be tiny.
    fates = settled(jnp.stack([-jnp.expm1(escapes), jnp.exp(escapes)], 1))
    takes = settled((lattice.shares * params.establishment[:, None, None]).sum(1))

    rate = params.rate if spreading.scale is None else params.rate * spreading.scale

    def leaves_find(shares: Array, following: Array, window: Array, fate: Array) -> Array:
        mu = sum(window[k] * following[k] for k in range(len(window)))
        by_offspring = -jnp.expm1(-mu if spreading.cell_staying is None else -mu * spreading.cell_staying)
        return settled(sum(shares[k] * (fate[0, k] + fate[1, k] * by_offspring) for k in range(len(shares))))

    def back(following: Array, turn: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        chance = leaves_find(takes, following, *turn)
        later = following[0] + rate * spreading.average(chance)
        return jnp.concatenate([later[None], following[:-1]]), (later, chance)

    none = jnp.zeros((windows.shape[1], *lattice.shape), takes.dtype)
    following, by_turn = lax.scan(back, none, (windows[1:], fates[1:]), reverse=True)
    later, chances = by_turn
    arrivals = chances.sum() / math.prod(lattice.shape) if world.arrivals else floats(0)
    initial = leaves_find(lattice.initial, following, windows[0], fates[0]).sum() if world.initial else floats(0)
    return Prospects(_sharpened(jnp.concatenate([later, none[:1]])), spreading.staying, arrivals, initial)
