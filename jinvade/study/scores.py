"""Proper scores of forecasts against what came, and how sure their differences are."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import optimize, stats

from jinvade.io.words import points
from jinvade.study.hindcast import Numbers

FEWEST = 10
"""With fewer events, no difference in place is given an interval."""
EVEN_SHARE = 0.01
"""Of every forecast of places, so that one surprise cannot decide a log score."""
MEASURES = ("log_score", "auc", "brier")
_HALVINGS = 4  # of the map, into blocks
_BINS = (0.01, 0.05, 0.2, 0.5, 0.8)


def auc(values: np.ndarray, observed: np.ndarray) -> float:
    """The chance that a case with an event is ranked above one without. A tie counts half."""
    if not 0 < (events := observed.sum()) < len(observed):
        return np.nan
    return (stats.rankdata(values)[observed].mean() - (events + 1) / 2) / (len(observed) - events)


def crps(draws: np.ndarray, observed: float) -> float:
    """E|X - observed| - E|X - X'| / 2, which for a single guess is its error."""
    weights = (2 * np.arange(len(draws)) + 1 - len(draws)) / len(draws) ** 2
    return float(np.abs(draws - observed).mean() - np.sort(draws) @ weights)


def reliability(chances: Mapping[str, np.ndarray], observed: np.ndarray) -> pd.DataFrame:
    """The cases in classes of their chance, with the share of each class that had an event."""
    rows = [
        (name, own.chance.mean(), own.observed.mean(), len(own))
        for name, p in chances.items()
        for _, own in pd.DataFrame({"chance": p, "observed": observed}).groupby(np.digitize(p, _BINS))
    ]
    return pd.DataFrame(rows, columns=["forecast", "chance", "observed", "cells"])


def of_numbers(numbers: Sequence[Numbers], dates: Sequence[str]) -> pd.DataFrame:
    """Totals up to each date. `pit` is the share of runs below the real total, with those equal to it counted half."""
    rows = []
    for what, observed, forecasts in numbers:
        for name, runs in forecasts.items():
            for date, real, draws in zip(dates, observed.cumsum(), runs.cumsum(1, dtype=float).T, strict=True):
                row = {"quantity": what, "forecast": name, "date": date, "observed": int(real), "mean": draws.mean()}
                row |= dict(zip(("low", "median", "high"), points(draws), strict=True))
                rows.append(row | {"pit": (1 + np.sign(real - draws).mean()) / 2, "crps": crps(draws, real)})
    return pd.DataFrame(rows)


def blocks(places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Up to 16 compact blocks of like weight, by halving each across its longer side. One place is never split."""
    block = np.zeros(len(places), int)
    for _ in range(_HALVINGS):
        upper = np.zeros(len(places), bool)
        for rows in (np.flatnonzero(block == k) for k in np.unique(block)):
            quartiles = np.quantile(places[rows], [0.25, 0.5, 0.75], 0, method="inverted_cdf", weights=weights[rows])
            axis = np.argmax(quartiles[2] - quartiles[0] + 1e-9 * np.ptp(places[rows], axis=0))
            along, middle = places[rows, axis], quartiles[1, axis]
            upper[rows] = along > middle if along.max() > middle else along == middle
        block = 2 * block + upper
    return np.unique(block, return_inverse=True)[1]


def _paired(
    names: Sequence[str], measures: Callable[[np.ndarray], list], block: np.ndarray, events: int
) -> pd.DataFrame:
    """Each forecast's `MEASURES`, and the first one's gain over it, with a 95% interval.

    Near cases are no independent evidence, so the interval is Student's, from a jackknife that leaves out a block at a
    time. A gain is positive where the first is better.
    """
    whole, count = np.array(measures(np.ones(len(block), bool)), float), block.max(initial=-1) + 1
    better, margin = np.array([1, 1, -1]), np.full(whole.shape, np.nan)
    if events >= FEWEST and count >= 4:
        without = np.array([measures(block != k) for k in range(count)], float)
        margin = stats.t.ppf(0.975, count - 1) * np.sqrt(count - 1) * (without[:, :1] - without).std(0)
    gain = np.where(np.arange(len(names))[:, None] > 0, (whole[0] - whole) * better, np.nan)
    columns = {"score": whole, "gain": gain, "low": gain - margin, "high": gain + margin}
    labels = {"forecast": np.repeat(names, len(MEASURES)), "measure": np.tile(MEASURES, len(names))}
    return pd.DataFrame(labels | {key: values.ravel() for key, values in columns.items()}).assign(events=events)


def levelled(chance: np.ndarray, total: int) -> np.ndarray:
    """With every hazard scaled alike, so that the chances add up to the total."""
    hazard = -np.log1p(-np.clip(chance, 1e-12, 1 - 1e-6))
    level = optimize.brentq(lambda level: -np.expm1(-np.exp(level) * hazard).sum() - total, -60, 60)
    return (1 - EVEN_SHARE) * -np.expm1(-np.exp(level) * hazard) + EVEN_SHARE * total / len(chance)


def of_chances(chances: Mapping[str, np.ndarray], observed: np.ndarray, places: np.ndarray) -> pd.DataFrame:
    """For cases that had an event or none. Each forecast is first told how many did, so that only place is scored."""
    if not (events := int(min(observed.sum(), (~observed).sum()))):
        return _paired([*chances], lambda _: [[np.nan] * 3] * len(chances), np.zeros(0, int), 0)
    told = np.array([levelled(chance, observed.sum()) for chance in chances.values()])

    def measures(kept: np.ndarray) -> list:
        real = observed[kept]
        return [
            (np.log(np.where(real, p, 1 - p)).mean(), auc(p, real), np.mean((p - real) ** 2)) for p in told[:, kept]
        ]

    return _paired([*chances], measures, blocks(places, (told * (1 - told)).mean(0)), events)


def of_densities(
    densities: Mapping[str, np.ndarray], area: np.ndarray, cells: tuple[np.ndarray, ...], places: np.ndarray
) -> pd.DataFrame:
    """For events in these `cells` of maps that each add up to 1 over `area`.

    The AUC is the share of the area that a map ranks below an event's cell. There is no Brier score.
    """
    terms = []
    for density in densities.values():
        order = np.argsort(density, axis=None)
        ranked, below = density.ravel()[order], np.append(0, area.ravel()[order].cumsum() / area.sum())
        ends = np.searchsorted(ranked, density[cells], "left"), np.searchsorted(ranked, density[cells], "right")
        terms.append((np.log(density[cells]), below[np.array(ends)].mean(0)))

    def measures(kept: np.ndarray) -> list:
        return [[*(own[kept].mean() if kept.any() else np.nan for own in pair), np.nan] for pair in terms]

    return _paired([*densities], measures, blocks(places, np.ones(len(places))), len(places))
