"""GPX waypoints and KML placemarks.

GDAL reads the shapes, from a document that holds nothing else, so that no link or stray tag can lead it elsewhere.
The attributes are taken as written, since GDAL drops the date "2018", makes "2018-07" the first of July, and
makes 0 of a word in a field of numbers.
"""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.io.features import Features, check_count, reading, through_gdal
from jinvade.io.messages import count, suggest

_SHAPES = ("Point", "LineString", "LinearRing", "Polygon", "MultiGeometry")
_SHAPE_PARTS = (*_SHAPES, "outerBoundaryIs", "innerBoundaryIs", "coordinates")
_TIMES = {"timestamp": "TimeStamp/when", "begin": "TimeSpan/begin", "end": "TimeSpan/end"}

Record = dict[str, str | None]


def _features(records: list[Record], document: Element, name: str, layer: str | None = None) -> Features:
    check_count(name, len(records))
    document.text = " " * 20_000  # GDAL looks for the marks of other formats near the top
    shapes = through_gdal({f".{document.tag}": tostring(document, "utf-8")}, name, layer).shapes
    if len(shapes) != len(records):
        raise ValueError(f"only {len(shapes)} of its {len(records)} places are valid")
    cells = [{key: (value or "").strip() or None for key, value in record.items()} for record in records]
    frame = pd.DataFrame(cells, pd.RangeIndex(len(cells)), dtype=object)
    return Features(frame.dropna(axis=1, how="all"), shapes, "EPSG:4326")


def read_gpx(root: Element, name: str, notes: list[str]) -> Features:
    """The waypoints, with a column for each of their elements and extensions."""
    points, lines = root.findall("wpt"), len(root.findall("trk") + root.findall("rte"))
    if not points:
        only = ", only tracks or routes, which are not records" * bool(lines)
        raise InputError(f"{name}: has no waypoints{only}. Export the waypoints that mark the records.")
    if lines:
        notes.append(f"{name}: read the waypoints, and left out {count(lines, 'track')}.")
    document = Element("gpx", version="1.1")
    records: list[Record] = []
    for point in points:
        SubElement(document, "wpt", {key: point.get(key, "").replace(",", ".") for key in ("lat", "lon")})
        leaves = (leaf for child in point if child.tag != "link" for leaf in child.iter() if not len(leaf))
        record: Record = {}
        for leaf in leaves:
            record.setdefault(leaf.tag, leaf.text)
        records.append(record)
    with reading(name):
        features = _features(records, document, name, "waypoints")
    # GDAL takes a coordinate that is no number for 0.
    degrees = pd.DataFrame([point.attrib for point in document]).apply(pd.to_numeric, errors="coerce")
    features.shapes[~np.isfinite(degrees.to_numpy(float)).all(axis=1)] = None
    return features


def _placemarks(parent: Element, path: tuple[str, ...], times: Record) -> Iterator[tuple[Element, tuple, Record]]:
    """Each placemark, the names of the folders round it, and its time, or else that of its folder."""
    for child in parent:
        if child.tag in ("Placemark", "Folder", "Document"):
            own: Record = {key: text for key, place in _TIMES.items() if (text := child.findtext(place))}
            if child.tag == "Placemark":
                yield child, path, own or times
            else:
                yield from _placemarks(child, (*path, (child.findtext("name") or "").strip()), own or times)


def _copy_shapes(source: Element, target: Element) -> None:
    for child in source:
        if child.tag in _SHAPE_PARTS:
            copy = SubElement(target, child.tag)
            copy.text = child.text
            _copy_shapes(child, copy)


def _folders(paths: list[tuple[str, ...]]) -> list[str]:
    """The folders' names, from where their paths part. A placemark outside them all has none."""
    distinct = set(paths)
    shared = next((k for k, names in enumerate(zip(*distinct, strict=False)) if len(set(names)) > 1), None)
    start = min(map(len, distinct)) if shared is None else shared
    return [" / ".join(filter(None, path[start:])) for path in paths]


def read_kml(root: Element, name: str, layer: str | None, notes: list[str]) -> Features:
    """The placemarks of all folders, or of the folder `layer` and those within it."""
    links = len(root.findall(".//NetworkLink"))
    with reading(name):
        found = list(_placemarks(root, (), {}))
        if not found:
            only = ", only links to other files, which are not followed" * bool(links)
            raise InputError(f"{name}: has no placemarks{only}. Export the places themselves.")
        if links:
            notes.append(f"{name}: did not follow {count(links, 'link')} to other files.")
        if layer:
            folders = _folders([path for _, path, _ in found])
            known = dict.fromkeys(filter(None, (part for _, path, _ in found for part in path)))
            found = [each for each, folder in zip(found, folders, strict=True) if layer in (*each[1], folder)]
            if not found:
                advice = suggest(layer, known) if known else "Remove layer from its entry."
                raise InputError(f'{name}: has no folder "{layer}" with placemarks. {advice}')
        folders = _folders([path for _, path, _ in found])
        if len(set(folders)) > 1:
            notes.append(f'{name}: read {len(set(folders))} folders together. To read one, add layer = "its name".')
        document = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
        container, records = SubElement(document, "Document"), []
        for (mark, _, times), folder in zip(found, folders, strict=True):
            _copy_shapes(mark, SubElement(container, "Placemark"))
            data = {each.get("name", ""): each.findtext("value") for each in mark.iterfind("ExtendedData/Data")}
            data |= {each.get("name", ""): each.text for each in mark.iterfind("ExtendedData/SchemaData/SimpleData")}
            own = {"Name": mark.findtext("name"), "description": mark.findtext("description"), "folder": folder}
            records.append(data | {f"{k} (KML)" if k in data else k: v for k, v in (own | times).items()})
        return _features(records, document, name)
