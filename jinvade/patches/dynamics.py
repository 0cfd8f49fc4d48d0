"""The chances of one year in one group, from which every likelihood and the simulator are built.

Equation numbers in this package are those of the supplement that describes MIDASPOM. In year t, z[t, i] is 1 if patch
i is occupied, and y[t] are the visits. Extinction then leaves the survivors s[t] (the paper's z'), and colonisation
from those gives z[t + 1]. So a patch can be lost and regained within a year.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Array, Float

from jinvade.inference.arrays import floats, slots
from jinvade.patches.data import Data
from jinvade.patches.parameters import Params


def initial_chance(params: Params, group: Data) -> Float[Array, " patches"]:
    """P(z[1, i] = 1), independently for each patch. At 0.5 this is equation S2.9, and otherwise like S2.10."""
    return params.first_year * (group.size > 0)


def extinction_chance(params: Params, size: Array) -> Array:
    """The E of equation S2.1, for a patch of size K.

        E[i] = P(s[t, i] = 0 | z[t, i] = 1) = min(1, extinction / K[i])

    The paper prints no cap.
    """
    return jnp.where(size > 0, jnp.minimum(params.extinction / jnp.where(size > 0, size, 1), 1), 1)


def connectivity(params: Params, group: Data) -> Float[Array, "source target"]:
    """What a surviving patch j adds to the colonisation pressure on another, i.

        M[j, i] = colonisation * K[j] * exp(-distance[j, i] / dispersal),    M[i, i] = 0

    The supplement gives this, with no number, in the text below equation S3.2.
    """
    others = ~jnp.eye(len(group.size), dtype=bool) & (group.size > 0)
    return others * params.colonisation * group.size[:, None] * jnp.exp(-group.distance / params.dispersal)


def occupancy_chance(survivors: Array, pressure: Array) -> Array:
    """Equation S2.2 for one patch.

        P(z[t + 1, i] = 1 | s[t]) = 1 if s[t, i] = 1, and else C[t, i] = min(1, pressure[i])

    The pressure is sum_j s[t, j] M[j, i], plus that of any outside source. The paper prints no cap.
    """
    return jnp.where(survivors, 1, jnp.minimum(pressure, 1))


class Change(NamedTuple):
    """Conditions that ended during the surveys. By default there were none.

    Attributes:
        until: The index of the last year whose occupancy came about under them.
        scale: Their factor on every patch's size.
        outside: Their source's size times its kernel, at each patch.
    """

    until: Array | int = 0
    scale: Array | float = 1.0
    outside: Array | float = 0.0

    def by_year(self, params: Params, group: Data) -> tuple[Array, Array, Array]:
        """For the step out of each year: each patch's E, the factor on M, and the source's pressure on each patch."""
        before = (slots(len(group.visits)) < self.until)[:, None]
        scale, outside = jnp.where(before, self.scale, 1), before * self.outside * (group.size > 0)
        return extinction_chance(params, scale * group.size), scale, params.colonisation * outside


NO_CHANGE = Change()


class DetectionLikelihood(NamedTuple):
    """The chance of each patch's visits if it is `occupied` and if it is `empty`, with a common factor taken out."""

    occupied: Float[Array, "years patches"]
    empty: Float[Array, "years patches"]
    log_factor: Float[Array, ""]


def log_visits(params: Params, group: Data) -> Float[Array, "years patches"]:
    """The log of a in `detection_likelihood`."""
    misses = floats(group.visits - group.detections)
    return xlogy(floats(group.detections), params.detection) + xlog1py(misses, -params.detection)


def detection_likelihood(params: Params, group: Data) -> DetectionLikelihood:
    """Equation S2.4, for a patch with f finds in v visits. The visits are in order, so there is no binomial factor.

        a = P(y | z = 1) = detection^f * (1 - detection)^(v - f)
        b = P(y | z = 0) = 1 if f = 0, and else 0

    Where there is a find the patch must be occupied, so its a goes into `log_factor`, where it cannot underflow.
    """
    found, log_chance = group.detections > 0, log_visits(params, group)
    log_factor = jnp.where(group.visits >= group.detections, jnp.where(found, log_chance, 0), -jnp.inf).sum()
    return DetectionLikelihood(jnp.where(found, 1, jnp.exp(log_chance)), floats(~found), log_factor)


def fates(chance: Array, occupied: Array, empty: Array, extinction: Array) -> tuple[Array, Array]:
    """A patch's visits and its fate in one year, with z summed out.

        lost = P(y, s = 0) = r a E + (1 - r) b
        kept = P(y, s = 1) = r a (1 - E)

    Here r is the `chance` that it is occupied, and a and b are from `detection_likelihood`.
    """
    return chance * occupied * extinction + (1 - chance) * empty, chance * occupied * (1 - extinction)
