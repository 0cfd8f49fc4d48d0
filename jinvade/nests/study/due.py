"""Whether each find was removed, and when. The column due holds the step, or `NEVER`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jinvade.io import vocabulary as words
from jinvade.io.answers import Says, meaning
from jinvade.io.calendar import Calendar
from jinvade.io.dates import is_date
from jinvade.io.headers import plain
from jinvade.io.steps import unswapped
from jinvade.io.tables import MISSING, Table
from jinvade.io.vocabulary import Words, tokens
from jinvade.nests.state import NEVER
from jinvade.nests.study.spec import NestsSpec

_REMOVED = Words(
    "removed removal destroyed destruction eradicated killed culled détruit* détruite* neutralisé* verwijderd "
    "vernietigd geruimd entfernt vernichtet beseitigt destruid* eliminad* retirad* rimoss* distrutt*"
)
_FILLER = words.FILLER | words.DATE | words.TARGET | Words("on yet")


def _answer(text: str) -> bool | None:
    """Whether a cell says yes or no, if either. "Not removed" is a no."""
    if (says := meaning(text)) in (Says.YES, Says.NO) and not words.TARGET.within(text) and not _has_date(text):
        return says is Says.YES
    if _REMOVED.names(text, _FILLER | words.NOT) and "?" not in text and not _has_date(text):
        return not any(word in words.NOT for word in tokens(text))
    return False if tokens(text) in (("never",), ("not", "yet")) else None


def _has_date(text: str) -> bool:
    return any(map(str.isdigit, text)) and any(map(str.isalpha, text))


def _point_to_key(table: Table) -> None:
    for own in (own for own in table.others if _REMOVED.names(own, _FILLER)):
        if table.tally(own) and not all(map(_answer, {*table.cells(own)})):
            table.note(
                f'"{own}" is not read, so every find counts as removed when it was found. If it says whether or when '
                f'each was removed, add removed = "{own}" to the entry.'
            )


def _settle_blanks(table: Table, blank: np.ndarray) -> None:
    """Among dates, or beside yes alone, a blank is a no. The whole file tells which kind of column it is."""
    own = table.reading.headers["removed"]
    texts = [text for text in map(plain, table.written[own].array.categories) if text.casefold() not in MISSING]
    answers = {text: _answer(text) for text in texts}
    has_no = False in answers.values()
    if has_no and not any(is_date([text for text in texts if answers[text] is None])):
        table.refuse(blank, f'"{own}" is empty, though other rows say no. Write yes, no or the date of the removal.')
    if blank.any():
        warning = "warning: " * (has_no or not texts)
        table.note(f'{warning}an empty "{own}" was read as never removed ({table.rows(blank)}).')


def _dated_steps(table: Table, calendar: Calendar) -> np.ndarray:
    """From a column of dates and blanks. The dates of the finds help to settle the order of day and month."""
    own, dated = table.reading.headers["removed"], table["removed"] != ""
    texts = pd.unique(table["removed"][dated])
    unread = texts[~np.array(is_date([*texts]), bool)] if table.spec.date_order is None else texts[:0]
    if len(unread):
        table.refuse(
            np.isin(table["removed"], unread),
            f'under "{own}", "{unread[0][:60]}" is not understood. Write yes, no, or a date such as 2010-04-23.',
        )
    (_, first), (_, last) = table.days("date", "removed", years=calendar.years)
    if calendar.unit != "year":
        first, last = unswapped(table, "removed", first, last)
    found = table["first_day"].astype("datetime64[D]")
    table.refuse(last < found, f'the date under "{own}" is before that of the find. Correct one of them.')
    step, last_step = (calendar.step_of(np.where(dated, np.maximum(day, found), found)) for day in (first, last))
    if (vague := (step != last_step) & (step < calendar.steps)).any():
        table.refuse(
            vague,
            f'under "{own}", a date such as "{table["removed"][vague][0]}" spans more than one {calendar.unit}. '
            "Give a more exact date, or a longer [time] step.",
        )
    return np.where(dated, step, NEVER)


def add_removals(table: Table, spec: NestsSpec, calendar: Calendar) -> None:
    if not isinstance(spec.removed, str):
        table.frame["due"] = NEVER if spec.removed is False else table["step"]
        if spec.removed is None:
            _point_to_key(table)
        return
    codes, texts = pd.factorize(table["removed"])
    answers = [_answer(text) if text else None for text in texts]
    yes, no = (np.array([answer is value for answer in answers], bool)[codes] for value in (True, False))
    blank = table["removed"] == ""
    table.frame["removed"] = np.where(yes | no, "", table["removed"])
    later = _dated_steps(table, calendar) if (table["removed"] != "").any() else NEVER
    _settle_blanks(table, blank)
    table.frame["due"] = np.where(yes, table["step"], later)


def hand_over(table: Table, merged: pd.DataFrame) -> None:
    """A nest that was reported several times goes with the first removal that any of its reports gives."""
    due = merged.groupby("kept")["due"].min().reindex(table.frame.index, fill_value=NEVER).to_numpy()
    if (sooner := due < table["due"]).any():
        table.frame["due"] = np.where(sooner, due, table["due"])
        table.note(f"some finds take their removal from a repeat report ({table.rows(sooner)}).")


def removal_texts(table: Table, calendar: Calendar) -> np.ndarray:
    """Yes for the step of the find, no for never, and otherwise the step's name."""
    due = np.where(table["due"] == NEVER, 0, table["due"])
    later = np.array(replace(calendar, steps=int(due.max()) + 1).labels)[due]
    return np.select([table["due"] == NEVER, due == table["step"]], ["no", "yes"], later)
