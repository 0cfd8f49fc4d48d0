"""Does a nest replace itself? A life table of the study's last year, for each history."""

import numpy as np

from jinvade.nests import Fate
from jinvade.nests.state import NEVER
from jinvade.nests.study.fitted import Fitted, History
from jinvade.nests.world import at_age

_YEARS = 200  # for which a nest with no lifespan is followed
_ENOUGH = 50  # births or finds in the last year, short of which those of all years are used


def _escapes(
    fitted: Fitted, history: History, draw: dict[str, np.ndarray], oldest: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """For each age from 1 to `oldest` and over, the mean chances of a nest not yet found in a step of the last year.

    They are those of escaping both finds and treatment, and of escaping treatment.
    """
    first = max(fitted.calendar.steps - fitted.calendar.per_year, 0)
    steps, stop = np.arange(first, fitted.calendar.steps), fitted.unfound_until(history)
    recent = (history.fate != Fate.FAILED) & (stop > first)
    founded, stop = history.founded[recent], stop[recent]
    cell, age = fitted.cells(history.x[recent], history.y[recent]), steps - founded[:, None]
    at_risk = (age >= 1) & (steps < stop[:, None])
    if not at_risk.any():
        return None
    factors = at_age(fitted.detection_by_age, fitted.undetectable, np.arange(oldest + 1))
    findable, effect = factors[np.clip(age, 0, oldest)], np.exp(fitted.effect("public", draw, cell))
    overlooked = (1 - fitted.public_chances(draw)[:, first:][fitted.land.ravel()[cell] - 1]) ** effect[:, None]
    unfound, untreated = overlooked**findable, np.ones(age.shape)
    for action, escapes, power in (("search", unfound, findable), ("treatment", untreated, at_risk)):
        nest, step = fitted.visits(action, cell, np.full(len(cell), first), stop)
        escapes[nest, step - first] *= (1 - float(draw[action])) ** power[nest, step - first]
    group = np.minimum(age[at_risk], oldest) - 1
    seen = np.bincount(group, None, oldest)
    totals = [np.bincount(group, escapes[at_risk], oldest) for escapes in (unfound * untreated, untreated)]
    # An age that no nest had takes the figures of the nearest ages that are as easily found, or else the public's.
    means, ages = np.ones((2, oldest)), np.arange(oldest)
    for factor in np.unique(factors[1:]):
        side = factors[1:] == factor
        if (known := side & (seen > 0)).any():
            means[:, side] = [np.interp(ages[side], ages[known], total[known] / seen[known]) for total in totals]
        else:
            means[0, side] = np.mean(overlooked**factor)
    return means[0], means[1]


def _left_standing(fitted: Fitted) -> tuple[float, np.ndarray]:
    """The share of recent finds that are never removed, and of those that are, but over 0, 1, ... steps later."""
    recent = fitted.step > fitted.last - fitted.calendar.per_year
    own = recent if recent.sum() >= _ENOUGH else slice(None)
    never, delays = fitted.removed[own] >= NEVER, (fitted.removed - fitted.step)[own]
    due = np.bincount(delays[~never], minlength=1)
    return float(never.mean()), (due.sum() - np.cumsum(due)) / len(never)


def _lingering(escapes: np.ndarray, untreated: np.ndarray, never: float, waiting: np.ndarray) -> np.ndarray:
    """By age, the chance that a nest has been found, but neither removed nor killed by a treatment."""
    found = 1 - np.cumprod(np.divide(escapes, untreated, out=np.ones_like(escapes), where=untreated > 0))
    return np.cumprod(untreated) * (never * found + np.convolve(np.diff(found, prepend=0), waiting)[: len(found)])


def replacement(fitted: Fitted) -> np.ndarray:
    """The established offspring in a nest's life, were the rate and control to stay as in the last year.

        rate * P(a new nest takes) * sum over ages of  P(it stands) * P(a breeding step) * breeding_by_age

    There is one value for each history in which a nest stood unfound in that year. It is infinite if some nests
    breed for ever.
    """
    year = fitted.calendar.per_year
    oldest = max(3 * fitted.maturation, fitted.undetectable + len(fitted.detection_by_age))
    ages = np.arange(1, fitted.lifespan or oldest + _YEARS * year)
    seasons = np.flatnonzero(fitted.breeding[-year:])
    pattern = np.isin(np.arange(year), seasons)
    breeds = pattern[(seasons[:, None] + ages) % year].mean(0) * fitted.fertile_at(ages) if len(seasons) else 0
    never, waiting = _left_standing(fitted) if fitted.lingers else (0, np.zeros(1))
    values = []
    for history, draw in fitted.with_draws():
        if (means := _escapes(fitted, history, draw, oldest)) is not None:
            escapes, untreated = (own[np.minimum(ages, oldest) - 1] for own in means)
            mortality = float(draw.get("mortality", 0))
            alive = (np.cumprod(escapes) + _lingering(escapes, untreated, never, waiting)) * (1 - mortality) ** ages
            born = np.flatnonzero(history.parent >= 0)
            recent = born[history.founded[born] > fitted.last - year]
            born = recent if len(recent) >= _ENOUGH else born
            takes = fitted.attempts * np.mean(history.fate[born] != Fate.FAILED) if len(born) else 1
            weight = fitted.rate_weights(draw)[-year:][seasons].mean() if len(seasons) else 1
            spared = alive[-1] > 0 and not mortality and (untreated if never else escapes)[-1] == 1
            endless = fitted.lifespan is None and fitted.breeding_by_age[-1] > 0 and spared
            values.append(np.inf if endless else draw["rate"] * weight * takes * np.sum(alive * breeds))
    return np.array(values)
