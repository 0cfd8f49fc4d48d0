"""Shares of cells, against areas that are known."""

import json
import zipfile

import numpy as np
import pyogrio
import pytest
import shapely
from shapely import Polygon, box

from jinvade.errors import InputError
from jinvade.io.coordinates import DEGREES, project
from jinvade.io.coverage import shares
from jinvade.io.grids import Grid
from jinvade.io.masks import MaskSpec, land_mask, read_mask
from jinvade.io.offshore import nearest_cells
from jinvade.io.study import load_study

PLAIN, UTM = Grid(None, 0, 0, 1000, 3, 2), Grid("EPSG:32631", 500_000, 5_600_000, 1000, 3, 2)
# A cell with a hole of a quarter, half a cell, and a triangle that runs far out of the region.
PARTS = [box(0, 0, 1500, 1000) - box(250, 250, 750, 750), Polygon([(2000, 1000), (9000, 8000), (2000, 8000)])]
SHARES = np.array([[0.75, 0], [0.5, 0], [0, 0.5]])


def around(longitude, latitude, cell, cells):
    crs = f"+proj=laea +lat_0={latitude} +lon_0={longitude} +datum=WGS84 +units=m"
    return Grid(crs, -cell * cells / 2, -cell * cells / 2, cell, cells, cells)


def square_km(grid, share):
    if grid.crs != DEGREES:
        return share.sum(dtype=float) * grid.cell**2 / 1e6
    latitude = grid.centres(0, np.arange(grid.ny))[1]
    return (share * np.cos(np.radians(latitude))).sum() * grid.cell * grid.height * 111.2**2


def mask_of(entry, grid):
    study = load_study({})
    return read_mask(study, MaskSpec.model_validate(entry), grid, {}).share, study


def geojson(path, shapes, names="abcd"):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for shape, name in zip(shapes, names, strict=False)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


def test_shares_are_those_of_intersecting_each_cell():
    grid, rng = Grid(None, -3, 2, 0.7, 13, 9, 1.5), np.random.default_rng(0)
    discs = shapely.buffer(shapely.points(rng.uniform(-5, 13, (60, 2))), rng.uniform(0.1, 2, 60))
    shape = shapely.union_all(discs[:40]) - shapely.union_all(discs[40:])
    x, y = grid.centres(*np.indices((13, 9)))
    cells = shapely.box(x - 0.35, y - 0.525, x + 0.35, y + 0.525)
    assert shares(shape, grid) == pytest.approx(shapely.area(shapely.intersection(cells, shape)) / 0.735, abs=2e-6)


@pytest.mark.parametrize(
    ("grid", "known"),
    [
        (around(-19, 65, 10_000, 60), 102_800),  # Iceland
        (Grid(DEGREES, -25, 63, 0.25, 48, 32, 0.5), 102_800),
        (around(-77.3, 18.1, 2000, 130), 10_990),  # Jamaica
        (around(180, 71.2, 2000, 100), 7_600),  # Wrangel Island, which lies across 180 degrees
        (Grid(DEGREES, 178, 70.5, 0.1, 50, 15), 7_600),
        (Grid(DEGREES, -182, 70.5, 0.1, 50, 15), 7_600),
    ],
)
def test_an_island_has_its_known_area(grid, known):
    assert square_km(grid, land_mask(grid).share) == pytest.approx(known, rel=0.035)


def test_a_large_lake_is_water_but_its_islands_and_small_lakes_are_land():
    grid = around(6.55, 46.4, 1000, 70)  # Lake Geneva, of 580 square km
    assert square_km(grid, 1 - land_mask(grid).share[:, :55]) == pytest.approx(580, rel=0.08)
    places = {"Lake Huron": (-82.4, 44.8), "Manitoulin Island": (-82.4, 45.78), "Lake Zug": (8.49, 47.14)}
    assert [land_mask(around(*place, 500, 1)).share.item() for place in places.values()] == [0, 1, 1]


def test_a_pole_and_a_projection_s_own_seam_leave_no_mark():
    assert land_mask(Grid("EPSG:3031", -2e5, -2e5, 1e5, 4, 4)).share.min() == 1
    assert land_mask(Grid("EPSG:3413", -2e5, -2e5, 1e5, 4, 4)).share.max() == 0
    grid = Grid("+proj=cea +lon_0=150 +datum=WGS84", -20e6, -6.3e6, 2e5, 200, 63)
    assert land_mask(grid).share.mean() == pytest.approx(0.28, abs=0.01)


@pytest.mark.parametrize("ending", ["geojson", "gpkg", "shp", "zip", "kml", "csv"])
def test_a_file_of_any_format_gives_exact_shares_and_is_hashed(tmp_path, ending):
    shapes = shapely.transform(np.array(PARTS), lambda xy: xy + UTM.bounds[:2])
    degrees = shapely.transform(shapes, lambda xy: np.column_stack(project(*xy.T, UTM.crs, DEGREES)))
    entry = {"file": str(path := tmp_path / f"mask.{ending}")}
    if ending == "geojson":
        geojson(path, [shapely.MultiPolygon(list(degrees))])
    elif ending == "csv":
        path.write_text("name;WKT\n" + "".join(f"a;{shape.wkt}\n" for shape in shapes))
        entry["crs"] = UTM.crs
    else:
        own, crs = (degrees, DEGREES) if ending == "kml" else (shapes, UTM.crs)
        written = path.with_suffix(".shp") if ending == "zip" else path
        driver = "KML" if ending == "kml" else None
        pyogrio.raw.write(written, shapely.to_wkb(own), [], [], geometry_type="Polygon", crs=crs, driver=driver)
        if ending == "zip":
            parts = list(tmp_path.iterdir())
            with zipfile.ZipFile(path, "w") as archive:
                for part in parts:
                    archive.write(part, part.name)
    share, study = mask_of(entry, UTM)
    assert share == pytest.approx(SHARES, abs=2e-3) and entry["file"] in study.hashes


def test_overlaps_count_once_a_bow_tie_is_repaired_and_keep_chooses(tmp_path):
    tie = Polygon([(2000, 0), (3000, 1000), (3000, 0), (2000, 1000)])
    file = geojson(tmp_path / "m.geojson", [box(0, 0, 500, 1000), box(250, 0, 750, 1000), tie])
    share, study = mask_of(file, PLAIN)
    assert share[:, 0].tolist() == [0.75, 0, 0.5] and "cross themselves (feature 3)" in " ".join(study.notes)
    assert mask_of({"file": file, "keep": {"name": "b"}}, PLAIN)[0][:, 0].tolist() == [0.5, 0, 0]


def test_a_polygon_may_span_the_earth_or_cross_180_degrees(tmp_path):
    north = geojson(tmp_path / "north.geojson", [box(-180, 0, 180, 80)])
    assert mask_of(north, Grid("EPSG:32631", 5e5, -1500, 1000, 1, 3))[0][0] == pytest.approx([0, 0.5, 1], abs=1e-4)
    for shapes in ([box(179.5, 0, 180, 1), box(-180, 0, -179.75, 1)], [box(179.5, 0, 180.25, 1)]):
        for west in (179, -181):
            share = mask_of(geojson(tmp_path / "m.geojson", shapes), Grid(DEGREES, west, 0, 1, 2, 1))[0]
            assert share[:, 0].tolist() == [0.5, 0.25]


def test_what_cannot_be_a_mask_is_refused(tmp_path):
    (tmp_path / "points.csv").write_text("x,y\n1,2\n")
    for entry, grid, message in [
        ("land", PLAIN, "the study has no coordinate system"),
        ("land", around(-30, 30, 1000, 5), "finds no land in the region"),
        ("land", Grid("EPSG:32633", 1e9, 1e9, 1000, 2, 2), "reaches past where EPSG:32633 is defined"),
        ("sea", UTM, '"sea" is neither "land" nor a file'),
        ({"file": "land", "layer": "a"}, UTM, "takes no layer"),
        (str(tmp_path / "points.csv"), PLAIN, "holds no polygons"),
        (geojson(tmp_path / "line.geojson", [shapely.LineString([(0, 0), (900, 900)])]), PLAIN, "is no polygon"),
        (geojson(tmp_path / "far.geojson", [box(5000, 0, 6000, 900)]), PLAIN, "every polygon is outside the region"),
    ]:
        with pytest.raises(InputError, match=message):
            mask_of(entry, grid)


def test_reach_is_measured_in_metres_to_a_cell_s_edge():
    used = np.array([[True], [False]])
    assert nearest_cells(np.array([11_900, 12_100]), np.ones(2), Grid(None, 0, 0, 1e4, 2, 1), used)[0].tolist() == [
        0,
        -1,
    ]
    east, north = np.array([1.03, 1.04]), np.full(2, 60.1)  # a degree is 55 km wide here
    assert nearest_cells(east, north, Grid(DEGREES, 0, 60, 1, 2, 1), used)[0].tolist() == [0, -1]
