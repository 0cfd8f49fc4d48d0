"""Numbers as a reader wants them."""

from collections.abc import Mapping

import numpy as np
from arviz_stats.base import array_stats


def number(value: float) -> str:
    if abs(value) >= 100 or value == round(value):
        return f"{value + 0.0:,.0f}"
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def interval(row: Mapping[str, float]) -> str:
    if row["low"] == row["high"]:
        return number(row["median"])
    return f"{number(row['median'])} ({number(row['low'])} to {number(row['high'])})"


def points(draws: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The 2.5%, 50% and 97.5% points, each of which is one of the draws."""
    return np.quantile(draws, [0.025, 0.5, 0.975], axis=axis, method="inverted_cdf")


def estimate(draws: np.ndarray, unit: str = "") -> str:
    """The median and the 95% interval. A unit of "%" takes shares."""
    low, median, high = (percent(v) if unit == "%" else number(v) for v in points(draws).astype(float))
    median += "" if unit in ("", "%") else f" {unit.removesuffix('s') if median == '1' else unit}"
    return median if low == high else f"{median} ({low} to {high})"


def percent(share: float) -> str:
    return f"{share:.1%}" if 0 < min(abs(share), abs(1 - share)) < 0.01 else f"{share:,.0%}"


def chance(share: float | np.floating) -> str:
    """Never 0% or 100%, since draws cannot show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def verdict(share: float | np.floating, yes: str, no: str, unsure: str) -> str:
    """Words for a chance. `yes` and `no` hold a {} for "probably"."""
    if 0.2 < share < 0.8:
        return unsure
    return (yes if share > 0.5 else no).format("" if abs(share - 0.5) > 0.45 else "probably ")


def hdi(draws: np.ndarray) -> np.ndarray:
    """The ends of the shortest interval that holds 95% of the draws, which lie along the last axis."""
    return np.moveaxis(array_stats.hdi(draws.astype(float), 0.95, axis=-1), -1, 0)


def joined(items: list[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else "".join(items)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.1f} hours"
