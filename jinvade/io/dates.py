"""Dates as people write them. Each stands for a span of days: a day, a month, a year or a range."""

import calendar
import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jinvade.io.messages import BadValue, Faults
from jinvade.io.months import MONTHS, in_english

Span = tuple[date, date]
Years = Sequence[int] | np.ndarray

_LONGEST = 100  # characters
_TIME = re.compile(
    r"(?:(?<=\d)T\d\d(?::?\d\d){0,2}|,?\s+(?:(?:at|à|um|om)\s+)?\d\d?(?:(?::\d\d){1,2}|h\d\d))(?:[.,]\d+)?"
    r"(?:\s*[ap]\.?m\.?)?\s*(?:Z|UTC|GMT|Uhr|[A-Z]{1,3}T)?\s*(?:[+-]\d\d?(?::?\d\d)?)?(?=$|/)",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^'|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_SEASON = re.compile(r"(\d{4})\s?([/-])\s?(\d\d)")
_EPOCH = re.compile(r"(?:/date\()?(-?\d{9,13}(?:\.0+)?|\d\.\d{5,}e\+?(?:09|1[12]))(?:\)/)?")
_STAMP = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-4])([0-5]\d){0,2}(\.0+)?")
_KOREAN = str.maketrans("년월일", "年月日")
_UNIX_ZERO = date(1970, 1, 1)


class _Rules(NamedTuple):
    """What a date leaves unsaid. A year in two digits is at most `latest`, and unclear if two fit from `earliest`."""

    order: str
    earliest: int
    latest: int
    from_1904: bool
    seasons: bool
    stamps: bool


def _span(rules: _Rules, year: str, month: str | int | None = None, day: str | None = None) -> Span:
    if len(year) not in (2, 4) or (len(year) == 4 and not 1500 <= int(year) <= 2999):
        raise ValueError(year)
    y = int(year) if len(year) == 4 else rules.latest - (rules.latest - int(year)) % 100
    if len(year) == 2 and y - 100 >= rules.earliest:
        raise ValueError(year)
    if month is None:
        return date(y, 1, 1), date(y, 12, 31)
    m = int(month)
    if day is None:
        return date(y, m, 1), date(y, m, calendar.monthrange(y, m)[1])
    return date(y, m, int(day)), date(y, m, int(day))


def _number(text: str, rules: _Rules) -> Span | None:
    """A year, a spreadsheet's serial number, 20100423 with or without a time, or a count from 1970."""
    if re.fullmatch(r"\d{4}([.,]0+)?", text):
        return _span(rules, text[:4])
    if re.fullmatch(r"[12][,. ]\d{3}(0*e\+?0?3)?", text):  # a year that was formatted as a number
        return _span(rules, text[0] + text[2:5])
    if re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", text):
        return ((date(1904, 1, 1) if rules.from_1904 else date(1899, 12, 30)) + timedelta(int(text[:5])),) * 2
    if re.fullmatch(r"\d{8}(\.0+)?", text) or (rules.stamps and re.fullmatch(r"(19|20)(\d\d){4,6}(\.0+)?", text)):
        return _span(rules, text[:4], text[4:6], text[6:8])
    if epoch := _EPOCH.fullmatch(text):
        count = float(epoch[1])
        return (_UNIX_ZERO + timedelta(count // (86_400 if 0 < count < 4e9 else 86_400_000)),) * 2
    return None


def _range(text: str, rules: _Rules) -> Span | None:
    """A season such as 2017/18, a week, Darwin Core's 2020-02-03/09, or two dates."""
    if rules.seasons and _SEASON.fullmatch(text):
        return _span(rules, text[:4])[0], _span(rules, str(int(text[:4]) + 1))[1]
    if week := re.fullmatch(r"(\d{4})-?w(\d\d)(?:-?([1-7]))?", text):
        first, last = (date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or day)) for day in (1, 7))
        return first, last
    ends = re.fullmatch(r"(\d{4}(?:-\d\d){0,2})/(\d{4}(?:-\d\d){0,2}|(?:\d\d-)?\d\d)", text)
    if ends and (len(ends[1]) > 4 or len(ends[2]) == 4):  # 2020/03 is a month
        a, b = ends.groups()
        b = b if b[:4].isdigit() and len(b) >= 4 else a[: -len(b)] + b
    elif ends := re.fullmatch(r"(\d{4})[-_](\d{4})", text) or re.fullmatch(r"(.*\d{4}.*) (?:-|to) (.*\d{4}.*)", text):
        a, b = ends.groups()
    else:
        return None
    first, last = _parse(a, rules)[0], _parse(b, rules)[1]
    if first > last:
        raise ValueError(text)
    return first, last


def _parse(text: str, rules: _Rules) -> Span:
    """The span of a text in English without its time of day."""
    if span := _number(text, rules) or _range(text, rules):
        return span
    if re.search(r"[^\w\s,./-]|^-|^\d{4}[.,]\d$", text):
        raise ValueError(text)
    parts = re.findall(r"\d+|[^\W\d]+", re.sub("[年月日]", " ", text))
    names = [MONTHS.get(part, 0) for part in parts if not part.isdigit()]
    match names, [part for part in parts if part.isdigit()]:
        case [month], [year] if len(year) == 4 or not parts[0].isdigit():
            return _span(rules, year, month)
        case [month], [a, b] if len(a) == 4 or (rules.order == "ymd" and len(b) < 4):
            return _span(rules, a, month, b)
        case [month], [a, b]:
            return _span(rules, b, month, a)
        case [], [a, b] if 4 in (len(a), len(b)):
            return _span(rules, a, b) if len(a) == 4 else _span(rules, b, a)
        case [], [a, b, c] if len(a) == 4 or rules.order == "ymd":
            return _span(rules, a, b, c)
        case [], [a, b, c]:
            return _span(rules, c, b, a) if rules.order == "dmy" else _span(rules, c, a, b)
    raise ValueError(text)


@lru_cache(maxsize=1 << 16)
def _readings(text: str, rules: _Rules) -> dict[str, Span]:
    """The span of a text under each order that makes it a date."""
    found = {}
    for order in [rules.order] if rules.order else ["dmy", "mdy"]:
        with contextlib.suppress(ValueError, OverflowError):
            found[order] = _parse(text, rules._replace(order=order))
    return found


def _days(texts: Sequence[str]) -> list[str]:
    """Each text in English, without its weekday and its time."""
    short = (text.replace("\u2013", "-").translate(_KOREAN) if len(text) <= _LONGEST else "?" for text in texts)
    days = [_WEEKDAY.sub("", _TIME.sub("", text).strip()) for text in short]
    english = dict(zip(distinct := list(set(days)), in_english(distinct), strict=True))
    return [english[day] for day in days]


def _rules(days: Sequence[str], order: str | None, years: Years, from_1904: bool) -> _Rules:
    first, last = (int(years[0]), int(years[-1])) if len(years) else (date.today().year - 98, date.today().year + 1)
    # 2010/11 is a month, unless all such texts name the next year and are too many or too late to be months.
    pairs = [pair for day in days if (pair := _SEASON.fullmatch(day))]
    seasons = all((int(pair[1]) + 1) % 100 == int(pair[3]) for pair in pairs) and any(
        not 0 < int(pair[3]) <= 12 or len(pairs) > (1 if pair[2] == "/" else 2) for pair in pairs
    )
    # 2019042311 is a day and an hour, unless most such numbers can only count from 1970.
    long = [bool(_STAMP.fullmatch(day)) for day in days if re.fullmatch(r"\d{9,14}(\.0+)?", day)]
    stamps = 2 * sum(long) > len(long)
    return _Rules(order or "", first, max(last, (first + last + 99) // 2), from_1904, seasons, stamps)


def is_date(texts: Sequence[str]) -> list[bool]:
    """Whether each text is a date in some order."""
    days = _days(texts)
    rules = _rules(days, None, (), False)
    return [bool(_readings(day, rules)) for day in days]


def _order(readings: dict[str, dict[str, Span]], written: dict[str, str]) -> tuple[str, str] | None:
    """The order that the dates show, and one that shows it. A lone slip does not outweigh many."""
    showing = {day: next(iter(reading)) for day, reading in readings.items() if len(reading) == 1}
    examples = {order: written[day] for day, order in reversed(showing.items())}
    if not (votes := Counter(showing.values()).most_common()):
        return None
    if len(votes) > 1 and votes[0][1] < 4 + 50 * (votes[1][1] - 1):
        problem = f'has the month first, but "{examples["dmy"]}" has the day first. Write all dates in one order.'
        raise BadValue(examples["mdy"], problem)
    return votes[0][0], examples[votes[0][0]]


def _remarks(spans: dict[str, Span], written: dict[str, str], rules: _Rules) -> list[str]:
    kinds = {
        "some dates do not spell out the year": lambda day: (
            not re.search(r"(?<!\d)\d{4}(?!\d)|\d{8}|^\d.\d{3}$|e\+?\d+$", day)
        ),
        "some dates count from 1970, in UTC": lambda day: _EPOCH.fullmatch(day) and day[:4] != str(spans[day][0].year),
        "some dates are seasons": lambda day: rules.seasons and _SEASON.fullmatch(day),
    }
    remarks = []
    for kind, test in kinds.items():
        if day := next(filter(test, spans), None):
            first, last = spans[day]
            remarks.append(f'{kind}: "{written[day]}" was read as {first}{f" to {last}" * (first != last)}')
    return remarks


def parse_dates(
    texts: Sequence[str],
    order: str | None = None,
    faults: Faults | None = None,
    *,
    years: Years = (),
    from_1904: bool = False,
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The first and last day of each text (NaT for an empty one), and remarks on what was inferred.

    Times and offsets are ignored: the calendar day as written counts.

    Args:
        order: "dmy", "mdy" or "ymd", for 03/04/2010. Without it, a value such as 25/04/2010 must settle the order.
        faults: Takes the texts that are no dates, which are then NaT. Without it, the first is raised.
        years: A year in two digits is the one nearest to these. Without them, it is not in the future.
    """
    days = _days(texts)
    written = {day: text for day, text in zip(days[::-1], texts[::-1], strict=True) if text}
    rules = _rules(list(written), order, years, from_1904)
    readings = {day: _readings(day, rules) for day in reversed(written)}
    shown = _order(readings, written)
    spans = {}
    for day, reading in readings.items():
        if not shown and len({*reading.values()}) > 1:
            remedy = 'Add date_order = "dmy" or date_order = "mdy" to the table\'s entry in the study.'
            raise BadValue(written[day], f"could have the day or the month first, and no row settles it. {remedy}")
        if span := reading.get(shown[0] if shown else "dmy"):
            spans[day] = span
    for text, day in zip(texts, days, strict=True):
        if text and day not in spans:
            rule = f' with date_order = "{shown[0]}"' if shown and (order or readings[day]) else ""
            problem = f"is not a date{rule}. Write it as 2010-04-23, 2010-04 or 2010."
            if faults is None:
                raise BadValue(text, problem)
            faults[text] = problem
    remarks = _remarks(spans, written, rules)
    if shown and not order:
        remarks.insert(0, f'dates have the {"day" if shown[0] == "dmy" else "month"} first, as "{shown[1]}" shows')
    numbers = {day: [(end - _UNIX_ZERO).days for end in span] for day, span in spans.items()}
    missing = [np.iinfo(np.int64).min] * 2
    both = np.array([numbers.get(day, missing) for day in days], np.int64).reshape(-1, 2).view("datetime64[D]")
    return both[:, 0], both[:, 1], remarks
