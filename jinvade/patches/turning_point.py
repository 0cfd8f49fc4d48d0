"""Whether a die-off or the loss of a source came during the surveys, from all of them. The paper has no such test.

A fit assumes no change, so its estimates blend the years before one with those after. Holding the parameters there
would count the surveys twice, and in favour of no change. They are therefore integrated out under each hypothesis.

Colonists that the model lacks would favour a source that was lost as late as possible. So there is a fourth
hypothesis, of no change but a source that lasts.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import floats, integers
from jinvade.inference.loops import map_runs
from jinvade.inference.nuts import Block
from jinvade.inference.precision import full_precision
from jinvade.inference.splitmix import fast_key
from jinvade.patches import dynamics, particles
from jinvade.patches.data import Data, one_group
from jinvade.patches.decline import HYPOTHESES
from jinvade.patches.importance import BATCH, Integral, integrate
from jinvade.patches.likelihood import forward_filter
from jinvade.patches.parameters import PARAMETERS, Params

LASTING = "lasting source"
_NEIGHBOURS = 50  # points with close dates that share their tilts. It divides BATCH.


class ChangePriors(NamedTuple):
    """The priors of a change during the surveys.

    Attributes:
        dates: The least and the greatest `dynamics.Change.until`, between which it is uniform.
        sizes, distances, offsets: As in `decline.DeclinePriors`.
    """

    dates: tuple[int, int]
    sizes: tuple[float, float] = (0.1, 100.0)
    distances: tuple[float, float] = (200.0, 4000.0)
    offsets: Any = 0.0


class _Marginal(NamedTuple):
    """One group's prior on the real line, from a prior that may have an entry for each group."""

    prior: dist.Distribution
    entry: int

    def _own(self, values: Array) -> Array:
        return values[..., self.entry] if self.prior.batch_shape else values

    def draws(self, key: PRNGKeyArray) -> Array:
        return self._own(Block(self.prior).free(self.prior.sample(key, (BATCH,))))

    def bound(self, z: Array) -> tuple[Array, Array]:
        """The parameter's value, and the log density of z."""
        transform, z = Block(self.prior).transform, jnp.broadcast_to(z, self.prior.batch_shape)
        value = transform(z)
        return self._own(value), self._own(self.prior.log_prob(value) + transform.log_abs_det_jacobian(z, value))


def _particle_count(patches: int) -> int:
    """Enough to keep the standard deviation of a log-likelihood under about 1."""
    return max(2 * patches, 64)


def _values(z: dict[str, Array], fixed: dict, free: dict, priors: ChangePriors) -> tuple[dict[str, Array], Array]:
    """From a point on the real line to the parameters and the change, and its log prior density.

    The change's own coordinates are standard normal. Its size is missing under no change, and its distance unless a
    source was lost.
    """
    values, log_prior = dict(fixed), sum(dist.Normal().log_prob(z[name]) for name in z if name not in free)
    for name, prior in free.items():
        values[name], log_density = prior.bound(z[name])
        log_prior += log_density

    def between(name: str, low: Array | float, high: Array | float) -> Array:
        return low + (high - low) * jax.scipy.special.ndtr(z[name])

    if "size" in z:
        (first, last), sizes = priors.dates, jnp.log(floats(priors.sizes))
        values["size"] = jnp.exp(between("size", *sizes))
        values["date"] = jnp.minimum(integers(between("date", first, last + 1)), last)
    if "distance" in z:
        values["distance"] = between("distance", *priors.distances)
    return values, floats(log_prior)


def _model(values: dict[str, Array], offsets: Array) -> tuple[Params, dynamics.Change]:
    """Every hypothesis gives the same shapes, so that one compiled likelihood serves all three."""
    params, size = Params(**{name: values[name] for name in PARAMETERS}), values.get("size", floats(1))
    outside = size * jnp.exp(-(values.get("distance", jnp.inf) + offsets) / params.dispersal)
    scale = floats(1) if "distance" in values else size
    return params, dynamics.Change(values.get("date", integers(0)), scale, outside)


@jax.jit
def _points(z: dict[str, Array], fixed: dict, free: dict, priors: ChangePriors) -> tuple[dict, Array, tuple]:
    values, log_prior = jax.vmap(_values, (0, None, None, None))(z, fixed, free, priors)
    return values, log_prior, jax.vmap(_model, (0, None))(values, priors.offsets)


@jax.jit
def _exact(key: PRNGKeyArray, group: Data, models: tuple) -> Array:
    size = len(group.visits) * 8 ** (len(group.size) / 2)
    return map_runs(lambda each: forward_filter(each[0], group, change=each[1])[0], models, size)


@jax.jit
@full_precision
def _estimated(key: PRNGKeyArray, group: Data, models: tuple) -> Array:
    """Tilts cost more than a run, and any leave it unbiased. So points of like date share those of their median."""
    count, order = _particle_count(len(group.size)), jnp.argsort(models[1].until)

    def run(tilts: Array, each: tuple) -> Array:
        key, (params, change) = each
        first = jnp.tile(dynamics.initial_chance(params, group), (count, 1))
        return particles.particle_filter(key, params, group, first, tilts, change=change).log_likelihood

    def neighbours(each: tuple) -> Array:
        params, change = jax.tree.map(lambda v: jnp.sort(v, 0)[_NEIGHBOURS // 2], each[1])
        tilts = particles.mean_field_tilts(params, group, dynamics.initial_chance(params, group), change)
        return map_runs(partial(run, tilts), each, count * group.visits.size)

    each = jax.tree.map(lambda v: v[order.reshape(-1, _NEIGHBOURS)], (jax.random.split(key, len(order)), models))
    return jax.lax.map(neighbours, each).ravel()[jnp.argsort(order)]


@jax.jit
def _prior_draws(key: PRNGKeyArray, free: dict) -> dict[str, Array]:
    keys = jax.random.split(key, len(free))
    return {name: own.draws(k) for k, (name, own) in zip(keys, free.items(), strict=True)}


def weigh_changes(
    key: PRNGKeyArray,
    group: Data,
    parameters: Mapping[str, dist.Distribution | Array],
    priors: ChangePriors,
    *,
    index: int = 0,
    exact: bool | None = None,
    error: float = 0.08,
) -> dict[str, Integral]:
    """The evidence for each hypothesis from all surveys of one group, whose arrays lack the group axis.

        evidence = integral of prior(parameters) * prior(size, distance, date) * L
        L = P(z[1]) q[1] * prod over 1 < t <= date of T0 q[t] * prod over later t of T1 q[t]

    T0, T1 and q are as in `decline.compare_hypotheses`, so the parameters are those of the years after the change.
    `parameters` gives each a proper prior or a value. Where that has an entry for each group, `index` is this group's.

    Up to ten patches, L is exact. Above that it is an unbiased estimate by particles, which leaves the evidence
    unbiased. `exact` overrides that choice. Each integral aims at this relative `error`, and its draws hold the
    parameters and the change's size, distance and date.
    """
    exact = len(group.size) <= particles.PARTICLES_ABOVE if exact is None else exact
    free = {name: _Marginal(v, index) for name, v in parameters.items() if isinstance(v, dist.Distribution)}
    fixed = {name: one_group(floats(value), index) for name, value in parameters.items() if name not in free}
    priors = priors._replace(offsets=floats(np.broadcast_to(priors.offsets, group.size.shape)))

    def evidence(key: PRNGKeyArray, own: tuple[str, ...], priors: ChangePriors = priors) -> Integral:
        # A coordinate that nothing reads keeps the integral from having no dimension.
        normal = dict.fromkeys(own if own or free else ["unread"], _Marginal(dist.Normal(), 0))

        def terms(key: PRNGKeyArray, z: dict[str, np.ndarray]) -> tuple[dict, Array, Array]:
            values, log_prior, models = _points(z, fixed, free, priors)
            return values, log_prior, (_exact if exact else _estimated)(fast_key(key), group, models)

        return integrate(key, partial(_prior_draws, free=free | normal), terms, error)

    own = (), ("size", "date"), ("size", "date", "distance")
    *keys, last = jax.random.split(key, len(own) + 1)
    found = dict(zip(HYPOTHESES, map(evidence, keys, own), strict=True))
    return found | {LASTING: evidence(last, own[-1], priors._replace(dates=(len(group.visits),) * 2))}
