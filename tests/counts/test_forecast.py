"""The weight of a further census and the uncertainty after it, against an integral and a closed form."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from jinvade.counts import Params
from jinvade.counts.forecast import census_log_likelihood, forecast_uncertainty


def test_a_future_census_is_weighed_as_a_fine_integral_weighs_it():
    size, z = np.array([40, 70, 200, 900]), np.linspace(-9, 9, 4001)[:, None]
    draws = Params(capture=[-1.0, -2, -1, -3], capture_sd=[0.3, 1.0, 1.5, 0.0], recapture=[0, 0.5, -0.5, 0])
    logit = np.asarray(draws.capture) + np.asarray(draws.capture_sd) * z
    terms = stats.binom.pmf(30, size, expit(logit)) * stats.binom.pmf(4, 10, expit(logit + np.asarray(draws.recapture)))
    gap = jax.jit(census_log_likelihood)(draws, size, 10, 30, 4) - np.log((terms * stats.norm.pdf(z)).sum(0))
    assert np.ptp(gap) < 0.01


def test_nothing_is_said_of_catches_that_no_other_draw_could_give():
    draws = Params.of(dict.fromkeys(("capture", "capture_sd", "recapture"), np.zeros(2)))
    runs = forecast_uncertainty(
        jax.random.key(0), draws, np.array([1, 900]), 0, 0, design="removal", censuses=1, runs=2
    )
    assert np.isfinite(runs[0]).all() and np.isnan(runs[1]).all()


def test_narrowing_matches_its_closed_form():
    """With a known chance and a Poisson posterior, each removal leaves a Poisson whose mean is that much less."""
    size = stats.poisson.ppf((np.arange(2000) + 0.5) / 2000, 50).astype(np.int32)
    draws = Params.of(dict.fromkeys(("capture", "capture_sd", "recapture"), np.zeros(2000)))
    runs = forecast_uncertainty(jax.random.key(0), draws, size, 0, 0, design="removal", censuses=3, runs=100)
    assert np.nanmean(runs[..., 0], 0) == pytest.approx(np.sqrt(50 / 2.0 ** np.arange(1, 4)), rel=0.02)
