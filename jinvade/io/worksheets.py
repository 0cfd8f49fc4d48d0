"""The table in a workbook: its sheet, its header, and its rows with merged cells filled in."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice, zip_longest
from typing import NamedTuple

from jinvade.errors import InputError
from jinvade.io.messages import listing, row_list, suggest
from jinvade.io.sheets import HEADER_ROWS, Rows, Score, Sheet, merit
from jinvade.io.workbooks import Book, Merge, Page

_MAX_TIERS = 4
"""A header may take up this many rows."""


class _Header(NamedTuple):
    merit: tuple[int, int]
    cells: list[str]
    last: int
    """The index of its lowest row."""


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # the libraries pass on whatever their readers raise, and calamine may panic
        raise InputError(
            f"{name}: is not a readable workbook ({error}). Save it again as .xlsx or CSV, without a password."
        ) from None


def _cell(row: list[str], column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def _filled(page: Page) -> Iterator[list[str]]:
    """The rows, with the value of merged cells in each row that they span, in their first column."""
    starts: dict[int, list[Merge]] = {}
    for merge in page.merges:
        starts.setdefault(merge.top, []).append(merge)
    running: list[tuple[Merge, str]] = []
    # A library may stop before rows that hold only formulas with no value.
    for k, (row, _) in enumerate(zip_longest(page.rows(), range(max(page.texts, default=-1) + 1))):
        row = row or []
        if running or k in starts or k in page.texts:
            running = [(merge, text) for merge, text in running if merge.bottom > k]
            for column, text in (page.texts.get(k, {}) | {merge.left: text for merge, text in running}).items():
                row += [""] * (column + 1 - len(row))
                row[column] = text
            running += [(merge, row[merge.left]) for merge in starts.get(k, ()) if _cell(row, merge.left)]
        yield row


def _join(rows: list[list[str]], merges: list[Merge], first: int, last: int, score: Score) -> list[str]:
    """Several rows as one header: "2018" over "1" and "2" gives "2018 1" and "2018 2"."""
    width = max(map(len, rows[first : last + 1]))
    tiers = [[_cell(row, column) for column in range(width)] for row in rows[first : last + 1]]
    groups = []
    for merge in merges:
        if first <= merge.top and merge.bottom <= last:
            groups.append(columns := range(merge.left, min(merge.right, width)))
            for column in (column for column in columns if tiers[-1][column]):
                tiers[merge.top - first][column] = tiers[merge.top - first][merge.left]
    cells = [" ".join(dict.fromkeys(filter(None, parts))) for parts in zip(*tiers, strict=True)]
    # "Place" over "Latitude" and "Longitude" is left off if only the bare names are known, and no others share them.
    for columns in groups:
        bare = [tiers[-1][k] if k in columns else cell for k, cell in enumerate(cells)]
        if all(tiers[-1].count(bare[k]) == 1 for k in columns) and score(bare) > score(cells):
            cells = bare
    return cells


def _continues(rows: list[list[str]], merges: list[Merge], k: int, score: Score) -> bool:
    """Whether a header in row k would go on in the next row."""
    upper, lower = ({c for c in range(len(row)) if _cell(row, c)} for row in rows[k : k + 2])
    here = [merge for merge in merges if merge.top <= k < merge.bottom and merge.left in upper]
    groups = [merge for merge in here if sum(merge.left <= column < merge.right for column in lower) > 1]
    if len(upper) == 1:  # a title starts at the table's left edge, and so may the heading of a pair of columns
        return any(merge.left > min(lower) or merge.right - merge.left == 2 < len(lower) for merge in groups)
    if any(k + 1 < merge.bottom <= merge.top + _MAX_TIERS for merge in here):
        return True
    if not groups or not (upper & lower) - {merge.left for merge in here}:
        return bool(groups)
    # With text over text in other columns, this may be a title above the header, or the header above its data.
    joined, names = score(_join(rows, merges, k, k + 1, score)), [_cell(rows[k + 1], column) for column in lower]
    return joined > score(rows[k]) and (joined > score(rows[k + 1]) or len(set(names)) < len(names))


def _header(page: Page, score: Score) -> _Header:
    rows = list(islice(_filled(page), HEADER_ROWS))
    merges = [merge for merge in page.merges if merge.top < len(rows)]
    merits = [merit(row, score) for row in rows]
    continues = [bool(merges) and _continues(rows, merges, k, score) for k in range(len(rows) - 1)] + [False]
    found = []
    for first, row in enumerate(rows):
        last = first
        while continues[last] and last - first + 1 < _MAX_TIERS:
            last += 1
        cells = _join(rows, merges, first, last, score) if last > first else row
        found.append(_Header(max(merit(cells, score), *merits[first : last + 1]), cells, last))
    return max(found, key=lambda header: header.merit, default=_Header((0, 0), [], 0))


def _rows(page: Page, header: _Header, name: str, notes: list[str]) -> Rows:
    yield header.last + 1, header.cells
    wide = {merge.top: merge for merge in page.merges if merge.right - merge.left > 1}
    rows, hidden, across = islice(enumerate(_filled(page)), header.last + 1, None), [], []
    while True:
        with _reading(name):
            block = list(islice(rows, 1000))
        if not block:
            break
        hidden += [k + 1 for k, row in block if k in page.hidden and any(row)]
        across += [k + 1 for k, row in block if k in wide and _cell(row, wide[k].left)]
        yield from ((k + 1, row) for k, row in block)
    if hidden:
        notes.append(f"{name}: hidden rows were read too ({row_list(hidden)}). To leave them out, delete them.")
    if across:
        notes.append(f"{name}: cells merged across columns count for the first of them only ({row_list(across)}).")


def read_workbook(opener: Callable[[], Book], name: str, sheet: str | None, score: Score, notes: list[str]) -> Sheet:
    """The table in the sheet that is named, or else in the only one that has its columns."""
    with _reading(name):
        book = opener()
        if sheet is not None and sheet not in book.titles:
            raise InputError(f'{name}: has no sheet "{sheet}". {suggest(sheet, book.titles)}')
        pages = {title: book.page(title) for title in ([sheet] if sheet else book.titles)}
        found = {title: _header(page, score) for title, page in pages.items()}
        title = max(found, key=lambda title: found[title].merit)
        empty = not any(found[title].merit) and not any(map(any, pages[title].rows()))
    rivals = [each for each in found if found[each].merit[0] >= min(found[title].merit[0], 3) > 0]
    if len(rivals) > 1:
        raise InputError(
            f"{name}: several sheets could be the table ({listing(rivals)}). "
            f'Add sheet = "{title}" to the table\'s entry in the study.'
        )
    if len(found) > 1:
        notes.append(f'{name}: read the sheet "{title}".')
    return Sheet(iter(()) if empty else _rows(pages[title], found[title], name, notes), book.from_1904)
