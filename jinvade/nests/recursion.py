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

Covariates vary within a cell too, and short jumps keep them. So near each place, a is taken as a straight line in the
covariates z, with the slope that it has within the cell. Its convolution is then

    K * a = R * (K * a - slope * K * (z land)) / (K * land) + slope * K * (z land),

with the last term on the finer cells, like R, and the ratio on the lattice. That is exact if a is such a line.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jinvade.inference.arrays import floats, integers, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.loops import unrolled
from jinvade.nests.detection import hazard_of
from jinvade.nests.jumps import cell_areas
from jinvade.nests.ladder import moments
from jinvade.nests.lattice import Lattice
from jinvade.nests.lattice_cells import beside, bilinear, borders_of, covariance, evened, sharpened
from jinvade.nests.lives import Site
from jinvade.nests.process import Process
from jinvade.nests.state import DIED, UNTOUCHED, Nests

_BORROWED = 0.03  # the weight of a neighbour's slope, which fills the cells that have little or no land


class Convolution(NamedTuple):
    """The part of the recursion that depends on the jumps alone. All but the first need fine maps.

    Attributes:
        average: From a on the lattice to K * a.
        scale: 1 / (K * land).
        reached: The convolved fine maps, the first of which is R.
        on_grounds: Their means over each kind of ground in each cell of the lattice.
        covariates: K * (z land) / (K * land), as the lattice has it.
    """

    average: Partial
    scale: Array | None = None
    reached: Float[Array, "maps mx my"] | None = None
    on_grounds: Float[Array, "maps grounds nx ny"] | None = None
    covariates: Float[Array, "covariates nx ny"] | None = None

    @classmethod
    def of(cls, process: Process, lattice: Lattice) -> "Convolution":
        world, fine, ladder = process.world, lattice.fine, lattice.ladder
        borders = borders_of(world, lattice.shape, graded=lattice.graded)
        average = process.kernel.averaging(borders, lattice.nodes, smooth=lattice.grounds is not None)
        if fine is None:
            return cls(average)
        if ladder is None:
            finely = process.kernel.averaging(borders_of(world, fine.shape[1:]), lattice.nodes)
            convolved = jnp.stack([finely(own) for own in fine])
            reached, means = sharpened(convolved), moments(fine, convolved, lattice.shape)
        else:
            weights = ladder.weights(process.params)
            reached = unfused(jnp.moveaxis(jnp.matmul(ladder.values, weights, precision="highest"), 2, 0))
            means = jnp.tensordot(weights, ladder.moments, 1, precision="highest")
        land = lattice.shares.sum((0, 1))
        scale = unfused(1 / jnp.maximum(average(land), 1e-15))
        if (grounds := lattice.grounds) is None:
            return cls(average, scale, reached, unfused(means / jnp.maximum(land, 1e-15)))
        covariates = jnp.stack([average(z) * scale for z in grounds.totals])
        on_grounds = reduce(jnp.add, (fit * own[:, None] for fit, own in zip(grounds.fit, means, strict=True)))
        return cls(average, scale, reached, *unfused((on_grounds, covariates)))

    def as_line(self, sums: Array) -> Array:
        """From the smooth ratio and the slopes, along the third axis from the end, to the line's coefficients."""
        if self.covariates is None:
            return sums
        slopes = sums[..., 1:, :, :]
        return jnp.concatenate([sums[..., :1, :, :] - (slopes * self.covariates).sum(-3, keepdims=True), slopes], -3)


class LineMeans(NamedTuple):
    """What the recursion gives.

    Attributes:
        later: For a nest that is fertile from each turn to the end, mu in each cell. With fine maps, the factor of each
            of `reached` in mu.
        arrivals, initial: The lines that leave a find, for a mean of one arrival in each step, or one initial nest.
    """

    later: Float[Array, "turns+1 maps nx ny"]
    reached: Float[Array, "maps mx my"] | None
    arrivals: Float[Array, ""]
    initial: Float[Array, ""]
    graded: bool

    def of_nests(
        self, process: Process, x: Array, y: Array, founded: Array, ended: Array, reached: Array | None = None
    ) -> Array:
        """mu of nests with these lives. Their own values of `reached` may be given, by map."""
        x, y, founded, ended = jnp.broadcast_arrays(
            x / process.world.bounds[2], y / process.world.bounds[3], founded, ended
        )
        _, maps, nx, ny = self.later.shape
        each, place = slots(maps).reshape(-1, *[1] * x.ndim), (evened(x, nx), evened(y, ny)) if self.graded else (x, y)

        def between(first: Array, stop: Array) -> Array:
            layers = [jnp.expand_dims(turn, -1 - x.ndim) * maps + each for turn in (first, stop)]
            parts = bilinear(self.later, *place, layers)
            if self.reached is not None:
                parts *= bilinear(self.reached, x, y, [each]) if reached is None else reached
            return reduce(jnp.add, jnp.moveaxis(parts, -1 - x.ndim, 0))

        return unfused(process.over_ages(between, founded, ended))


def _windows(process: Process, founded: np.ndarray) -> np.ndarray:
    """For each founding step, the weights that give mu from `later` at the next few turns.

    With mortality they weight its differences instead, which are the parts of mu from each turn.
    """
    steps, turns = process.breeding.steps, process.breeding.total
    turn = np.add.outer(np.arange(turns + 1), np.arange(turns))
    factors = process.world.fertile_at(steps[np.minimum(turn, turns - 1)] - founded[:, None])
    weights = (np.diff(factors, prepend=0) if process.params.mortality is None else factors) * (turn < turns)
    return weights[:, : max(np.flatnonzero(weights.any(0)), default=0) + 1]


def _grounds(process: Process, lattice: Lattice) -> tuple[Site, Array, Array]:
    """The kinds of ground in a cell, along a first axis. For each, its share times the chance of establishment and
    `World.attempts`, and its share of the initial nests.
    """
    world, takes = process.world, lattice.shares * process.params.establishment[:, None, None]
    if lattice.grounds is None:
        land = slots(world.land_classes)[:, None, None]
        return Site(land, land, land >= 0, land, land, land), unfused(takes.sum(1)), lattice.initial
    maps, public = tuple(lattice.grounds.covariates), len(world.public_names)
    points = 2 * len(maps)
    land = slots(world.land_classes).repeat(world.habitat_classes * points)[:, None, None]
    site = Site(land, land, land >= 0, land, land, land, maps[:public], maps[public:])
    initial = lattice.initial[:, None] * lattice.shares / jnp.maximum(lattice.shares.sum(1, keepdims=True), 1e-15)
    takes, initial = (shares.reshape(-1, *lattice.shape).repeat(points, 0) / points for shares in (takes, initial))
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
    # With covariates of its own for each life, a gradient has no sum over a first axis, at which XLA is slow.
    site = site._replace(public=tuple(jnp.broadcast_to(z, (*ended.shape, *z.shape)) for z in site.public))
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
    fates, grounds = _fates(process, site, founded, windows.shape[1]), lattice.grounds
    years = None if params.rate_year is None else process.year_weights

    def leaves_find(shares: Array, following: Array, window: Array, fate: tuple[Array, Array]) -> Array:
        """For each kind of ground, its part of a."""
        if params.mortality is None:
            sums = reduce(jnp.add, (window[k] * following[k] for k in range(len(window))))[None]
        else:
            sums = jnp.cumsum(window[:, None, None, None] * (following[:-1] - following[1:]), 0)
        mu = convolution.as_line(sums)
        if (reached := convolution.on_grounds) is not None:
            mu = jnp.stack(
                [sum(mu[:, k] * own for k, own in enumerate(ground)) for ground in reached.swapaxes(0, 1)], 1
            )
        return shares * (fate[0] + (fate[1] * -jnp.expm1(-jnp.maximum(mu, 0))).sum(0))

    def back(following: Array, turn: tuple) -> tuple[Array, tuple[Array, Array]]:
        window, fate, year = turn
        parts = leaves_find(takes, following, window, fate)
        parts = parts if grounds is None else unfused(parts)
        chance = unfused(reduce(jnp.add, parts))
        own = convolution.average(chance)[None] * (1 if convolution.scale is None else convolution.scale)
        if grounds is not None:
            own = jnp.concatenate([own, reduce(jnp.add, (grounds.fit[1:] * parts).swapaxes(0, 1))])
        later = following[0] + (params.rate if year is None else params.rate * year) * own
        return jnp.concatenate([later[None], following[:-1]]), (later, chance)

    maps = 1 if lattice.fine is None else len(lattice.fine)
    none = jnp.zeros((windows.shape[1] + (params.mortality is not None), maps, *lattice.shape), takes.dtype)
    turns: tuple = windows[1:], (fates[0][1:], fates[1][1:]), years
    following, by_turn = lax.scan(back, none, turns, reverse=True, unroll=unrolled(len(founded) - 1))
    later, chances = by_turn
    areas = cell_areas(borders_of(world, lattice.shape, graded=lattice.graded))
    arrivals = (chances * floats(areas / areas.sum())).sum() if world.arrivals else floats(0)
    first = initial_shares, following, windows[0], (fates[0][0], fates[1][0])
    initial = leaves_find(*first).sum() if world.initial else floats(0)
    if grounds is not None and convolution.covariates is not None:
        slopes, worth = (own + _BORROWED * beside(own) for own in (later[:, 1:] * grounds.spread, grounds.spread))
        # Both a slope and its covariate vary within a cell, which adds to the mean of their product.
        level = later[:, :1] - covariance(slopes / worth, convolution.covariates).sum(1, keepdims=True)
        later = convolution.as_line(jnp.concatenate([level, slopes / worth], 1))
    later = sharpened(jnp.concatenate([later, none[:1]]))
    return LineMeans(later, convolution.reached, arrivals, initial, lattice.graded)
