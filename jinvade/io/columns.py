"""Which of a user's columns are the standard ones: by the study's keys, by their headers, or by their values."""

import hashlib
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.io import vocabulary as words
from jinvade.io.cells import load_cells
from jinvade.io.headers import (
    HEADERS,
    SYNONYMS,
    axis_pairs,
    header_key,
    is_longitude,
    locate,
    looks_like_header,
    plain,
    plain_label,
)
from jinvade.io.messages import listing, suggest
from jinvade.io.notations import looks_like_place
from jinvade.io.numbers import parse_numbers
from jinvade.io.steps import find_date
from jinvade.io.study import FileSpec, Study
from jinvade.io.tables import TRUTH, Table

_TOTAL_FILLER = words.FILLER | words.Words("grand sub general général all overall for per nests finds records count")


def named(table: Table, wanted: str) -> str:
    """The header that the study names."""
    if (own := locate(table.written, wanted, table.reading.name)) is None:
        hint = suggest(wanted, table.written)
        raise InputError(f'{table.reading.name}: has no column "{wanted}", which the study names. {hint}')
    return own


def is_counter(table: Table, own: str) -> bool:
    """Whether a column numbers the rows of the file."""
    texts = [plain_label(text) for text in table.written[own].iloc[:1000]]
    return len(texts) > 2 and texts[0] in ("0", "1") and texts == [str(k + int(texts[0])) for k in range(len(texts))]


def _recognised(table: Table, column: str, taken: Sequence[str]) -> list[str]:
    """The headers of `HEADERS` for a column, best first. Only the best need be unambiguous."""
    free = [own for own in table.written if own not in taken and own not in table.spec.ignore]
    keys = HEADERS.get(column, (table.spec.recognised(column),))
    best = next(filter(None, (locate(free, key, table.reading.name) for key in keys)), None)
    return [best, *(own for key in keys for own in free if header_key(own) == key and own != best)] if best else []


def _choose_axes(table: Table, taken: Sequence[str]) -> None:
    """x and y as a pair of one kind, passing over a row counter and empty columns where there is another pair."""
    known = product(_recognised(table, "x", taken), _recognised(table, "y", taken))
    pairs = [(x, y) for x, y in known if is_longitude(x) == words.LATITUDE.within(y.replace("dec", " "))]
    paired = axis_pairs([own for own in table.written if own not in (*taken, *table.spec.ignore)])
    pairs = sorted(pairs, key=lambda pair: pair not in paired) + paired
    for x, y in pairs:
        if all(table.tally(own) and not is_counter(table, own) for own in (x, y)):
            before = [table.reading.headers.get(axis) for axis in "xy"]
            for axis, own, old in zip("xy", (x, y), before, strict=True):
                if old not in (None, own):
                    table.note(f'"{old}" is no coordinate of the pair "{x}", "{y}", so it was not taken as {axis}.')
                    table.release(axis)
                table.use(axis, own)
            if None in before and len({*pairs}) > 1:
                table.note(f'of several pairs of coordinates, "{x}" and "{y}" were used. The keys x and y choose.')
            return


def _find_place(table: Table) -> None:
    """The one column that holds whole places, such as grid references. Of several, the most detailed."""
    found = {}
    for own in table.others:
        texts = list(table.tally(own))[:50]
        if sum(map(looks_like_place, texts)) > len(texts) / 2:
            found[own] = np.mean([len(text) for text in texts])
    if found:
        table.use("place", max(found, key=found.__getitem__))


def holds_places(table: Table) -> bool:
    """Whether a table that was read for something else has coordinates too."""
    keys = {*map(header_key, table.others)}
    if "geometry" in table or axis_pairs(table.others) or all(keys & {*HEADERS[axis]} for axis in "xy"):
        return True
    return any(looks_like_place(next(iter(table.tally(own)), "")) for own in table.others)


def first_column_as(column: str) -> Callable[[Table], None]:
    """For a table with a row for each patch or colony: unless a header names them, the first column of labels does."""

    def reshape(table: Table) -> None:
        if column not in table and (labels := [own for own in table.others if len(table.tally(own)) > 1][:2]):
            own = labels[-1] if is_counter(table, labels[0]) and not _is_numeric(table, labels[-1]) else labels[0]
            if own in list(table.written)[:2]:
                table.use(column, own)
                table.note(f'"{own}" was taken to name the {column}. The key {column} chooses another column.')

    return reshape


def _is_numeric(table: Table, own: str) -> bool:
    return not any(text.lower() != text.upper() for text in table.tally(own))


def _infer(table: Table, wanted: Sequence[str], given: Sequence[str]) -> None:
    """The columns that no header of `HEADERS` gave."""
    if "x" in wanted and "geometry" not in table and not {"x", "y", "place"} & {*given}:
        _choose_axes(table, [table.reading.headers[column] for column in given])
        if not ("x" in table and "y" in table):
            _find_place(table)
    if "place" in table:
        for axis in {"x", "y"} & {*table.frame}:
            table.release(axis)
    for column in wanted:
        if column in SYNONYMS and column not in table:
            found = [own for own in table.others if SYNONYMS[column].names(own, words.LABEL | words.COUNT)]
            # visit1 and visit2 are the columns of a wide table.
            if len(found := [own for own in found if not any(map(str.isdigit, own))]) == 1:
                table.use(column, found[0])


def _apply_keep(table: Table) -> None:
    def key(value: Any) -> str:
        return plain_label(" ".join(plain(str(value)).casefold().split()))

    for own, wanted in table.spec.keep.items():
        values = wanted if isinstance(wanted, list) else [wanted]
        chosen = {word for value in values if isinstance(value, bool) for word in TRUTH if TRUTH[word] == value}
        chosen |= set(map(key, values))
        codes, texts = pd.factorize(table[f"keep {own}"])
        kept = np.array([key(text) in chosen for text in texts], bool)
        if len(table) and not kept.any():
            raise InputError(
                f'{table.reading.name}: no row has {listing(values)} in the column "{own}", which holds '
                f"{listing(texts)}. Correct keep in the study."
            )
        table.leave_out(~kept[codes], f'whose "{own}" is not {" or ".join(map(str, values))}')


def _says_total(text: str) -> bool:
    return (text[:1].isalpha() or text[-1:].isalpha()) and len(text) < 40 and words.TOTAL.names(text, _TOTAL_FILLER)


def _sums_the_rest(table: Table, rows: np.ndarray) -> bool:
    for own in table.written:
        numbers = np.nan_to_num(parse_numbers([*table.cells(own)], ".", {})).clip(-1e15, 1e15)
        if 1 < numbers[rows].sum() == numbers[~rows].sum() and rows.mean() < 0.5:
            return True
    return False


def _leave_out_summaries(table: Table, required: Sequence[str]) -> None:
    """Totals, and footnotes or subheadings. A pond called Somme has whole rows that are no sums, and so stays."""
    columns = [column for column in (*required, "place") if column in table]
    if not columns or not len(table):
        return
    whole = np.all([table[column] != "" for column in columns], 0)
    total = np.zeros(len(table), bool)
    for column in columns:
        for text in filter(_says_total, pd.unique(table[column])):
            rows = table[column] == text
            label = column in ("patch", "colony") and ("x" in columns or "total" not in text.casefold())
            total |= rows & ~whole if label and not _sums_the_rest(table, rows) else rows
    labels = [column for column in columns if column in ("x", "y", "date", "patch", "colony", "census")]
    if labels and (bare := np.all([table[column] == "" for column in labels], 0)).sum() == 1:
        total |= bare & _sums_the_rest(table, bare)
    sparse = Table(table.frame[~whole], table.spec, table.reading, table.study, written=table.written)
    cells = np.array([sparse.cells(own) for own in table.written], object)
    total[~whole] |= np.isin(cells[:2], [text for text in {*cells[:2].ravel()} if _says_total(text)]).any(0)
    alone = np.zeros(len(table), bool)
    alone[~whole] = [sum(map(bool, row)) == 1 and " " in row[0] and row[0].lower() != row[0].upper() for row in cells.T]
    table.leave_out(total, "of totals")
    table.leave_out(alone[~total] & (len(columns) > 1) & ("geometry" not in table), "of text alone")


def _hash_frame(table: Table, role: str) -> None:
    def digest(frame: pd.DataFrame) -> str:
        return hashlib.sha256(pd.util.hash_pandas_object(frame).to_numpy().tobytes()).hexdigest()

    parts = table.frame
    if "date" not in table:
        for part in ("year", "month", "day"):
            if (own := locate(table.written, part, table.reading.name)) is None or role in ("patches", "censuses"):
                break
            parts = parts.assign(**{part: pd.Series(table.cells(own), parts.index, object)})
    table.study.hashes[role] = digest(parts if table.study.literal else pd.DataFrame(table.written))


def read_table(
    study: Study,
    spec: FileSpec,
    role: str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    reshape: Callable[[Table], None] | None = None,
) -> Table:
    """Read the table that plays `role` in a study. A key of `spec` named as a column gives the user's header for it.

    A table with "geometry" or "place" needs no x and y. `reshape` may supply columns that are still lacking.
    """
    wanted = [*required, *optional, *("place", "zone", "datum") * ("x" in (*required, *optional))]
    known = [{header_key(spec.header(c) or spec.recognised(c)), *HEADERS.get(c, ())} for c in (*required, *optional)]
    known += [{header_key(own)} for own in [spec.header("place")] if own]
    blank = [spec.header(column) or column for column in required if column not in ("x", "y")]
    table = load_cells(study, spec, role, lambda row: looks_like_header(row, known), lambda: blank)
    table.spec = spec.model_copy(update={"ignore": [named(table, own) for own in spec.ignore]})
    if "geometry" in table:
        required = [column for column in required if column not in ("x", "y")]
    chosen = {column: named(table, own) for column in wanted if (own := spec.header(column))}
    given = [column for column, own in chosen.items() if own not in table.spec.ignore]
    for column in given:
        table.use(column, chosen[column])
    taken = list(table.reading.headers.values())
    for own in spec.keep:
        table.use(f"keep {own}", named(table, own))
    for column in wanted:
        if column not in given and (found := _recognised(table, column, taken)):
            table.use(column, found[0])
    if isinstance(spec.file, pd.DataFrame):
        _hash_frame(table, role)
    _apply_keep(table)
    if not study.literal:
        _infer(table, wanted, given)
    if "date" in wanted:
        find_date(table, required="date" in required)
    if not study.literal:
        _leave_out_summaries(table, required)
    if reshape:
        reshape(table)
    for column in required:
        if column not in table and not (column in ("x", "y") and "place" in table):
            raise InputError(
                f"{table.reading.name}: no column was recognised as {column}, among {listing(table.written, 30)}. "
                f'Give the table a header row, or name the column: {{ file = "...", {column} = "its column" }}.'
            )
    return table
