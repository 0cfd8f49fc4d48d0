"""The manager's questions about a nest fit, answered in plain sentences."""

import numpy as np

from jinvade.io.words import alike, chance, estimate, joined, period, points, rough, yes_or_no
from jinvade.nests.report import origins
from jinvade.nests.report.replacement import replacement
from jinvade.nests.sampler import EDGES
from jinvade.nests.study.fitted import Fitted
from jinvade.report.page import Answer

_EDGE_YEARS = 3
_TOO_SHORT = "The study is too short to compare with a year before."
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
            f"Fewer nests, but a wider range. The chance is {chance(spans[years])} that over the last {_years(years)} "
            "the mature nests fell in number while the area within their edges grew. So fewer finds do not show that "
            "the invasion is contained."
        ]
    ends = [int(step) for step in fitted.calendar.year_ends if step >= year]
    past = [labels[step][:4] for step in ends if _spread_unseen(fitted, step - year, step) > 0.5]
    if past:
        return [
            f"Falling numbers have hidden a spread before. More likely than not, in {joined(past)} the mature nests "
            "fell in number while the area within their edges grew."
        ]
    return []


def _now(fitted: Fitted) -> str:
    mature, immature = (fitted.pooled(stage)[:, -1] for stage in ("mature", "immature"))
    total, when = mature + immature, f"the end of {period(fitted.calendar.labels[-1])}"
    gone = np.mean(total == 0)
    none = f" The chance that none is left is {chance(gone)}." * bool(gone)
    if gone >= 0.8:
        return f"Probably none. At {when} there stood {estimate(total, 'nests')}.{none}"
    text = (
        f"At {when} there stood {estimate(total, 'nests')}: {estimate(mature, 'mature')}, which can breed, and "
        f"{estimate(immature, 'immature')}."
    )
    if fitted.lingers:
        left = np.array([history.standing(fitted.last)[: len(fitted.x)].sum() for history in fitted.histories])
        text += f" That includes {estimate(left, 'finds')} that had not been removed." * bool(points(left)[2])
    return text + none


def _never_found(fitted: Fitted) -> str:
    total, finds = fitted.pooled("nests"), len(fitted.x)
    if not finds:
        return f"Nothing was found, though the whole study had {estimate(total, 'nests')}."
    return (
        f"{estimate(1 - finds / total, '%')}. Of {estimate(total, 'nests')} in the whole study, {finds:,} "
        f"{'was' if finds == 1 else 'were'} found."
    )


def _trend(fitted: Fitted) -> str:
    now, year = latest_mature(fitted), fitted.calendar.per_year
    if now < year:
        return _TOO_SHORT
    (before, after), when = fitted.pooled("mature")[:, [now - year, now]].T, period(fitted.calendar.labels[now])
    if (none := np.mean(before + after == 0)) > 0.5:
        return (
            f"More likely they are already at zero. The chance is {chance(none)} that there was no mature nest, either "
            f"in {when} or a year before."
        )
    fell, rose = np.mean(after < before), np.mean(after > before)
    return (
        f"{'No, they are rising' if rose > 0.95 else yes_or_no(fell)}. The mature nests went from {estimate(before)} "
        f"to {estimate(after)} in the year to {when}. The chance that they fell is {chance(fell)}, and that they "
        f"rose, {chance(rose)}."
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


def _movement(speeds: np.ndarray, scale: int, unit: str) -> str:
    """The 95% interval alone. A speed often turns on one far nest, so its median can lie in a gap between two peaks."""
    low, _, high = points(np.round(speeds))
    least, most = (rough(abs(speed) / scale) for speed in (low, high))
    if low < 0 < high:
        return f"between {least} {unit} a year inward and {most} {unit} a year outward"
    if low == high == 0:
        return "no movement"
    span = least if least == most else f"{least} to {most}" if high > 0 else f"{most} to {least}"
    return f"{span} {unit} a year {'outward' if high > 0 else 'inward'}"


def _edges(fitted: Fitted) -> Answer:
    question, (years, speeds) = "Is each edge advancing?", edge_speeds(fitted)
    if latest_mature(fitted) < fitted.calendar.per_year:
        return Answer(question, _TOO_SHORT)
    if not speeds:
        return Answer(
            question, "There is no edge to follow. More likely than not, no mature nest stands now, or none did before."
        )
    advanced = {edge: np.mean(v > 0) for edge, v in speeds.items()}
    words = sorted(alike({edge: yes_or_no(advanced[edge]) for edge in EDGES}).items(), key=lambda w: -advanced[w[1][0]])
    text = " ".join(word + f" in the {joined(edges)}" * (len(words) > 1) + "." for word, edges in words)
    text += f" Over the last {_years(years)}"
    if (both := len(speeds["north"]) / len(fitted.pooled("mature"))) <= 0.99:
        text += f", if there were mature nests both then and now (chance {chance(both)})"
    scale, unit = (1000, "km") if max(abs(points(v)).max() for v in speeds.values()) >= 2000 else (1, "m")
    lines = [
        f"{edge.title()}: {_movement(v, scale, unit)}. The chance that it advanced is {chance(advanced[edge])}."
        for edge, v in speeds.items()
    ]
    return Answer(question, f"{text}:", tuple(lines))


def _replacement(fitted: Fitted) -> str:
    values = replacement(fitted)
    if 2 * len(values) < len(fitted.histories):
        return "That cannot be measured. More likely than not, no nest was waiting to be found in the last year."
    if np.isinf(values).any():
        return "Yes. Under the last year's control nothing ends an old nest, so it breeds without limit."
    more = np.mean(values > 1)
    return (
        f"{yes_or_no(more)}. Under the last year's control, a nest leaves {estimate(values.round(2), 'new ones')} in "
        f"its life. Above 1, numbers grow in the long run, and the chance of that is {chance(more)}."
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
