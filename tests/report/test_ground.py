"""The ground beneath the maps, against places that are known."""

import io

import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from pyproj import Geod

import jinvade
from jinvade.io.coordinates import DEGREES, project
from jinvade.io.grids import Grid
from jinvade.report.backdrop import backdrop, unit
from jinvade.report.ground import Ground
from jinvade.report.layers import Shading
from jinvade.study import outline
from tests.report.grounds import at, working
from tests.resumed import STORED

pytestmark = [pytest.mark.xdist_group("maps"), pytest.mark.filterwarnings("error::RuntimeWarning")]


def drawn(ax):
    """The parts of the backdrop by their names, the texts of its marks, and the marks' lines."""
    renderer = FigureCanvasAgg(ax.figure).get_renderer()
    ax.figure.draw(renderer)
    (marks,) = (list(each.parts(renderer)) for each in ax.artists)
    texts = {part.get_text(): part for part in marks if isinstance(part, Text)}
    return {part.get_gid(): part for part in ax.patches}, texts, [part for part in marks if not isinstance(part, Text)]


def figure_of(ground):
    return backdrop(Figure().add_subplot(), ground)


@pytest.mark.parametrize(
    ("crs", "width", "land", "sea", "town"),
    [
        ("EPSG:28356", 1e5, (152.9, -27.5), (153.25, -27.3), "Brisbane"),
        ("EPSG:3460", 2e5, (-179.95, -16.8), (-179.7, -16.3), "Labasa"),
        (DEGREES, 3, (180.05, -16.8), (180.3, -16.3), "Labasa"),
        ("EPSG:5070", 6e5, (-80, 41), (-81, 42.2), "Detroit"),
        ("EPSG:3577", 5e6, (134, -25), (130, -35), "Perth"),
    ],
)
def test_land_water_and_towns_are_where_they_are_on_earth(crs, width, land, sea, town):
    ground = at(crs, *land, width)
    water = ground.landmarks.water
    assert shapely.contains_xy(water, *working(crs, *sea)) and not shapely.contains_xy(water, *working(crs, *land))
    parts, texts, _ = drawn(figure_of(ground))
    assert {"water", "coasts"} <= set(parts) and town in texts


@pytest.mark.parametrize(("crs", "width"), [("EPSG:32601", 1e5), (DEGREES, 3)])
def test_no_coast_runs_across_the_land_at_the_antimeridian(crs, width):
    ground = at(crs, 180, 67, width)
    assert ground.landmarks.lines["coasts"].distance(shapely.Point(ground.centre)) > width / 10


def test_borders_run_through_known_places():
    lines = at("EPSG:31370", 5, 50.3, 2.5e5).landmarks.lines
    assert lines["countries"].distance(shapely.Point(working("EPSG:31370", 6.0208, 50.7543))) < 1500  # Vaalserberg
    assert lines["countries"].distance(shapely.Point(working("EPSG:31370", 4.87, 50.47))) > 25_000  # Namur
    assert "states" not in lines and "coasts" in lines
    four_corners = at("EPSG:32612", -109.0452, 36.999, 1e5)
    assert four_corners.landmarks.lines["states"].distance(shapely.Point(four_corners.centre)) < 1500


@pytest.mark.parametrize(("crs", "width"), [("EPSG:28355", 4e4), ("EPSG:3857", 4e4), (DEGREES, 0.4)])
def test_the_scale_bar_is_true_on_the_ground_after_a_zoom_too(crs, width):
    ax = figure_of(at(crs, 147.3, -42.9, width))
    for _ in range(2):
        _, texts, (bar, *_) = drawn(ax)
        longitude, latitude = project(*bar.get_xydata().T * unit(crs), crs, DEGREES)
        length, name = next(iter(texts)).split()
        metres = Geod(ellps="WGS84").line_length(longitude, latitude)
        assert metres == pytest.approx(float(length) * {"km": 1000, "m": 1}[name], rel=0.005)
        ax.margins(-0.47)
    assert name == "m"


def test_degrees_are_written_where_they_are():
    crs = "EPSG:3460"
    texts = drawn(figure_of(at(crs, 180, -16.7, 2e5)))[1]
    for text, axis, value in (("179.5°E", 0, 179.5), ("179.5°W", 0, -179.5), ("17°S", 1, -17)):
        assert project(*1000 * np.array(texts[text].xy)[:, None], crs, DEGREES)[axis] == pytest.approx(value, abs=1e-4)
    ax = figure_of(at(DEGREES, 180, -60, 4))
    assert ax.xaxis.get_major_formatter()(181, 0) == "179°W" and ax.get_aspect() == pytest.approx(2, rel=0.005)


def test_a_tiny_region_has_no_coast_but_says_where_it_is():
    parts, texts, _ = drawn(figure_of(at("EPSG:32737", 39.7289, -5.0837, 400)))
    assert not parts and any(text.endswith(" km south of Wete") for text in texts)


@pytest.mark.parametrize(("crs", "corner"), [(None, 0), ("EPSG:32632", 5e7)])
def test_a_region_with_no_place_on_earth_has_only_its_outline_and_scale(crs, corner):
    box = (corner, corner, corner + 5e4, corner + 4e4)
    parts, texts, _ = drawn(figure_of(Ground(crs, box, shapely.box(*box))))
    assert set(parts) == {"veil", "outline"} and [*texts] == ["10 km"]


def test_the_view_grows_to_hold_what_is_drawn_later():
    ax = figure_of(at("EPSG:28356", 153, -27.5, 4000))
    ax.scatter([510], [6958])
    assert ax.get_xlim() == pytest.approx((498, 510))


@pytest.mark.parametrize(("model", "draw"), [("nests", "heat_map"), ("grid", "cell_map"), ("patches", "patch_map")])
def test_results_that_were_stored_with_no_outline_still_draw(model, draw):
    ax = getattr(jinvade.plot, draw)(jinvade.load(STORED / model / "result-1"), ax=Figure().add_subplot())
    parts, texts, _ = drawn(ax)
    assert ("outline" in parts) == (model != "patches") and any("°" in text for text in texts)
    for form in ("svg", "pdf"):
        ax.figure.savefig(io.BytesIO(), format=form)


def test_the_outline_of_cells_is_exact_until_they_are_too_scattered():
    grid, used = Grid(None, 100, 200, 10, 4, 3, 2), np.ones((4, 3), bool)
    used[1, 1] = used[3, 2] = False
    assert outline.of_cells(grid, used).equals(
        shapely.box(*grid.bounds) - shapely.box(110, 220, 120, 240) - shapely.box(130, 240, 140, 260)
    )
    grid, used = Grid(None, 0, 0, 1, 900, 700), np.random.default_rng(0).random((900, 700)) < 0.3
    used[:, 350:] = False
    shape = outline.of_cells(grid, used)
    assert shapely.get_num_coordinates(shape) < 30_000 and shape.area < 0.52 * used.size
    assert shapely.contains_xy(shape, *grid.centres(*np.nonzero(used))).all()


def test_a_stored_outline_is_cut_to_the_region_and_thinned():
    circle, grid = shapely.Point(0, 0).buffer(1e4, quad_segs=20_000), Grid(None, 0, -2e4, 1000, 20, 40)
    constants = xr.Dataset(outline.stored(circle, grid))
    assert constants.nbytes < 350_000 and not outline.stored(None) and outline.restored(xr.Dataset()) is None
    assert outline.restored(constants).hausdorff_distance(circle & shapely.box(*grid.bounds)) < 1
    constants["outline"].attrs["format"] += 1
    with pytest.raises(jinvade.InputError, match="newer jinvade"):
        outline.restored(constants)


def test_an_outline_of_the_first_format_opens():
    with xr.open_dataset(STORED / "outline-1.nc", engine="h5netcdf") as constants:
        assert outline.restored(constants).equals(shapely.box(0, 0, 400, 300) - shapely.box(100, 100, 200, 200))


@pytest.mark.parametrize("nests", [0.02, 3, 50_000])
@pytest.mark.parametrize("background", [0, 0.3])
def test_faint_tails_do_not_flood_the_map(nests, background):
    values = 1 / (1 + np.hypot(*np.indices((100, 100)) - 50.0) ** 2) ** 2
    values = nests * ((1 - background) * values / values.sum() + background / values.size)[None]
    shading = Shading.of_counts(values)
    shaded = shading.classes(values) > 0
    assert shaded.mean() < 0.1 and values[shaded].sum() > 0.9 * (1 - background) * nests
    assert 4 <= len(shading.levels) <= 7 and 1 <= max(values.max(), 0.01) / shading.levels[-1] < 11


@pytest.mark.parametrize(("value", "shade"), [(0, 0), (4e-5, 1), (2, 4)])
def test_an_even_spread_is_pale_unless_it_holds_many_nests(value, shade):
    values = np.full((2, 9, 9), value, float)
    assert (Shading.of_counts(values).classes(values) == shade).all()
