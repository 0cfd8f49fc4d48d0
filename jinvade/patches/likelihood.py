"""The exact likelihood: a sum over all 2^N states of a group, with no 2^N by 2^N matrix.

A distribution over the states is held as a matrix, whose rows are the states of the first half of the patches and whose
columns are those of the second. Extinction acts on each half alone. Given the survivors, so does colonisation.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jinvade.inference.arrays import floats, slots
from jinvade.inference.loops import unrolled
from jinvade.patches import dynamics
from jinvade.patches.data import Data, each_group
from jinvade.patches.parameters import Params

MAX_PATCHES = 14
_matmul = partial(jnp.matmul, precision="highest")


def states(patches: int) -> np.ndarray:
    """Every state as a row. The first patch is the highest bit."""
    return (np.arange(2**patches)[:, None] >> np.arange(patches)[::-1] & 1).astype(bool)


def _products(empty: Array, occupied: Array) -> Array:
    """For each state, the product of its patches' factors, which lie along the last axis."""
    table = jnp.ones((*occupied.shape[:-1], 1), occupied.dtype)
    for k in reversed(range(occupied.shape[-1])):
        table = jnp.concatenate([table * empty[..., k, None], table * occupied[..., k, None]], -1)
    return table


def state_products(empty: Array, occupied: Array) -> Array:
    """For each state, the product of its patches' factors, as a matrix of the first half by the second."""
    half = occupied.shape[-1] // 2
    first, second = (_products(empty[..., part], occupied[..., part]) for part in (slice(half), slice(half, None)))
    return first[..., None] * second[..., None, :]


class Transition(NamedTuple):
    """One year's transition (equation S2.3), as two factors for each half h of the patches.

        P(z[t + 1] | z[t]) = sum_s  prod_h P(s_h | z_h[t])  *  prod_h P(z_h[t + 1] | s)

    Attributes:
        extinction: P(s_h | z_h[t]), from equation S2.1, by the half's state and its survivors.
        colonisation: P(z_h[t + 1] | s), from equation S2.2, by the survivors of both halves and the half's next state.
    """

    extinction: list[Array]
    colonisation: list[Array]

    @classmethod
    def of(cls, params: Params, group: Data, scale: Array | float = 1.0, outside: Array | float = 0.0) -> "Transition":
        """`scale` multiplies every size, and `outside` is a source's size times its kernel at each patch."""
        if (patches := len(group.size)) > MAX_PATCHES:
            raise ValueError(
                f"The exact sum takes at most {MAX_PATCHES} patches in a group. Use particle_log_likelihood."
            )
        halves, every = (slice(patches // 2), slice(patches // 2, None)), jnp.asarray(states(patches))
        survival = 1 - dynamics.extinction_chance(params, scale * group.size)
        pressure = scale * _matmul(floats(every), dynamics.connectivity(params, group))
        chance = dynamics.occupancy_chance(every, pressure + params.colonisation * outside * (group.size > 0))
        kept = [states(len(survival[half])) * survival[half] for half in halves]
        return cls([_products(1 - p, p) for p in kept], [_products(1 - chance[:, h], chance[:, h]) for h in halves])

    def survivors(self, probs: Array) -> Array:
        """From the distribution of z[t] to that of s[t], as a vector."""
        return _matmul(_matmul(self.extinction[0].T, probs), self.extinction[1]).ravel()

    def forward(self, probs: Array) -> Array:
        """From the distribution of z[t] to that of z[t + 1]."""
        return _matmul((self.colonisation[0] * self.survivors(probs)[:, None]).T, self.colonisation[1])

    def backward(self, values: Array) -> Array:
        """The mean of next year's values, given each state of this year."""
        given_survivors = (_matmul(self.colonisation[0], values) * self.colonisation[1]).sum(1).reshape(values.shape)
        return _matmul(_matmul(self.extinction[0], given_survivors), self.extinction[1].T)


def forward_filter(
    params: Params,
    group: Data,
    detection: dynamics.DetectionLikelihood | None = None,
    change: dynamics.Change | None = None,
) -> tuple[Array, Array]:
    """The forward algorithm for equation S2.8: the log-likelihood, and F[t] = P(z[t] | y[1..t]) for each year.

        F[t](z) = P(y[t] | z) * sum_z' F[t - 1](z') P(z | z') / c[t],    log L = sum_t log c[t]

    Here c[t] makes F[t] sum to 1, and in the first year P(z[1]) stands for the sum. A given `detection` replaces that
    of the visits. Until a `change`, the transition is that of its conditions.
    """
    year, detection = Transition.of(params, group), detection or dynamics.detection_likelihood(params, group)
    first = dynamics.initial_chance(params, group)
    then = Transition.of(params, group, change.scale, change.outside) if change else year

    def update(probs: Array, each: tuple) -> tuple[Array, tuple[Array, Array]]:
        t, weights = each
        total = (probs * weights).sum()
        probs = probs * weights / jnp.where(total > 0, total, 1)
        later = jax.lax.cond(t < change.until, then.forward, year.forward, probs) if change else year.forward(probs)
        return later, (jnp.log(total), probs)

    start, weights = state_products(1 - first, first), state_products(detection.empty, detection.occupied)
    log_totals, filtered = jax.lax.scan(update, start, (slots(len(weights)), weights), unroll=unrolled(len(weights)))[1]
    return log_totals.sum() + detection.log_factor, filtered


def log_likelihood(params: Params, data: Data) -> Float[Array, ""]:
    """The exact log chance of all visits y, with the occupancy z summed out. It can be differentiated.

    This is the paper's equation S2.8, multiplied over the groups:

        L = sum_z  P(z[1])  *  prod_t P(y[t] | z[t])  *  prod_t P(z[t + 1] | z[t])

    Each year a patch of size K loses its population with the chance E. Unless it survived, it is then colonised with
    the chance C (equations S2.1 to S2.3). Each visit finds an occupied patch with the chance `detection` (S2.4).

        E[i] = min(1, extinction / K[i])
        C[i] = min(1, colonisation * sum over survivors j of K[j] * exp(-distance[j, i] / dispersal))

    Args:
        params: Each one number, or one for each group.
        data: With at most 14 patches in a group, padding included. The work grows as 4^N for N patches.

    Returns:
        log L. It is minus infinity if the visits are impossible, and in float32 also if those of one year have a
            chance under about 1e-38.

    Raises:
        ValueError: If the groups are too large. `particle_log_likelihood` takes any size.
    """
    return each_group(lambda *group: forward_filter(*group)[0], params, data).sum()


def draw_occupancy(key: PRNGKeyArray, params: Params, group: Data) -> Bool[Array, "years patches"]:
    """An exact draw given all visits, by forward filtering and backward sampling.

        z[T] ~ F[T]
        s[t] ~ P(z[t + 1] | s) * sum_z F[t](z) P(s | z)
        z[t] ~ F[t](z) * P(s[t] | z)

    Each right side is up to a constant, and F is from `forward_filter`.
    """
    year, filtered = Transition.of(params, group), forward_filter(params, group)[1]
    keys, width = jax.random.split(key, (len(filtered), 2)), filtered.shape[2]
    extinction, colonisation = year

    def pick(key: PRNGKeyArray, weights: Array) -> Array:
        return jax.random.categorical(key, jnp.log(weights.ravel()))

    def earlier(z: Array, each: tuple) -> tuple[Array, Array]:
        keys, probs = each
        s = pick(keys[0], year.survivors(probs) * colonisation[0][:, z // width] * colonisation[1][:, z % width])
        z = pick(keys[1], probs * jnp.outer(extinction[0][:, s // width], extinction[1][:, s % width]))
        return z, z

    last = pick(keys[-1, 0], filtered[-1])
    path = jax.lax.scan(earlier, last, (keys[:-1], filtered[:-1]), reverse=True)[1]
    return jnp.asarray(states(len(group.size)))[jnp.append(path, last)]
