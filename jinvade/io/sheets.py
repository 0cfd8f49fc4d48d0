"""Rows of text, the search for their header, and delimited files."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from jinvade.errors import InputError
from jinvade.io.alignment import aligned_columns, cut
from jinvade.io.messages import row_list

HEADER_ROWS = 50
"""The header is looked for in this many rows at the top."""
_QUOTED = re.compile('"[^"]*"')

Rows = Iterator[tuple[int, Sequence[str]]]
"""Rows with their numbers in a spreadsheet. The first is the header."""
Score = Callable[[Sequence[str]], int]
"""How many of the wanted columns a row names."""


class Sheet(NamedTuple):
    """A table as text. An empty file has no rows at all."""

    rows: Rows
    from_1904: bool = False
    """Whether dates that are plain numbers count from 1904."""


def merit(row: Sequence[str], score: Score) -> tuple[int, int]:
    """How much a row looks like the header: by its score, or else by its width."""
    return (n := score(row)), 0 if n else sum(map(bool, row))


def find_header(rows: Iterator[Sequence[str]], score: Score) -> tuple[tuple[int, int], int]:
    """The merit and the index of the first row that looks most like the header."""
    merits = [merit(row, score) for row in islice(rows, HEADER_ROWS)] or [(0, 0)]
    return max(merits), merits.index(max(merits))


def filled_width(row: Sequence[str]) -> int:
    """The length of a row without the empty cells at its end."""
    return max((k for k, cell in enumerate(row, 1) if cell.strip()), default=0)


def _with_newlines(text: str) -> str:
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _split_spaced(text: str, name: str, skip: int, notes: list[str]) -> Rows:
    """Rows parted by spaces, in which an empty cell must not move those after it."""
    header, *lines = _with_newlines(text).split("\n")[skip:]
    if not any('"' in line for line in (header, *lines)) and (columns := aligned_columns(header, lines)):
        yield from enumerate((cut(line, columns) for line in (header, *lines)), skip + 1)
        return
    # Where no row has a space to spare, each space parts two cells.
    spaces = (_QUOTED.sub("_", line.rstrip(" ")).count(" ") for line in lines)
    names = _QUOTED.sub("_", header.rstrip(" ")).split(" ")
    exact = all(names) and max(spaces, default=0) < len(names)
    width, short = 0, []
    for number, row in split_rows(text, name, " ", '"', skip, pad=not exact):
        filled = filled_width(row)
        width = width or filled
        if 1 < (len(row) if exact else filled) < width:
            short.append(number)
        yield number, row[:filled]
    if short:
        notes.append(
            f"{name}: where a row has fewer values than headers, its last cells were taken to be the empty ones "
            f"({row_list(short)}). If others are, write NA in them."
        )


def read_delimited(text: str, name: str, score: Score, notes: list[str], literal: bool) -> Rows:
    """The rows from the header on, split at the delimiter that gives the best header."""
    if not text.strip():
        return iter(())
    top = _with_newlines(text[:500_000]).split("\n", 4 * HEADER_ROWS)
    top = top[:-1] if len(top) > 1 and (len(text) > 500_000 or len(top) > 4 * HEADER_ROWS) else top
    csv.field_size_limit(max(csv.field_size_limit(), 10_000_000))
    # The commas within a shape's brackets part nothing in a table of one column, with quotes or without.
    shapes = [line for line in top if re.fullmatch(r"[A-Za-z ]+\([-+.,()\deE ]*\) *", line)]
    alone = shapes and not any(re.search("[,;\t|]", line) for line in top if line not in shapes)
    marks = "\t" if alone else ",;\t| "
    found = {mark: find_header(csv.reader(top, delimiter=mark, skipinitialspace=True), score) for mark in marks}
    mark = max(found, key=lambda mark: (found[mark][0][0], mark != " ", found[mark][0][1]))
    if mark == " " and not literal:
        return _split_spaced(text, name, found[mark][1], notes)
    # GBIF's tab-separated files quote nothing, so a quotation mark in them is text.
    bare = mark == "\t" and re.match(r"(gbifID|id)\t", text) is not None and '"' not in top[0]
    bare = bare and (text.startswith("gbifID") or "\teventDate" in top[0])
    return split_rows(text, name, mark, "" if bare else '"', found[mark][1])


def split_rows(text: str, name: str, mark: str, quote: str, skip: int, pad: bool = True) -> Rows:
    """The rows after the first `skip`. With no `quote`, nothing is quoted. With `pad`, spaces may lead a cell."""
    csv.field_size_limit(max(csv.field_size_limit(), 10_000_000))
    lines = (line.group() for line in re.finditer(r"[^\n]*\n|[^\n]+", _with_newlines(text)))
    quoting: Any = csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE
    reader = csv.reader(lines, delimiter=mark, skipinitialspace=pad, quotechar=quote or None, quoting=quoting)
    number, line, width = 0, 0, 0
    remedy = "Close the quotation mark, or remove it."
    try:
        for number, row in enumerate(reader, 1):
            # A stray quotation mark swallows whole rows, which show as a cell's lines full of delimiters.
            if reader.line_num > line + 1 and width:
                inner = [part for cell in row for part in cell.split("\n")[1:]]
                if len(row) < width or any(part.count(mark) >= width - 1 for part in inner) or not inner:
                    raise InputError(f"{name}, row {number}: a quotation mark runs on into the next rows. {remedy}")
            line = reader.line_num
            if number > skip:
                width = width or len(row)
                yield number, row
    except csv.Error as error:
        raise InputError(f"{name}, row {number + 1}: cannot be read ({error}). {remedy}") from None
