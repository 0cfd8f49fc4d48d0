"""Places as people write them: angles, pairs, and the squares of national and military grids."""

import re
from typing import NamedTuple

from jinvade.io.coordinates import DEGREES
from jinvade.io.numbers import parse_numbers

EITHER_ORDER = "degrees in either order"
"""Stands for the system of a pair that does not say which number is the latitude."""

SHAPE = re.compile(
    r'(?:SRID=(\d+);)?\s*((?:MULTI)?(?:POINT|POLYGON|LINESTRING)\s*(?:[ZM]+\s*)?\(|\{\s*"(?:type|coo))', re.I
)
_LONGEST = 80  # characters
_NUMBER = re.compile(r"\d{1,3}(?:[.,]\d+)?")
_BETWEEN = re.compile("(?:deg|[°ºo\u030a*d:'\u2032\u2019`\u0301\"\u201d\u2033m\\s-])+")
_SIGNS = {"N": 1, "E": 1, "S": -1, "W": -1, "Z": -1, "O": 1, "": 1}
_SQUARES = "ABCDEFGHJKLMNOPQRSTUVWXYZ"
_TETRADS = "ABCDEFGHIJKLMNPQRSTUVWXYZ"
_MILITARY = "ABCDEFGHJKLMNPQRSTUVWXYZ"


class Angle(NamedTuple):
    """`letter` is the hemisphere's, if one was written. An O counts as east, though it is west in some languages."""

    degrees: float
    letter: str


class Spot(NamedTuple):
    """`system` is a crs, a UTM zone such as "31U", or "" for the table's. `side` is that of its square, in metres."""

    x: float
    y: float
    system: str = ""
    side: float = 0


def read_angle(text: str) -> Angle | None:
    """Degrees, perhaps with minutes and seconds, and with a sign or a hemisphere at either end."""
    text = text.strip().replace("\u2212", "-")
    if "m" in text:  # 50d59m25s
        text = re.sub(r"(?<=\d)s(?=\s*[NSEWOZ]?$)", '"', text)
    found = len(text) < _LONGEST and re.fullmatch(r"([NSEWOZ]?)\s*([+-]?)(\d.*?)([NSEWOZnsew]?)", text)
    if not found or (found[1] and found[4]):
        return None
    letter, parts = (found[1] + found[4]).upper(), [*filter(None, _BETWEEN.split(found[3]))]
    if len(parts) > 3 or not all(map(_NUMBER.fullmatch, parts)) or not all(map(str.isdigit, parts[:-1])):
        return None
    values = [float(part.replace(",", ".")) for part in parts]
    degrees = sum(value / 60**k for k, value in enumerate(values))
    if (found[2] == "-" and letter in ("N", "E")) or ("-" in found[3] and not letter):
        return None
    if degrees > (90 if letter in ("N", "S", "Z") else 360) or any(value > 60 for value in values[1:]):
        return None
    return Angle(-degrees if found[2] == "-" else _SIGNS[letter] * degrees, letter)


def _in_square(west: float, south: float, digits: str, system: str, tetrad: str = "") -> Spot | None:
    """The centre of the part of a square of 100 km that the digits name."""
    if (half := len(digits) // 2) > 5 or len(digits) % 2 or (tetrad and half != 1):
        return None
    side = 10.0 ** (5 - half)
    x, y = west + int(digits[:half] or 0) * side, south + int(digits[half:] or 0) * side
    if tetrad:
        (across, up), side = divmod(_TETRADS.index(tetrad), 5), 2000
        x, y = x + across * side, y + up * side
    return Spot(x + side / 2, y + side / 2, system, side)


def _grid_reference(text: str) -> Spot | None:
    """British and Irish references, MGRS, and the cells of the European reference grid."""
    if found := re.fullmatch(r"([HNOST]?)([A-HJ-Z])(\d+)([A-NP-Z]?)", text):
        row, column = divmod(_SQUARES.index(found[2]), 5)
        west, south = column * 1e5, (4 - row) * 1e5
        if not found[1]:
            return _in_square(west, south, found[3], "EPSG:29903", found[4])
        row, column = divmod(_SQUARES.index(found[1]), 5)
        return _in_square(west + (column - 2) * 5e5, south + (3 - row) * 5e5, found[3], "EPSG:27700", found[4])
    if found := re.fullmatch(r"(\d\d?)([C-HJ-NP-X])([A-HJ-NP-Z])([A-HJ-NP-V])(\d*)", text):
        zone, band = int(found[1]), _MILITARY.index(found[2]) - 2
        column = _MILITARY.index(found[3]) - (zone - 1) % 3 * 8
        south = (_MILITARY.index(found[4]) - 5 * (zone % 2 == 0)) % 20 * 1e5
        # The row letters repeat every 2,000 km, and the band of latitude tells which round it is.
        middle = (8 * band - 76) * 111_000 % 1e7
        south += 2e6 * round((middle - south) / 2e6)
        if 1 <= zone <= 60 and 0 <= column < 8:
            return _in_square((column + 1) * 1e5, south, found[5], f"EPSG:{(32600 if band >= 10 else 32700) + zone}")
    if found := re.fullmatch(r"([1-9]\d{0,2})(K?)ME(\d{1,7})N(\d{1,7})", text):
        side = int(found[1]) * (1000 if found[2] else 1)
        unit = 10 ** (len(str(side)) - len(str(side).rstrip("0")))
        return Spot(int(found[3]) * unit + side / 2, int(found[4]) * unit + side / 2, "EPSG:3035", side)
    return None


def _halves(text: str) -> list[list[str]]:
    """The ways to cut a pair in two, surest first."""
    lettered = re.fullmatch(r"([NSEWOZ].*?)[\s,;]+([NSEWOZ].*)|(\d.*?[NSEWOZ])[\s,;]*(\d.*)", text)
    cuts = [[half for half in lettered.groups() if half]] if lettered else []
    return cuts + [halves for mark in (";", "/", ", ", " ", ",") if len(halves := text.split(mark)) == 2]


def _pair(text: str) -> Spot | None:
    for halves in _halves(text):
        first, second = map(read_angle, halves)
        if first and second and first.letter and second.letter:
            north, east = (first, second) if first.letter in "NSZ" else (second, first)
            if north.letter in "NSZ" and east.letter in "EW":
                return Spot(east.degrees, north.degrees, DEGREES)
        elif first and second and not (first.letter or second.letter or all(map(str.isdigit, halves))):
            return Spot(first.degrees, second.degrees, EITHER_ORDER)
        elif all(re.fullmatch(r"\s*-?\d{4,8}(\.\d+)?\s*", half) for half in halves):
            return Spot(*parse_numbers(halves))
    return None


def read_place(text: str) -> Spot | None:
    """A whole place in one text. None if it is in no known notation."""
    if len(text) >= _LONGEST:
        return None
    text = " ".join(text.strip("()[] ").split())
    utm = r"(?:UTM )?(\d\d? ?[C-X]?)[ ,]+(\d{6}(?:\.\d+)?) ?m? ?E?[ ,]+(\d{6,7}(?:\.\d+)?) ?m? ?N?"
    if found := re.fullmatch(utm, text):
        return Spot(float(found[2]), float(found[3]), found[1].replace(" ", ""))
    return _grid_reference(text.replace(" ", "").upper()) or _pair(text)


def looks_like_place(text: str) -> bool:
    """Stricter than `read_place`, since a label such as A12 or a season such as 2017/2018 could be read as one."""
    if SHAPE.match(text):
        return True
    if (spot := read_place(text)) is None:
        return False
    if not spot.system:
        return max(abs(spot.x), abs(spot.y)) >= 10_000
    return spot.side <= (1000 if spot.system == "EPSG:29903" else 10_000)
