"""Move the whole invasion a year earlier or later, with detection parameters to suit the new lags."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jinvade.grid.data import Data
from jinvade.grid.detection import packed_records
from jinvade.grid.hazards import at_year, log_event
from jinvade.grid.invasion import emits, invasion_hazard, log_invasion
from jinvade.grid.parameters import Params
from jinvade.grid.simulation import Process
from jinvade.inference.arrays import floats, integers, select
from jinvade.inference.loops import when
from jinvade.inference.nuts import Block
from jinvade.inference.precision import full_precision
from jinvade.inference.random import accept, uniform, uniforms

_NEWTON_STEPS = 3
_MOST_STAYING = 12  # a shift that leaves more cells behind has next to no chance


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


def _log_odds_of_delay(process: Process, invaded: Array) -> Float[Array, "nx ny"]:
    """About what the log of E2.6 gains if one cell alone comes a year later. Its part as a source is linearised."""
    params, world, spread, _ = process
    hazard, pull_back = jax.vjp(
        lambda sources: invasion_hazard(params, spread.targets, spread.pressures(sources), world.years),
        floats(emits(world, invaded, world.years)),
    )
    hazard = jnp.maximum(hazard, 1e-20)
    slope = jnp.where(world.years == invaded, 1 / jnp.expm1(jnp.maximum(hazard, 1e-4)), -floats(world.years < invaded))
    worth = at_year(pull_back(slope * (world.years < world.steps - 1))[0], invaded + world.latency + 1)
    now, later = at_year(hazard, invaded), at_year(hazard, invaded + 1)
    return log_event(later) - log_event(now) - now - worth


@full_precision
def shift_years(
    key: PRNGKeyArray, params: Params, data: Data, free: dict[str, Block], invaded: Array, capacity: int
) -> tuple[Params, Int[Array, "nx ny"], Array, Array]:
    """Propose x - 1 or x + 1 for every invaded cell at once, with new values of the `free` detection parameters.

    Where the spread is fast and the lags are alike, the posterior has a mode for each whole number of years of lag, and
    no one cell can leave its mode. The spread itself is much the same a year earlier.

    A cell that was invaded in the year of its record cannot be later, and stays. So in a shift to earlier years each
    such cell may stay too, with about the odds that it would then have. That shift also simulates a new last year,
    which one to later years drops. Its chance cancels, but for the cells that stay in it. From x to earlier years x',

        R = p(x') r(x', d') prior(d') q(d | x, d') / (p(x) r(x, d) prior(d) q(d' | x', d) k(x' | x, d))

    and the reverse has 1 / R. Here d are the detection parameters, p is E2.6 without what cancels, r is E2.7, and k is
    the chance that just those cells stay. q(. | x, d) is the normal law that a few Newton steps find for the years x,
    from a guess that d gives. The later history must have no cell in the first year, and only a few may stay.

    Returns:
        The parameters, the years, the chance of acceptance, and the capacity that `packed_records` needed.
    """
    world, keys, never = data.world, jax.random.split(key, 3), data.world.steps
    u = uniform(keys[0], 2)
    earlier, recorded = u[0] < 0.5, data.first < never
    latest = jnp.minimum(data.last, never - integers(recorded))
    late = jnp.where(earlier, invaded, jnp.minimum(invaded + 1, latest))

    def attempt(unmoved: tuple) -> tuple:
        process, coordinates = Process.of(params, world), _Coordinates(free, params)
        early, may_stay = late - (late < never), recorded & (late == latest)
        delay, v = _log_odds_of_delay(process, early), uniforms(keys[1], 2, late.size).reshape(2, *world.shape)

        def log_odds(of_late: Params) -> Array:
            power = _guess(of_late, data, early, integers(1)).detection_level * (world.level == "age")
            return jnp.clip(jnp.nan_to_num(delay - power * jnp.log(2)), -12, 2)

        stays = may_stay & jnp.where(earlier, v[0] < jax.nn.sigmoid(log_odds(params)), invaded == late)
        last = stays & (late == never - 1)
        drawn, risk = process.invade(v[1], jnp.where(last, never, early + stays), integers(never - 1))
        proposed = jnp.where(earlier, jnp.where(last, late, drawn), late)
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
        odds = log_odds(coordinates.decode(jnp.where(earlier, start, values[0])))
        log_k = jnp.where(may_stay, jax.nn.log_sigmoid(jnp.where(stays, odds, -odds)), 0).sum()
        rest = jnp.log(jnp.where(last, risk, 1)).sum() - log_k
        log_ratio = weights[0] - weights[1] + jnp.where(earlier, rest, -rest)
        log_ratio = jnp.where(stays.sum() <= _MOST_STAYING, log_ratio, -jnp.inf)
        kept = select(accept(u[1], log_ratio), (coordinates.decode(values[0]), proposed), unmoved[:2])
        return *kept, jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0))), needed.max()

    possible = (late > 0).all() & (earlier | ((recorded & (invaded == late)).sum() <= _MOST_STAYING))
    return when(possible, attempt, (params, invaded, floats(0), integers(0)))
