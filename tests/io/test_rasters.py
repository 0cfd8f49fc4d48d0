"""Rasters on a grid: their place, their side files, their codes for no data, and pixels finer than cells."""

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import CRS, Transformer
from rasterio import Affine
from rasterio.enums import ColorInterp

from jinvade.errors import InputError
from jinvade.io import overlay, rasters
from jinvade.io.coordinates import project_box
from jinvade.io.grids import Grid
from jinvade.io.no_data import find_codes
from jinvade.io.rasters import read_raster
from jinvade.io.study import FileSpec, Study
from jinvade.nests.study.maps import read_maps
from jinvade.nests.study.spec import Data

GRID = Grid("EPSG:28356", 440000, 6920000, 100, 4, 2)
HEAD = "ncols 2\nnrows 2\nxllcorner 440000\nyllcorner 6920000\ncellsize 100\n"
VRT = '<VRTDataset rasterXSize="1" rasterYSize="1"><VRTRasterBand dataType="Byte" band="1"/></VRTDataset>'
EIGHT = np.arange(1, 9).reshape(1, 2, 4)
ON_GRID = [[5, 1], [6, 2], [7, 3], [8, 4]]

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def study(tmp_path):
    return Study("study", "", tmp_path, {})


def tiff(study, bands, west=440000, north=6920200, size=100, crs=GRID.crs, dtype="float32", **keys):
    bands = np.array(bands, dtype)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    keys = {"transform": Affine(size, 0, west, 0, -size, north)} | keys
    with rasterio.open(study.folder / "m.tif", "w", dtype=dtype, crs=crs, **shape, **keys) as f:
        f.write(bands)
    return FileSpec(file="m.tif")


def edit(study):
    return rasterio.open(study.folder / "m.tif", "r+")


def text(study, name, content):
    (study.folder / name).write_text(content)
    return FileSpec(file=name)


def filled(*arguments, **keys):
    return np.nan_to_num(read_raster(*arguments, **keys), nan=-1).tolist()


@pytest.mark.parametrize("blank", ["-9999", "nan"])
def test_an_ascii_grid_is_x_first_and_northward(study, blank):
    values = read_raster(study, text(study, "m.asc", f"{HEAD}1 {blank}\n3 4\n"), GRID)
    assert np.nan_to_num(values).tolist() == [[3, 1], [4, 0], [0, 0], [0, 0]]
    assert "taken to be in the study's" in study.notes[0]


def test_an_ascii_grid_uses_its_prj(study):
    text(study, "m.prj", CRS(GRID.crs).to_wkt("WKT1_ESRI"))
    assert read_raster(study, text(study, "m.asc", f"{HEAD}1 2\n3 4\n"), GRID)[0, 0] == 3
    assert not study.notes


def test_rasters_align_by_position(study):
    spec = tiff(study, [[[1, 2, 255]]], 439920, 6920200, 200, nodata=255)
    assert np.nan_to_num(read_raster(study, spec, GRID))[:, 0].tolist() == [1, 2, 2, 0]
    assert "do not line up" in study.notes[0]


def test_a_raster_in_degrees_is_converted(study):
    middle, south, _, north = project_box([440200, 6920000, 440400, 6920200], GRID.crs, "EPSG:4326")
    spec = tiff(study, [[[1, 2]]], middle - 1, (south + north) / 2 + 0.5, 1, "EPSG:4326")
    assert read_raster(study, spec, GRID)[:, 0].tolist() == [1, 1, 2, 2]
    assert "converted from EPSG:4326" in study.notes[0]


def test_the_band_is_asked_for(study):
    spec = tiff(study, [[[1]], [[2]]], 440000, 6920400, 400)
    with pytest.raises(InputError, match="band = 1"):
        read_raster(study, spec, GRID)
    assert (read_raster(study, spec, GRID, band=2) == 2).all()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.asc", HEAD + "1 2\n3\n", "3 values for 2 by 2"),
        ("m.asc", HEAD + "1 2\n3 wood\n", "wood"),
        ("m.asc", HEAD.replace("440000", "0") + "1 2\n3 4\n", "does not overlap.*crs"),
        ("m.tif", VRT, "cannot be read as a raster"),
    ],
)
def test_bad_rasters(study, name, content, message):
    with pytest.raises(InputError, match=message):
        read_raster(study, text(study, name, content), GRID)


@pytest.mark.parametrize("name", ["m.prj", "m.PRJ"])
def test_a_prj_in_arcinfos_keywords(study, name):
    text(study, name, "Projection UTM\r\nZone 56\r\nDatum WGS84\r\nUnits METERS\r\nYshift 10000000\r\nParameters\r\n")
    grid = Grid("EPSG:32756", 440000, 6920000, 100, 2, 2)
    assert filled(study, text(study, "m.asc", f"{HEAD}1 2\n3 4\n"), grid) == [[3, 1], [4, 2]]
    assert not any("converted" in note or "taken to be" in note for note in study.notes)


def test_no_data_is_tested_before_scaling(study):
    spec = tiff(study, EIGHT, dtype="int16", nodata=2)
    with edit(study) as file:
        file.scales, file.offsets = [0.5], [-1]
    assert filled(study, spec, GRID) == [[1.5, -0.5], [2, -1], [2.5, 0.5], [3, 1]]
    assert np.isnan(read_raster(study, spec, GRID)).sum() == 1 and "scale of 0.5 and offset of -1" in study.notes[0]


def test_side_files_mean_what_they_do_to_gdal(study):
    spec = tiff(study, EIGHT, crs=None, transform=None, nodata=1)
    text(study, "m.TFW", "100\n0\n0\n-100\n440050\n6920150\n")
    band = '<PAMRasterBand band="1"><NoDataValue>7</NoDataValue><Offset>1</Offset><Scale>2</Scale></PAMRasterBand>'
    text(study, "m.tif.aux.xml", f"<PAMDataset><SRS>{CRS(GRID.crs).to_wkt('WKT1_GDAL')}</SRS>{band}</PAMDataset>")
    with rasterio.open(study.folder / "m.tif") as file:
        assert (file.bounds, file.scales, file.offsets, file.nodata) == (GRID.bounds, (2,), (1,), 7)
    assert filled(study, spec, GRID) == [[11, 3], [13, 5], [-1, 7], [17, 9]]
    assert study.hashes.keys() == {"m.tif", "m.TFW", "m.tif.aux.xml"} and "taken to be" not in str(study.notes)


def test_a_viewers_statistics_are_no_input(study):
    text(study, "m.tif.aux.xml", '<PAMDataset><PAMRasterBand band="1"><Metadata/></PAMRasterBand></PAMDataset>')
    assert filled(study, tiff(study, EIGHT), GRID) == ON_GRID
    assert study.hashes.keys() == {"m.tif"} and not study.notes


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.tfw", "100 0 0", "m.tfw: .*cannot be read"),
        ("m.tfw", "0 0 0 0 0 0", "no size"),
        ("m.tif.aux.xml", "<PAMDataset>", "aux.xml: .*cannot be read"),
        ("m.tif.msk", VRT, "cannot be read as a raster"),
        ("m.tif.ovr", VRT, "does not say where it lies"),
    ],
)
def test_bad_side_files(study, name, content, message):
    spec = tiff(study, EIGHT, transform=None)
    text(study, name, content)
    with pytest.raises(InputError, match=message):
        read_raster(study, spec, GRID)


@pytest.mark.parametrize("kind", ["internal", "beside", "alpha"])
def test_a_mask_and_a_no_data_value_both_count(study, kind):
    mask = np.where(EIGHT == 3, 0, 255).astype(np.uint8)
    spec = tiff(study, [*EIGHT, *mask] if kind == "alpha" else EIGHT, dtype="uint8", nodata=8)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind == "internal"), edit(study) as file:
        if kind == "alpha":
            file.colorinterp = ColorInterp.gray, ColorInterp.alpha
        else:
            file.write_mask(mask[0])
    assert filled(study, spec, GRID) == [[5, 1], [6, 2], [7, -1], [-1, 4]]


def test_four_yearly_bands_of_bytes_are_not_colours(study):
    spec = tiff(study, [*EIGHT, *EIGHT, *EIGHT, *0 * EIGHT], dtype="uint8")
    assert rasters.read_layer(study, spec, GRID, range(1, 5)).values[0].tolist() == ON_GRID


@pytest.mark.parametrize("fine", [1, 2])
def test_south_up_and_turned_rasters(study, fine):
    pixels, size = np.kron(EIGHT, np.ones((fine, fine))), 100 / fine
    spec = tiff(study, pixels[:, ::-1], transform=Affine(size, 0, 440000, 0, size, 6920000))
    assert filled(study, spec, GRID) == ON_GRID
    spec = tiff(study, pixels.transpose(0, 2, 1), transform=Affine(0, size, 440000, -size, 0, 6920200))
    assert filled(study, spec, GRID) == ON_GRID


@pytest.mark.parametrize(
    ("first", "west", "cell", "wanted"),
    [(0, -2, 1, [358, 359, 0, 1]), (-180, 178, 1, [358, 359, 0, 1]), (0, -3, 2, [357.5, 179.5, 1.5, 3.5])],
)
def test_longitudes_wrap(study, first, west, cell, wanted):
    spec = tiff(study, [[range(360)] * 2], first, 2, 1, "EPSG:4326")
    assert read_raster(study, spec, Grid("EPSG:4326", west, 0, cell, 4, 1))[:, 0].tolist() == wanted


def test_a_projected_region_across_longitude_180(study):
    spec = tiff(study, [[[1] * 1800 + [3] * 1800] * 20], -180, 1, 0.1, "EPSG:4326")
    grid = Grid("+proj=laea +lon_0=180 +datum=WGS84", -75_000, 0, 50_000, 3, 1)
    assert read_raster(study, spec, grid)[:, 0] == pytest.approx([3, 2, 1], abs=0.01)


@pytest.mark.parametrize("kind", ["parallel", "turned", "degrees"])
def test_finer_pixels_are_weighted_by_area(study, monkeypatch, kind):
    monkeypatch.setattr(overlay, "_TILE", 3 if kind == "parallel" else 64)
    monkeypatch.setattr(rasters, "_BLOCK", 6)
    pixels = np.random.default_rng(0).uniform(size=(14, 14))
    pixels[pixels < 0.2] = np.nan
    crs, transform = {
        "parallel": (GRID.crs, Affine(37, 0, 440011, 0, -41, 6920230)),
        "turned": (GRID.crs, Affine(40, 12, 439850, 12, -40, 6920250)),
        "degrees": ("EPSG:4326", Affine(0.0004, 0, 152.3901, 0, -0.0003, -27.8418)),
    }[kind]
    spec, (a, b, c, d, e, f) = tiff(study, [pixels], crs=crs, transform=transform), transform[:6]
    row, column = np.indices(pixels.shape)[..., None] + np.array([[0, 0, 1, 1], [0, 1, 1, 0]])[:, None, None]
    convert = Transformer.from_crs(crs, GRID.crs, always_xy=True).transform
    shapes = shapely.polygons(np.stack(convert(a * column + b * row + c, d * column + e * row + f), -1))
    x, y = GRID.centres(*np.indices((4, 2))[..., None, None])
    areas = shapely.area(shapely.intersection(shapely.box(x - 50, y - 50, x + 50, y + 50), shapes))
    total, within = np.nansum(areas * pixels, (2, 3)), 1e-6 if kind == "parallel" else 3e-3
    assert read_raster(study, spec, GRID) == pytest.approx(total / (areas * (pixels > 0)).sum((2, 3)), abs=within)
    assert read_raster(study, spec, GRID, rule="share") == pytest.approx(total / 100**2, abs=within)
    assert "the mean of its pixels" in str(study.notes) and "centre" not in str(study.notes)


def test_rounded_coordinates_give_no_data_to_a_neighbour(study):
    spec = tiff(study, np.ones((1, 6, 3)), size=33.3334)
    assert filled(study, spec, GRID)[:2] == [[1, 1], [-1, -1]]


def test_a_class_map_takes_the_commonest_class(study):
    cells = [[1, 1, 1, 1, 2, 5, 5, 5, 1], [0, 0, 0, 255, 3, 255, 3, 3, 3], [1, 1, 1, 1, 4, 4, 4, 4, 2], [2] * 8 + [255]]
    tiff(study, [np.hstack(np.reshape(cells, (4, 3, 3)))], north=6920100, size=100 / 3, dtype="uint8")
    assert read_maps(study, Data(nests="n.csv", land="m.tif"), GRID, {})[0][:, 0].tolist() == [1, 0, 4, 2]
    assert "commonest class" in study.notes[0] and study.notes[1].startswith("m.tif: 255 was read as no data.")
    tiff(study, [[[1, 1], [1, 40]]], size=50)
    with pytest.raises(InputError, match="holds 40"):
        read_maps(study, Data(nests="n.csv", land="m.tif"), GRID, {})


@pytest.mark.parametrize(
    ("dtype", "code"),
    [
        *(("float32", code) for code in (-9999, -999, -99, -999.9, 9999, -3.4028235e38, 3.4e38, 1e20, 9.96921e36)),
        *(("int16", -32768), ("int16", 32767), ("uint16", 65535), ("uint8", 255), ("uint8", 254), ("int8", -128)),
        *(("int32", -(2**31)), ("float64", -1.7976931348623157e308), ("float32", -np.inf), ("float32", 255)),
    ],
)
def test_a_code_is_found_before_averaging_and_scaling(study, dtype, code):
    spec = tiff(study, [[[10, 20], [60, code]]], size=50, dtype=dtype)
    with edit(study) as file:
        file.scales = [0.5]
    assert read_raster(study, spec, GRID)[0, 1] == 15 and "was read as no data" in study.notes[-1]


@pytest.mark.parametrize(
    ("dtype", "values"),
    [
        ("uint8", range(256)),
        ("uint8", [0, 0, 255, 255]),
        ("uint8", [3, 80, 140, 220, 255]),
        ("int16", [-99, -80, -3, 40, 120]),
        ("int16", [-10_200, -9999, -4000, 0]),
        ("int32", [0, 12, 9999, 25_000]),
        ("int16", [10, 120, 255]),
        ("int16", [0, 700, 800, 900]),
    ],
)
def test_a_value_amid_the_others_is_no_code(dtype, values):
    assert find_codes([np.array(values, dtype)], dtype)[0] == []


def test_a_literal_study_takes_the_stored_centre_and_no_side_file(study):
    spec = tiff(study, np.kron([[[-9999, -999, 7]]], [[0, 0, 0], [0, 1, 0], [0, 0, 0]]), size=100 / 3)
    with edit(study) as file:
        file.scales = [0.5]
    text(study, "m.tif.aux.xml", "not XML")
    study.literal = True
    assert [column[1] for column in filled(study, spec, GRID)] == [-1, -999, 7, -1]
    assert study.hashes.keys() == {"m.tif"}


def test_a_damaged_file_gets_a_message(study):
    spec, rng = tiff(study, np.kron(EIGHT, np.ones((2, 2))), size=50, compress="deflate"), np.random.default_rng(0)
    whole, refused = np.frombuffer((study.folder / "m.tif").read_bytes(), np.uint8), 0
    for _ in range(60):
        damaged = whole.copy()
        damaged[rng.integers(len(whole), size=3)] = rng.integers(256, size=3)
        (study.folder / "m.tif").write_bytes(damaged.tobytes())
        try:
            read_raster(study, spec, GRID)
        except InputError:
            refused += 1
    assert refused > 10
