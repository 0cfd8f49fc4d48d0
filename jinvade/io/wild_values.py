"""A value that lies far beyond all the others, as a slip of the decimal point does."""

from itertools import product
from typing import NamedTuple

import numpy as np

_MOST = 3
"""More distinct values than this at one end are a tail or a second mode."""


class Wild(NamedTuple):
    """The farthest value, the range of the rest, and whether no real quantity would be so."""

    value: float
    low: float
    high: float
    absurd: bool


def _limits(rest: np.ndarray, upper: bool, sparse: bool) -> tuple[float, float]:
    """The gaps, in ranges of the rest, from which a value is wild and absurd. A long tail leaves long gaps."""
    low, middle, high = rest[0], rest[len(rest) // 2], rest[-1]
    near, far = (high - middle, middle - low) if upper else (middle - low, high - middle)
    if sparse or near > 3 * far:
        return 30, 1e5 if len(rest) >= 7 else np.inf
    narrow = high - low < min(abs(low), abs(high))
    return 3 if len(rest) >= (6 if narrow else 30) else 5, np.inf if len(rest) < 5 else 200 if narrow else 5000


def find_wild(values: np.ndarray) -> Wild | None:
    """The wild one among finite values, if any. Each distinct value counts once, so heaps of zeros hide nothing."""
    distinct, counts = np.unique(values, return_counts=True)
    distinct = distinct.astype(float)
    sparse = counts[distinct == 0].sum() > values.size / 2
    worst, found = 1.0, None
    for below, above in product(range(_MOST + 1), repeat=2):
        end, apart = len(distinct) - above, below + above
        if not apart or end - below < (2 if apart == 1 else 3 * apart):
            continue
        rest, number = distinct[below:end], counts[:below].sum() + counts[end:].sum()
        sides = [(rest[0] - distinct[below - 1], distinct[0], False)] if below else []
        sides += [(distinct[end] - rest[-1], distinct[-1], True)] if above else []
        gap, _, upper = min(sides)
        value, rare = max(sides)[1], number <= max(_MOST, values.size / 100)
        if values.size - number < 4 or (value == 0 and not rare):
            continue
        wild, absurd = (limit * (rest[-1] - rest[0]) for limit in _limits(rest, upper, sparse))
        if gap > worst * wild:
            vast = abs(value) > 100 * np.abs(rest[[0, -1]]).max()
            worst, found = gap / wild, Wild(value, rest[0], rest[-1], bool(gap > absurd and rare and vast))
    return found
