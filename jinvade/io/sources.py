"""From a file to its rows or its map features. The content decides the format wherever it can."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath

from jinvade.errors import InputError
from jinvade.io.archives import MAX_DEPTH, Allowance, Archive, Content, gunzip
from jinvade.io.darwin_core import read_darwin_core
from jinvade.io.features import Features, read_geojson, read_geopackage, read_shapefile, unreadable
from jinvade.io.files import check_size, decode, side_file
from jinvade.io.markup import read_tree
from jinvade.io.messages import listing, suggest
from jinvade.io.placemarks import read_gpx, read_kml
from jinvade.io.sheets import Rows, Score, Sheet, read_delimited
from jinvade.io.study import FileSpec, Study
from jinvade.io.workbooks import UNSAVED, open_ods, open_xls, open_xlsx
from jinvade.io.worksheets import read_workbook

__all__ = ["UNSAVED", "Features", "Rows", "Score", "Sheet", "read_source"]

_MAPS = (".geojson", ".json", ".gpkg", ".shp", ".gpx", ".kml", ".kmz")
_DATA = (*_MAPS, ".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".zip", ".gz")
_PAPERS = re.compile(r"read[ _-]?me|(citations?|headings|licen[cs]e|rights|metadata|manifest|datapackage)(\.|$)", re.I)
_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(kml|gpx|html)\b)", re.IGNORECASE)
_MAX_MEMBERS = 100


@dataclass(frozen=True)
class _Request:
    """What is asked of a file, and of those within it."""

    spec: FileSpec
    score: Score
    notes: list[str]
    literal: bool
    allowance: Allowance
    depth: int = 0

    def deeper(self, name: str) -> "_Request":
        if self.depth >= MAX_DEPTH:
            raise InputError(f"{name}: lies within more than {MAX_DEPTH} archives. Unpack it.")
        return replace(self, depth=self.depth + 1)


def _named_member(archive: Archive, spec: FileSpec) -> tuple[str | None, FileSpec]:
    """The member that `sheet` or `layer` names, and what is left to choose in it, as by "book.xlsx/Finds"."""
    for key in ("sheet", "layer"):
        if not (wanted := getattr(spec, key)):
            continue
        found = []
        for member in archive.members:
            path = PurePosixPath(member)
            if wanted == member or wanted.startswith(f"{member}/"):
                return member, spec.model_copy(update={key: wanted[len(member) + 1 :] or None})
            if wanted == path.name or (wanted == path.stem and path.suffix.lower() in (".shp", ".csv", ".tsv", ".txt")):
                found.append(member)
        if len(found) == 1:
            return found[0], spec.model_copy(update={key: None})
    return None, spec


def _candidates(archive: Archive, spec: FileSpec) -> list[str]:
    """The members that may hold the data."""
    paths = [path for path in map(PurePosixPath, archive.members) if not _PAPERS.match(path.name)]
    paths = [path for path in paths if path.suffix.lower() in _DATA] or [path for path in paths if not path.suffix]
    # A GBIF download has the same records again in verbatim.txt.
    paths = [path for path in paths if path.name == "occurrence.txt"] or paths
    if spec.sheet and not (paths := [path for path in paths if path.suffix.lower().startswith((".xls", ".ods"))]):
        raise InputError(f'{archive.name}: holds no file "{spec.sheet}". {suggest(spec.sheet, archive.members)}')
    if spec.layer and not (paths := [path for path in paths if path.suffix.lower() in (".gpkg", ".kml", ".kmz")]):
        raise InputError(f'{archive.name}: holds no layer "{spec.layer}". {suggest(spec.layer, archive.members)}')
    if not 0 < len(paths) <= _MAX_MEMBERS:
        raise InputError(
            f"{archive.name}: holds {'too many tables' if paths else 'no table or map'} "
            f'(its files: {listing(archive.members) or "none"}). Name one with sheet = "...", or save it as CSV.'
        )
    return [*map(str, paths)]


def _score_of(source: Sheet | Features, score: Score) -> int:
    if isinstance(source, Features):
        return score([*map(str, source.frame.columns), "x", "y"])
    return next((score(header) for _, header in source.rows), -1)


def _best_member(archive: Archive, members: list[str], request: _Request) -> str:
    scores, trial, spent = {}, replace(request, notes=[]), request.allowance.spent
    for member in members:
        try:
            scores[member] = _score_of(_read(archive.content(member), trial), request.score)
        except InputError as error:
            raise InputError(f'{error} Or choose among {listing(members)} with sheet = "...".') from None
    request.allowance.spent = spent  # the best is unpacked again
    best = [member for member in members if scores[member] == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{archive.name}: several files could be the table ({listing(best)}). "
            f'Add sheet = "{best[0]}" to the table\'s entry in the study.'
        )
    return best[0]


def _zip(content: Content, request: _Request) -> Sheet | Features:
    archive, name, notes = Archive(content, request.allowance), content.name, request.notes
    if "[Content_Types].xml" in archive.members:
        opener = partial(open_xlsx, content.raw, request.literal)
        return read_workbook(opener, name, request.spec.sheet, request.score, notes)
    if "content.xml" in archive.members and "META-INF/manifest.xml" in archive.members:
        opener = partial(open_ods, content.raw, archive.read("content.xml") or b"", name)
        return read_workbook(opener, name, request.spec.sheet, request.score, notes)
    member, spec = _named_member(archive, request.spec)
    if not request.literal and (member or not spec.sheet):
        rows = read_darwin_core(archive, member, notes, spec.encoding)
        if rows is not None:
            return Sheet(rows)
    request = replace(request.deeper(name), spec=spec)
    members = [member] if member else _candidates(archive, spec)
    member = members[0] if len(members) == 1 else _best_member(archive, members, request)
    others = [each for each in members if each != member]
    notes.append(f"{name}: read {member} from the archive" + (f", and not {listing(others)}." if others else "."))
    return _read(archive.content(member), request)


def _read(content: Content, request: _Request) -> Sheet | Features:
    name, raw, spec, notes = content.name, content.raw, request.spec, request.notes
    if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip(content, request)
    if raw.startswith(b"\x1f\x8b"):
        return _read(gunzip(content, request.allowance), request.deeper(name))
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(partial(open_xls, raw), name, spec.sheet, request.score, notes)
    if raw.startswith(b"SQLite format 3\0"):
        return read_geopackage(content, spec)
    if raw.startswith(b"\0\0\x27\x0a"):
        return read_shapefile(content, spec)
    top = raw[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff").decode("latin-1")
    if _XML.match(top):
        root = read_tree(raw, name, notes, spec.encoding) if not re.search("(?i)<html", top) else None
        if root is not None and root.tag == "gpx":
            return read_gpx(root, name, notes)
        if root is not None and root.tag == "kml":
            return read_kml(root, name, spec.layer, notes)
        raise InputError(f"{name}: is a web page, or XML other than GPX and KML. Save it as CSV, .xlsx or GeoJSON.")
    if re.match(r'\s*\{\s*"', top):
        return read_geojson(decode(raw, name, notes, spec.encoding, not request.literal), name, spec)
    if content.ending in _MAPS:
        raise unreadable(name, "its content is of another format" if raw else "it is empty")
    text = decode(raw, name, notes, spec.encoding, not request.literal)
    return Sheet(read_delimited(text, name, request.score, notes, request.literal))


def read_source(study: Study, spec: FileSpec, score: Score) -> Sheet | Features:
    """The rows of a table from its header on, or the features of a map.

    Rows are read as they are asked for, so a fault or a note may come as late as the last of them.
    """

    def load(path: Path | None) -> bytes | None:
        if path is None:
            return None
        check_size(spec.file, path.stat().st_size)
        try:
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"{spec.file}: cannot be opened ({error}). Check its permissions.") from None

    path = study.open(spec.file)
    content = Content(spec.file, path.suffix.lower(), load(path) or b"", lambda ending: load(side_file(path, ending)))
    return _read(content, _Request(spec, score, study.notes, study.literal, Allowance(spec.file)))
