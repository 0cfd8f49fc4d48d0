"""Which lattice a fit should use, if any, and how far it moves the answers.

Two lattices give skeletons log densities that differ by the gap between their means of the lines that leave a find. To
first order, the finer one would therefore move the posterior mean of any quantity by minus its covariance with the gap.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from jinvade.inference.diagnostics import TOLERANCE, mixing, varies
from jinvade.nests.breeding import Breeding
from jinvade.nests.capacity import guessed_nests
from jinvade.nests.lattice import Lattice, mapped
from jinvade.nests.moves.lattice_parameters import lines_on
from jinvade.nests.parameters import Params
from jinvade.nests.process import Process
from jinvade.nests.state import Data, Nests
from jinvade.nests.world import World

_CELLS_A_NEST = 8  # Up to this many cell-turns for each nest, a lattice repays its cost in fewer sweeps.
_LIVES_A_CELL = 4  # the kinds of ground and life that cost as much as a cell's convolution
_FINER_NODES = 4  # of a round kernel
_GUIDE_RATIO, _LEAST_GUIDE = 4, 8  # how many times coarser a guide is, and its fewest cells
_COAST_PRODUCTS = 3000  # the terms of a convolution that cost as much as one cell-turn
_CHECKING_PRODUCTS = 20_000  # for each nest and draw, which is about a sixth of the sweeps' time


class Error(NamedTuple):
    """The largest shift of a headline mean, in its standard deviations, and the least that the largest can be."""

    estimate: float
    least: float


def _shapes(world: World, cells: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """Of the lattice, and of the coast, whose cells divide those of the world where that is affordable."""
    nx, ny = (max(round(cells * n / max(world.shape)) if mapped(world) else cells, 2) for n in world.shape)
    if world.covariates:  # XLA multiplies such sizes several times faster.
        nx, ny = (8 * math.ceil(n / 8) for n in (nx, ny))
    times = max(6 * cells // max(world.shape), max(world.shape) <= 10 * cells)
    mx, my = (max(n << times.bit_length() - 1, 2) for n in world.shape) if times else (8 * nx, 8 * ny)
    return (nx, ny), (mx, my)


def lattice_of(world: World, cells: int) -> Lattice:
    """With this many cells along the longer side, or along both if it is graded."""
    shape, coast = _shapes(world, cells)
    lattice = Lattice.over(world, shape, coast)
    if lattice.grounds is None or cells < _GUIDE_RATIO * _LEAST_GUIDE:
        return lattice
    return replace(lattice, guide=Lattice.over(world, _shapes(world, cells // _GUIDE_RATIO)[0], coast, nodes=2))


def finer_lattice(data: Data, cells: int) -> Lattice:
    """Against which that of `cells` is measured: twice as fine, and with maps as much finer as is affordable.

    Short jumps feel a map's detail, and halving cells that are still longer than they are shows little of that error.
    """
    world, (mx, my) = data.world, _shapes(data.world, cells)[1]

    def products(cells: int) -> int:
        nx, ny = _shapes(world, cells)[0]
        return nx * ny * (nx + ny) * Breeding.early(world).total * (_FINER_NODES if world.jumps == "round" else 1)

    affordable = (
        k for k in (8, 4) if mapped(world) and products(k * cells) <= _CHECKING_PRODUCTS * guessed_nests(data)
    )
    return Lattice.over(world, _shapes(world, next(affordable, 2) * cells)[0], (2 * mx, 2 * my), _FINER_NODES)


def worthwhile(data: Data, cells: int, *, mortal: bool = False) -> bool:
    """Covariates multiply the kinds of ground in a cell, and `mortal` nests the ages at which a life can end."""
    world, (shape, coast) = data.world, _shapes(data.world, cells)
    grounds = max(2 * world.covariates * world.land_classes * world.habitat_classes, 1)
    ages = min(world.longest_life, world.steps) if mortal else len(world.breeding_by_age)
    cost = math.prod(shape) * Breeding.early(world).total * max(grounds * ages / _LIVES_A_CELL, 1)
    cost /= 2 if world.covariates else 1  # A guide takes over the gradients.
    convolved = 0 if world.jumps == "round" else world.covariates + (world.covariates > 0 or not np.all(world.land))
    shore = convolved * math.prod(coast) * sum(coast) / _COAST_PRODUCTS
    return data.effort is None and cost <= _CELLS_A_NEST * guessed_nests(data) - shore


def first_cells(data: Data) -> int:
    """A first try. More finds show a smaller error, and maps vary over shorter distances than borders alone."""
    eights = 12 if data.world.covariates else 4 if mapped(data.world) else 3.25
    return 8 * round(eights * max(int(data.finds.alive.sum()) / 400, 1) ** 0.25)


def gap(params: Params, world: World, skeleton: Nests, lattice: Lattice, finer: Lattice) -> Array:
    process = Process(params, world, None, Breeding.early(world))
    return lines_on(finer, process, skeleton) - lines_on(lattice, process, skeleton)


def error(headline: Mapping[str, np.ndarray], gaps: np.ndarray) -> Error:
    """From draws of the gap to a finer lattice. If that at least halves the error, twice the shift bounds it.

    The shift is the gap's slope times a standard deviation. That within chains is taken, since chains that still stand
    far apart would overstate the posterior's many times.
    """
    estimate, least, gaps = 0.0, 0.0, gaps - gaps.mean(dtype=float)
    for draws in filter(varies, headline.values()):
        within = np.sqrt(draws.var(1, dtype=float).mean())
        terms = 2 * gaps * (draws - draws.mean(dtype=float)) * within / draws.var(dtype=float)
        estimate = max(estimate, shift := abs(terms.mean()))
        if shift > TOLERANCE:
            least = max(least, shift - 2 * terms.std() / np.sqrt(mixing(terms, tails=False).ess))
    return Error(float(estimate), float(least))
