"""How many introductions there were, and when, in plain sentences."""

import numpy as np

from jinvade.io.words import chance, estimate, period, points
from jinvade.nests.study import family
from jinvade.nests.study.fitted import Fitted
from jinvade.report.page import Answer

_MOST_DATED, _MOST_LINES = 6, 12


def are_few(fitted: Fitted) -> bool:
    """Whether the arrivals that led to a find are few enough to be dated one by one."""
    return bool(points(family.introduced(fitted, found=True)[:, 1:].sum(1))[1] <= _MOST_DATED)


def by_year(fitted: Fitted, by_step: np.ndarray, span: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The first year of each span, and the arrivals of each history in it, from the counts of `family.introduced`."""
    years = fitted.calendar.years
    firsts = np.arange(years[0], years[-1] + 1, span)
    return firsts, np.add.reduceat(by_step[:, 1:], np.searchsorted(years, firsts), 1)


def _yearly(fitted: Fitted, found: np.ndarray) -> list[str]:
    last = fitted.calendar.years[-1]
    span = int(last - fitted.calendar.years[0]) // _MOST_LINES + 1
    firsts, counts = by_year(fitted, found, span)
    names = [f"In {a}" if a == (b := min(a + span - 1, last)) else f"From {a} to {b}" for a in firsts]
    rows = zip(names, counts.T, strict=True)
    return [f"{name}: {estimate(values)} led to a find." for name, values in rows if points(values)[2]]


def _when(fitted: Fitted, steps: np.ndarray) -> str:
    low, median, high = (fitted.calendar.labels[step] for step in points(steps))
    return period(median) + f" ({low} to {high})" * (low != high)


def _dated(fitted: Fitted, arrivals: np.ndarray) -> list[str]:
    """Their number varies between histories, so each is followed by the find that heads its tree."""
    heads = np.flatnonzero(family.likeliest_tree(fitted).source < 0)
    heads = heads[np.argsort(fitted.step[heads], kind="stable")]
    founder, step = family.beginnings(fitted, heads)
    lines, listed = [], np.zeros(founder.shape, bool)
    for k, head in enumerate(heads):
        apart = (step[:, k] >= 0) & ~(listed & (founder == founder[:, k, None])).any(1)
        if apart.mean() >= 0.5:
            listed[:, k] = apart
            lines.append(
                f'One came in {_when(fitted, step[apart, k])}, and led to find "{fitted.ids[head]}" in '
                f"{period(fitted.calendar.labels[fitted.step[head]])} (chance {chance(apart.mean())})."
            )
    if points(rest := arrivals - listed.sum(1))[2]:
        lines.append(f"{'Others' if lines else 'During the study'}, at unknown dates: {estimate(rest)} led to a find.")
    return lines


def at_the_start(fitted: Fitted) -> str:
    every, found = (family.introduced(fitted, found=found)[:, 0] for found in (False, True))
    return f"{estimate(every)}, of which {estimate(found)} led to a find"


def answer(fitted: Fitted) -> Answer:
    question = "How many separate introductions were there?"
    lines = [f"Nests that stood at the start, and may share one origin: {at_the_start(fitted)}."]
    lines *= fitted.initial is not None
    if "arrivals" not in fitted.draws:
        text = "This study cannot tell: it has no prior for arrivals, so it allows none after its start."
        return Answer(question, text, tuple(lines))
    every, found = (family.introduced(fitted, found=found) for found in (False, True))
    text = f"{estimate(every.sum(1))} became established, of which {estimate(found.sum(1))} led to a find."
    if (arrivals := found[:, 1:].sum(1)).any():
        lines += _dated(fitted, arrivals) if are_few(fitted) else _yearly(fitted, found)
    return Answer(question, text, tuple(lines))
