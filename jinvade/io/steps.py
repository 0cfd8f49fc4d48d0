"""A table's dates: the column that holds them, whether days and months were swapped, and their steps."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import gammaln

from jinvade.io import vocabulary as words
from jinvade.io.calendar import Calendar, month_of, year_of
from jinvade.io.dates import Years, is_date, parse_dates
from jinvade.io.headers import locate, plain_label
from jinvade.io.messages import BadValue, count
from jinvade.io.tables import Table

_PARTS = {"year": words.YEAR, "month": words.MONTH, "day": words.DAY}
_FINDING = words.FOUND | words.Words("observ* report* record* survey* visit* event sampl* collect* start fund* meld*")
_PLACEHOLDERS = np.array(["1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01"], "datetime64[D]")
_BY_THE_12TH = 12 / 30.4  # the share of days


def _parts(table: Table) -> list[str]:
    """The headers of the year, and of the month and the day as far as they go."""
    found = []
    for part, names in _PARTS.items():
        own = locate([own for own in table.written if own not in table.spec.ignore], part, table.reading.name)
        if not (own := own or next((each for each in table.others if names.names(each)), None)):
            break
        found.append(own)
    return found


def _joined(table: Table, parts: Sequence[str]) -> np.ndarray:
    years, *rest = ([*map(plain_label, table.cells(own))] for own in parts)
    if rest and not table.study.literal:  # 18-7-14 would pass for a day in 2014
        latest = date.today().year + 1
        whole = [
            str(latest - (latest - int(text)) % 100) if re.fullmatch("[0-9]{1,2}", text) else text for text in years
        ]
        if short := next(((a, b) for a, b in zip(years, whole, strict=True) if a != b), None):
            table.note(f'"{parts[0]}" does not spell out the year: {short[0]} was read as {short[1]}.')
        years = whole
    texts = ("-".join(row).rstrip("-") for row in zip(years, *rest, strict=True))
    return np.array([f"{text}?" if "--" in text else text for text in texts], object)


def dated_column(table: Table) -> str | None:
    """The one unused column that holds the dates of the rows. Plain numbers count only under a fitting header."""
    found = []
    for own in table.others:
        if words.YEAR.names(own):  # a part of a date
            continue
        texts = [*table.tally(own)][:50]
        if not (words.DATE | words.YEAR).within(own):
            texts = [text for text in texts if not re.fullmatch(r"[-+]?[\d.,]+", text) or text.count(".") == 2]
        later = words.LATER.within(own) or words.TREATMENT.within(own) or words.VERIFIED.within(own)
        dated = texts and any(re.search(r"\d\d", text) for text in texts) and not later
        if dated and sum(is_date(texts)) > min(len(table.tally(own)), 50) / 2:
            found.append(own)
    for choice in (
        found,
        [*filter(_FINDING.within, found)],
        [*filter(words.DATE.within, found)],
        [*filter(words.DATE.names, found)],
    ):
        if len(choice) == 1:
            return choice[0]
    return None


def _same_years(dates: np.ndarray, parts: np.ndarray, table: Table) -> bool:
    """Whether two columns tell of the same event."""
    pairs = pd.DataFrame({"date": dates, "part": parts}).query("date != '' and part != ''").drop_duplicates()
    try:
        ours, theirs = (year_of(parse_dates([*pairs[c]], table.spec.date_order, {})[0]) for c in ("date", "part"))
    except BadValue:  # the order of day and month is asked for later
        return True
    return bool((ours != theirs).sum() <= 0.2 * len(pairs))


def find_date(table: Table, *, required: bool) -> None:
    """Where no header gave the date, take it from its parts or from a column of dates. Parts also fill its gaps."""
    parts = _parts(table)
    if "date" not in table and required and len(parts) < 2 and (own := dated_column(table)):  # noqa: SIM102
        if own not in parts and (not parts or _same_years(table.cells(own), table.cells(parts[0]), table)):
            table.use("date", own)
            table.note(f'the dates were taken from "{own}". The key date chooses another column.')
    if parts and "date" not in table:
        table.frame["date"] = _joined(table, parts)
        for own in parts:
            table.mark_used("date", own)
        table.reading.headers["date"] = " + ".join(parts)
    elif parts and parts[0] in table.others and (gaps := table["date"] == "").any():
        joined = _joined(table, parts)
        if (gaps := gaps & (joined != "")).any() and _same_years(table["date"], joined, table):
            table.frame["date"] = np.where(gaps, joined, table["date"])
            table.note(f"where the date is empty, it was taken from {', '.join(parts)} ({table.rows(gaps)}).")
            for own in parts:
                table.mark_used("missing dates", own)
            table.reading.headers["missing dates"] = " + ".join(parts)


def _swapped(texts: np.ndarray, month: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, float]:
    """The dates that a spreadsheet of the other order may have swapped, and the log of the odds that it did.

    It turns the days up to the 12th into dates of its own, and leaves the later ones as text. If all were then
    rewritten alike, the swapped ones still fall outside the season that the later days show.
    """
    kinds = {text: bool(re.match(r"\d\d?[/.-]\d\d?[/.-]\d\d", text)) for text in set(texts)}
    typed, early = np.array([kinds[text] for text in texts], bool), day <= 12
    if typed.any() and not typed.all() and (early == ~typed).all():
        return early, -np.log(_BY_THE_12TH) * early.sum() - np.log(1 - _BY_THE_12TH) * typed.sum()
    # An unknown day is often written as the 1st.
    unseasonal = ~np.isin(month[early], month[~early])
    if (~early).sum() < 4 or 2 * (day == 1).sum() > early.sum() or 4 * unseasonal.sum() <= early.sum():
        return early, 0.0
    # The Bayes factor, with Dirichlet(1/2) shares of the months, times prior odds of 1 to 50.
    swapped, written = (gammaln(np.bincount(m, minlength=13) + 0.5).sum() for m in (np.where(early, day, month), month))
    return early, float(swapped - written - np.log(50))


def unswapped(table: Table, column: str, first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last days, with day and month put back where `swap_days` says so. It is asked for if need be."""
    exact = first == last
    if table.spec.swap_days is False or table.study.literal or not exact.any():
        return first, last
    codes, texts = pd.factorize(table[column][exact])
    days = first[exact][np.unique(codes, return_index=True)[1]]
    month, day = month_of(days), (days - days.astype("datetime64[M]")).astype(int) + 1
    early, evidence = _swapped(texts, month, day)
    other = (days.astype("datetime64[Y]") + (day - 1).astype("timedelta64[M]")).astype(days.dtype) + (month - 1)
    moved, own = exact.copy(), table.reading.headers[column]
    moved[exact] = (early & (day != month))[codes]
    if not moved.any():
        return first, last
    first, last, k = first.copy(), last.copy(), np.flatnonzero(early & (day != month))[0]
    example = f"{days[k]} for {other[k]}"
    if table.spec.swap_days:
        first[moved] = last[moved] = other[codes][moved[exact]]
        table.note(f"day and month were swapped back in {count(moved.sum(), 'date')}, as in {example}.")
    elif evidence > 3:
        problem = (
            f'under "{own}", the days up to the 12th look swapped with their months, as when a spreadsheet of another '
            f"country opens a file: {example} ({table.rows(moved)})."
        )
        table.ask(problem, {"swap_days": True}, {"swap_days": False}, "if they are right")
    elif early.all() and len({*day}) > 3 and len({*days}) >= 10:
        table.note(f'warning: no day under "{own}" is after the 12th. Were day and month swapped, or later days lost?')
    return first, last


def add_days(table: Table, years: Years = ()) -> None:
    """Add the columns first_day and last_day. Rows with no date are left out. `years` are the study's."""
    table.discard_empty("date")
    (first,), (last,) = table.days("date", years=years, lenient=True)
    table.frame = table.frame.assign(first_day=first, last_day=last)
    blank = (first == last) & np.isin(first, _PLACEHOLDERS) & (year_of(first) < (years[0] if len(years) else 1971))
    if blank.any():
        table.discard(blank, "with a stand-in for a date", f"{first[blank][0]} is what programs write for no date.")


def add_steps(table: Table, calendar: Calendar) -> None:
    """Add the columns first_day, last_day and step. Rows with no date or after the end are left out."""
    add_days(table, calendar.years)
    first, last = (table[end].astype("datetime64[D]") for end in ("first_day", "last_day"))
    if calendar.unit != "year":
        first, last = unswapped(table, "date", first, last)
    step, last_step = calendar.step_of(first), calendar.step_of(last)
    table.frame = table.frame.assign(first_day=first, last_day=last, step=step)
    if (vague := (step != last_step) & (step < calendar.steps) & (last_step >= 0)).any():
        table.discard(
            vague,
            f"dated to more than one {calendar.unit}",
            f'a date such as "{table["date"][vague][0]}" spans more than one {calendar.unit}. '
            "Give a more exact date, or a longer [time] step.",
        )
    table.leave_out(table["step"] >= calendar.steps, f"dated after the end, {calendar.labels[-1]}")


def years_of(table: Table, column: str, years: Years = ()) -> np.ndarray:
    """Calendar years, with 0 where missing."""
    (first,), (last,) = table.days(column, years=years)
    table.refuse(year_of(first) != year_of(last), "the date spans more than one year. Give one year.")
    return np.where(np.isnat(first), 0, year_of(first))
