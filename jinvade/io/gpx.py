"""Write areas as GPX 1.1, which hand-held receivers and phones open."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from jinvade.io.folders import write_text
from jinvade.io.results import FORMAT
from jinvade.io.words import number, rough


def _point(parent: ElementTree.Element, tag: str, longitude: float, latitude: float) -> ElementTree.Element:
    # GPX takes -180 but not 180.
    return ElementTree.SubElement(parent, tag, lat=f"{latitude:.7f}", lon=f"{(longitude + 180) % 360 - 180:.7f}")


def write_areas(path: Path, shapes: np.ndarray, table: pd.DataFrame) -> None:
    """A waypoint in each area, and its outline as a track, since GPX has no polygons. `shapes` are GeoJSON text."""
    import shapely

    root = ElementTree.Element(
        "gpx", version="1.1", creator=f"jinvade, format {FORMAT}", xmlns="http://www.topografix.com/GPX/1/1"
    )
    areas = shapely.from_geojson(np.asarray(shapes, object))
    waypoints = [_point(root, "wpt", *area.representative_point().coords[0]) for area in areas]
    for area, waypoint, row in zip(areas, waypoints, table.to_dict("records"), strict=True):
        track = ElementTree.SubElement(root, "trk")
        for element in (waypoint, track):
            ElementTree.SubElement(element, "name").text = f"Area {row['rank']}"
            ElementTree.SubElement(
                element, "desc"
            ).text = f"{number(row['hectares'])} ha, {rough(row['expected_finds'])} expected finds"
        for ring in shapely.get_rings(shapely.get_parts(area)):
            segment = ElementTree.SubElement(track, "trkseg")
            for place in ring.coords:
                _point(segment, "trkpt", *place)
    ElementTree.indent(root)
    write_text(path, ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n")
