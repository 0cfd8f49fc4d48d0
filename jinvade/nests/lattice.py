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

Without maps, a varies only beside the region's border, and there over as little as one short jump. The lattice is then
*graded*: its cells widen evenly from each border to the middle.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jinvade.inference.arrays import floats, integers, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.loops import unrolled
from jinvade.inference.scatters import pick
from jinvade.nests.detection import hazard_of
from jinvade.nests.jumps import cell_areas
from jinvade.nests.lives import Site
from jinvade.nests.process import Process
from jinvade.nests.state import DIED, UNTOUCHED, Nests
from jinvade.nests.world import World


def mapped(world: World) -> bool:
    """Whether the ground differs from place to place."""
    classes = np.ptp(np.asarray(world.land)) + np.ptp(np.asarray(world.habitat))
    return bool(classes or world.public_names or world.establishment_names)


def _overlaps(borders: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The length that each interval of the first row of borders shares with each of the second."""
    return np.maximum(np.minimum.outer(borders[1:], cells[1:]) - np.maximum.outer(borders[:-1], cells[:-1]), 0)


def _borders(world: World, shape: tuple[int, ...], *, graded: bool = False) -> list[np.ndarray]:
    """Of a lattice's cells, along each axis."""
    even = [np.linspace(-1, 1, n + 1) for n in shape]
    return [(1 + u * (2 - abs(u) if graded else 1)) / 2 * side for u, side in zip(even, world.bounds[2:], strict=True)]


def _evened(place: Array, cells: int) -> Array:
    """From a place between 0 and 1 on a graded axis to where it would lie, were the cells equal.

    The last term allows for a cell's mean leaning to its wider side.
    """
    inward = jnp.sqrt(jnp.maximum(jnp.minimum(place, 1 - place) / 2 - 1 / (6 * cells**2), 0))
    return jnp.where(place < 0.5, inward, 1 - inward)


def _summed(world: World, chosen: np.ndarray, borders: list[np.ndarray], box: tuple[float, ...]) -> np.ndarray:
    """The area of a box that lies both in the chosen cells of the world and in each cell of a lattice."""
    along_x, along_y = (
        _overlaps(borders[k], np.clip(np.arange(world.shape[k] + 1) * world.cell, box[k], box[k + 2])) for k in range(2)
    )
    return along_x @ chosen @ along_y.T


def _sharpened(means: Array) -> Array:
    """From the means of cells to values for `_bilinear`. Each of the two blurs, by 1/24 and 1/12 of the curvature."""
    around = jnp.pad(means, [(0, 0)] * (means.ndim - 2) + [(1, 1)] * 2, mode="edge")
    beside = around[..., 2:, 1:-1] + around[..., :-2, 1:-1] + around[..., 1:-1, 2:] + around[..., 1:-1, :-2]
    return unfused(means - (beside - 4 * means) / 8)


def _bilinear(table: Array, x: Array, y: Array, layers: Sequence[Array | int] = (0,)) -> Array:
    """The first layer less any second, between the centres of cells that tile the unit square.

    All are read at once, so that the gradient is one scatter. XLA would merge several or not by their lengths, and the
    rounding would follow the capacity.
    """
    nx, ny = table.shape[-2:]
    u, v = jnp.clip(x * nx - 0.5, 0, nx - 1), jnp.clip(y * ny - 0.5, 0, ny - 1)
    i, j = jnp.minimum(u.astype(jnp.int32), nx - 2), jnp.minimum(v.astype(jnp.int32), ny - 2)
    at, u, v = unfused((jnp.stack([(layer * nx + i) * ny + j for layer in layers]), u - i, v - j))
    corners = unfused(pick(table.ravel(), jnp.add.outer(integers([0, 1, ny, ny + 1]), at), in_range=True))
    south_west, north_west, south_east, north_east = (reduce(jnp.subtract, corner) for corner in corners)
    west, east = (1 - v) * south_west + v * north_west, (1 - v) * south_east + v * north_east
    return unfused((1 - u) * west + u * east)


def _representatives(world: World, chosen: np.ndarray, borders: list[np.ndarray]) -> np.ndarray:
    """By point, covariate and cell, two points for each covariate that have the chosen cells' mean and covariance."""
    maps = np.concatenate([m for m in (world.public_covariates, world.establishment_covariates) if m is not None])
    area = np.maximum(_summed(world, chosen, borders, world.bounds), 1e-9)
    mean = _summed(world, maps * chosen, borders, world.bounds) / area
    squares = _summed(world, maps * maps[:, None] * chosen, borders, world.bounds) / area
    variances, axes = np.linalg.eigh(np.moveaxis(squares - mean * mean[:, None], (0, 1), (2, 3)))
    steps = np.moveaxis(axes * np.sqrt(len(maps) * np.maximum(variances, 0))[..., None, :], (3, 2), (0, 1))
    return np.concatenate([mean + steps, mean - steps])


class Lattice(eqx.Module):
    """The world's maps on cells that tile its region. They may be coarser or finer than its own.

    Attributes:
        shares: The share of each cell that has each land and habitat class.
        initial: The share of the initial box that is habitable, lies in each cell and has each land class.
        coast: The habitable share of each of the finer cells, or None if all ground is habitable.
        covariates: For each land and habitat class, some equally likely points that stand for a cell's covariates.
        nodes: The terms into which each type of a round kernel is split.
    """

    shares: Float[Array, "land habitat nx ny"]
    initial: Float[Array, "land nx ny"]
    coast: Float[Array, "mx my"] | None
    covariates: Float[Array, "land habitat points covariates nx ny"] | None
    graded: bool = eqx.field(static=True)
    nodes: int = eqx.field(static=True)

    @classmethod
    def over(cls, world: World, shape: tuple[int, int], coast: tuple[int, int], nodes: int = 3) -> "Lattice":
        """`coast` is the shape of the finer cells. Both need two cells a side."""
        land, habitat, box = np.asarray(world.land), np.asarray(world.habitat), world.initial or world.bounds
        graded = not mapped(world)
        cells = _borders(world, shape, graded=graded)

        def share(chosen: np.ndarray, borders: list[np.ndarray]) -> np.ndarray:
            return _summed(world, chosen, borders, world.bounds) / cell_areas(borders)

        lands, habitats = range(1, world.land_classes + 1), range(1, world.habitat_classes + 1)
        initial = np.array([_summed(world, land == k, cells, box) for k in lands])
        classes = [[(land == k) & (habitat == h) for h in habitats] for k in lands]
        varies = world.public_names or world.establishment_names
        return cls(
            floats(np.array([[share(chosen, cells) for chosen in row] for row in classes])),
            floats(initial / ((box[2] - box[0]) * (box[3] - box[1]))),
            None if land.all() else floats(share(land > 0, _borders(world, coast))),
            floats(np.array([[_representatives(world, c, cells) for c in row] for row in classes])) if varies else None,
            graded,
            nodes,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.shares.shape[-2], self.shares.shape[-1]


class Convolution(NamedTuple):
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
    def of(cls, process: Process, lattice: Lattice) -> "Convolution":
        average = process.kernel.averaging(_borders(process.world, lattice.shape, graded=lattice.graded), lattice.nodes)
        if lattice.coast is None:
            return cls(average)
        staying = process.kernel.averaging(_borders(process.world, lattice.coast.shape), lattice.nodes)(lattice.coast)
        along_x, along_y = (
            floats(n * _overlaps(np.linspace(0, 1, n + 1), np.linspace(0, 1, m + 1)))
            for n, m in zip(lattice.shape, staying.shape, strict=True)
        )
        on_land, land = jnp.einsum(
            "ia,kab,jb->kij", along_x, jnp.stack([staying * lattice.coast, lattice.coast]), along_y, precision="highest"
        )
        scale = unfused(1 / jnp.maximum(average(lattice.shares.sum((0, 1))), 1e-15))
        return cls(average, scale, _sharpened(staying), unfused(on_land / jnp.maximum(land, 1e-15)))


class LineMeans(NamedTuple):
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
    graded: bool

    def found_lines(self, world: World, x: Array, y: Array, first: Array, stop: Array) -> Array:
        """mu of nests that are fertile from turn `first` to turn `stop` - 1."""
        (_, nx, ny), x, y = self.later.shape, x / world.bounds[2], y / world.bounds[3]
        mu = _bilinear(self.later, *((_evened(x, nx), _evened(y, ny)) if self.graded else (x, y)), (first, stop))
        return mu if self.staying is None else unfused(mu * _bilinear(self.staying, x, y))

    def of_nests(self, process: Process, x: Array, y: Array, founded: Array, ended: Array) -> Array:
        """mu of nests with these lives."""
        x, y, founded, ended = jnp.broadcast_arrays(x, y, founded, ended)
        return process.over_ages(partial(self.found_lines, process.world, x, y), founded, ended)


def _fertile(process: Process, founded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each founding step and each later turn, the factor of `breeding_by_age`, and if there is such a turn."""
    steps, turns = process.breeding.steps, process.breeding.total
    turn = np.add.outer(np.arange(turns + 1), np.arange(turns))
    return process.world.fertile_at(steps[np.minimum(turn, turns - 1)] - founded[:, None]) * (
        turn < turns
    ), turn < turns


def _windows(process: Process, founded: np.ndarray) -> np.ndarray:
    """For each founding step, the weights that give mu from `later` at the next few turns.

    With mortality they weight its differences instead, which are the parts of mu from each turn.
    """
    factors, within = _fertile(process, founded)
    weights = factors if process.params.mortality is not None else np.diff(factors, prepend=0) * within
    return weights[:, : max(np.flatnonzero(weights.any(0)), default=0) + 1]


def _grounds(process: Process, lattice: Lattice) -> tuple[Site, Array, Array]:
    """The kinds of ground in a cell, along a first axis. For each, the chance of a new nest's taking on it, times
    `World.attempts`, and its share of the initial nests.
    """
    world, takes = process.world, lattice.shares * process.params.establishment[:, None, None]
    if lattice.covariates is None:
        land = slots(world.land_classes)[:, None, None]
        return Site(land, land, land >= 0, land, land, land), unfused(takes.sum(1)), lattice.initial
    points, shape = lattice.covariates.shape[2], (-1, *lattice.shape)
    land = slots(world.land_classes).repeat(world.habitat_classes * points)[:, None, None]
    maps, public = (
        [*jnp.moveaxis(lattice.covariates, 3, 0).reshape(-1, len(land), *lattice.shape)],
        len(world.public_names),
    )
    site = Site(land, land, land >= 0, land, land, land, tuple(maps[:public]), tuple(maps[public:]))
    initial = lattice.initial[:, None] * lattice.shares / jnp.maximum(lattice.shares.sum(1, keepdims=True), 1e-15)
    takes, initial = (shares.reshape(shape).repeat(points, 0) / points for shares in (takes, initial))
    return site, unfused(takes * world.attempts * process.suitability(site)), initial


def _fates(process: Process, site: Site, founded: np.ndarray, turns: int) -> tuple[Array, Array]:
    """By founding step, the chances that a nest itself is found and that it is not. Either may be tiny, so neither is
    taken from 1. With mortality, the second is by the number of the next `turns` turns through which it stands.
    """
    world, mortality = process.world, process.params.mortality
    ages = np.arange(world.longest_life if mortality is None else 1, world.longest_life + 1)
    natural = np.minimum(founded + world.longest_life, world.steps)[:, None]
    ended = np.minimum(founded[:, None] + ages, natural)
    columns = founded[:, None], ended, np.where(ended < natural, DIED, UNTOUCHED)
    first, last, fate = (integers(column)[..., None, None, None] for column in columns)
    life = Nests(site.x, site.y, first, last, fate, integers(-1), site.habitable)
    escapes = process.lives.log_escape(site, life, life.founded)
    if mortality is None:
        return unfused((-jnp.expm1(escapes[:, 0]), jnp.exp(escapes)))
    survives = jnp.exp(-hazard_of(mortality) * (ages - 1))
    ends = (survives * jnp.where(ended < natural, mortality, founded[:, None] + ages == natural))[..., None, None, None]
    stood = np.searchsorted(process.breeding.steps, ended) - np.arange(len(founded))[:, None]
    by_turns = floats(np.clip(stood, 0, turns)[..., None] == np.arange(turns + 1))
    unseen = jnp.einsum("fak,fa...->fk...", by_turns, ends * jnp.exp(escapes), precision="highest")
    return unfused(((ends * -jnp.expm1(escapes)).sum(1), unseen[:, 1:]))


def line_means(process: Process, lattice: Lattice, convolution: Convolution) -> LineMeans:
    """The backward recursion above, over all breeding turns."""
    world, params, founded = process.world, process.params, np.append(-1, process.breeding.steps)
    windows, (site, takes, initial_shares) = floats(_windows(process, founded)), _grounds(process, lattice)
    fates = _fates(process, site, founded, windows.shape[1])
    rate = params.rate if convolution.scale is None else params.rate * convolution.scale
    years = None if params.rate_year is None else process.year_weights

    def leaves_find(shares: Array, following: Array, window: Array, fate: tuple[Array, Array]) -> Array:
        if params.mortality is None:
            mu = reduce(jnp.add, (window[k] * following[k] for k in range(len(window))))[None]
        else:
            mu = jnp.cumsum(window[:, None, None] * (following[:-1] - following[1:]), 0)
        by_offspring = -jnp.expm1(-mu if convolution.cell_staying is None else -mu * convolution.cell_staying)
        found, unseen = fate
        return unfused(sum(shares[k] * (found[k] + (unseen[:, k] * by_offspring).sum(0)) for k in range(len(shares))))

    def back(following: Array, turn: tuple) -> tuple[Array, tuple[Array, Array]]:
        window, fate, year = turn
        chance = leaves_find(takes, following, window, fate)
        later = following[0] + (rate if year is None else rate * year) * convolution.average(chance)
        return jnp.concatenate([later[None], following[:-1]]), (later, chance)

    none = jnp.zeros((windows.shape[1] + (params.mortality is not None), *lattice.shape), takes.dtype)
    turns: tuple = windows[1:], (fates[0][1:], fates[1][1:]), years
    following, by_turn = lax.scan(back, none, turns, reverse=True, unroll=unrolled(len(founded) - 1))
    later, chances = by_turn
    areas = cell_areas(_borders(world, lattice.shape, graded=lattice.graded))
    arrivals = (chances * floats(areas / areas.sum())).sum() if world.arrivals else floats(0)
    first = initial_shares, following, windows[0], (fates[0][0], fates[1][0])
    initial = leaves_find(*first).sum() if world.initial else floats(0)
    return LineMeans(
        _sharpened(jnp.concatenate([later, none[:1]])), convolution.staying, arrivals, initial, lattice.graded
    )
