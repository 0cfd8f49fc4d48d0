"""Every cell of a file or a data frame, before any column has a meaning."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.io.sources import Features, Rows, Score, read_source
from jinvade.io.study import FileSpec, Study
from jinvade.io.tables import Reading, Table

MAX_ROWS = 5_000_000
_CHUNK = 100_000  # cells


def _check_length(name: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"{name}: has more than {MAX_ROWS:,} rows, the limit. Save only the rows that the study needs."
        )


def _categories(codes: np.ndarray, texts: np.ndarray) -> pd.Categorical:
    """A column from its codes into all the texts of a table."""
    own, used = pd.factorize(codes)
    return pd.Categorical.from_codes(own, pd.Index(texts[used], object))


def _distinct(header: Sequence[str]) -> list[str]:
    """Headers that can be keys. An empty one is named by its place, and a repeated one gains trailing spaces."""
    names: dict[str, None] = {}
    for k, own in enumerate(header, 1):
        own = own.strip() or f"column {k}"
        while own in names:
            own += " "
        names[own] = None
    return list(names)


def _even(rows: Rows, header: Sequence[str], repeats: list[int], ragged: list[int]) -> Iterator[tuple[int, Sequence]]:
    """The rows that are not empty, at the header's width. Those after a repeated header follow its order."""
    keys = [cell.strip().casefold() for cell in header]
    width, known, order = len(header), {*keys} - {""}, None
    for number, row in rows:
        if len(row) != width:
            if "".join(row[width:]).strip():
                ragged.append(number)
            row = [*row[:width], *[""] * (width - len(row))]
        if not (first := row[0].strip()) and not "".join(row).strip():
            continue
        if not first or first.casefold().lstrip("\ufeff") in known:
            again = [cell.strip().casefold().lstrip("\ufeff") for cell in row]
            if sorted(again) == sorted(keys):
                repeats.append(number)
                order = None if again == keys else [again.index(key) for key in keys]
        yield number, [row[k] for k in order] if order else row


def _from_rows(table: Table, rows: Rows) -> None:
    name, repeats, ragged = table.reading.name, list[int](), list[int]()
    header = next(rows, (0, []))[1]
    if not "".join(header).strip():
        raise InputError(f"{name}: is empty. Save the table again, with a header row.")
    numbers: list[int] = []
    # Equal cells share one text as they are read, so that a wide download takes little more memory than its file.
    parts, known, even = [np.zeros(0, np.int32)], dict[str, int](), _even(rows, header, repeats, ragged)
    while chunk := list(islice(even, _CHUNK // len(header) + 1)):
        numbers += [number for number, _ in chunk]
        _check_length(name, len(numbers))
        codes, distinct = pd.factorize(np.fromiter(chain.from_iterable(row for _, row in chunk), object))
        parts.append(np.array([known.setdefault(text, len(known)) for text in distinct], np.int32)[codes])
    texts, cells = np.fromiter(known, object), np.concatenate(parts).reshape(-1, len(header))
    _fill(table, header, (_categories(column, texts) for column in cells.T), pd.Index(np.array(numbers, np.int64)))
    table.leave_out(table.frame.index.isin(repeats), "repeating the header")
    table.discard(
        table.frame.index.isin(ragged),
        "with too many cells",
        f"has more cells than the header's {len(header)}. Give every column a header, and put quotes round a value "
        "that holds the separator, such as a decimal comma.",
    )


def _fill(table: Table, header: Sequence[str], columns: Iterable[pd.Categorical], index: pd.Index) -> None:
    table.frame, table.reading.size = pd.DataFrame(index=index), len(index)
    for own, given, column in zip(_distinct(header), header, columns, strict=True):
        if given.strip() or any(text.strip() for text in column.categories):
            table.written[own] = pd.Series(column, index)
    table.reading.unread = list(table.written)


def _from_frame(table: Table, frame: pd.DataFrame, first: int) -> None:
    _check_length(table.reading.name, len(frame))
    columns = (
        _categories(*pd.factorize(np.fromiter(map(str, column.tolist()), object))) for _, column in frame.items()
    )
    _fill(table, [str(own) for own in frame.columns], columns, pd.RangeIndex(first, first + len(frame)))


def load_cells(study: Study, spec: FileSpec, role: str, score: Score, empty: Callable[[], list[str]] = list) -> Table:
    """A table with no standard column yet but "geometry". `empty` gives the header of a file with no features."""
    if isinstance(spec.file, pd.DataFrame):
        table = Table(pd.DataFrame(), spec, Reading(f"the {role} data frame", "position"), study)
        _from_frame(table, spec.file, 0)
        return table
    source, table = read_source(study, spec, score), Table(pd.DataFrame(), spec, Reading(spec.file), study)
    if isinstance(source, Features):
        table.reading.noun, table.crs = "feature", source.crs
        frame = source.frame.reindex(range(len(source.shapes)))
        _from_frame(table, frame if len(frame) else pd.DataFrame(columns=empty()), 1)
        table.frame["geometry"] = source.shapes
    else:
        table.from_1904 = source.from_1904
        _from_rows(table, source.rows)
    return table
