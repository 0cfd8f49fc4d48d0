"""Where people survey: a law of each cell's surveys in a year, given the surveys and the records of the years before.

The paper has no surveys. A cell is open to them with some chance, and then has a negative binomial number. The logit of
that chance and the log of that mean are linear in `Memory.features`, and the chance has a level for each year. No
feature holds anything of the year itself, or a cell's own presences.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jinvade.grid.data import World
from jinvade.grid.hazards import in_year
from jinvade.grid.invasion import JUMP_SHAPE
from jinvade.grid.kernel import convolve, stencil
from jinvade.inference.arrays import floats

OF_SURVEYS = 4
"""So many of the features come from surveys. They are first, led by a cell's own, and nearness to records is next."""
_NEAR, _REGION = 1.5, 5.0  # the standard deviations of two neighbourhoods, in cells
_FADING = 0.5  # of the memory of a survey, from one year to the next
_RARE = 0.02  # a share of cells surveyed below which a neighbourhood counts much as an unsurveyed one
_REMOTE = 1e-3  # likewise for the kernel sum of the records


def _share_around(values: Array, weights: Array, sd: float) -> Array:
    x, y = (np.arange(-r, r + 1) for r in np.minimum(int(3 * sd), np.subtract(values.shape, 1)))
    bell = floats(np.exp(-(x[:, None] ** 2 + y**2) / (2 * sd**2)))
    return convolve(values * weights, bell) / (convolve(weights, bell) + 0.01)


class Memory(NamedTuple):
    """Each cell's surveys of last year, and a fading sum of those of earlier years."""

    last: Float[Array, "nx ny"]
    earlier: Float[Array, "nx ny"]

    @classmethod
    def blank(cls, world: World) -> "Memory":
        return cls(jnp.zeros_like(world.area), jnp.zeros_like(world.area))

    def after(self, surveys: Array) -> "Memory":
        return Memory(surveys, _FADING * self.earlier + self.last)

    def features(self, world: World, recorded: Bool[Array, "nx ny"], year: Array) -> Float[Array, "features nx ny"]:
        """A cell's own surveys, those of unrecorded cells around it, its nearness to records, and covariates."""
        open_, ever = floats((world.area > 0) & ~recorded), jnp.minimum(self.last + self.earlier, 1)
        around = _share_around(jnp.minimum(self.last, 1), open_, _NEAR), _share_around(ever, open_, _REGION)
        travel = stencil(floats(JUMP_SHAPE), world, max(world.max_distance, world.jump_distance or 0))
        own = [jnp.log1p(self.last), jnp.log1p(self.earlier), *(jnp.log1p(share / _RARE) for share in around)]
        own += [jnp.log1p(convolve(floats(recorded), travel) / _REMOTE), jnp.log(jnp.maximum(world.area, 1e-3))]
        covariates = (*world.suitability, *world.sampling, *world.attraction)
        return jnp.stack(own + [in_year(values, year) for values in covariates])


class SurveyLaw(NamedTuple):
    """The law, as a forecast needs it.

    Attributes:
        chance, mean: The slopes of the logit of the one and of the log of the other. The mean's intercept is last.
        totals: How many cells with no record yet were open to surveys in each year, which stands for that year's level.
        shape: Of the negative binomial law.
        most: The greatest mean, which is the most surveys that any cell has had in a year.
    """

    chance: Float[Array, " features"]
    mean: Float[Array, " features+1"]
    totals: Float[Array, " years"]
    shape: Float[Array, ""]
    most: Float[Array, ""]

    def given(self, features: Array, unrecorded: Bool[Array, "nx ny"], total: Array) -> tuple[Array, Array]:
        """Each cell's chance and mean, at the level at which `total` of the unrecorded cells are open to surveys."""
        logit, log_mean = (
            (slopes[: len(features), None, None] * features).sum(0) for slopes in (self.chance, self.mean)
        )

        def bisect(k: Array, level: Array) -> Array:
            return level + 32 * 0.5 ** floats(k) * jnp.sign(total - (jax.nn.sigmoid(logit + level) * unrecorded).sum())

        level = jax.lax.fori_loop(0, 16, bisect, floats(0))
        return jax.nn.sigmoid(logit + level), jnp.minimum(jnp.exp(log_mean + self.mean[-1]), self.most)
