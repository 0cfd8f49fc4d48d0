"""A marginal likelihood in a few dimensions, by adaptive importance sampling. The likelihood may be an estimate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from scipy import stats
from scipy.special import logsumexp, softmax

BATCH = 500
_ROUNDS, _LEAST_BATCHES, _MOST_BATCHES = (4, 12), 3, 12
_SHARES = 0.1, 0.3, 0.6  # of a batch: the prior, Student's t and the kernel density
_LEAST_EFFECTIVE = 40


class Integral(NamedTuple):
    """The log of an estimate of the evidence, its standard error, and draws from the posterior with their weights."""

    log_evidence: float
    error: float
    draws: dict[str, np.ndarray]
    weights: np.ndarray


def _effective(log_weights: np.ndarray) -> float:
    return 1 / (softmax(log_weights) ** 2).sum()


def _fitted_laws(points: np.ndarray, log_weights: np.ndarray) -> tuple[Any, Any, bool]:
    """Two laws like the weighted points, and whether the weights were even enough to be taken as they are.

    If not, they are flattened by a power, so that the laws close in on the posterior over several rounds.
    """
    possible, power = np.isfinite(log_weights), 1.0
    log_weights = log_weights if possible.sum() > _LEAST_EFFECTIVE else np.where(possible, 0.0, -3.0)
    while _effective(power * log_weights) < _LEAST_EFFECTIVE:
        power *= 0.8
    weights = softmax(power * log_weights)
    points, weights = points[weights > 1e-9], weights[weights > 1e-9]  # the kernel density cannot take a weight of 0
    mean, covariance = weights @ points, np.cov(points.T, aweights=weights)
    return stats.multivariate_t(mean, covariance, df=4), stats.gaussian_kde(points.T, 0.5, weights), power == 1


def integrate(key: PRNGKeyArray, prior: Callable, terms: Callable, error: float) -> Integral:
    """Z = mean of prior(z) L(z) / q(z), for z drawn from q.

    The proposal q mixes the prior, which bounds the weights, with a t and a kernel density, which can follow several
    peaks. Rounds of pilot draws shape it. It is then held still for fresh batches, until Z has this relative `error` or
    the batches are spent.

    Args:
        prior: Takes a key, and gives BATCH draws of each coordinate of z, which range over the real line.
        terms: Takes a key and such coordinates, and gives the values to keep, log prior(z) and log L(z).
    """
    rng = np.random.default_rng(np.asarray(jax.random.bits(key, (4,))))
    keys, counts = iter(jax.random.split(key, 2 * (_ROUNDS[1] + _MOST_BATCHES))), [round(BATCH * s) for s in _SHARES]

    def batch(laws: list) -> tuple[np.ndarray, np.ndarray, dict]:
        named = prior(next(keys))
        z = np.clip(np.column_stack([*named.values()]), -30, 30)
        if laws:
            student = laws[0].rvs(counts[1], rng).reshape(counts[1], -1)
            z = np.vstack([z[: counts[0]], student, laws[1].resample(counts[2], rng).T])
        values, log_prior, log_likelihood = jax.device_get(terms(next(keys), dict(zip(named, z.T, strict=True))))
        parts = [log_prior, laws[0].logpdf(z), laws[1].logpdf(z.T)] if laws else [log_prior] * 3
        with np.errstate(invalid="ignore"):  # far in a tail, a value is rounded to one that the prior rules out
            log_weights = log_likelihood + (log_prior - logsumexp(np.transpose(parts), 1, _SHARES))
        return z, np.where(log_weights < np.inf, log_weights, -np.inf), values

    laws: list = []
    pilots, settled = [], 0
    for turn in range(1, _ROUNDS[1] + 1):
        pilots.append(batch(laws)[:2])
        *laws, even = _fitted_laws(*map(np.concatenate, zip(*pilots[-2:], strict=True)))
        if (settled := settled + even) >= 2 and turn >= _ROUNDS[0]:
            break
    batches = []
    for turn in range(1, _MOST_BATCHES + 1):
        batches.append(batch(laws))
        log_weights = np.concatenate([each[1] for each in batches])
        possible = np.isfinite(log_weights).any()
        reached = max(1 / _effective(log_weights) - 1 / len(log_weights), 0) ** 0.5 if possible else np.nan
        if turn >= _LEAST_BATCHES and reached <= error:
            break
    draws = {name: np.concatenate([each[2][name] for each in batches]) for name in batches[0][2]}
    weights = softmax(log_weights) if possible else np.full(len(log_weights), np.nan)
    return Integral(float(logsumexp(log_weights) - np.log(len(log_weights))), float(reached), draws, weights)
