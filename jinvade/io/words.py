"""Numbers as a reader wants them."""

from collections.abc import Mapping

import numpy as np
from arviz_stats.base import array_stats


def number(value: float) -> str:
    if abs(value) >= 100 or value == round(value):
        return f"{value + 0.0:,.0f}"
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def rough(value: float) -> str:
    """To two digits."""
    return number(float(f"{value:.2g}"))


def rounded(value: float, width: float) -> float:
    """A number in the thousands, without the digits that an uncertainty of this width leaves meaningless."""
    if not (1000 <= abs(value) < np.inf and width >= 200):
        return value
    return round(value, -int(np.log10(min(width / 20, abs(value) / 10))))


def amount(text: str, unit: str) -> str:
    """A number that is already text, with a unit that is given in the plural."""
    return f"{text} {unit.removesuffix('s') if text == '1' else unit}".rstrip()


def with_interval(low: float, middle: float, high: float, unit: str = "") -> str:
    """As in "9 nests (0 to 38)". A unit of "%" takes shares."""
    values = [float(value) for value in (low, middle, high)]
    least, text, most = (percent(v) if unit == "%" else number(rounded(v, values[2] - values[0])) for v in values)
    return (text if unit == "%" else amount(text, unit)) + f" ({least} to {most})" * (least != most)


def interval(row: Mapping[str, float], unit: str = "") -> str:
    return with_interval(row["low"], row["median"], row["high"], unit)


def points(draws: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The 2.5%, 50% and 97.5% points, each of which is one of the draws."""
    return np.quantile(draws, [0.025, 0.5, 0.975], axis=axis, method="inverted_cdf")


def estimate(draws: np.ndarray, unit: str = "") -> str:
    """The median and the 95% interval."""
    low, median, high = points(draws)
    return with_interval(low, median, high, unit)


def percent(share: float) -> str:
    return f"{share:.1%}" if 0 < min(abs(share), abs(1 - share)) < 0.01 else f"{share:,.0%}"


def chance(share: float | np.floating) -> str:
    """Never 0% or 100%, since draws cannot show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def chance_between(least: float, most: float) -> str:
    """A chance of which only the bounds are known."""
    if least < 0.01:
        return "unknown" if most > 0.99 else "at most " * (most >= 0.01) + chance(most)
    if most > 0.99:
        return "at least " * (least <= 0.99) + chance(least)
    return chance(least) if chance(least) == chance(most) else f"between {chance(least)} and {chance(most)}"


def yes_or_no(share: float | np.floating, sure: float = 0.95) -> str:
    """The answer to a question whose yes has this chance. A plain yes needs more than `sure`."""
    if 0.2 < share < 0.8:
        return "It is not clear"
    return "Yes" if share > sure else "Probably" if share > 0.5 else "Probably not" if share >= 0.05 else "No"


def hdi(draws: np.ndarray) -> np.ndarray:
    """The ends of the shortest interval that holds 95% of the draws, which lie along the last axis."""
    return np.moveaxis(array_stats.hdi(draws.astype(float), 0.95, axis=-1), -1, 0)


def joined(items: list[str], last: str = "and") -> str:
    return f" {last} ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else "".join(items)


def alike(texts: Mapping[str, str]) -> dict[str, list[str]]:
    """Each different text, with the names that have it, so that it need be said only once."""
    return {text: [name for name in texts if texts[name] == text] for text in texts.values()}


def period(label: str) -> str:
    """A step of a calendar. A week is labelled by its first day."""
    return "the week of " * (label.count("-") == 2) + label


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.1f} hours"
