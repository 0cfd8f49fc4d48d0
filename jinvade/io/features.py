"""Points and polygons, with their attributes, from GeoJSON, GeoPackage and shapefiles."""

import json
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from jinvade.errors import InputError
from jinvade.io.archives import Content
from jinvade.io.messages import listing
from jinvade.io.study import FileSpec

MAX_FEATURES = 1_000_000


class Features(NamedTuple):
    """The attributes, the shapely geometries and the coordinate system. What is missing is None or NaN."""

    frame: pd.DataFrame
    shapes: np.ndarray
    crs: str | None


def check_count(name: str, features: int) -> None:
    if features > MAX_FEATURES:
        raise InputError(f"{name}: has {features:,} features, and the limit is {MAX_FEATURES:,}. Save fewer.")


def unreadable(name: str, problem: object) -> InputError:
    return InputError(f"{name}: cannot be read as map features ({problem}). Export it again as GeoJSON or GeoPackage.")


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn what the libraries raise on a corrupt file into a message."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # pyogrio's faults on a corrupt file are of any class
        problem = re.sub(r"'?\S*[/\\]map(\.\w+)'?", r"its \1 file", str(error)).split(";")[0]  # GDAL names the copy
        raise unreadable(name, f"it lacks {error}" if isinstance(error, KeyError) else problem) from None


def read_geojson(text: str, name: str, spec: FileSpec) -> Features:
    """GeoJSON that names no system is in longitude and latitude, if its values allow."""
    # GDAL would follow a link given as the file's "crs", so GeoJSON does not go through it.
    import shapely
    from shapely.geometry import shape

    with reading(name):
        content = json.loads(text)
        features = [content] if content["type"] == "Feature" else content["features"]
        check_count(name, len(features))
        shapes = np.array([shape(each["geometry"]) if each.get("geometry") else None for each in features], object)
        crs = content["crs"]["properties"]["name"] if content.get("crs") else None
        frame = pd.DataFrame([each.get("properties") or {} for each in features], dtype=object)
    degrees = not (np.abs(shapely.get_coordinates(shapes)) > 360).any()
    return Features(frame, shapes, crs or ("EPSG:4326" if degrees and spec.crs is None else None))


def _column(values: np.ndarray, kind: str) -> pd.Series:
    """pyogrio gives whole numbers and truth values as floats if any is null."""
    column = pd.Series(values)
    if not column.hasnans:
        return column
    if values.dtype.kind == "f" and kind.startswith(("int", "bool")):
        column = column.astype("boolean" if kind == "bool" else "Int64")
    return column.astype(object).where(column.notna(), None)


def through_gdal(
    parts: Mapping[str, bytes], name: str, layer: str | None = None, encoding: str | None = None
) -> Features:
    """Read a file and its side files, given by their endings.

    GDAL chooses its driver by content, and some drivers open other files or URLs. So the caller vouches for the
    content, and GDAL sees copies in a folder that holds nothing else.
    """
    import pyogrio
    import shapely

    with reading(name), TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for ending, raw in parts.items():
            Path(folder, f"map{ending}").write_bytes(raw)
        path = Path(folder, f"map{next(iter(parts))}")
        layers = [each for each, kind in pyogrio.list_layers(path) if kind]
        if not layers:
            raise ValueError("it has no layer of shapes")
        if layer not in layers and (layer or len(layers) != 1):
            raise InputError(f'{name}: has the layers {listing(layers)}. Choose one with layer = "..." in its entry.')
        layer = layer or layers[0]
        check_count(name, pyogrio.read_info(path, layer=layer, force_feature_count=True)["features"])
        meta, _, shapes, fields = pyogrio.raw.read(path, layer, encoding, force_2d=True, datetime_as_string=True)
        columns = dict(zip(meta["fields"], map(_column, fields, meta["dtypes"]), strict=True))
        return Features(pd.DataFrame(columns, pd.RangeIndex(len(shapes))), shapely.from_wkb(shapes), meta["crs"])


def read_shapefile(content: Content, spec: FileSpec) -> Features:
    sides = {ending: raw for ending in (".shx", ".dbf", ".prj", ".cpg") if (raw := content.beside(ending))}
    if ".shx" not in sides:
        raise InputError(f"{content.name}: has no .shx file beside it. Keep all the files of a shapefile together.")
    return through_gdal({".shp": content.raw} | sides, content.name, encoding=spec.encoding)


def read_geopackage(content: Content, spec: FileSpec) -> Features:
    # While a GIS has the file open, the latest edits are in its write-ahead log.
    log = {".gpkg-wal": raw} if (raw := content.beside(".gpkg-wal")) else {}
    return through_gdal({".gpkg": content.raw} | log, content.name, spec.layer, spec.encoding)
