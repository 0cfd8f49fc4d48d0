"""Numbers as people write them: with either decimal mark, and with or without grouped thousands."""

import contextlib
import math
import re
from collections.abc import Sequence

import numpy as np

from jinvade.io.messages import BadValue, Faults

_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})


def _readings(text: str) -> dict[str, float]:
    """The value of a text under each decimal mark that makes it a number."""
    text = text.translate(_PLAIN).strip().removeprefix("'").removesuffix("°")
    values = {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if len(text) < 400 and pattern.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def parse_numbers(texts: Sequence[str], decimal: str | None = None, faults: Faults | None = None) -> np.ndarray:
    """Floats from texts, with NaN for an empty one.

    "1,234" is read by the decimal mark that is given or that the other values show, and refused if there is none.
    `faults` takes the texts that are no numbers, which are then NaN. Without it, the first is raised.
    """
    if decimal != "," and "_" not in "".join(texts):
        with contextlib.suppress(ValueError):
            plain = np.array([float(text.replace("\u2212", "-")) if text else 0.0 for text in texts])
            if np.isfinite(plain).all():
                return np.where([not text for text in texts], np.nan, plain)
    readings = [_readings(text) if text else dict.fromkeys(".,", math.nan) for text in texts]
    shown = {decimal} if decimal else {mark for reading in readings if len(reading) == 1 for mark in reading}
    if not shown and not any("," in text for text, reading in zip(texts, readings, strict=True) if reading):
        shown = {"."}  # as above, where every text is a number
    mark = shown.pop() if len(shown) == 1 else None
    values = np.empty(len(texts))
    for i, (text, reading) in enumerate(zip(texts, readings, strict=True)):
        if not reading or (decimal and decimal not in reading):
            rule = f' with decimal = "{decimal}"' if reading else ""
            problem = f"is not a number{rule}. Write a plain number, or leave the cell empty."
            if faults is None:
                raise BadValue(text, problem)
            faults[text], values[i] = problem, np.nan
            continue
        if mark is None and text and len(set(reading.values())) > 1:
            remedy = 'Add decimal = "," or decimal = "." to the table\'s entry in the study.'
            raise BadValue(text, f"could be {reading[',']:g} or {reading['.']:g}. {remedy}")
        values[i] = reading[mark or next(iter(reading))]
    return values
