"""The year of the model in which each visit falls."""

import re

import numpy as np
import pandas as pd

from jinvade.io import vocabulary as words
from jinvade.io.calendar import month_of, year_of
from jinvade.io.dates import is_date
from jinvade.io.headers import plain_label
from jinvade.io.steps import add_days
from jinvade.io.tables import Table
from jinvade.patches.study.spec import SurveysSpec

_SEASON = re.compile(r"\D{0,20}((?:1[5-9]|20)\d\d)(?:\s?[/_\u2013-]\s?(\d\d(?:\d\d)?))?\D{0,20}|(\d\d)[/-](\d\d)")
_PERIOD = re.compile(r"(?:[^\W\d]{1,12}[\s._-]?)?(\d{1,3})")


def _label(text: str) -> int:
    """The first year of a season such as "winter 2017/18", the number of a period such as "P3", or else -1."""
    text = plain_label(text)
    if season := _SEASON.fullmatch(text):
        first, second = int(season[1] or season[3]), season[2] or season[4]
        if second is None or int(second) % 100 == (first + 1) % 100:
            return first if season[1] else 1969 + (first - 69) % 100
    return int(period[1]) if (period := _PERIOD.fullmatch(text)) else -1


def _labels(texts: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(texts)
    return np.array([_label(text) for text in distinct], int)[codes]


def _add_labels(table: Table, column: str, start: int | None) -> None:
    table.discard_empty(column)
    years, own = _labels(table[column]), table.reading.headers[column]
    numbered = np.median(years[years >= 0]) < 1000 if (years >= 0).any() else False
    table.frame["year"] = years
    wrong = (years < 0) | ((years < 1000) != numbered)
    table.discard(
        wrong, f'whose "{own}" cannot be read', f'"{own}" is no year, season or period. Write one such as 2018.'
    )
    if numbered and len(table):
        first = table["year"].min()
        if start and first > 1:
            table.refuse(
                table["year"] == first, f"the periods begin at {first}, not 1. Give years, or no [time] start."
            )
        table.frame["year"] += start - first if start else 0
        table.note(f'each period under "{own}" is a year of the model{f", from {start}" * bool(start)}.')
    elif spanning := next((text for text in table[column] if not plain_label(text).isdigit()), None):
        table.note(f'a season counts as the year in which it begins: "{spanning}" is {_label(spanning)}.')


def _season_column(table: Table) -> str | None:
    """An unused column whose labels group the dates into years, and not as the calendar does."""
    days, calendar = table["first_day"].astype("datetime64[D]").astype(int), year_of(table["first_day"])
    for own in table.others:
        labelled = words.SEASON.within(own)
        if not 1 < len(tally := table.tally(own)) <= 500 or np.mean([_label(text) >= 0 for text in tally]) < 0.8:
            continue
        labels = _labels(table.cells(own))
        known = labels >= 0
        spans = pd.Series(days[known]).groupby(labels[known]).agg(["min", "max"])
        in_turn = (spans["min"].to_numpy()[1:] > spans["max"].to_numpy()[:-1]).all()
        yearly = (spans["max"] - spans["min"]).max() < 366 and np.diff(spans.mean(axis=1)).min(initial=365) > 200
        if in_turn and yearly and np.ptp((labels - calendar)[known]) == 1:
            if labelled:
                return own
            if labels[known].min() > 1000:
                table.ask_about(own, "may be the season of each visit", {"season": own})
    return None


def _ask_if_over_new_year(table: Table) -> None:
    """Visits on both sides of one New Year, and none for months in the middle of the year."""
    days = table["first_day"][table["last_day"] - table["first_day"] < np.timedelta64(31, "D")]
    months, years = month_of(days), year_of(days)
    if not {*years[months >= 11]} & {*(years[months <= 2] - 1)}:
        return
    visited = np.unique(months)
    if (gaps := np.diff(visited)).max() > 4:
        problem = "its seasons seem to run over New Year, which would split each between two years of the model."
        middle = int(visited[gaps.argmax()] + gaps.max() // 2)
        table.ask(problem, {"year_starts": middle}, {"year_starts": 1}, "for calendar years")


def _holds_labels(table: Table) -> bool:
    """Whether the dates are mostly seasons or periods. Plain years, and months such as "May 2018", are dates."""
    texts = pd.unique(table["date"][table["date"] != ""])
    spans = [bool(re.fullmatch(r"\d{4}\s?[/_\u2013-]\s?\d+", text)) for text in texts]
    labels = [
        _label(text) >= 0 and (span or not dated)
        for text, span, dated in zip(texts, spans, is_date(texts), strict=True)
    ]
    return sum(labels) > 0.6 * len(labels)


def add_years(table: Table, spec: SurveysSpec, start: int | None, end: int | None) -> None:
    """Add the column year, from seasons, periods or dates."""
    if "season" in table or _holds_labels(table):
        return _add_labels(table, "season" if "season" in table else "date", start)
    add_days(table, [start or end or 0, end or start or 0] if start or end else ())
    if not spec.year_starts and len(table) and (own := _season_column(table)):
        table.use("season", own)
        table.note(f'the years of the model are the seasons under "{own}", not the calendar years of the dates.')
        return _add_labels(table, "season", start)
    shift = np.timedelta64((spec.year_starts or 1) - 1, "M")
    first, last = (year_of(table[each].astype("datetime64[M]") - shift) for each in ("first_day", "last_day"))
    table.frame["year"] = first
    table.discard(first != last, "dated to more than one year", "the date spans more than one year. Give one year.")
    if not spec.year_starts and not table.study.literal:
        _ask_if_over_new_year(table)
    return None
