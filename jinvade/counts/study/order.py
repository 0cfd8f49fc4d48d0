"""The order of a colony's censuses, from their numbers, labels or dates."""

import re

import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.io.dates import is_date, parse_dates
from jinvade.io.months import ROMAN
from jinvade.io.numbers import parse_numbers
from jinvade.io.steps import unswapped
from jinvade.io.tables import Table

_NO_YEAR = re.compile(r"\d\d?[./-]\d\d?\.?|\d\d?\.?[ -]?[^\W\d]{3,}\.?|[^\W\d]{3,}\.?[ -]?\d\d?|\d\d?\.[IVXivx]+\.?")
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
_RANKS = ROMAN | {word: k for k, word in enumerate(_ORDINALS, 1)}


def _ranks(table: Table, values: np.ndarray) -> tuple[float, ...]:
    return tuple(pd.Series(values).groupby(table["colony"]).rank())


def _without_years(table: Table, texts: list[str]) -> np.ndarray | None:
    """Days such as 28.05 or "4 June". Of the ways to read them, those that keep the order of the rows must agree."""
    if not all(map(_NO_YEAR.fullmatch, texts)) or table.study.literal:
        return None
    dated, readings = [f"{text.rstrip('.')} 2000" for text in texts], []
    for order in [table.spec.date_order] if table.spec.date_order else ["dmy", "mdy"]:
        days = parse_dates(dated, order, {})[0]
        readings += [days.astype(float)] * (not np.isnat(days).any())
    numbers = parse_numbers(texts, ".", {})
    if not np.isnan(numbers).any() and not table.spec.date_order:
        if not readings or all(re.fullmatch(r"[1-9]\d?\.\d", text) for text in texts):
            return None
        readings += [numbers] * (not any(text[0] == "0" for text in texts))
    if not readings:
        return None
    ranks, rows = [_ranks(table, each) for each in readings], _ranks(table, np.arange(len(table)))
    in_season = np.ptp(readings[0]) < 270
    if rows in ranks or (len({*ranks}) == 1 and in_season):
        table.note(f'"{table.reading.headers["census"]}" holds days without a year, such as {texts[0]}.')
        return readings[ranks.index(rows) if rows in ranks else 0]
    raise InputError(
        f'{table.reading.name}: "{table.reading.headers["census"]}" holds days without a year, such as {texts[0]}, '
        "whose order is unclear. Give whole dates, or number the censuses 1, 2, 3."
    )


def _from_labels(texts: list[str]) -> np.ndarray | None:
    """Such as "pass 2", "2nd" or "III"."""
    if all(text.casefold() in _RANKS for text in texts):
        return np.array([_RANKS[text.casefold()] for text in texts], float)
    parts = [re.fullmatch(r"(\D*)(\d{1,3})(?:st|nd|rd|th|\.)?(\D*)", text.casefold()) for text in texts]
    if all(parts) and len({(part[1].strip(), part[3]) for part in parts if part}) == 1 and not all(is_date(texts)):
        return np.array([part[2] for part in parts if part], float)
    return None


def add_order(table: Table, *, lenient: bool) -> None:
    """Add the column order. A census that cannot be placed is left out if `lenient`, and otherwise refused."""
    texts = [*table["census"]]
    order = _without_years(table, texts)
    if order is None and not np.isnan(numbers := parse_numbers(texts, table.spec.decimal or ".", {})).any():
        order = numbers
    if order is None and (order := _from_labels(texts)) is None:
        if np.mean(is_date(texts)) <= 0.5:
            order = table.numbers("census", lenient=lenient)[0]
        else:
            try:
                (first,), (last,) = table.days("census", lenient=lenient)
            except InputError as error:
                raise InputError(f"{error} Or number the censuses 1, 2, 3.") from None
            order = unswapped(table, "census", first, last)[0].astype(np.int64)
    table.frame["order"] = order
