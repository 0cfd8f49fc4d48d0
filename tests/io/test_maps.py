"""Polygons on a grid."""

import json

import numpy as np
import pyogrio.raw
import pytest
import shapely

from jinvade.errors import InputError
from jinvade.io.columns import read_table
from jinvade.io.coordinates import project_box
from jinvade.io.grids import Grid
from jinvade.io.polygons import cells_of
from jinvade.io.study import FileSpec, Study

GRID = Grid("EPSG:28356", 440000, 6920000, 100, 4, 2)


@pytest.fixture
def study(tmp_path):
    return Study("study", "", tmp_path, {})


def text(study, name, content):
    (study.folder / name).write_text(content)
    return FileSpec(file=name)


BOXES = [[440000, 6920000, 440210, 6920110], [440310, 6920110, 440320, 6920120], [450000, 6920000, 450100, 6920100]]


@pytest.mark.parametrize("name", ["p.geojson", "p.gpkg", "p.shp"])
def test_polygons_cover_cell_centres(study, name):
    shapes = [shapely.box(*project_box(box, GRID.crs, "EPSG:4326")) for box in BOXES]
    if name.endswith("json"):
        features = [{"geometry": shape.__geo_interface__, "properties": {"Date": 2010}} for shape in shapes]
        text(study, name, json.dumps({"type": "FeatureCollection", "features": features}))
    else:
        keys = {"geometry_type": "Polygon", "crs": "EPSG:4326"}
        pyogrio.raw.write(study.folder / name, shapely.to_wkb(shapes), [np.full(3, 2010)], ["Date"], **keys)
    table = read_table(study, FileSpec(file=name), "effort", ("x", "y", "date"))
    assert np.column_stack(cells_of(table, GRID, small=True)).tolist() == [[0, 0, 0], [0, 1, 0], [1, 3, 1]]
    assert table.reading.left_out["outside the region"].tolist() == [3]


@pytest.mark.parametrize("name", ["p.geojson", "p.gpkg", "p.shp"])
def test_features_must_be_what_their_name_says(study, name):
    with pytest.raises(InputError, match="cannot be read as map features"):
        read_table(study, text(study, name, "<OGRVRTDataSource/>"), "effort", ("date",))
