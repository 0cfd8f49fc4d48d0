"""The headers that stand for the standard columns."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from jinvade.errors import InputError
from jinvade.io import vocabulary as words
from jinvade.io.vocabulary import Words, tokens

LONGITUDES = ("decimallongitude", "longitude", "lon", "long", "lng", "declong", "declon")
LATITUDES = ("decimallatitude", "latitude", "lat", "declat")
HEADERS = {
    "x": ("x", "easting", "eastings", "xcoord", "xcoordinate", "pointx", "utmx", *LONGITUDES),
    "y": ("y", "northing", "northings", "ycoord", "ycoordinate", "pointy", "utmy", *LATITUDES),
    "date": (
        *("date", "eventdate", "datefound", "foundon", "observedon", "observationdate", "surveydate"),
        *("datetime", "timestamp"),
    ),
    "species": ("species", "scientificname"),
    "present": ("present", "occurrencestatus", "presence"),
    "date_end": ("dateend", "enddate", "dateto"),
    "position_error": ("positionerror", "coordinateuncertaintyinmeters"),
    "patch": ("patch", "patchid", "site", "siteid", "pond", "locationid"),
    "detected": ("detected", "present", "occurrencestatus", "presence", "found"),
    "group": ("group", "creek"),
    "colony": ("colony", "colonyid", "nest", "nestid", "site", "siteid"),
    "census": ("census", "visit", "occasion", "pass", "date"),
    "unmarked": ("unmarked", "count", "caught"),
    "recaptured": ("recaptured", "recaptures"),
    **dict.fromkeys(("place", "zone", "datum", "season", "caught"), ()),
}
"""Best first, as `header_key` spells them. Any other column goes by its own name, and those with none by a key."""

_SITE = Words(
    "site sitio sito patch pond pool plot station location locality locatie transect wetland lake stream meadow "
    "standort *gewässer teich fläche mare étang placette parcelle parcela charca laguna poel stanowisko lokal"
)
_VISIT = Words(
    "census* censo visit* occasion* pass passage session round run survey replicate durchgang begehung ronde"
)
SYNONYMS = {
    "patch": _SITE,
    "colony": _SITE | Words("colon* kolonie nest nid nido ninho mound"),
    "census": _VISIT,
    "unmarked": Words("unmarked unmarkiert* new newly neu* nieuw* nouveau* nuevo* untagged"),
    "recaptured": Words("recap* wiederf* terugvang* hervang* ricattur*"),
    "removed": Words("removed removals entnommen verwijderd retirad* retiré*"),
}
"""Words that name a column, beside such words as "id" and "name", where no header of `HEADERS` does."""


def plain(text: str) -> str:
    """A text trimmed, without invisible marks, and with one spelling of accents, wide letters and spaces."""
    return (text if text.isascii() else re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", text))).strip()


def plain_label(text: str) -> str:
    return re.sub(r"^(-?\d+)\.0+$", r"\1", plain(text))


def header_key(header: str) -> str:
    """A header without its case, punctuation or a unit in brackets."""
    return re.sub(r"^dwc:|(?<=.)[(\[].*[)\]]\s*$|[\W_]", "", plain(header[:200]).casefold())


def locate(header: Iterable[str], wanted: str, name: str) -> str | None:
    """One of the headers: as written, or else without case and punctuation."""
    header = list(header)
    found = [each for each in header if each.strip() == wanted]
    found = found or [each for each in header if header_key(each) == header_key(wanted) != ""]
    if len(found) > 1:
        raise InputError(f'{name}: {len(found)} columns are called "{wanted}". Rename or remove all but one.')
    return found[0] if found else None


def is_longitude(header: str) -> bool:
    return header_key(header) in LONGITUDES or words.LONGITUDE.within(header)


def axis_pairs(header: Sequence[str]) -> list[tuple[str, str]]:
    """The headers that differ only in the word for their axis, such as GPS_lon and GPS_lat. Degrees come first."""

    def rest(own: str, axis: Words) -> tuple[str, ...] | None:
        found = [k for k, word in enumerate(tokens(own)) if word in axis]
        return (*tokens(own)[: found[0]], *tokens(own)[found[0] + 1 :], *re.findall(r"\d+", own)) if found else None

    pairs = []
    for east, north in words.AXES:
        ys = {rest(own, north): own for own in header}
        pairs += [(own, ys[key]) for own in header if (key := rest(own, east)) is not None and ys.get(key, own) != own]
    return pairs


def looks_like_header(row: Sequence[str], known: Sequence[set[str]]) -> int:
    """How many wanted columns a row names. `known` has the keys of each. Other languages count if it names none."""
    keys = {*map(header_key, row)}
    named = sum(bool(keys & each) for each in known)
    short = [cell for cell in row[:300] if 0 < len(cell) < 40]
    return named or 2 * any(len(tokens(x)) < 4 for x, _ in axis_pairs(short))
