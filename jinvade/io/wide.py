"""Tables with a column for each year, visit or census, turned to a row for each."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.io import vocabulary as words
from jinvade.io.cells import MAX_ROWS
from jinvade.io.dates import is_date
from jinvade.io.messages import listing
from jinvade.io.sources import UNSAVED
from jinvade.io.tables import MISSING, Table
from jinvade.io.vocabulary import tokens

_OUTCOME = words.FOUND | words.COUNT | words.STATUS | words.Words("y det obs pres occ c")
_OCCASION = words.SEASON | words.Words("visit* survey* pass* session* rep* occasion* census* round* day s v p t x")


def _stem(own: str) -> str:
    """What the headers of one family share. A header that is a date has nothing else."""
    return "" if is_date([own])[0] else " ".join(tokens(re.sub(r"(?<=\d)[a-zA-Z]$", "", own)))


def family(table: Table, fits: Callable[[str], bool], chosen: str | None) -> list[str]:
    """The unused headers that differ only in their numbers, and whose texts mostly `fit`. `chosen` is their stem."""
    families = defaultdict(list)
    for own in table.others:
        if re.search(r"\d", own) and not re.fullmatch(r"column \d+", own):
            families[_stem(own)].append(own)
    if chosen is not None:
        if (stem := " ".join(tokens(chosen))) not in families:
            known = listing(f'"{stem}"' for stem in families) or "none"
            raise InputError(f'{table.reading.name}: no numbered columns are called "{chosen}". There are: {known}.')
        return families[stem]
    fitting: dict[str, list[str]] = {}
    for stem, members in families.items():
        texts = pd.Series([text for each in members for text in table.cells(each, most=200) if text], dtype=object)
        unrelated = any(word in words.ORDINARY | words.DATE and word not in _OCCASION for word in stem.split())
        if len(members) > 1 and len(texts) and texts.map(fits).mean() > 0.7 and not unrelated:
            fitting[stem] = members
    stems = [stem for stem in fitting if not stem or _OUTCOME.within(stem)] or list(fitting)
    if len(stems) > 1:
        shown = listing(fitting[stem][0] for stem in stems)
        raise InputError(
            f"{table.reading.name}: several sets of columns could hold the outcomes, beginning with {shown}. "
            f'Add wide = "{stems[0]}" to the table\'s entry in the study, with the words that the right set shares.'
        )
    return fitting[stems[0]] if stems else []


def lengthen(table: Table, column: str, cells: np.ndarray, labels: Mapping[str, Sequence[str]], source: str) -> None:
    """Repeat each row for each of its `cells`, which become `column`. `labels` give further columns, by cell."""
    if cells.size > MAX_ROWS:
        raise InputError(
            f"{table.reading.name}: has {cells.size:,} outcomes, and the limit is {MAX_ROWS:,}. Save fewer."
        )
    rows, width = cells.shape
    table.refuse((cells == UNSAVED).any(1), "holds formulas with no saved value. Open the workbook, and save it.")
    added = {name: np.tile(np.array(values, object), rows) for name, values in labels.items()}
    table.frame = table.frame.iloc[np.repeat(np.arange(rows), width)].assign(**{column: cells.ravel()}, **added)
    reading = table.reading
    reading.left_out = {reason: np.repeat(numbers, width) for reason, numbers in reading.left_out.items()}
    reading.size, reading.item, table.bad = reading.size * width, "cell", table.bad * width
    reading.headers |= {column: source} | dict.fromkeys(labels, "the headers")


def melt(
    table: Table,
    column: str,
    own: Sequence[str],
    labels: Mapping[str, Sequence[str]],
    missing: Collection[str] = MISSING,
) -> None:
    """`lengthen` by the columns under some headers."""
    for each in own:
        table.mark_used(column, each)
    lengthen(
        table, column, np.column_stack([table.cells(each, missing) for each in own]), labels, f"{own[0]} ... {own[-1]}"
    )
    table.note(f"is a wide table, with {len(own):,} columns of outcomes: {listing(own)}.")


def history_column(table: Table) -> str | None:
    """The unused column of histories such as 0101, which all have one length."""
    for own in table.others:
        texts = list(table.tally(own))
        named = words.Words("ch *histor* encounter* eh").within(own)
        if texts and all(re.fullmatch(r"[01.-]{2,}" if not named else r"[01.-]+", text) for text in texts):
            if len({*map(len, texts)}) == 1 and (named or any(text[0] == "0" and "." not in text for text in texts)):
                return own
            if named:
                raise InputError(
                    f'{table.reading.name}: the histories under "{own}" differ in length, as when a spreadsheet '
                    "drops leading zeros. Save that column as text."
                )
    return None
