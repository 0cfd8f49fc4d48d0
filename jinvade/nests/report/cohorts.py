"""The nests founded per nest, for the nests of each calendar year."""

from typing import NamedTuple

import numpy as np

from jinvade.io.calendar import Calendar
from jinvade.nests import Fate
from jinvade.nests.study.fitted import Fitted

_UNFINISHED = 0.05  # the share of a year's nests that may still breed, before it is marked


class Cohorts(NamedTuple):
    """The years in which at least half of the histories have a new nest.

    Attributes:
        offspring: By history and year, the mean established offspring of its nests, or NaN if it has none.
        unfinished: Whether enough of a year's nests can breed after the study that its mean is only a lower bound.
    """

    years: np.ndarray
    offspring: np.ndarray
    unfinished: np.ndarray


def _breeds_later(fitted: Fitted) -> np.ndarray:
    """For each founding step, whether a nest that outlives the study would be fertile in a later breeding step."""
    calendar = fitted.calendar
    ahead = fitted.maturation + len(fitted.breeding_by_age) + calendar.per_year + 1
    months = Calendar(calendar.start, calendar.steps + ahead, calendar.unit).months[calendar.steps :]
    later = calendar.steps + np.flatnonzero(np.isin(months, fitted.breeding_months))
    return fitted.fertile_at(later - np.arange(calendar.steps)[:, None]).sum(1) > 0


def cohorts(fitted: Fitted) -> Cohorts:
    """Initial nests belong to no year."""
    years, year_of = np.unique(fitted.calendar.years, return_inverse=True)
    breeds_later, counts = _breeds_later(fitted), []
    for history in fitted.histories:
        took = history.fate != Fate.FAILED
        children = np.bincount(history.parent[took & (history.parent >= 0)], minlength=len(took))
        own = took & (history.founded >= 0)
        founded = history.founded[own]
        breeding = (history.ended[own] > fitted.last) & breeds_later[founded]
        counts.append([np.bincount(year_of[founded], each, len(years)) for each in (None, children[own], breeding)])
    nests, offspring, breeding = np.array(counts).swapaxes(0, 1)
    shown = np.mean(nests > 0, 0) >= 0.5
    nests = np.where(nests > 0, nests, np.nan)[:, shown]
    return Cohorts(years[shown], offspring[:, shown] / nests, np.nanmean(breeding[:, shown] / nests, 0) > _UNFINISHED)
