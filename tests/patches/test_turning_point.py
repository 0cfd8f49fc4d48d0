"""The evidence of all surveys against plain sums over histories, dates, sizes, distances and a parameter."""

from functools import cache

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

from jinvade.patches import Data
from jinvade.patches.data import one_group
from jinvade.patches.dynamics import Change
from jinvade.patches.likelihood import forward_filter
from jinvade.patches.turning_point import ChangePriors, weigh_changes
from tests.patches.plain import DISTANCE, PARAMS, SIZE, TINY, bernoulli, plain_joint, plain_surveys, plain_year

# All three patches are empty in the third year, almost surely, and come back.
FOUND = np.array([[2, 3, 2], [3, 2, 2], [0, 0, 0], [2, 1, 3], [2, 2, 3], [0, 1, 0], [0, 0, 0], [0, 0, 0]])
VISITS, PRIORS = np.full(FOUND.shape, 3), ChangePriors((2, 5), (0.5, 8.0), (50.0, 600.0), DISTANCE[0])


@pytest.mark.parametrize("until", range(4))
def test_the_likelihood_of_a_change_equals_the_sum_over_every_history(until):
    years = [plain_year(2.5, DISTANCE[0] / 900)] * until + [plain_year()] * (3 - until)
    ours = jax.jit(forward_filter)(*one_group((PARAMS, TINY), 0), change=Change(until, 2.5, DISTANCE[0] / 900))[0]
    assert float(ours) == pytest.approx(np.log(plain_joint(years)[0].sum()), abs=1e-4)


@cache
def plain_posterior(hypothesis):
    """Prior mass times likelihood, by extinction, size, distance and date, at the midpoints of equal cells."""
    steps, seen = (np.arange(20) + 0.5) / 20, plain_surveys(VISITS, FOUND)
    sizes, distances = 0.5 * 16**steps, 50 + 550 * (np.arange(8) + 0.5) / 8
    terms = np.zeros((20, 20, 8, 4))
    for i, extinction in enumerate(steps):
        now = plain_year(extinction=extinction)
        for j, size in enumerate(sizes):
            for k, distance in enumerate(distances):
                if "source" in hypothesis:
                    then = plain_year(1, size * np.exp(-(distance + DISTANCE[0]) / 250), extinction)
                elif k == 0:
                    then = plain_year(size, 0, extinction) if hypothesis == "die-off" else now
                for date in range(2, 6):
                    law = bernoulli(0.4) * seen[0]
                    for year in range(1, len(seen)):
                        law = law @ (then if year <= date or hypothesis == "lasting source" else now) * seen[year]
                    terms[i, j, k, date - 2] = law.sum() * 2 * (1 - extinction) / terms.size
    return terms, {"extinction": steps, "size": sizes, "distance": distances, "date": np.arange(2, 6)}


@pytest.mark.parametrize("exact", [True, False])
def test_the_evidence_and_the_posterior_equal_plain_sums(exact):
    # The first entries are those of another group.
    own = {"extinction": dist.Beta(np.array([5.0, 1.0]), 2.0), "detection": np.array([0.1, 0.6])}
    group = one_group(Data(VISITS, FOUND, DISTANCE, SIZE), 0)
    every = weigh_changes(jax.random.key(0), group, PARAMS.values() | own, PRIORS, index=1, exact=exact, error=0.015)
    for name, found in every.items():
        terms, axes = plain_posterior(name)
        # The midpoint rule itself errs by under 0.005.
        assert found.error < 0.03 and abs(found.log_evidence - np.log(terms.sum())) < 4 * found.error + 0.005
        for k, (axis, points) in enumerate(axes.items()):
            if axis in found.draws and (name, axis) != ("lasting source", "date"):
                mean, ours = np.einsum(terms, range(4), [k]) @ points / terms.sum(), found.draws[axis]
                assert abs(found.weights @ ours - mean) < 4 * np.linalg.norm(found.weights * (ours - mean)), axis


def test_with_nothing_free_no_change_has_the_exact_likelihood():
    found = weigh_changes(jax.random.key(0), one_group(TINY, 0), PARAMS.values(), ChangePriors((1, 2)))["none"]
    assert found.log_evidence == pytest.approx(np.log(plain_joint()[0].sum()), abs=4 * found.error + 1e-4)
