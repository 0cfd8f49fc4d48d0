"""When finds are removed: how soon the study's were, and what that means for those that still stand."""

import numpy as np

from jinvade.io.messages import count
from jinvade.io.words import joined, percent
from jinvade.nests.state import DIED, NEVER, SEARCH, TREATED
from jinvade.nests.study.fitted import Fitted, History


def nothing_destroyed(fitted: Fitted) -> bool:
    """Whether the study passed without a removal or a treatment."""
    return not (len(fitted.treated) or (fitted.removed <= fitted.last).any())


def destroyed(fitted: Fitted, history: History) -> np.ndarray:
    """The rows of the nests that a removal or a treatment ended, and not age or a natural death."""
    ended = history.ended_by <= TREATED
    finds = np.flatnonzero((history.fate <= SEARCH) & ~ended & (history.ended_by != DIED))
    ended[finds] = (history.ended[finds] == fitted.removed[finds]) & (fitted.removed[finds] <= fitted.last)
    return np.flatnonzero(ended)


def _waits(fitted: Fitted) -> tuple[np.ndarray, np.ndarray]:
    """The steps from each find to its removal, or else to the end of the records, and whether it was removed.

    The records run to the end of the study, or to the last removal if that is later.
    """
    dated = fitted.removed < NEVER
    return np.where(dated, fitted.removed, fitted.removed[dated].max(initial=fitted.last)) - fitted.step, dated


def removed_within(fitted: Fitted) -> np.ndarray:
    """The chance that a find is removed within 0, 1, ... steps. One that outlasts them all is never removed.

    This is the Kaplan-Meier estimate, so a recent find that still waits counts only against the delays that it has
    outlasted. With r_k finds removed after k steps, of the n_k that waited that long,

        within[d] = 1 - product over k <= d of (1 - r_k / n_k)
    """
    if not fitted.lingers:
        return np.ones(1)
    waits, dated = _waits(fitted)
    removals = np.bincount(waits[dated], minlength=1)
    waiting = np.cumsum(np.bincount(waits)[::-1])[::-1]
    return 1 - np.cumprod(1 - removals / waiting[: len(removals)])


def due_as_before(fitted: Fitted, u: np.ndarray) -> np.ndarray:
    """The step of each find's removal. One without a date draws a longer delay than its wait, by its uniform."""
    (waits, dated), within = _waits(fitted), removed_within(fitted)
    passed = within[np.minimum(waits, len(within) - 1)]
    delay = np.searchsorted(within, passed + u * (1 - passed), side="right")
    return np.where(dated | (delay == len(within)), fitted.removed, fitted.step + delay)


def in_words(within: np.ndarray, unit: str) -> str:
    """The shares of `removed_within`, such as "40% at once, 35% after 1 to 6 months and 25% never"."""
    parts = [(within[0], "at once"), (1 - within[-1], "never")]
    if len(delays := 1 + np.flatnonzero(np.diff(within))):
        shortest = f"{delays[0]:,} to " * (len(delays) > 1)
        parts.insert(1, (within[-1] - within[0], f"after {shortest}{count(int(delays[-1]), unit)}"))
    return joined([f"{percent(share)} {when}" for share, when in parts if share > 0])
