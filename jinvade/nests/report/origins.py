"""How many introductions there were, and when, in plain sentences."""

import numpy as np

from jinvade.io.words import chance, estimate, points
from jinvade.nests.study import family
from jinvade.nests.study.fitted import Fitted
from jinvade.report.page import Answer

_MOST_DATED, _MOST_LINES = 6, 12


def are_few(fitted: Fitted) -> bool:
    """Whether the introductions that led to a find are few enough to be dated one by one."""
    return bool(points(family.introduced(fitted, found=True).sum(1))[1] <= _MOST_DATED)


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
    rows = zip(["Before the study began", *names], [found[:, 0], *counts.T], strict=True)
    return [f"{name}: {estimate(values)}." for name, values in rows if points(values)[2]]


def _when(fitted: Fitted, steps: np.ndarray) -> str:
    low, median, high = (["before the study began", *fitted.calendar.labels][step + 1] for step in points(steps))
    text = median if points(steps)[1] < 0 else f"in {'the week of ' * (fitted.calendar.unit == 'week')}{median}"
    return text if low == high else f"{text} ({low} to {high})"


def _dated(fitted: Fitted, heads: np.ndarray, total: np.ndarray) -> list[str]:
    """An introduction is followed through the histories by a find of its line, since their number varies."""
    founder, step = family.beginnings(fitted, heads)
    lines, rest = [], total
    for k, head in enumerate(heads):
        if not (apart := (founder[:, :k] != founder[:, k, None]).all(1)).any():
            continue
        found = fitted.calendar.labels[fitted.step[head]]
        text = f"The line of find {fitted.ids[head]} (of {found}) came {_when(fitted, step[apart, k])}."
        lines.append(text + f" The chance that it is separate from those above is {chance(apart.mean())}." * (k > 0))
        rest = rest - apart
    return lines + [f"Others, which differ from one history to the next: {estimate(rest)}."] * bool(points(rest)[2])


def answer(fitted: Fitted) -> Answer:
    question = "How many separate introductions were there?"
    found, every = (family.introduced(fitted, found=found) for found in (True, False))
    text = f"Of {estimate(every.sum(1), 'introductions')} that took, {estimate(found.sum(1))} led to a find."
    if "arrivals" not in fitted.draws:
        return Answer(
            question,
            f"{text} These are the nests that stood before the study began, which may share an earlier origin. "
            "The study has no prior for arrivals, so it allows no later one.",
        )
    if not points(found.sum(1))[2]:
        return Answer(question, text)
    if are_few(fitted):
        heads = np.flatnonzero(family.likeliest_tree(fitted).source < 0)
        heads = heads[np.argsort(fitted.step[heads], kind="stable")]
        return Answer(question, text, tuple(_dated(fitted, heads[:_MOST_DATED], found.sum(1))))
    return Answer(question, f"{text} These came as follows.", tuple(_yearly(fitted, found)))
