"""Simulate an invasion, its surveys and its first records, year by year."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jinvade.compat import formerly
from jinvade.grid.data import Data, World
from jinvade.grid.detection import age_factor, baseline_detection, survey_ratio
from jinvade.grid.hazards import event, in_year
from jinvade.grid.invasion import Spread, emits, invasion_hazard
from jinvade.grid.parameters import Params
from jinvade.inference.arrays import floats, slots
from jinvade.inference.random import gamma, poisson, uniforms


class Simulation(NamedTuple):
    """What `simulate` returns.

    Attributes:
        data: The world, with the simulated first records.
        invaded: Each cell's true year of invasion, or `steps` for never.
    """

    data: Data
    invaded: Int[Array, "nx ny"]


class Process(NamedTuple):
    """The model under one value of its parameters."""

    params: Params
    world: World
    spread: Spread
    detection: Float[Array, "#steps nx ny"] | None

    @classmethod
    def of(cls, params: Params, world: World) -> "Process":
        detection = None if params.detection is None else baseline_detection(params, world)
        return cls(params, world, Spread.of(params, world), detection)

    def hazard(self, invaded: Array, year: Array) -> Float[Array, "nx ny"]:
        """g in that year."""
        spread = self.spread.in_year(year)
        return invasion_hazard(self.params, spread.targets, spread.pressures(emits(self.world, invaded, year)), year)

    def invade(self, u: Array, invaded: Array, year: Array) -> tuple[Int[Array, "nx ny"], Float[Array, "nx ny"]]:
        """The years of invasion after this year, and each cell's risk: its chance in this year, given the past."""
        risk = event(self.hazard(invaded, year)) * (invaded == self.world.steps)
        return jnp.where(u < risk, year, invaded), risk

    def sighting(self, invaded: Array, year: Array) -> Float[Array, "nx ny"]:
        """h in that year, which is infinite under perfect detection. Ages count even from a year below 0."""
        if self.detection is None:
            return jnp.where(invaded <= year, jnp.inf, floats(0))
        return in_year(self.detection, year) * age_factor(self.params, self.world, year - invaded + 1)


def draw_surveys(key: PRNGKeyArray, chance: Array, mean: Array, shape: Array) -> Array:
    """With that chance a negative binomial number, as a Poisson one whose rate is gamma, and otherwise none."""
    keys = jax.random.split(key)
    u, rates = uniforms(keys[1], 2, mean.size), mean.ravel() / shape * gamma(keys[0], jnp.full(mean.size, shape))
    return floats(poisson(u[0], rates * (u[1] < chance.ravel()))).reshape(mean.shape)


@formerly(world="data")
def simulate(key: PRNGKeyArray, params: Params, data: Data | World) -> Simulation:
    """Simulate an invasion of an empty lattice, and its first records.

    Args:
        key: A random key.
        params: The true parameters. With `detection=None`, each cell is recorded in the year of its invasion.
        data: A `World`, or `Data`, of which only the world is used.

    Returns:
        A named tuple of `data`, in which every record has an exact year, and `invaded`, the true years. If the world
        has `surveys`, they are drawn too.
    """
    world = data if isinstance(data, World) else data.world
    process, empty = Process.of(params, world), jnp.full(world.shape, world.steps, jnp.int32)

    def one_year(carry: tuple[Array, Array], year: Array) -> tuple[tuple[Array, Array], Array | None]:
        own_key, negatives = jax.random.fold_in(key, year), None
        u = uniforms(own_key, 2, empty.size).reshape(2, *world.shape)
        invaded = process.invade(u[0], carry[0], year)[0]
        hazard = process.sighting(invaded, year)
        seen = u[1] < event(hazard)
        if world.surveys is not None and world.survey_chance is not None and params.detection is not None:
            keys = jax.random.split(jax.random.fold_in(own_key, 1))
            chance, mean = in_year(world.survey_chance, year) * (world.area > 0), in_year(world.surveys, year)
            surveys = draw_surveys(keys[0], chance, mean, world.survey_shape)
            finds = jax.random.binomial(keys[1], surveys, event(hazard * survey_ratio(params, world)), dtype=u.dtype)
            seen, negatives = seen | (finds > 0), surveys - finds
        return (invaded, jnp.where(seen & (carry[1] == world.steps), year, carry[1])), negatives

    (invaded, recorded), negatives = jax.lax.scan(one_year, (empty, empty), slots(world.steps))
    return Simulation(Data(world, recorded, negatives=negatives), invaded)
