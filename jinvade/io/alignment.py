"""Text whose columns line up under their headers, where position tells a blank cell or a space within a value."""

import re
from collections.abc import Sequence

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


def aligned_columns(header: str, lines: Sequence[str]) -> list[slice] | None:
    """Where each column lies, or None if the lines are not aligned. The first may have no header, as row names do."""
    columns: list[slice] = []
    for block in _blocks([header, *lines]):
        if header[block].strip() or not columns:
            columns.append(block)
        elif block.start == columns[-1].stop + 1:
            columns[-1] = slice(columns[-1].start, block.stop)
        else:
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
