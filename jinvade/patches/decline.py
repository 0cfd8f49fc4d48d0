"""Why a group had declined before its first survey: no change, a die-off in place, or the loss of an outside source.

As in the paper's Appendix S3, only that first survey counts, and the other parameters are held at their estimates.
"""

import itertools
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from scipy.interpolate import PchipInterpolator
from scipy.special import logsumexp

from jinvade.inference.arrays import floats
from jinvade.inference.loops import map_runs
from jinvade.inference.precision import full_precision
from jinvade.inference.splitmix import fast_key
from jinvade.patches import dynamics, particles
from jinvade.patches.data import Data
from jinvade.patches.likelihood import Transition, state_products
from jinvade.patches.parameters import Params
from jinvade.patches.posterior_grid import trapezoid_weights

HYPOTHESES = ("none", "die-off", "source loss")
_BLOCKS = (6, 4, 4)  # of sizes, distances and dates


class DeclinePriors(NamedTuple):
    """The priors of a change. The defaults are the paper's.

    Attributes:
        years: The patches start this long before the survey.
        latest: The change comes at least this long before it, at a uniform date (equation S3.9).
        sizes: The range of the log-uniform factor on the patches' sizes, or size of the source (equation S3.7).
        distances: The range of the source's uniform distance (equation S3.8).
        offsets: What each patch adds to that distance.
        earliest: The change comes at most this long before the survey. By default that is `years`.
    """

    years: int = 95
    latest: int = 15
    sizes: tuple[float, float] = (0.1, 100.0)
    distances: tuple[float, float] = (200.0, 4000.0)
    offsets: np.ndarray | float = 0.0
    earliest: int | None = None

    def axes(self, hypothesis: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The grid of sizes, distances, and years before the survey."""
        if hypothesis == "none":
            return np.ones(1), np.zeros(1), np.array([self.years])
        earliest = self.earliest or self.years
        ago = np.unique(np.linspace(self.latest, earliest, min(earliest - self.latest, 16) + 1).round().astype(int))
        distances = np.unique(np.linspace(*self.distances, 20)) if hypothesis == "source loss" else np.zeros(1)
        return np.unique(np.geomspace(*self.sizes, 151)), distances, ago

    def mass(self, hypothesis: str) -> np.ndarray:
        """Of each cell of that grid, by the trapezoid rule."""
        sizes, distances, ago = self.axes(hypothesis)
        mass = np.einsum("i,j,k", *map(trapezoid_weights, (np.log(sizes), distances, ago)))
        return mass / mass.sum()


class Evidence(NamedTuple):
    """For one hypothesis. The names of the first four fields are also those of a stored result's variables.

    Attributes:
        log_evidence: The log of the marginal likelihood.
        error: Its Monte Carlo error, which is 0 for the exact sum.
        log_best: The log of the greatest likelihood, for AIC.
        parameters: How many the hypothesis has, for AIC.
        posterior: The mass of each cell of `DeclinePriors.axes`.
    """

    log_evidence: float
    error: float
    log_best: float
    parameters: int
    posterior: np.ndarray


def _before_change(hypothesis: str, priors: DeclinePriors, dispersal: float) -> tuple[np.ndarray, np.ndarray]:
    """By size and distance: the factor on the patches' sizes, and the source's log strength (size times kernel)."""
    sizes, distances = np.meshgrid(*priors.axes(hypothesis)[:2], indexing="ij")
    if hypothesis == "source loss":
        return np.ones_like(sizes), np.log(sizes) - distances / dispersal
    return sizes, np.full(sizes.shape, -np.inf)


@partial(jax.jit, static_argnames="years")
@full_precision
def _by_date(params: Params, group: Data, scales: Array, outside: Array, years: int) -> Array:
    """The exact log-likelihood of each scale and source, if it ended 0, 1, ..., `years` before the survey.

    A pass forwards from the start meets one backwards from the survey, which gives every date at once.
    """
    detection, real = dynamics.detection_likelihood(params, group), floats(group.size > 0)
    after, survey = Transition.of(params, group), state_products(detection.empty[0], detection.occupied[0])
    ahead = jax.lax.scan(lambda values, _: (after.backward(values), values), survey, length=years + 1)[1]
    start = state_products(jnp.ones_like(real), real).at[0, 0].set(0)

    def every_date(each: tuple) -> Array:
        before = Transition.of(params, group, *each)
        met = jax.lax.scan(lambda probs, later: (before.forward(probs), jnp.vdot(probs, later)), start, ahead[::-1])[1]
        return jnp.log(met[::-1] / start.sum()) + detection.log_factor

    return map_runs(every_date, (scales, outside), 4 * 8 ** (len(real) / 2) + years)


def _exact_evidence(params: Params, group: Data, priors: DeclinePriors, hypothesis: str) -> tuple:
    """A source acts through its strength alone, so 151 strengths are summed exactly and the rest interpolated."""
    scales, strengths = _before_change(hypothesis, priors, float(params.dispersal))
    many = hypothesis == "source loss" and strengths.shape[1] > 1
    nodes = np.linspace(strengths.min(), strengths.max(), 151) if many else strengths.ravel()
    outside = np.exp(nodes[:, None] - np.asarray(priors.offsets) / float(params.dispersal))
    with jax.enable_x64(True):  # a century's survival can be far less likely than float32 can say
        params, group = jax.tree.map(lambda v: floats(v) if v.dtype.kind == "f" else v, (params, group))
        values = np.asarray(_by_date(params, group, np.ones(151) if many else scales.ravel(), outside, priors.years))
    values, prior = values[:, priors.axes(hypothesis)[2]], priors.mass(hypothesis)
    values = PchipInterpolator(nodes, np.maximum(values, -700))(strengths) if many else values.reshape(prior.shape)
    total = float(logsumexp(values, b=prior))
    with np.errstate(invalid="ignore"):
        return total, 0.0, float(values.max()), prior * np.exp(values - total)


@partial(jax.jit, static_argnames=("years", "latest"))
@full_precision
def _particle_run(
    key: PRNGKeyArray, params: Params, group: Data, changes: tuple, kernel: Array, years: int, latest: int
) -> tuple[Array, Array]:
    """The log of an unbiased estimate of the mean of L over `changes`, and the ancestors of the last particles.

    Each particle has its own factor, strength and date. Until `latest` it is simulated from the model, except that one
    with no source must keep a survivor if the survey has a find, and is weighted by the chance of that.
    `particles.particle_filter` then steers the last years towards the survey.
    """
    scale, strength, ago = changes
    connectivity, real, keys = dynamics.connectivity(params, group), group.size > 0, jax.random.split(key, 3)

    def year(carry: tuple, each: tuple) -> tuple[tuple, Array]:
        (chance, ancestor), (keys, left) = carry, each
        before = left > ago[ancestor]
        factor, outside = jnp.where(before, scale[ancestor], 1)[:, None], jnp.where(before, strength[ancestor], 0)
        survive = chance * (1 - dynamics.extinction_chance(params, factor * group.size))
        must_survive = (outside == 0) & group.detections.any()
        chosen, log_mean = particles.resample(keys[0], jnp.where(must_survive, particles.log_chance_of_any(survive), 0))
        s = particles.draw_bernoulli(keys[1], survive[chosen], must_survive[chosen])
        pressure = factor[chosen] * (floats(s) @ connectivity) + params.colonisation * outside[chosen, None] * kernel
        return (dynamics.occupancy_chance(s, pressure * real), ancestor[chosen]), log_mean

    first = floats(particles.draw_bernoulli(keys[0], jnp.tile(0.5 * real, (len(scale), 1)), True))
    each = jax.random.split(keys[1], (years - latest, 2)), jnp.arange(years, latest, -1)
    (chance, ancestor), log_means = jax.lax.scan(year, (first, jnp.arange(len(scale))), each)
    unsurveyed = partial(jnp.pad, pad_width=((latest, 0), (0, 0)))
    late = eqx.tree_at(lambda g: [g.visits, g.detections], group, replace_fn=unsurveyed)
    tilts = particles.mean_field_tilts(params, late, chance.mean(0))
    rest = particles.particle_filter(keys[2], params, late, chance, tilts)
    return log_means.sum() + rest.log_likelihood, ancestor[rest.ancestor]


def _particle_evidence(
    key: PRNGKeyArray, params: Params, group: Data, priors: DeclinePriors, hypothesis: str, count: int, runs: int
) -> tuple:
    """Each particle draws its cell from the prior, so a run estimates the evidence, and its survivors the posterior."""
    prior, dispersal = priors.mass(hypothesis), float(params.dispersal)
    scales, strengths = _before_change(hypothesis, priors, dispersal)
    grids = np.broadcast_arrays(scales[..., None], np.exp(strengths)[..., None], priors.axes(hypothesis)[2])
    kernel = floats(np.broadcast_to(np.exp(-np.asarray(priors.offsets) / dispersal), group.size.shape))
    rng, turns = np.random.default_rng(np.asarray(jax.random.bits(key, (4,)))), itertools.count()

    def run(cells: np.ndarray) -> tuple[float, np.ndarray]:
        changes, own = tuple(floats(grid.ravel()[cells]) for grid in grids), jax.random.fold_in(key, next(turns))
        value, last = _particle_run(own, params, group, changes, kernel, priors.years, priors.latest)
        return float(value), np.bincount(cells[np.asarray(last)], minlength=prior.size)

    def at(cell: tuple, repeats: int) -> float:
        cells = np.full(count, np.ravel_multi_index(cell, prior.shape))
        return float(logsumexp([run(cells)[0] for _ in range(repeats)]) - np.log(repeats))

    values, tallies = zip(*(run(rng.choice(prior.size, count, p=prior.ravel())) for _ in range(runs)), strict=True)
    if not np.isfinite(max(values)):
        return -np.inf, np.nan, -np.inf, np.full(prior.shape, np.nan)
    estimate = particles.mean_estimate(jnp.array(values))
    mass = (np.exp(np.subtract(values, max(values))) @ np.array(tallies)).reshape(prior.shape)
    best = float(estimate.value)
    if prior.size > 1:
        # Single cells are too noisy to rank. So take the likeliest block, try its corners, and run the best afresh.
        parts = [np.array_split(np.arange(n), min(n, blocks)) for n, blocks in zip(prior.shape, _BLOCKS, strict=True)]
        block = max(itertools.product(*parts), key=lambda b: mass[np.ix_(*b)].sum() / prior[np.ix_(*b)].sum())
        corner = max(sorted(set(itertools.product(*(part[[0, -1]] for part in block)))), key=lambda cell: at(cell, 1))
        best = max(best, at(corner, 4))
    return float(estimate.value), float(estimate.error), best, mass / mass.sum()


def compare_hypotheses(
    key: PRNGKeyArray,
    params: Params,
    group: Data,
    priors: DeclinePriors,
    *,
    exact: bool | None = None,
    count: int = 4096,
    runs: int = 12,
) -> dict[str, Evidence]:
    """The evidence for each hypothesis from the first survey of one group, whose arrays lack the group axis.

    The likelihood of a change `ago` years before the survey is equation S3.3 for a die-off, S3.5 for the loss of a
    source, and S3.6 for no change. The paper's also has a constant factor for each unsurveyed year, which cancels in a
    Bayes factor.

        L(size, distance, ago) = start * T0^(years - ago) * T1^ago * q
        evidence = sum over the grid of prior mass * L

    The start is uniform over all states but the empty one (S3.10), T1 is the fitted yearly transition (S2.3), and q is
    the chance of the survey in each state (S2.5). T0 is T1 with every patch's size multiplied by `size` for a die-off,
    or with colonisation * size * exp(-distance / dispersal) added to every patch's pressure for a source. The sum is
    the trapezoid rule of S5.3 and S5.5, weighted by the prior density, and its terms give the posterior (S3.11).

    Up to ten patches are summed exactly. Larger groups take `runs` runs of `count` particles, where the paper takes
    Algorithm 2. `exact` overrides that choice.
    """
    first, evidence = int(np.argmax(np.asarray(group.visits).any(1))), {}
    group = eqx.tree_at(lambda g: [g.visits, g.detections], group, replace_fn=lambda v: v[first : first + 1])
    exact = len(group.size) <= particles.PARTICLES_ABOVE if exact is None else exact
    for k, hypothesis in enumerate(HYPOTHESES):
        if exact:
            total, error, best, mass = _exact_evidence(params, group, priors, hypothesis)
        else:
            own = fast_key(jax.random.fold_in(key, k))
            total, error, best, mass = _particle_evidence(own, params, group, priors, hypothesis, count, runs)
        evidence[hypothesis] = Evidence(total, error, best, sum(n > 1 for n in mass.shape), mass)
    return evidence
