"""The spread as the sublattices see it: who is waiting and who emits, and the kernel sums of those."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from jinvade.grid.data import World
from jinvade.grid.invasion import Spread, emits, route_rates
from jinvade.grid.parameters import Params
from jinvade.grid.sublattices import Coupling, separate
from jinvade.grid.windows import Windows
from jinvade.inference.arrays import floats, slots
from jinvade.inference.fusion import unfused


class Fields(NamedTuple):
    """Arrays are by sublattice. A cell's exposure E is its weight as a target of each route while it waits, and then 0.

    Attributes:
        steady: Whether V is W, never changes, and serves one route. E and S then both follow from one field, the weight
            of the cells invaded by each year and by never, which halves the FFTs.
    """

    world: World
    rates: Float[Array, " routes"]
    coupling: Coupling
    windows: Windows
    targets: Float[Array, "parts routes #steps nx ny"]
    sources: Float[Array, "parts #steps nx ny"]
    in_use: Bool[Array, "parts nx ny"]
    steady: bool

    @classmethod
    def of(cls, params: Params, world: World, spread: Spread, stride: int) -> "Fields":
        coupling, targets = (
            Coupling.of(spread.kernels, world.shape, stride),
            jnp.stack(jnp.broadcast_arrays(*spread.targets)),
        )
        targets, in_use = unfused((separate(targets, stride), separate(world.area > 0, stride)))
        sources = targets[:, 0] if world.weighted else floats(in_use[:, None])
        rates, windows = route_rates(params, len(spread.kernels)), Windows.of(spread.kernels, coupling.shape, stride)
        return cls(
            world, rates, coupling, windows, targets, sources, in_use, world.weighted and targets.shape[1:3] == (1, 1)
        )

    def emitted(self, part: Array, invaded: Array) -> Float[Array, "steps nx ny"]:
        return self.sources[part] * emits(self.world, invaded, self.world.years)

    def spectra(self, part: Array, invaded: Array) -> tuple[Complex[Array, "fields years across up"], ...]:
        """Of E and of S, or of the one steady field."""
        if self.steady:
            return (
                self.coupling.forward(self.targets[part] * (invaded <= slots(self.world.steps + 1)[:, None, None])),
            )
        exposed = self.targets[part] * (self.world.years < invaded)
        return self.coupling.forward(exposed), self.coupling.forward(self.emitted(part, invaded)[None])

    def _from_steady(self, values: Array) -> tuple[Array, Array]:
        """E and S. This is linear, so it serves for spectra and for kernel sums alike."""
        later = jnp.pad(values, ((0, 0), (self.world.latency + 1, 0), (0, 0), (0, 0)))
        return values[:, -1:] - values[:, :-1], later[:, : self.world.steps]

    def from_others(self, part: Array, spectra: tuple[Array, ...]) -> tuple[Array, Array]:
        """For the cells of one sublattice, by year, from all the others: sum_j f_ij S_j of each route, and the sum over
        the routes of rate * sum_j f_ij E_j.
        """
        sums, rates = [self.coupling.from_others(part, own) for own in spectra], self.rates[:, None, None, None]
        if self.steady:
            exposure, emission = self._from_steady(self.coupling.back(sums[0]))
            return unfused((emission, rates[0] * exposure[0]))
        return unfused((self.coupling.back(sums[1]), self.coupling.back((rates * sums[0]).sum(0))))

    def within(self, part: Array, spectra: tuple[Array, ...]) -> Float[Array, ""]:
        """The sum of rate * E_i f_ij S_j over the routes, the years and the pairs of cells of one sublattice."""
        exposure, emission = self._from_steady(spectra[0]) if self.steady else spectra
        return (self.rates * self.coupling.within(part, exposure, emission)).sum()
