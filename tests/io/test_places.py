"""Places in every notation, zones and datums, implausible places, and regions without bounds."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from jinvade import InputError
from jinvade.io.notations import looks_like_place, read_angle, read_place
from tests.tables import DATES, X, Y, converted, finds, grid, nests, said

quick = settings(derandomize=True, max_examples=200, deadline=None, database=None)
LON, LAT = converted("EPSG:4326")


def angle(value, letters, form):
    degrees, rest = divmod(round(abs(value) * 360_000), 360_000)
    parts = {"d": degrees, "m": rest // 6000, "s": rest % 6000 / 100, "minutes": rest / 6000, "whole": abs(value)}
    return form.format(letter=letters[int(value < 0)], sign="-" * int(value < 0), **parts)


ANGLES = [
    "{d}°{m:02}'{s:05.2f}\"{letter}",
    "{letter} {d}° {m}\u2032 {s}\u2033",
    "{d}º{m}\u2019{s}\u201d {letter}",
    "{d}d{m}m{s}s{letter}",
    "{sign}{d}:{m}:{s}",
    "{sign}{d} {m} {s:.2f}",
    "{letter}{d} {minutes:.5f}",
    "{d}°{minutes:.5f}' {letter}",
    "{d}-{m}-{s}{letter}",
    "{whole:.7f}{letter}",
    "{whole:.7f}° {letter}",
    "{sign}{whole:.7f}",
]


def assert_at(read, x=X, y=Y, within=1):
    np.testing.assert_allclose(read.tidy[["x", "y"]].T, [x, y], rtol=0, atol=within)


@settings(quick, max_examples=60)
@given(st.floats(-179, 179), st.floats(-70, 70), st.sampled_from(ANGLES), st.booleans(), st.booleans())
def test_degrees_read_back_in_every_notation_and_hemisphere(lon, lat, form, commas, joined):
    lons, lats = lon + np.array([0.0113, 0.0521, -0.0407]), lat + np.array([0.0311, -0.0253, 0.0149])
    east, north = ([angle(value, letters, form) for value in axis] for axis, letters in ((lons, "EW"), (lats, "NS")))
    east, north = ([text.replace(".", ",") if commas else text for text in axis] for axis in (east, north))
    columns = {"lat/lon": [*map("; ".join, zip(north, east, strict=True))]} if joined else {"lon": east, "lat": north}
    crs, table = f"+proj=laea +lat_0={lat:f} +lon_0={lon:f} +datum=WGS84", pd.DataFrame(columns).assign(date=DATES[0])
    assert_at(nests(table, crs, [-9000, -9000, 9000, 9000]), *converted(crs, lons, lats, "EPSG:4326"))


def each(form, x=X, y=Y):
    return [form.format(x=a, y=b) for a, b in zip(x, y, strict=True)]


ZONE_32 = [*converted("EPSG:32632")]
MIXED = [np.where([1, 0, 1, 0, 0, 1], own, other) for own, other in zip((X, Y), ZONE_32, strict=True)]
TABLES = {
    "WKT in degrees": {"geom": each("Point Z ({x} {y} 12)", LON, LAT)},
    "EWKT": {"the_geom": each("SRID=32632;POINT({x} {y})", *ZONE_32)},
    "GeoJSON": {".geo": [json.dumps({"type": "Point", "coordinates": xy}) for xy in zip(LON, LAT, strict=True)]},
    "polygons": {"shape": shapely.to_wkt(shapely.buffer(shapely.points(X, Y), 40))},
    "pairs": {"Location": each("({y:.6f}, {x:.6f})", LON, LAT)},
    "pairs, longitude first": {"GPS": each("{x:.6f},{y:.6f}", LON, LAT)},
    "pairs with letters": {"Position": each("N{y:.6f} E{x:.6f}", LON, LAT)},
    "pairs of metres": {"xy": each("{x}, {y}")},
    "UTM": {"UTM": each("32U {x:.0f}mE {y:.0f}mN", *ZONE_32)},
    "German": {"Rechtswert": X, "Hochwert": Y},
    "Spanish": {"Longitud": LON, "Latitud": LAT},
    "Japanese": {"経度": LON, "緯度": LAT},
    "prefixes": {"gps_lon_dd": LON, "gps_lat_dd": LAT},
    "O for east": {"lon": each("{x:.6f} O", LON), "lat": each("{y:.6f} N", y=LAT)},
    "letters in the wrong columns": {"lat": each("{x:.6f} E", LON), "lon": each("{y:.6f} N", y=LAT)},
    "km": {"x_km": np.divide(X, 1000), "y_km": np.divide(Y, 1000)},
    "counter": {"X": [3, 4, 8, 9, 11, 20], "easting": X, "northing": Y},
    "two counters": {"X": range(1, 7), "Y": range(1, 7), "lon": LON, "lat": LAT},
    "empty pair": {"X": [""] * 6, "Y": [""] * 6, "lon": LON, "lat": LAT},
    "zones": {"Huso": "31|32|31|32|32|31", "X": MIXED[0], "Y": MIXED[1]},
    "zones with bands": {"square": "31U|32U|31 U|32N|32U|31U", "X": MIXED[0], "Y": MIXED[1]},
    "one other zone": {"UTM zone": [32] * 6, "X": ZONE_32[0], "Y": ZONE_32[1]},
    "codes": {"srid": [32631, 32632, 32631, 32632, 32632, 32631], "X": MIXED[0], "Y": MIXED[1]},
    "datum in the header": dict(zip(("Longitude (ED50)", "Latitude (ED50)"), converted("EPSG:4230"), strict=True)),
    "one other datum": dict(zip(("lon", "lat"), converted("EPSG:4230"), strict=True)) | {"Bezug": ["ED 50"] * 6},
    "datum of metres": dict(zip("XY", converted("EPSG:23031"), strict=True)) | {"Datum": ["European 1950"] * 6},
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_in_any_notation_gives_the_same_places(name):
    assert_at(nests(finds(x=None, y=None, **TABLES[name])), within=2)


@pytest.mark.parametrize(
    ("text", "spot"),
    [
        ("TG 51409 13177", (651409.5, 313177.5, "EPSG:27700", 1)),
        ("nn166712", (216650, 771250, "EPSG:27700", 100)),
        ("HU47", (445000, 1175000, "EPSG:27700", 10000)),
        ("SU12P", (415000, 129000, "EPSG:27700", 2000)),
        ("O 15904 34671", (315904.5, 234671.5, "EPSG:29903", 1)),
        ("17RLH0973303602", (309733.5, 2703602.5, "EPSG:32617", 1)),
        ("01C EU 95196 76141", (595196.5, 1876141.5, "EPSG:32701", 1)),
        ("44QPG6953", (669500, 2153500, "EPSG:32644", 1000)),
        ("1kmE3950N3050", (3950500, 3050500, "EPSG:3035", 1000)),
        ("10kmE395N305", (3955000, 3055000, "EPSG:3035", 10000)),
    ],
)
def test_a_grid_reference_is_the_centre_of_its_square(text, spot):
    assert read_place(text) == spot


@pytest.mark.parametrize("text", ["A12", "2017/2018", "12,5", "14/07/2018", "3 4", "SU123", "50°61'N 4°E", "-5 N, 4 E"])
def test_other_texts_are_no_places(text):
    assert not looks_like_place(text)


@quick
@given(st.text() | st.text("0123456789 .,;/-°'\"NSEWOUmdkK", max_size=30) | st.text("1 ,N", min_size=60, max_size=90))
def test_any_text_is_a_finite_place_or_none(text):
    spot, degrees = read_place(text), read_angle(text)
    assert (spot is None or np.isfinite(spot[:2]).all()) and (degrees is None or abs(degrees.degrees) <= 360)


@pytest.mark.parametrize("crs", ["EPSG:28355", "+proj=utm +zone=55 +south +ellps=GRS80 +towgs84=0,0,0"])
def test_zones_are_known_by_their_parameters_and_keep_the_hemisphere(crs):
    x, y = 757213 + 9000 * np.arange(6), np.full(6, 6153088)
    east, north = converted("EPSG:28356", x, y, "EPSG:28355")
    table = finds(x=[*x[:3], *east[3:]], y=[*y[:3], *north[3:]], **{"MGA Zone": [55] * 3 + [56] * 3})
    assert_at(nests(table, crs, [200000, 6100000, 900000, 6200000]), x, y)


def test_zones_need_a_system_to_work_in():
    table = finds(x=MIXED[0], y=MIXED[1], zone="31|32|31|32|32|31")
    with pytest.raises(InputError, match=r"UTM zones 31, 32.*crs ="):
        nests(table, None)
    assert_at(nests(table, "EPSG:3035", None), *converted("EPSG:3035"))


@pytest.mark.parametrize(
    ("columns", "bounds", "message"),
    [
        ({"x": LON, "y": LAT}, [0, 0, 300000, 300000], 'look like degrees.*crs = "EPSG:4326"'),
        ({"x": LON, "y": LAT}, None, "look like degrees"),
        ({"x": "16.5|110.2|60.1|80|190.3|20", "y": [*range(20, 260, 40)]}, [0, 0, 3e5, 3e5], 'corner.*unit = "km"'),
        ({"x": range(1, 7)}, [0, 5560000, 60000, 5620000], '"x" counts the rows'),
    ],
)
def test_numbers_that_cannot_be_metres_are_refused_unless_the_study_insists(columns, bounds, message):
    with pytest.raises(InputError, match=message):
        nests(finds(**columns), None, bounds)
    assert len(nests(finds(**columns), None, bounds, unit="m").x) == 6


def test_a_row_in_degrees_among_metres_is_left_out():
    x, y = converted("EPSG:31370")
    read = nests(finds(x=[LON[0], *x[1:]], y=[LAT[0], *y[1:]]), "EPSG:31370", [0, 0, 300000, 250000])
    assert_at(read, x[1:], y[1:])


def test_finds_that_cannot_show_a_spread_are_warned_of():
    assert "within 5 m" in said(nests(finds(x=612347 + np.arange(6), y=[Y[0]] * 6)))
    assert "in one cell" in said(grid(finds(x=612347 + 500 * np.arange(6), y=[Y[0]] * 6)))
    counties = shapely.to_wkt(shapely.buffer(shapely.points(X, Y), 20000))
    assert "wider than a cell, up to 40,000 m" in said(grid(finds(x=None, y=None, WKT=counties)))
    assert "warning" not in said(grid(finds())) + said(nests(finds()))


def test_without_bounds_the_region_is_the_records_and_a_margin():
    read = nests(finds(), bounds=None)
    assert (read.origin, read.land.shape) == ((598000, 5562000), (64, 60)) and "no [region] bounds" in said(read)
    assert grid(finds(), bounds=None).grid.bounds == (580000, 5550000, 680000, 5640000)
    degrees = finds(x=None, y=None, lon=LON, lat=LAT)
    assert grid(degrees, "EPSG:4326", None, 0.25).grid.bounds == (4, 49.75, 5.75, 51.25)
    local = nests(degrees, None, None)
    assert np.hypot(local.x[1] - local.x[0], local.y[1] - local.y[0]) == pytest.approx(17786, abs=5)
    with pytest.raises(InputError, match=r"Add \[region\] bounds"):
        nests(finds()[:0], bounds=None)


def test_a_far_outlier_does_not_set_the_region():
    read = nests(finds(x=None, y=None, lon=[*LON[:5], LAT[5]], lat=[*LAT[:5], LON[5]]), bounds=None)
    assert len(read.x) == 5 and max(read.land.shape) < 70 and "among the others if x and y" in said(read)


@pytest.mark.parametrize("bounds", [None, [179.5, -17.25, 180.5, -16.5]])
def test_a_region_may_cross_longitude_180(bounds):
    table = finds(x=None, y=None, lon=[179.8, 179.9, 179.95, -179.95, -179.9, -179.8], lat=[-16.9] * 6)
    assert np.ptp(nests(table, None, bounds).x) == pytest.approx(42613, abs=10)
    assert np.ptp(grid(table, "EPSG:4326", bounds, 0.125).tidy.x) == pytest.approx(0.4)
