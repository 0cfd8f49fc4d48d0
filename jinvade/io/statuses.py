"""A table's column of outcomes, as whether each row is a find."""

from functools import partial

import numpy as np

from jinvade.errors import InputError
from jinvade.io import vocabulary as words
from jinvade.io.answers import EMPTY, FINDS, NO_FINDS, Says, are, is_inverted, meaning, meanings
from jinvade.io.headers import header_key, plain_label
from jinvade.io.messages import Faults, listing
from jinvade.io.numbers import parse_numbers
from jinvade.io.outcomes import find_status
from jinvade.io.tables import TRUTH, Table, most_faulty
from jinvade.io.vocabulary import fold

_NOT_MADE = ("", "-1", "-9", ".", "ns", "NS")


def _settle_blanks(table: Table, column: str, found: np.ndarray) -> np.ndarray:
    """`found` is NaN where the status is empty."""
    own, blank = table.reading.headers[column], np.isnan(found)
    if not blank.any():
        return found
    # In Darwin Core an occurrence is a presence unless it says otherwise.
    if (
        header_key(own) in ("occurrencestatus", "individualcount", "organismquantity")
        or not (found == 1).any()
        or table.study.literal
    ):
        table.note(f'{"warning: " * bool(blank.all())}an empty "{own}" was read as present ({table.rows(blank)}).')
        return np.nan_to_num(found, nan=1)
    if not (found == 0).any() and blank.sum() > 1 + len(table) / 20 and table.spec.max_left_out is None:
        problem = f'"{own}" is empty in {table.rows(blank)}, and elsewhere marks a find.'
        table.ask(problem, {"absent": [""]}, {"ignore": [*table.spec.ignore, own]}, "if the empty ones are finds too")
        return found
    table.discard(blank, "that say neither present nor absent", f'"{own}" is empty. Fill it in.', missing=True)
    return found[~blank]


def _key(text: str) -> str:
    return plain_label(fold(text).strip())


def _parse(own: str, absent: list[str] | None, texts: list[str], faults: Faults) -> np.ndarray:
    """1 for a find, 0 for none, and NaN for an empty text."""
    if absent is not None:
        listed = {*map(_key, absent)}
        return np.array([0.0 if _key(text) in listed else 1.0 if text else np.nan for text in texts])
    known, numbers = meanings(dict.fromkeys(texts, 1)), parse_numbers(texts, ".", {})
    remedy = 'Write "present" or "absent", or list the words for no find with absent = ["..."] in the entry.'
    counted = (words.COUNT | words.TARGET | words.CONTENTS | words.CREATURE).within(own)
    # Among 0 and 1, a lone other number is a slip or a code.
    slip = len({*numbers[numbers > 1]}) == 1 and not counted
    for text, number in zip(texts, numbers, strict=True):
        if text and (known[text] not in (*FINDS, *NO_FINDS) or (slip and number > 1)):
            faults[text] = f"is neither a find nor an absence. {remedy}"
    return np.array([float(known[text] in FINDS) if text else np.nan for text in texts])


def _ask_if_unclear(table: Table, column: str) -> None:
    """Refuse a column in which yes means absent, or which leaves many rows in doubt."""
    own, texts = table.reading.headers[column], table[column]
    if is_inverted(own) and (yes := are(texts, [Says.YES])).any():
        table.ask_about(own, "is true where nothing was found", {"absent": [*dict.fromkeys(texts[yes])]})
    doubtful = are(texts, (Says.DOUBT, Says.REJECTED, Says.UNDONE))
    if table.spec.max_left_out is None and most_faulty(len(table)) < doubtful.sum() < len(table):
        sure = [*dict.fromkeys(texts[~doubtful])][:8]
        table.ask(
            f'"{own}" leaves {doubtful.sum():,} of {len(table):,} rows in doubt: {listing(table.tally(own))}.',
            {"keep": table.spec.keep | {own: sure}},
            {"absent": [text for text in sure if meaning(text) in NO_FINDS]},
            "if the doubtful ones are finds",
        )
        table.leave_out(doubtful, "in doubt")  # for a draft, which goes on


def add_status(table: Table, column: str, absent: list[str] | None, *, visits: bool = False) -> None:
    """Turn a column into whether each row is a find. `absent` lists the texts that are not, if the study does.

    In a table of `visits`, an empty cell is one that was not made.
    """
    own = table.reading.headers[column]
    if not table.study.literal:
        texts = table[column] if table.reading.item else table.cells(own, EMPTY)
        dashed = "+" in texts or "-" in (absent or ())
        table.frame[column] = np.where(dashed | (texts != "-"), texts, "")
    if visits:
        unmade = are(table[column], [Says.UNDONE]) | np.isin(table[column], _NOT_MADE)
        table.leave_out(unmade & ~np.isin(table[column], absent or []), "with no outcome, taken as not surveyed")
    if absent is None and own in table.written and not table.study.literal:
        _ask_if_unclear(table, column)
    codes, values = table.parse([column], partial(_parse, own, absent), lenient=True)
    found = values[codes[0]]
    if absent is not None and not (found == 0).any() and len(table):
        table.note(f'warning: no row of "{own}" holds {listing(absent)}, so none is an absence.')
    elif absent is not None or not {*map(_key, set(table[column]))} <= {"", *TRUTH}:
        sides = (listing(sorted(text or "an empty cell" for text in set(table[column][found == v])), 6) for v in (1, 0))
        table.note('under "{}", a find is {}, and no find is {}.'.format(own, *(side or "nothing" for side in sides)))
    found = _settle_blanks(table, column, found)
    table.frame[column] = found == 1


def add_presence(table: Table, absent: list[str] | None, *, nests: bool = False) -> None:
    """Add the column present to a table of finds or records. Without a column of outcomes, every row is a find."""
    find_status(table, "present", nests=nests)
    if "present" in table:
        add_status(table, "present", absent)
    elif absent is not None:
        raise InputError(f'{table.reading.name}: absent needs the column that holds it. Add present = "..." beside it.')
    else:
        table.frame["present"] = True
