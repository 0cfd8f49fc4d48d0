"""Darwin Core archives, read as their meta.xml describes them (https://dwc.tdwg.org/text/)."""

import posixpath
import re
from collections.abc import Iterator
from itertools import chain
from xml.etree.ElementTree import Element

from jinvade.errors import InputError
from jinvade.io.archives import Archive
from jinvade.io.files import decode
from jinvade.io.markup import read_tree
from jinvade.io.messages import count, listing, row_list
from jinvade.io.sheets import Rows, split_rows

_REMEDY = "Download the archive again, or unpack it and name its table."

Records = Iterator[tuple[int, str, list[str]]]
"""Each row's number, its id and its values."""


def _term(address: str) -> str:
    return re.split("[/#:]", address.rstrip("/"))[-1]


class _Part:
    """The core or an extension."""

    def __init__(self, archive: Archive, folder: str, element: Element) -> None:
        self.archive, self.folder, self.element = archive, folder, element
        self.kind = _term(element.get("rowType", "")).lower()
        self.locations = [(each.text or "").strip() for each in element.iterfind("files/location")]
        self.key = self._index(next(chain(element.iterfind("id"), element.iterfind("coreid")), None))
        self.fields: dict[str, tuple[int | None, str]] = {}
        for field in element.iterfind("field"):
            # Of dc:type and dcterms:type, say, the second keeps its whole address.
            term = _term(address := field.get("term", ""))
            self.fields[address if term in self.fields else term] = self._index(field), field.get("default", "")
        if self.key is not None and self.key not in [index for index, _ in self.fields.values()]:
            self.fields = {"id": (self.key, "")} | self.fields

    def _fault(self, problem: str) -> InputError:
        return InputError(f"{self.archive.name}: its meta.xml {problem}. {_REMEDY}")

    def _whole(self, text: str) -> int:
        if not re.fullmatch(r"\s*[0-9]{1,9}\s*", text):
            raise self._fault(f'has "{text[:60]}" where a whole number belongs')
        return int(text)

    def _index(self, field: Element | None) -> int | None:
        return self._whole(field.attrib["index"]) if field is not None and field.get("index") else None

    def records(self, notes: list[str], encoding: str | None) -> Records:
        """The rows of several files are numbered on from one to the next."""
        mark = self.element.get("fieldsTerminatedBy", ",").replace("\\t", "\t")
        quote = self.element.get("fieldsEnclosedBy", '"')
        if len(mark) != 1 or len(quote) > 1 or mark == quote or {mark, quote} & {"\n", "\r"} or quote == " ":
            raise self._fault(f"gives the delimiter {mark!r} and the quotation mark {quote!r}, which cannot be used")
        if not self.locations or not self.fields:
            raise self._fault("names no file or no field")
        skip, before = self._whole(self.element.get("ignoreHeaderLines") or "0"), 0
        declared = self.element.get("encoding", "")
        encoding = encoding or (None if declared.upper() in ("", "UTF-8", "UTF8") else declared)
        places = [*self.fields.values(), (self.key, "")]
        needed = max(index or 0 for index, _ in places) + 1
        for location in self.locations:
            if (raw := self.archive.read(posixpath.normpath(posixpath.join(self.folder, location)))) is None:
                raise self._fault(f'names the file "{location}", which is not in the archive')
            name, number, width = f"{self.archive.name}, {location}", 0, needed
            rows = split_rows(decode(raw, name, notes, encoding), name, mark, quote, 0)
            for number, row in rows:
                if number <= max(skip, 1):
                    width = max(width, len(row))
                if number <= skip or not any(row):
                    continue
                if any(row[width:]) or len(row) == 1 < needed:
                    raise InputError(f"{name}, row {number}: has {count(len(row), 'cell')}, not {width}. {_REMEDY}")
                values = [(row[i] if i is not None and i < len(row) else "") or default for i, default in places]
                yield before + number, values.pop().strip(), values
            before += number


def _joined(core: _Part, occurrences: _Part, notes: list[str], encoding: str | None) -> Rows:
    """Each occurrence, with the values of its event or taxon where it has none of its own."""
    name = core.archive.name
    if core.key is None or occurrences.key is None:
        raise InputError(f"{name}: its meta.xml gives no id on which to join its tables. {_REMEDY}")
    events: dict[str, dict[str, str]] = {}
    for number, key, values in core.records(notes, encoding):
        event = {term: value for term, value in zip(core.fields, values, strict=True) if value}
        if events.setdefault(key, event) != event:
            raise InputError(f'{name}, {core.locations[0]}, row {number}: the id "{key}" is used twice. {_REMEDY}')
    # An event takes what it lacks from the event that it is part of, as a visit takes its place from its site.
    named = {event.get("eventID", key): event for key, event in events.items()}
    parents = {event.get("parentEventID") for event in events.values()}
    for key, event in events.items():
        parent = event
        for _ in range(10):
            parent = named.get(parent.get("parentEventID", "\0"), {})
            events[key] = parent | events[key]
    header = list(occurrences.fields | core.fields)
    yield 0, header
    seen, orphans = set(), []
    for number, key, values in occurrences.records(notes, encoding):
        seen.add(key)
        if key not in events:
            orphans.append(number)
        row = events.get(key, {}) | {term: v for term, v in zip(occurrences.fields, values, strict=True) if v}
        yield number, [row.get(term, "") for term in header]
    if empty := [key for key, event in events.items() if key not in seen and event.get("eventID", key) not in parents]:
        notes.append(f"{name}: no occurrence, and so no row, for {count(len(empty), core.kind)} ({listing(empty, 5)}).")
    if orphans:
        notes.append(f"{name}: no {core.kind} has the id of {row_list(orphans)} of {listing(occurrences.locations)}.")


def read_darwin_core(archive: Archive, chosen: str | None, notes: list[str], encoding: str | None) -> Rows | None:
    """The occurrences, or the table in the member `chosen`. None if no meta.xml describes such a table."""
    metas = [member for member in archive.members if posixpath.basename(member).lower() == "meta.xml"]
    if chosen:
        metas = [meta for meta in metas if chosen.startswith(posixpath.dirname(meta))]
    if len(metas) > 1:
        raise InputError(f'{archive.name}: holds several archives ({listing(metas)}). Name a table with sheet = "...".')
    if not metas:
        return None
    root = read_tree(archive.read(metas[0]) or b"", f"{archive.name}, {metas[0]}", notes)
    if (element := root.find("core")) is None:
        return None
    folder = posixpath.dirname(metas[0])
    core, *others = parts = [_Part(archive, folder, each) for each in (element, *root.iterfind("extension"))]
    if chosen:
        fitting = [part for part in parts if posixpath.basename(chosen) in map(posixpath.basename, part.locations)]
    else:
        fitting = [part for part in (core, *others) if part.kind == "occurrence"] or [core]
    if not fitting:
        return None
    part = fitting[0]
    join = part is not core and core.kind != "occurrence"
    read = listing(part.locations) + f", joined to {listing(core.locations)}," * join
    notes.append(f"{archive.name}: read {read} as the archive's meta.xml describes it.")
    if len(part.locations) > 1:
        notes.append(f"{archive.name}: rows are numbered on from each of these files to the next.")
    if join:
        return _joined(core, part, notes, encoding)
    return chain([(0, list(part.fields))], ((number, values) for number, _, values in part.records(notes, encoding)))
