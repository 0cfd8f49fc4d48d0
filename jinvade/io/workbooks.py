"""The sheets of .xlsx, .xls and .ods workbooks as text, with what their layout adds to the values."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import partial
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from jinvade.errors import InputError

UNSAVED = "#UNSAVED"
"""The text of a cell that holds a formula with no saved value."""
MAX_CELLS = 50_000_000
"""The most that the rows times the columns of an .ods sheet may be. A few bytes can repeat a cell without end."""


class Merge(NamedTuple):
    """Merged cells. Rows and columns count from 0, and the ends are excluded."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass
class Page:
    """One sheet. `rows()` streams it from its first row, and `texts` replace cells, by row and column."""

    rows: Callable[[], Iterable[list[str]]]
    merges: list[Merge] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)
    texts: dict[int, dict[int, str]] = field(default_factory=dict)


class Book(NamedTuple):
    titles: list[str]
    page: Callable[[str], Page]
    from_1904: bool


def _text(value: Any) -> str:
    if isinstance(value, date):
        return str(value)[:19] if isinstance(value, datetime) else f"{value} 00:00:00"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    return "" if value is None else str(value)


def _tag(name: str) -> str:
    return name.rpartition("}")[2]


def _xlsx_layout(page: Page, raw: bytes, stale: bool) -> None:
    """Find what openpyxl does not report as it streams. `stale` workbooks ask to be calculated when opened."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    if not re.search(rb"mergeCell |hidden=.[1t]|[<:]f[ >/]", raw):
        return
    row, zeros, calculated = -1, [], False
    for _, element in iterparse(io.BytesIO(raw)):
        if element.tag.endswith("}mergeCell"):
            left, top, right, bottom = range_boundaries(element.attrib["ref"])
            page.merges.append(Merge((top or 1) - 1, bottom or 1 << 20, (left or 1) - 1, right or 1 << 14))
        elif element.tag.endswith("}row"):
            row, column, space = int(float(element.get("r", row + 2))) - 1, -1, element.tag[:-3]
            if element.get("hidden") in ("1", "true"):
                page.hidden.add(row)
            for cell in element if element.find(f"*/{space}f") is not None else ():
                column = coordinate_to_tuple(cell.attrib["r"])[1] - 1 if cell.get("r") else column + 1
                if cell.find(f"{space}f") is None or cell.find(f"{space}is") is not None:
                    continue
                value = cell.findtext(f"{space}v")
                if value is None or (not value and cell.get("t") not in ("str", "inlineStr")):
                    page.texts.setdefault(row, {})[column] = UNSAVED
                elif value == "0" and not cell.get("t"):
                    zeros.append((row, column))
                else:
                    calculated = True
            element.clear()
    # XlsxWriter saves 0 for every formula, and leaves the calculation to whoever opens the file.
    for row, column in zeros if stale and not calculated else ():
        page.texts.setdefault(row, {})[column] = UNSAVED


def open_xlsx(raw: bytes, literal: bool) -> Book:
    """A `literal` workbook is its saved values and no more."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    archive = zipfile.ZipFile(io.BytesIO(raw))
    settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""

    def rows(title: str) -> Iterator[list[str]]:
        book[title].reset_dimensions()  # some writers record the wrong size
        for row in book[title].iter_rows(values_only=True):
            yield ["" if v is None else _text(v) if isinstance(v, date) and not literal else str(v) for v in row]

    def page(title: str) -> Page:
        made = Page(partial(rows, title))
        if not literal:
            stale = re.search(rb"fullCalcOnLoad=.[1t]", settings) is not None
            _xlsx_layout(made, archive.read(book[title]._worksheet_path), stale)
        return made

    return Book([each.title for each in book.worksheets], page, book.epoch.year == 1904 and not literal)


def open_xls(raw: bytes) -> Book:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_900_000:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return _text(moment if cell.value >= 1 else moment.time())
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return _text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def page(title: str) -> Page:
        sheet = book.sheet_by_name(title)
        merges = [Merge(*merge) for merge in sheet.merged_cells]
        hidden = {row for row, info in sheet.rowinfo_map.items() if info.hidden}
        return Page(lambda: ([*map(text, row)] for row in sheet.get_rows()), merges, hidden)

    return Book(book.sheet_names(), page, book.datemode == 1)


def _keys(element: Element) -> dict[str, str]:
    return {_tag(key): value for key, value in element.items()}


def _ods_row(page: Page, element: Element, row: int, name: str) -> tuple[int, int]:
    """Add a row's layout to the page. Returns how often the row is repeated, and its width."""
    own, column, width = _keys(element), 0, 0
    rows = range(row, row + int(own.get("number-rows-repeated", 1)))
    for cell in element:
        keys = _keys(cell)
        columns = range(column, column := column + int(keys.get("number-columns-repeated", 1)))
        if not ("value-type" in keys or "formula" in keys or len(cell)):
            continue
        _check_cells(name, rows.stop * (width := column))
        down, across = (int(keys.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
        if down * across > 1:
            page.merges += [Merge(k, k + down, columns.start, columns.start + across) for k in rows]
        # calamine gives nothing for an error, or for text of no stated type.
        if keys.get("value-type", "error") == "error":
            text = "\n".join("".join(part.itertext()) for part in cell if _tag(part.tag) == "p")
            for k in rows:
                page.texts.setdefault(k, {}).update(dict.fromkeys(columns, text or UNSAVED * _is_unsaved(cell, keys)))
    if width and own.get("visibility", "visible") != "visible":
        page.hidden.update(rows)
    return len(rows), width


def _is_unsaved(cell: Element, keys: dict[str, str]) -> bool:
    """A formula whose result is an empty text has an empty paragraph."""
    return "formula" in keys and not any(_tag(part.tag) == "p" for part in cell)


def _check_cells(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name}: has more than {MAX_CELLS:,} cells, the limit. Save only what the study needs.")


def open_ods(raw: bytes, content: bytes, name: str) -> Book:
    """calamine reads the values, and the layout, which it does not report, is taken from `content`, the XML."""
    from python_calamine import CalamineWorkbook

    def rows(title: str) -> Iterator[list[str]]:
        return ([*map(_text, row)] for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False))

    pages, page, from_1904 = {}, Page(list), False
    row = height = width = cells = 0
    for _, element in iterparse(io.BytesIO(content)):
        if (tag := _tag(element.tag)) == "table-row":
            repeats, filled = _ods_row(page, element, row, name)
            row += repeats
            height, width = row if filled else height, max(width, filled)
            element.clear()
        elif tag == "table":
            _check_cells(name, cells := cells + height * width)
            title = _keys(element)["name"]
            pages[title], page.rows = page, partial(rows, title)
            page, row, height, width = Page(list), 0, 0, 0
        elif tag == "null-date":
            from_1904 = _keys(element).get("date-value", "").startswith("1904")
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    return Book(list(pages), pages.__getitem__, from_1904)
