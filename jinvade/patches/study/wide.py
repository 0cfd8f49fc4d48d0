"""Surveys in any of their usual shapes, as a row for each visit."""

import re

import numpy as np

from jinvade.errors import InputError
from jinvade.io import vocabulary as words
from jinvade.io.answers import EMPTY, Says, meaning
from jinvade.io.columns import first_column_as
from jinvade.io.dates import is_date
from jinvade.io.outcomes import find_status
from jinvade.io.tables import Table
from jinvade.io.wide import family, history_column, lengthen, melt
from jinvade.patches.study.spec import SurveysSpec

_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_VISITS = words.Words("visits surveys replicates besuche bezoeken visites visitas")


def _is_outcome(text: str) -> bool:
    return meaning(text) is not Says.OTHER or text in ("-1", ".", "A")


def _by_position(table: Table, spec: SurveysSpec, width: int, shown: str) -> list[str]:
    if spec.per_year is None or width % spec.per_year:
        raise InputError(
            f"{table.reading.name}: the {width} visits of {shown} do not say their years. Put the years in the "
            f"headers, or add to the entry the visits in each year, such as per_year = 1. It must divide {width}."
        )
    return [str(k // spec.per_year + 1) for k in range(width)]


def _dates(table: Table, spec: SurveysSpec, own: list[str]) -> list[str]:
    """The date, year or period of each column, from its header."""
    numbers = [re.findall(r"\d+", each) for each in own]
    if spec.per_year is not None:
        return _by_position(table, spec, len(own), f"{own[0]} to {own[-1]}")
    if all(map(_YEAR.search, own)):
        stripped = [re.sub(r"^[^\W\d_][._]?(?=\d)", "", each.strip()) for each in own]
        # 2018_1 is the first visit of 2018, and 2018_19 a season. Neither is a month.
        if all(is_date(stripped)) and all(
            len(n) >= 3 or re.search("[a-zA-Z]{3}", s) for n, s in zip(numbers, stripped, strict=True)
        ):
            return stripped
        return [_YEAR.findall(each)[0] for each in own]
    if all(len(each) == 3 for each in numbers) and all(is_date(own)):
        return own
    if all(len(each) == 2 for each in numbers):
        table.note(
            f'in a header such as "{own[-1]}", the first number was taken as the year and the second as the visit.'
        )
        return [each[0] for each in numbers]
    if all(len(each) == 1 for each in numbers) and words.SEASON.within(own[0]):
        return [each[0] for each in numbers]
    return _by_position(table, spec, len(own), f"{own[0]} to {own[-1]}")


def _from_histories(table: Table, spec: SurveysSpec, own: str) -> None:
    texts = table.cells(own)
    width = max(map(len, texts))
    cells = np.array([[mark.strip(" .-") for mark in text.ljust(width)] for text in texts], object)
    table.mark_used("detected", own)
    labels = {} if "date" in table else {"date": _by_position(table, spec, width, f'"{own}"')}
    lengthen(table, "detected", cells, labels, f"the marks of {own}")


def _find_period(table: Table) -> None:
    if "date" not in table and "season" in table:
        table.frame["date"], table.reading.headers["date"] = table["season"], table.reading.headers["season"]
    elif (
        "date" not in table and len(found := [own for own in table.others if words.SEASON.names(own, words.LABEL)]) == 1
    ):
        table.use("date", found[0])


def _ask_of_totals(table: Table) -> None:
    """Whole numbers may be the finds of several visits, which is not what one visit counted."""
    texts, own = {*table["detected"]} - {""}, table.reading.headers["detected"]
    if not all(map(str.isdecimal, texts)):
        return
    if found := next((each for each in table.others if _VISITS.names(each, words.COUNT | words.FILLER)), None):
        table.ask_about(found, "may be the visits that each row sums", {"visits": found})
    elif len(texts - {"0", "1"}) > 1 and not (words.COUNT | words.CONTENTS | words.CREATURE).within(own):
        problem = f'"{own}" holds numbers above 1, which may sum several visits.'
        table.ask(problem, {"visits": "their column"}, {"absent": [0]}, "if they count what one visit saw")


def _from_columns(table: Table, spec: SurveysSpec, own: list[str]) -> None:
    table.reading.unread = [each for each in table.reading.unread if each not in own]
    first_column_as("patch")(table)
    if "detected" in table:  # a summary of all visits
        table.release("detected")
    dated = "date" in table and not all(map(_YEAR.search, own))
    melt(table, "detected", own, {} if dated else {"date": _dates(table, spec, own)}, EMPTY)


def _find_outcomes(table: Table, spec: SurveysSpec) -> None:
    """In a column of histories, in a column for each patch, or in one of any name."""
    if history := history_column(table):
        _from_histories(table, spec, history)
    elif "patch" not in table and "date" in table and len(table) == len({*table["date"]}):
        own = [each for each in table.others if all(map(_is_outcome, table.tally(each)))]
        if len(own := [each for each in own if not words.TOTAL.within(each)]) > 1:
            melt(table, "detected", own, {"patch": own}, EMPTY)
    else:
        find_status(table, "detected")


def reshape_surveys(spec: SurveysSpec, table: Table) -> None:
    """Supply the columns patch, date and detected where the headers did not."""
    _find_period(table)
    long = "detected" in table and ("date" in table or spec.detected) and spec.wide is None
    if not long and ("patch" in table or "date" not in table) and (own := family(table, _is_outcome, spec.wide)):
        _from_columns(table, spec, own)
    elif "detected" not in table:
        _find_outcomes(table, spec)
    if "visits" not in table and "detected" in table and not table.reading.item and spec.absent is None:
        _ask_of_totals(table)
