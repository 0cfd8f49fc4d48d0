"""Codes for no data that a file does not declare, such as -9999 or 255."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from jinvade.io.messages import listing
from jinvade.io.study import Real

NoData = Annotated[
    list[Real], BeforeValidator(lambda value: value if isinstance(value, list) else [value]), Field(max_length=100)
]
"""The key `no_data`: the stored values that stand for no data, besides any that the file declares."""

_HUGE = 1e19
"""Nothing that is measured is this large. It takes in 1e20, netCDF's 9.97e36 and the ends of the floats."""
_NINES = (999, 999.9, 999.99, 9998, 9999, 9999.9, 9999.99, 99_999, 999_999, 9_999_999, 99_999_999, 999_999_999)
# Satellite products use the last few values of a type, for water, cloud and the like.
_ENDS = (*range(32_761, 32_768), *range(65_529, 65_536), -32_768, -32_767, 2**31, -(2**31), 2**32)
_CODES = (*_NINES, *(-code for code in _NINES), -99, -99.9, -99.99, -8888, *_ENDS, 255)
_BYTE_CODES = {"uint8": tuple(range(248, 256)), "int8": (-128, -127, -99, 127)}


def written(value: float) -> str:
    """A value as `no_data` takes it."""
    return f"{value:.6g}" if abs(value) >= _HUGE else np.format_float_positional(np.float32(value), trim="-")


def matches(values: np.ndarray, code: float) -> np.ndarray:
    """Where values are a code, to single precision. Huge ones are quoted loosely, as -3.4e38 is."""
    if np.isinf(code):
        return values == code
    with np.errstate(over="ignore", invalid="ignore"):
        return np.abs(values - np.float64(code)) <= abs(code) * (1e-2 if abs(code) >= _HUGE else 1.2e-7)


def _stands_apart(code: float, low: float, high: float, size: int, byte: bool) -> bool:
    """Whether a usual code lies so far beyond the other values, of which there are `size`, that it is none of them."""
    reach, gap = (high, code - high) if code > 0 else (-low, low - code)
    if 0 < code <= 255 and high <= 0:  # a mask of 0 and 255
        return False
    if 248 <= code < 254 or (code == 255 and not byte):  # only among percentages or classes
        return low >= 0 and high <= 100
    if 0 < code < 1000 and not byte:  # a count may well be 999
        return code > 5 * reach
    return abs(code) > (1.25 if size >= 100 else 2) * reach or (size >= 5 and gap > 5 * (high - low) > 0)


def find_codes(blocks: Iterable[np.ndarray], dtype: str = "") -> tuple[list[float], list[float]]:
    """Among stored values: the plain codes, and those that recur just beyond the rest and so may be either."""
    usual = np.array(_BYTE_CODES.get(dtype, _CODES), np.float32)
    found: Counter[float] = Counter()
    ends, size = [], 0
    for block in filter(np.size, blocks):
        with np.errstate(over="ignore"):
            single = block.astype(np.float32)
        within = usual[(usual >= single.min()) & (usual <= single.max())]
        suspect = np.isin(single, within) | (np.abs(single) >= _HUGE)
        codes, counts = np.unique(block[suspect], return_counts=True)
        found.update(dict(zip(codes[:100].tolist(), counts.tolist(), strict=False)))
        if (rest := block[~suspect]).size:
            ends += [float(rest.min()), float(rest.max())]
            size += rest.size
    low, high = min(ends, default=0), max(ends, default=0)
    plain, doubtful = [], []
    for code in sorted(found, key=abs):
        if abs(code) >= _HUGE or _stands_apart(code, low, high, size, dtype in _BYTE_CODES):
            plain.append(code)
        elif size:
            if found[code] > 1 and max(code - high, low - code) > 0.01 * abs(code):
                doubtful.append(code)
            low, high = min(low, code), max(high, code)
    return plain[:100], doubtful


def code_notes(subject: str, met: Sequence[float], doubtful: Sequence[float], given: bool, key: bool) -> list[str]:
    """What was made of the codes that were met. `given` says that the entry has `no_data`, and `key` that it may."""
    notes = []
    if texts := list(dict.fromkeys(map(written, met))):
        why = ", as no_data says." if given else ". To take every value as it is, add no_data = [] to its entry."
        notes.append(f"{subject}{listing(texts)} {'were' if texts[1:] else 'was'} read as no data{why if key else '.'}")
    if doubtful and key:
        notes.append(
            f"Warning: {subject}{listing(map(written, doubtful))} was taken as it is, but often stands for no data. "
            f"If it does, add no_data = [{', '.join(map(written, [*met, *doubtful]))}] to its entry, "
            f"and otherwise no_data = [{', '.join(texts)}]."
        )
    return notes
