"""The hazard of invasion, and the likelihood of the invasion years. `likelihood` explains the symbols."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jinvade.grid.data import World
from jinvade.grid.hazards import at_year, effect, in_year, log_event
from jinvade.grid.kernel import convolve, stencil
from jinvade.grid.parameters import Params
from jinvade.inference.arrays import floats

JUMP_SHAPE = 1.0  # people travel a distance with a frequency inverse to it, as in the paper's Appendix 3


class Spread(NamedTuple):
    """All of the hazard of invasion but its rates. The paper has no equation for the weights, and no long jumps.

        W_i(t) = exp(suitability . v_i(t)) * area_i
        V_i(t) = W_i(t), or 1 for every cell in use if sources are not weighted

    Attributes:
        source: V. The axis of years has length 1 if nothing changes along it.
        targets: For each route, W times the cell's pull. The first route is dispersal, with a pull of 1. Any second is
            long jumps, whose pull is exp(attraction . u_i(t)) over its mean on the land.
        kernels: The stencil of each route.
    """

    source: Float[Array, "#steps nx ny"]
    targets: tuple[Float[Array, "#steps nx ny"], ...]
    kernels: tuple[Float[Array, "across up"], ...]

    @classmethod
    def of(cls, params: Params, world: World) -> "Spread":
        target = jnp.exp(effect(params.suitability, world.suitability, world)) * world.area
        source = target if world.weighted else floats(world.area > 0)[None]
        kernel = stencil(params.dispersal_shape, world, world.max_distance)
        if world.jump_distance is None:
            return cls(source, (target,), (kernel,))
        pull = jnp.exp(effect(params.attraction, world.attraction, world))
        pull *= world.area.sum() / (pull * world.area).sum((1, 2), keepdims=True)
        return cls(source, (target, target * pull), (kernel, stencil(floats(JUMP_SHAPE), world, world.jump_distance)))

    def in_year(self, year: Array) -> "Spread":
        return Spread(in_year(self.source, year), tuple(in_year(own, year) for own in self.targets), self.kernels)

    def pressures(self, emits: Array) -> list[Array]:
        """For each route, sum_j f_ij S_j."""
        return [convolve(self.source * emits, kernel) for kernel in self.kernels]


def emits(world: World, invaded: Array, year: Array) -> Array:
    """Whether a cell is a source in that year."""
    return invaded + world.latency < year


def route_rates(params: Params, routes: int) -> Float[Array, " routes"]:
    return jnp.stack([params.propagules, params.jumps][:routes])


def introductions(params: Params, year: Array) -> Array:
    """b(t) = background + start_boost * [t = 0]."""
    return params.background + params.start_boost * (year == 0)


def invasion_hazard(params: Params, targets: Array | tuple, pressures: Array | list, year: Array) -> Array:
    """The hazard of invasion, which is equation 2 of the paper's main text as reconstructed, and a term for jumps:

        g_i(t) = W_i(t) * (b(t) + propagules * sum_j f_ij S_j(t) + jumps * pull_i(t) * sum_j f'_ij S_j(t))

    The `targets` and `pressures` of each route are for the given year or years.
    """
    routes = zip(route_rates(params, len(targets)), targets, pressures, strict=True)
    return sum(
        (rate * target * pressure for rate, target, pressure in routes), targets[0] * introductions(params, year)
    )


class Exposure(NamedTuple):
    """What the likelihood of the rates needs to know of the invasion years.

    Attributes:
        targets, pressures: Of each route, in each cell's year of invasion.
        first, outside, routes: What `start_boost`, `background` and each route's rate multiply in the sum of the
            hazards that the cells withstood.
    """

    invaded: Int[Array, "nx ny"]
    reached: Bool[Array, "nx ny"]
    targets: Float[Array, "routes nx ny"]
    pressures: Float[Array, "routes nx ny"]
    first: Float[Array, ""]
    outside: Float[Array, ""]
    routes: Float[Array, " routes"]

    @classmethod
    def of(cls, spread: Spread, world: World, invaded: Array, cut: Array | None = None) -> "Exposure":
        """Of all years, or of those before `cut`."""
        end = world.steps if cut is None else cut
        pressures = spread.pressures(emits(world, invaded, world.years))
        waiting = [jnp.where(world.years < jnp.minimum(invaded, end), target, 0) for target in spread.targets]
        targets, met = (jnp.stack([at_year(own, invaded) for own in each]) for each in (spread.targets, pressures))
        routes = jnp.stack([_total(own * pressure) for own, pressure in zip(waiting, pressures, strict=True)])
        return cls(invaded, invaded < end, targets, met, waiting[0][0].sum(), _total(waiting[0]), routes)

    def hazard(self, params: Params) -> Float[Array, "nx ny"]:
        """g_i(x_i)."""
        return invasion_hazard(params, self.targets, self.pressures, self.invaded)

    def log_likelihood(self, params: Params) -> Float[Array, ""]:
        """`log_invasion`, as a function of the rates alone."""
        events = jnp.where(self.reached, log_event(jnp.where(self.reached, self.hazard(params), 1)), 0).sum()
        local = (route_rates(params, len(self.routes)) * self.routes).sum()
        return events - params.start_boost * self.first - params.background * self.outside - local


def _total(values: Array) -> Array:
    """Cell by cell first, which keeps float32 accurate."""
    return values.sum(0).sum()


def log_invasion(
    params: Params, world: World, invaded: Int[Array, "nx ny"], cut: Array | None = None
) -> Float[Array, ""]:
    """The log chance of the invasion years (E2.6, by E2.4 and E2.5):

        p(x) = prod_i exp(-sum_{t < x_i} g_i(t)) * (1 - exp(-g_i(x_i)))

    A cell that was never invaded has only the first factor.
    With `cut`, it is the chance of what came before that year.
    """
    return Exposure.of(Spread.of(params, world), world, invaded, cut).log_likelihood(params)
