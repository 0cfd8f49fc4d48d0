"""Random draws for padded arrays: element i gets the same numbers however long the array is."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32
from scipy.special import gammaln

from jinvade.inference.arrays import floats, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.loops import in_bursts
from jinvade.inference.splitmix import output


def uniforms(key: PRNGKeyArray, rows: int, size: int) -> Float[Array, "rows size"]:
    """Uniform on the open interval (0, 1), and the same in float32 as in float64."""
    return _unit(output(unfused(jax.random.bits(key, (2,), jnp.uint32)), slots(size) * rows + slots(rows)[:, None]))


def _unit(bits: Array) -> Array:
    return unfused((floats((bits >> 9).astype(jnp.int32)) + 0.5) * 2.0**-23)


def named_uniforms(key: PRNGKeyArray, rows: int, names: UInt32[Array, " size"]) -> Float[Array, "rows size"]:
    """Uniforms that follow each element's name, wherever it stands in the array."""
    return _unit(output(unfused(jax.random.bits(key, (2, rows, 1), jnp.uint32)), names))


def renamed(key: PRNGKeyArray, names: UInt32[Array, " size"], order: Int[Array, " size"]) -> UInt32[Array, " size"]:
    """A new name for each pair of a name and a number."""
    seed = jax.random.bits(key, (2,), jnp.uint32)
    return unfused(output(jnp.stack(jnp.broadcast_arrays(seed[0] ^ order.astype(jnp.uint32), seed[1])), names))


def uniform(key: PRNGKeyArray, size: int) -> Float[Array, " size"]:
    return uniforms(key, 1, size)[0]


def evenly(number: Array) -> Float[Array, " 4"]:
    """Four numbers that cover (0, 1) evenly as `number` counts up: the fractions of its multiples of square roots."""
    steps = (np.sqrt([2, 3, 5, 7]) % 1 * 2**32).astype(np.uint32)
    return _unit(jnp.asarray(number).astype(jnp.uint32) * steps)


def below(u: Array, bound: Array | int) -> Array:
    """Turn uniforms into integers from 0 to bound - 1."""
    return jnp.minimum((u * bound).astype(jnp.int32), jnp.maximum(bound - 1, 0))


def direction(u: Array) -> tuple[Array, Array]:
    """Turn uniforms into points on the unit circle. A CPU vectorises this series, and not XLA's own sine."""
    half = np.pi * (u - 0.5)
    sine, cosine = floats(1), floats(1)
    for k in range(12, 0, -2):
        sine, cosine = 1 - sine * half**2 / (k * (k + 1)), 1 - cosine * half**2 / (k * (k - 1))
    return 1 - 2 * (half * sine) ** 2, 2 * half * sine * cosine


def accept(u: Array, log_ratio: Array) -> Bool[Array, "..."]:
    """The Metropolis-Hastings test. NaN rejects."""
    return jnp.log(u) < log_ratio


def choose(u: Float[Array, " n"], weights: Float[Array, "options ..."] | list[Array]) -> Int[Array, " n"]:
    """For each column, a row with chance proportional to its weight."""
    reached = [weights[0]]
    for weight in weights[1:]:
        reached.append(reached[-1] + weight)
    target = u * reached[-1]
    return sum(((level < target).astype(jnp.int32) for level in reached[:-1]), jnp.zeros(u.shape, jnp.int32))


def poisson(u: Float[Array, " n"], mean: Float[Array, " n"], most: int = 4096) -> Int[Array, " n"]:
    """Turn uniforms into Poisson counts by inversion, which for small means is far faster than `jax.random.poisson`.

    A count that would pass `most` comes back as 2**24, which overflows any capacity.
    """
    stride, burst = 12, 3
    mean = unfused(mean)
    log_mean = jnp.log(jnp.maximum(mean, 1e-30))
    log_factorial = floats(gammaln(np.arange(most + burst * stride) + 1))

    def advance(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k, left, counts = carry
        # Each stride starts from the log, so that exp(-mean) may underflow without harm.
        chance = jnp.exp(k * log_mean - mean - log_factorial[k])
        shares = unfused(1 / floats(k + 1 + slots(stride)))
        for j in range(stride):
            left = left - chance
            counts = counts + (left > 0)
            chance = chance * mean * shares[j]
        # Rounding can leave a sliver of probability that the tail never uses up.
        return k + stride, jnp.where((k + stride > mean) & (chance < 1e-9), 0, left), counts

    start = (jnp.int32(0), jnp.where(mean > 0, u, 0), jnp.zeros(u.shape, jnp.int32))
    _, left, counts = in_bursts(lambda c: (c[1] > 0).any() & (c[0] < most), advance, start, burst)
    return jnp.where(left > 0, 2**24, counts)


def gamma(key: PRNGKeyArray, shape: Float[Array, " n"]) -> Float[Array, " n"]:
    """Marsaglia and Tsang's method, trying ten times at once. The nested loops of `jax.random.gamma` would take a
    tenth of a small sweep. All ten tries fail less than once in 10**13 draws.
    """
    tries = 10
    u = uniforms(key, 2 * tries + 1, len(shape))
    d = jnp.where(shape < 1, shape + 1, shape) - 1 / 3
    z = ndtri(u[:tries])
    t = z / jnp.sqrt(9 * d)
    growth = t * (3 + t * (3 + t))
    first = jnp.argmax(accept(u[tries:-1], z * z / 2 + d * (3 * jnp.log1p(t) - growth)), 0)
    return d * (1 + t[first, slots(len(shape))]) ** 3 * jnp.where(shape < 1, u[-1] ** (1 / shape), 1)
