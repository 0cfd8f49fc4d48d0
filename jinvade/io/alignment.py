"""Text whose columns line up under their headers, where position tells a blank cell or a space within a value."""

import re
from collections.abc import Sequence
from itertools import groupby

_WORD = re.compile("[^ ]+")
_NUMBERS = re.compile(r"(^| )[-\d.,]+ +[-\d.,]+( |$)")


def _blocks(lines: Sequence[str]) -> list[slice]:
    """The stretches between the positions that are blank in every line."""
    blocks: list[slice] = []
    for start, stop in sorted({word.span() for line in lines for word in _WORD.finditer(line)}):
        if blocks and start <= blocks[-1].stop:
            blocks[-1] = slice(blocks[-1].start, max(stop, blocks[-1].stop))
        else:
            blocks.append(slice(start, stop))
    return blocks


def cut(line: str, columns: Sequence[slice]) -> list[str]:
    return [line[column].strip() for column in columns]


def _runs_on(lines: Sequence[str], column: slice, space: int) -> bool:
    """Whether these lines all hold text in a column that goes on across the blank position `space`."""
    return all(len(line[space - 1 : space + 2].split()) == 2 and any(map(str.isalpha, line[column])) for line in lines)


def _columns(header: str, lines: Sequence[str]) -> list[slice] | None:
    """The blocks, with those that have no header joined to the text that they overhang."""
    columns: list[slice] = []
    for named, group in groupby(_blocks([header, *lines]), lambda block: bool(header[block].strip())):
        blocks = list(group)
        columns += blocks if named else [slice(blocks[0].start, blocks[-1].stop)]
    for k, block in reversed(list(enumerate(columns))):
        own = [line for line in lines if line[block].strip()]
        if header[block].strip() or (k == 0 and all(line[block].strip().isdigit() for line in own)):
            continue
        left = k > 0 and _runs_on(own, columns[k - 1], columns[k - 1].stop)
        right = k + 1 < len(columns) and _runs_on(own, columns[k + 1], columns[k + 1].start - 1)
        if left == right:
            return None
        columns[k - left : k + right + 1] = [slice(columns[k - left].start, columns[k + right].stop)]
    return columns


def aligned_columns(header: str, lines: Sequence[str]) -> list[slice] | None:
    """Where each column lies, or None if the lines are not aligned. The first may be row numbers, with no header."""
    if (columns := _columns(header, lines)) is None:
        return None
    named = [column for column in columns if header[column].strip()]
    if cut(header, named) != header.split():
        return None
    # Short values can fall under long headers by chance. Rows with a word for each header show whether they did.
    agree = [cut(line, named) == words for line in lines if len(words := line.split()) == len(named)]
    if agree:
        return columns if 2 * sum(agree) > len(agree) else None
    # With no such row, each column but the last must hold something, and none two numbers side by side.
    filled = all(any(line[column].strip() for line in lines) for column in named[:-1])
    crowded = any(_NUMBERS.search(cell) for line in lines for cell in cut(line, columns))
    return columns if filled and not crowded else None
