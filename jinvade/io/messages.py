"""Pieces of wording that the readers' messages share."""

import difflib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def count(number: int, noun: str) -> str:
    """A number with its noun: "1 row", "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[object], most: int = 12) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item)[:60] for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def row_list(rows: ArrayLike, noun: str = "row", most: int = 12) -> str:
    """Row numbers with runs folded: "rows 2-5, 9"."""
    numbers = np.unique(rows)
    firsts = np.flatnonzero(np.diff(numbers, prepend=-2) != 1)
    ends = np.append(firsts[1:], len(numbers))[:most]
    runs = [
        f"{numbers[a]}-{numbers[b - 1]}" if b - a > 1 else f"{numbers[a]}" for a, b in zip(firsts, ends, strict=False)
    ]
    more = f" and {len(numbers) - ends[-1]:,} more" if len(firsts) > most else ""
    return f"{noun}{'' if len(numbers) == 1 else 's'} {', '.join(runs)}{more}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    known = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f'Did you mean "{known[close[0]]}"?' if close else f"Choose from {listing(known.values(), 30)}."


def as_toml(value: Any) -> str:
    """A value as a study file writes it, on one line."""
    if isinstance(value, Mapping):
        pairs = (f"{k if k.isidentifier() and k.isascii() else as_toml(k)} = {as_toml(v)}" for k, v in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


Faults = dict[str, str]
"""What is wrong with each text that a parser could not read."""


class BadValue(ValueError):
    """A value that a parser cannot read. The table adds the file, the column and the rows that hold it."""

    def __init__(self, value: str, problem: str) -> None:
        super().__init__(f'"{value[:60]}" {problem}')
        self.value = value
