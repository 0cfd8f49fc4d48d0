"""Move the whole invasion a year earlier or later, with detection parameters to suit the new lags."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Int, PRNGKeyArray

from jinvade.grid.data import Data
from jinvade.grid.detection import packed_records
from jinvade.grid.invasion import log_invasion
from jinvade.grid.parameters import Params
from jinvade.grid.simulation import Process
from jinvade.inference.arrays import floats, integers, select
from jinvade.inference.loops import when
from jinvade.inference.nuts import Block
from jinvade.inference.precision import full_precision
from jinvade.inference.random import accept, uniform, uniforms

_NEWTON_STEPS = 3


class _Coordinates(NamedTuple):
    """The free detection parameters as one vector z, in which the log hazard is linear: `detection` by its log."""

    free: dict[str, Block]
    params: Params

    def _flat(self) -> tuple[Array, Callable[[Array], dict[str, Array]]]:
        values = self.params.values()
        return ravel_pytree(
            {name: jnp.log(values[name]) if name == "detection" else values[name] for name in self.free}
        )

    @property
    def start(self) -> Array:
        return floats(self._flat()[0])

    def decode(self, z: Array) -> Params:
        values = self._flat()[1](z)
        return self.params.replace(
            **{name: jnp.exp(own) if name == "detection" else own for name, own in values.items()}
        )

    def log_prior(self, z: Array) -> Array:
        total, values = self._flat()[1](z).get("detection", floats(0)), self.decode(z).values()
        for name, (prior, *_) in self.free.items():
            total += jnp.where(prior.support.check(values[name]), prior.log_prob(values[name]), -jnp.inf).sum()
        return total


def _guess(params: Params, data: Data, invaded: Array, change: Array) -> Params:
    """For these years, from parameters that suit ages `change` less: the same hazard and slope at the mean age."""
    assert params.detection is not None
    recorded, power = data.first < data.world.steps, params.detection_level * (data.world.level == "age")
    age = jnp.maximum(jnp.where(recorded, data.last - invaded + 1, 0).sum() / jnp.maximum(recorded.sum(), 1), 1)
    before = jnp.maximum(age - change, 1)
    detection = params.detection * before**power / age ** (power * age / before)
    return params.replace(detection=detection, detection_level=params.detection_level * age / before)


def _normal_near(potential: Callable[[Array], Array], z: Array) -> tuple[Array, Array, Array]:
    """A normal law that resembles exp(-potential): its mean, its axes, and its standard deviation along each."""

    def newton(_: Array, carry: tuple) -> tuple:
        slope, product = jax.linearize(jax.grad(potential), carry[0])
        sizes, axes = jnp.linalg.eigh(lax.map(product, jnp.eye(len(z), dtype=z.dtype)))
        widths = jnp.maximum(jnp.abs(sizes), 0.1) ** -0.5
        return carry[0] - axes @ (slope @ axes * widths**2), axes, widths

    return lax.fori_loop(0, _NEWTON_STEPS, newton, (z, jnp.eye(len(z), dtype=z.dtype), jnp.ones_like(z)))


@full_precision
def shift_years(
    key: PRNGKeyArray, params: Params, data: Data, free: dict[str, Block], invaded: Array, capacity: int
) -> tuple[Params, Int[Array, "nx ny"], Array, Array]:
    """Propose x - 1 or x + 1 for every invaded cell at once, with new values of the `free` detection parameters.

    Where the spread is fast and the lags are alike, the posterior has a mode for each whole number of years of lag, and
    no one cell can leave its mode. The spread itself is much the same a year earlier.

    A shift to earlier years simulates a new last year, and one to later years drops the last. The chance of that year
    cancels, so with p the likelihood E2.6, but without the last year in the earlier of the two histories,

        R = p(x') r(x', d') prior(d') q(d | x, d') / (p(x) r(x, d) prior(d) q(d' | x', d))

    Here d are the detection parameters and r is E2.7. q(. | x, d) is the normal law that a few Newton steps find for
    the years x, from a guess that d gives. No work is done if a cell would be invaded before the start, or after its
    record.

    Returns:
        The parameters, the years, the chance of acceptance, and the capacity that `packed_records` needed.
    """
    world, keys, never = data.world, jax.random.split(key, 3), data.world.steps
    u = uniform(keys[0], 2)
    earlier, reached = u[0] < 0.5, invaded < never
    shifted = jnp.where(reached, invaded + jnp.where(earlier, -1, 1), never)

    def attempt(unmoved: tuple) -> tuple:
        drawn = Process.of(params, world).invade(uniforms(keys[1], *world.shape), shifted, integers(never - 1))[0]
        proposed = jnp.where(earlier, drawn, shifted)
        coordinates = _Coordinates(free, params)
        start = coordinates.start

        def side(z: Array, each: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
            """The log of p r prior / q for one history: the new one at a draw from q, or the old one at the start."""
            years, is_new, is_earlier = each
            records, needed = packed_records(params, data, years, capacity)
            log_q = floats(0)

            def potential(z: Array) -> Array:
                return -records(coordinates.decode(z)) - coordinates.log_prior(z)

            if free:
                guess = _guess(coordinates.decode(z), data, years, jnp.where(is_earlier, 1, -1))
                mean, axes, widths = _normal_near(potential, _Coordinates(free, guess).start)
                noise = jax.random.normal(keys[2], z.shape, z.dtype)
                z = jnp.where(is_new, mean + axes @ (widths * noise), start)
                log_q = -(jnp.log(widths) + ((z - mean) @ axes / widths) ** 2 / 2).sum()
            return z, (
                z,
                log_invasion(params, world, years, never - integers(is_earlier)) - potential(z) - log_q,
                needed,
            )

        sides = jnp.stack([proposed, invaded]), jnp.array([True, False]), jnp.stack([earlier, ~earlier])
        values, weights, needed = lax.scan(side, start, sides)[1]
        log_ratio = weights[0] - weights[1]
        kept = select(accept(u[1], log_ratio), (coordinates.decode(values[0]), proposed), unmoved[:2])
        return *kept, jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0))), needed.max()

    possible = ((shifted >= 0) & (shifted <= data.last)).all()
    return when(possible, attempt, (params, invaded, floats(0), integers(0)))
