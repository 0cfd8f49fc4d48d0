"""Matrices of numbers: MIDASPOM's, which have no header, and square ones, with or without labels."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.io.files import check_size, decode
from jinvade.io.headers import plain_label
from jinvade.io.messages import BadValue, listing
from jinvade.io.numbers import parse_numbers
from jinvade.io.sheets import filled_width
from jinvade.io.sources import Features, read_source
from jinvade.io.study import FileSpec, Study
from jinvade.io.tables import MISSING

_MAX_BYTES = 300_000_000

Lines = list[tuple[int, list[str]]]


def _numbers(lines: Lines, name: str, decimal: str | None, width: int) -> np.ndarray:
    for number, cells in lines:
        if len(cells) != width:
            raise InputError(
                f"{name}, row {number}: has {len(cells)} values, but {width} are needed. Even out the rows."
            )
    texts = ["" if cell.strip().casefold() in MISSING else cell.strip() for _, cells in lines for cell in cells]
    try:
        return parse_numbers(texts, decimal).reshape(len(lines), width)
    except BadValue as bad:
        raise InputError(f"{name}, row {lines[texts.index(bad.value) // width][0]}: {bad}") from None


def name_of(spec: FileSpec, role: str) -> str:
    return spec.file if isinstance(spec.file, str) else f"the {role} data frame"


def _frame_lines(study: Study, frame: pd.DataFrame, role: str, labelled: bool) -> Lines:
    study.hashes[role] = str(pd.util.hash_pandas_object(frame.reset_index()).sum())
    rows = [(k, [*map(str, row)]) for k, row in enumerate(frame.itertuples(index=labelled))]
    return [(-1, ["", *map(str, frame.columns)])] * labelled + rows


def read_plain(study: Study, spec: FileSpec, role: str) -> tuple[np.ndarray, np.ndarray]:
    """The values, with NaN where missing, and the row numbers."""
    name = name_of(spec, role)
    if isinstance(spec.file, pd.DataFrame):
        lines = _frame_lines(study, spec.file, role, labelled=False)
    else:
        check_size(name, (path := study.open(name)).stat().st_size, _MAX_BYTES)
        rows = re.split(r"\r*\n|\r", decode(path.read_bytes(), name, study.notes, spec.encoding))
        lines = [
            (k, re.split(r"\s*[,;]\s*|\s+", row.strip())) for k, row in enumerate(rows, 1) if row.strip(" \t\xa0,;")
        ]
    if not lines:
        raise InputError(f"{name}: is empty. Give a row for each year and a column for each patch.")
    return _numbers(lines, name, ".", len(lines[0][1])), np.array([number for number, _ in lines])


def _is_header(row: Sequence[str]) -> int:
    """Several cells, none of which still holds a delimiter, as it would if decimal commas were taken for one."""
    if [*filter(None, row)] == ["0"]:  # the tip of a triangle with no names
        return 1
    return int(sum(map(bool, row)) > 1 and not re.search("[;\t]", "".join(row)))


def _without_empty_columns(lines: Lines) -> Lines:
    """An empty column at the right is dropped unless a square needs it: it may be the last of a lower triangle."""
    width = max((filled_width(cells) for _, cells in lines), default=0)
    return [(number, cells[: max(width, len(lines))]) for number, cells in lines]


def _is_bare(lines: Lines) -> bool:
    """Whether these are the rows of a square of distances alone, with 0 down the diagonal."""
    cells = [[cell.strip() for cell in cells] for _, cells in lines]
    diagonal = [row[k] if k < len(row) else "?" for k, row in enumerate(cells)]
    return len(lines) > 1 and all(re.fullmatch(r"0([.,]0*)?(e\+00)?", cell) for cell in diagonal)


def _labelled(lines: Lines, names: Sequence[str], name: str, notes: list[str]) -> Lines:
    """With labels on both sides, where the file has them only above, or not at all."""
    top = [plain_label(cell) for cell in lines[0][1] if cell.strip()] if lines else []
    if len(top) == len(lines) - 1 and _is_bare(lines[1:]) and len(lines[-1][1]) <= len(lines):
        names, lines = names if top[0] in ("V1", "X1") and len(names) == len(top) else top, lines[1:]
    elif not _is_bare(lines) or (names and sorted(top[1:]) == sorted(names)):
        return lines
    elif len(names) != len(lines):
        raise InputError(
            f"{name}: names no patch, and its {len(lines):,} rows match neither a table of patches nor patches that "
            "are numbered from 1. Put the names in the first row and in the first column."
        )
    else:
        notes.append(f"{name}: names no patch, so its rows and columns were taken to be, in order, {listing(names)}.")
    width = len(names)
    rows = [
        (k, [label, *(cells + [""] * width)[: max(width, filled_width(cells))]])
        for label, (k, cells) in zip(names, lines, strict=True)
    ]
    return [(0, ["", *names]), *rows]


def read_square(
    study: Study, spec: FileSpec, role: str, names: Sequence[str] = ()
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The labels, the values with their columns in the order of their rows, and the row numbers.

    `names` are the labels of a file that has none.
    """
    name = name_of(spec, role)
    if isinstance(spec.file, pd.DataFrame):
        lines = _frame_lines(study, spec.file, role, labelled=True)
    else:
        check_size(name, study.open(name).stat().st_size, _MAX_BYTES)
        if isinstance(source := read_source(study, spec, _is_header), Features):
            raise InputError(f"{name}: holds map features, not a square of distances. Give it as [data] patches.")
        lines = _without_empty_columns([(k, list(cells)) for k, cells in source.rows if "".join(cells).strip()])
        if lines and max(len(cells) for _, cells in lines) == 1:  # such a tip does not show the separator
            lines = [(k, re.split(r"[;\s]+", cells[0].strip())) for k, cells in lines]
        lines = _labelled(lines, names, name, study.notes)
    labels = [plain_label(cells[0]) for _, cells in lines[1:]]
    if not labels:
        raise InputError(f"{name}: holds no row of values. Give a row and a column for each patch.")
    header = [plain_label(cell) for cell in lines[0][1]]
    header = [label for label in header[len(header) > len(labels) or header[0] not in labels :] if label]
    if len(spelt := {label.casefold(): label for label in labels}) == len(labels):
        header = [spelt.get(label.casefold(), label) for label in header]
    if odd := sorted(n for n in {*header, *labels} if not header.count(n) == labels.count(n) == 1):
        raise InputError(
            f"{name}: each name must stand once in the header and once in the first column, but not so "
            f"{listing([repr(n) for n in odd])}. Correct the names, and remove any other row or column."
        )
    rows = [(number, cells[1:]) for number, cells in lines[1:]]
    if header == labels and {len(cells) - k for k, (_, cells) in enumerate(rows)} in ({0}, {1}):  # a lower triangle
        rows = [(number, cells + [""] * (len(labels) - len(cells))) for number, cells in rows]
    values = _numbers(rows, name, spec.decimal, len(labels))
    return labels, values[:, pd.Index(header).get_indexer(labels)], np.array([number for number, _ in lines[1:]])
