"""Forecasts that need no model. Each is made from the earlier data alone."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

_RUNS = 4000
_TREND_YEARS, _TRIAL_YEARS = 3, 5
_SD = 0.5  # of a rival's log error in a year, where the record is too short to show it


def _trend(totals: np.ndarray) -> float:
    """The log growth in a year."""
    recent = np.log(totals[-_TREND_YEARS:])
    return np.polyfit(np.arange(len(recent)), recent, 1)[0] if len(recent) > 1 else 0.0


def _log_error(totals: np.ndarray, growth: Callable[[np.ndarray], float]) -> float:
    """By how much this rival missed each of the last years, beyond what chance counts explain."""
    years = range(max(len(totals) - _TRIAL_YEARS, 1), len(totals))
    excess = [(np.log(totals[k] / totals[k - 1]) - growth(totals[:k])) ** 2 - 1 / totals[k] for k in years]
    return float(np.sqrt(np.clip(np.mean(excess), 0.1**2, 1))) if len(excess) > 1 else _SD


def in_number(
    past: np.ndarray, per_year: int, steps: int, rng: np.random.Generator, trials: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Counts by run and step, from those of the `past` steps. The last year repeats, as it was or with its growth.

    Its log level wanders from year to year by that rival's own past errors. With `trials`, a count is out of that many,
    and `past` is as if each step had had their mean.
    """
    whole = past[len(past) % per_year :] if len(past) >= per_year else np.full(per_year, past.mean())
    years = whole.reshape(-1, per_year) + 0.5 / per_year
    totals, ahead, runs = years.sum(1), np.arange(steps) // per_year, {}
    for name, growth in {"the last year again": lambda _: 0.0, "the recent trend": _trend}.items():
        level = rng.normal(growth(totals), _log_error(totals, growth), (_RUNS, ahead[-1] + 1)).cumsum(1)
        mean = np.resize(years[-1], steps) * np.exp(np.minimum(level[:, ahead], 20))
        runs[name] = rng.poisson(mean) if trials is None else rng.binomial(trials, np.minimum(mean / trials.mean(), 1))
    return runs


def regression(features: np.ndarray, outcomes: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The chances of the `new` rows by a logistic regression, with a mild ridge so that a few rows will do."""
    if not len(features):
        return np.full(len(new), 0.5)
    centre, scale = features.mean(0), np.where(np.ptp(features, axis=0) > 0, features.std(0), 1)
    rows, new = (np.column_stack([np.ones(len(own)), (own - centre) / scale]) for own in (features, new))
    ridge = np.append(0.01, np.full(features.shape[1], 0.25))

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        logit = rows @ z
        misfit = (np.logaddexp(0, logit) - outcomes * logit).sum() + ridge @ z**2 / 2
        return misfit, rows.T @ (expit(logit) - outcomes) + ridge * z

    return expit(new @ minimize(cost, np.zeros(rows.shape[1]), jac=True, method="L-BFGS-B").x)
