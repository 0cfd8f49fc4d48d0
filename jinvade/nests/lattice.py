"""The world's maps on a lattice, on which `recursion` sums the ghosts out.

Without maps, a nest's place matters only beside the region's border, and there over as little as one short jump. The
lattice is then *graded*: its cells widen evenly from each border to the middle.
"""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jinvade.inference.arrays import floats
from jinvade.nests.jumps import cell_areas
from jinvade.nests.ladder import Ladder
from jinvade.nests.lattice_cells import borders_of, summed
from jinvade.nests.world import World

_LEAST_VARIANCE = (
    1e-4  # of a covariate within a cell, as a share of that in the region, for a slope to be taken from it
)


def mapped(world: World) -> bool:
    """Whether the ground differs from place to place."""
    return bool(np.ptp(np.asarray(world.land)) + np.ptp(np.asarray(world.habitat)) + world.covariates)


def _covariates(world: World) -> np.ndarray:
    maps = (own for own in (world.public_covariates, world.establishment_covariates) if own is not None)
    return np.concatenate([np.zeros((0, *world.shape)), *maps])


def _points(world: World, maps: np.ndarray, chosen: np.ndarray, borders: list[np.ndarray]) -> np.ndarray:
    """By point, map and cell, two points for each map that have the chosen cells' mean and covariance."""
    area = np.maximum(summed(world, chosen, borders, world.bounds), 1e-9)
    mean = summed(world, maps * chosen, borders, world.bounds) / area
    squares = summed(world, maps * maps[:, None] * chosen, borders, world.bounds) / area
    variances, axes = np.linalg.eigh(np.moveaxis(squares - mean * mean[:, None], (0, 1), (2, 3)))
    steps = np.moveaxis(axes * np.sqrt(len(maps) * np.maximum(variances, 0))[..., None, :], (3, 2), (0, 1))
    return np.concatenate([mean + steps, mean - steps])


class Grounds(eqx.Module):
    """The kinds of ground in a cell, where covariates vary: equally likely points for each land and habitat class.

    Attributes:
        covariates: Those of each.
        totals: Their sums over each cell's grounds, by share.
        fit: The weights of least squares on 1 and the covariates. They take a value for each ground, times its share,
            to the coefficients, and the cell's means of a value times each of those to that value on each ground.
        spread: How much the covariates vary in each cell, and so how much its slopes are worth.
    """

    covariates: Float[Array, "covariates grounds nx ny"]
    totals: Float[Array, "covariates nx ny"]
    fit: Float[Array, "1+covariates grounds nx ny"]
    spread: Float[Array, "nx ny"]

    @classmethod
    def of(cls, world: World, classes: np.ndarray, shares: np.ndarray, borders: list[np.ndarray]) -> "Grounds":
        maps = _covariates(world)
        z = np.concatenate([_points(world, maps, chosen, borders) for row in classes for chosen in row]).swapaxes(0, 1)
        share = shares.reshape(-1, *shares.shape[2:]).repeat(2 * len(z), 0) / (2 * len(z))
        land = np.maximum(share.sum(0), 1e-9)
        mean = (share * z).sum(1) / land
        centred, variances = z - mean[:, None], maps[:, classes.any((0, 1))].var(1) + 1e-12
        squares = np.einsum("gij,agij,bgij->ijab", share, centred, centred)
        ridge = _LEAST_VARIANCE * land[..., None, None] * np.diag(variances)
        slopes = np.einsum("ijab,bgij->agij", np.linalg.inv(squares + ridge), centred) * (share > 0)
        level = (share > 0) / land - (slopes * mean[:, None]).sum(0)
        spread = np.einsum("ijaa,a->ij", squares + ridge, 1 / variances)
        return cls(*map(floats, (z, mean * land, np.concatenate([level[None], slopes]), spread)))


class Lattice(eqx.Module):
    """The world's maps on cells that tile its region. They may be coarser or finer than its own.

    Attributes:
        shares: The share of each cell that has each land and habitat class.
        initial: The share of the initial box that is habitable, lies in each cell and has each land class.
        fine: On finer cells, the habitable share of each, and then that times each covariate. It is None if all ground
            is habitable and there is no covariate.
        ladder: For round jumps, the convolutions of those.
        guide: A coarser lattice, on which HMC runs before this one has the last word.
        nodes: The terms into which each type of a round kernel is split on the lattice itself.
    """

    shares: Float[Array, "land habitat nx ny"]
    initial: Float[Array, "land nx ny"]
    grounds: Grounds | None
    fine: Float[Array, "1+covariates mx my"] | None
    ladder: Ladder | None
    graded: bool = eqx.field(static=True)
    nodes: int = eqx.field(static=True)
    guide: "Lattice | None" = None

    @classmethod
    def over(cls, world: World, shape: tuple[int, int], coast: tuple[int, int], nodes: int = 3) -> "Lattice":
        """`coast` is the shape of the finer cells. Both need two cells a side."""
        land, habitat, box = np.asarray(world.land), np.asarray(world.habitat), world.initial or world.bounds
        graded, covariates = not mapped(world), _covariates(world)
        cells, small = borders_of(world, shape, graded=graded), borders_of(world, coast)

        def share(chosen: np.ndarray, borders: list[np.ndarray]) -> np.ndarray:
            return summed(world, chosen, borders, world.bounds) / cell_areas(borders)

        lands, habitats = range(1, world.land_classes + 1), range(1, world.habitat_classes + 1)
        initial = np.array([summed(world, land == k, cells, box) for k in lands])
        classes = np.array([[(land == k) & (habitat == h) for h in habitats] for k in lands])
        shares = np.array([[share(chosen, cells) for chosen in row] for row in classes])
        fine = floats(share(np.array([land > 0, *covariates]), small)) if len(covariates) or not land.all() else None
        return cls(
            floats(shares),
            floats(initial / ((box[2] - box[0]) * (box[3] - box[1]))),
            Grounds.of(world, classes, shares, cells) if len(covariates) else None,
            fine,
            None if fine is None or world.jumps != "round" else Ladder.over(fine, small, shape),
            graded,
            nodes,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.shares.shape[-2], self.shares.shape[-1]
