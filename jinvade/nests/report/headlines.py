"""The manager's questions about a nest fit, answered in plain sentences."""

import numpy as np

from jinvade.io.messages import count
from jinvade.io.words import chance, estimate, joined, verdict
from jinvade.nests.report import origins
from jinvade.nests.report.replacement import replacement
from jinvade.nests.sampler import EDGES
from jinvade.nests.study.fitted import Fitted
from jinvade.report.page import Answer

_EDGE_YEARS = 3
_OUTWARD = {"north": 1, "south": -1, "east": 1, "west": -1}


def _years(years: int) -> str:
    return "year" if years == 1 else f"{years} years"


def latest_mature(fitted: Fitted) -> int:
    """The last step, or for an annual species between seasons, the last in which a nest could be mature."""
    if fitted.lifespan is None:
        return fitted.last
    founded = np.append(-1, np.flatnonzero(fitted.breeding))
    founded = founded[founded + fitted.maturation <= fitted.last]
    return min(int(founded.max()) + fitted.lifespan - 1, fitted.last) if len(founded) else fitted.last


def range_area(fitted: Fitted) -> np.ndarray:
    """The square kilometres within the four edges, by draw and step. They are 0 with fewer than two mature nests."""
    north, south, east, west = map(fitted.pooled, EDGES)
    return np.nan_to_num((north - south) * (east - west)) / 1e6


def _spread_unseen(fitted: Fitted, first: int, last: int) -> float:
    """The chance that the mature nests grew fewer between two steps while their range grew."""
    mature, area = fitted.pooled("mature"), range_area(fitted)
    return float(np.mean((mature[:, last] < mature[:, first]) & (area[:, last] > area[:, first])))


def hidden_spread(fitted: Fitted) -> list[str]:
    """Warnings that falling numbers hide, or once hid, a growing range."""
    now, year, labels = latest_mature(fitted), fitted.calendar.per_year, fitted.calendar.labels
    spans = {years: _spread_unseen(fitted, now - years * year, now) for years in range(1, min(now // year, 10) + 1)}
    if spans and spans[years := max(spans, key=lambda years: (min(spans[years], 0.9), -years))] > 0.5:
        return [
            f"Fewer nests, but a wider range. Over the last {_years(years)} the mature nests grew fewer while the area "
            f"within their edges grew (chance {chance(spans[years])}). Falling finds do not show containment."
        ]
    ends = [int(step) for step in fitted.calendar.year_ends if step >= year]
    past = [labels[step][:4] for step in ends if _spread_unseen(fitted, step - year, step) > 0.5]
    if past:
        return [
            f"Fewer nests have hidden a wider range before. In {joined(past)} the mature nests more likely than not "
            "grew fewer while the area within their edges grew."
        ]
    return []


def _now(fitted: Fitted) -> str:
    mature, immature = (fitted.pooled(stage)[:, -1] for stage in ("mature", "immature"))
    text = (
        f"At the end of {fitted.calendar.labels[-1]} there stood {estimate(mature + immature, 'nests')}: "
        f"{estimate(mature, 'mature')} and {estimate(immature, 'immature')}."
    )
    if fitted.lingers:
        left = np.array([history.standing(fitted.last)[: len(fitted.x)].sum() for history in fitted.histories])
        text += f" That includes {estimate(left, 'finds')} that had not been removed." * bool(left.any())
    gone = np.mean(mature + immature == 0)
    return text + (f" The chance that none is left is {chance(gone)}." if gone else "")


def _never_found(fitted: Fitted) -> str:
    total = fitted.pooled("nests")
    text = f"Of {estimate(total, 'nests')} in all, {len(fitted.x):,} were found"
    return f"{text}, so {estimate(1 - len(fitted.x) / total, '%')} were not." if len(fitted.x) else f"{text}."


def _trend(fitted: Fitted) -> str:
    now, year = latest_mature(fitted), fitted.calendar.per_year
    if now < year:
        return "The study is too short to compare with a year before."
    before, after = fitted.pooled("mature")[:, [now - year, now]].T
    fell, rose = np.mean(after < before), np.mean(after > before)
    if np.mean(before + after == 0) > 0.5:
        return f"There were no mature nests now or a year before, with chance {chance(np.mean(before + after == 0))}."
    words = "No, they are {}rising." if rose >= 0.8 else "No, they are {}not."
    return (
        f"{verdict(fell, 'Yes, they are {}falling.', words, 'It is not clear.')} The mature nests went from "
        f"{estimate(before)} to {estimate(after)} in the year to {fitted.calendar.labels[now]}. "
        f"The chance that they fell is {chance(fell)}."
    )


def edge_speeds(fitted: Fitted) -> tuple[int, dict[str, np.ndarray]]:
    """The years looked back over, and each edge's outward metres a year in the draws that have it at both ends."""
    now, year = latest_mature(fitted), fitted.calendar.per_year
    exists = fitted.pooled("mature") > 0
    for years in range(min(_EDGE_YEARS, now // year), 0, -1):
        if (both := exists[:, now] & exists[:, now - years * year]).mean() >= 0.5:
            moved = {edge: np.diff(fitted.pooled(edge)[both][:, [now - years * year, now]])[:, 0] for edge in EDGES}
            return years, {edge: _OUTWARD[edge] * metres / years for edge, metres in moved.items()}
    return 0, {}


def _edges(fitted: Fitted) -> Answer:
    question, (years, speeds) = "Is each edge advancing?", edge_speeds(fitted)
    if not speeds:
        return Answer(question, "No edge can be followed: most draws have no mature nest now, or had none before.")
    scale, unit = (1000, "km") if max(abs(np.median(v)) for v in speeds.values()) >= 2000 else (1, "m")
    lines = [
        f"{edge.title()}: {verdict(np.mean(v > 0), '{}advancing', '{}not advancing', 'unclear')} "
        f"(chance {chance(np.mean(v > 0))}), at {estimate(np.round(v) / scale, f'{unit} a year')}."
        for edge, v in speeds.items()
    ]
    text = f"Over the last {_years(years)}, with a retreat counted as negative:"
    if lacking := len(fitted.pooled("mature")) - len(speeds["north"]):
        text = text[:-1] + f", and leaving out {count(lacking, 'draw')} with no mature nest at one end:"
    return Answer(question, text, tuple(lines))


def _replacement(fitted: Fitted) -> str:
    values = replacement(fitted)
    if 2 * len(values) < len(fitted.histories):
        return "Most histories have no nest in the last year, so this cannot be measured."
    if np.isinf(values).any():
        return "Yes. Under the last year's control nothing ends an old nest, so it breeds without limit."
    more = np.mean(values > 1)
    return (
        f"{verdict(more, 'Yes, it {}does.', 'No, it {}does not.', 'It is not clear.')} Under the last year's control, "
        f"a nest leaves {estimate(values.round(2), 'new ones')} in its life. "
        f"The chance that this is above 1 is {chance(more)}."
    )


def answers(fitted: Fitted) -> list[Answer]:
    return [
        Answer("How many nests are there now?", _now(fitted)),
        Answer("What share was never found?", _never_found(fitted)),
        Answer("Are numbers falling?", _trend(fitted)),
        _edges(fitted),
        Answer("Does a nest replace itself?", _replacement(fitted)),
        origins.answer(fitted),
    ]
