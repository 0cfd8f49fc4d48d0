"""The report and the maps, from histories whose answers are known."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pyproj import Transformer

import jinvade
from jinvade import nests as model
from jinvade.io.maps import geometries
from jinvade.nests import Fate
from jinvade.nests.report import checks, headlines
from jinvade.nests.report.replacement import replacement
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.immature_edges import immature_edges
from jinvade.nests.study.jump_distances import jump_table
from tests.nests import made
from tests.nests.made import SOUTH, WEST, history
from tests.resumed import FIGURES

pytestmark = pytest.mark.xdist_group("report")
FINDS = [(2000 + 10 * k, 1500, "2021-03") for k in range(5)]
THINNING = [(x, y, -1, 14, Fate.PUBLIC) for x, y, _ in FINDS] + [(2050, 1550, -1), (350, 2850, 10), (3950, 50, 10)]
YOUNG = [(1250, 650, 22)] * 2


@pytest.fixture(scope="module")
def thinning(tmp_path_factory):
    """Five central nests are found, while two far ones mature. Half of the histories hold a young one too."""
    study = made.study(FINDS, [(2050, 1550, "2021-04", "search"), (2150, 1550, "2021-04", "treat")])
    study["data"]["nests"] = {"file": study["data"]["nests"].rename(columns={"x": "<script>x"}), "x": "<script>x"}
    fit = made.result(study, [history(THINNING + YOUNG * (k % 2)) for k in range(40)])
    return fit, jinvade.write_report(fit, tmp_path_factory.mktemp("report"))


def test_the_opening_warns_that_fewer_nests_hide_a_wider_range(thinning):
    text = str(thinning[0])
    assert text.index("Fewer nests, but a wider range") < text.index("How many nests")
    assert "3 mature" in text and "Are numbers falling? Yes. The mature nests went from 6 to 3" in text
    assert (
        "advancing? Yes. Over the last year:\n  North: 1,300 m a year outward. The chance that it advanced is over"
        in text
    )
    assert "South: 1,400 m a year outward" in text and "East: 1,900 m a year outward" in text


def test_the_maps_put_known_nests_in_the_right_cells(tmp_path):
    fit = made.result(made.study(FINDS), [made.lineage(THINNING + YOUNG * k) for k in range(2)])
    folder, to_degrees = (
        jinvade.write_report(fit, tmp_path).parent / "maps",
        Transformer.from_crs(28356, 4326, always_xy=True).transform,
    )
    with rasterio.open(folder / "mature.tif") as raster:
        assert (
            raster.descriptions == ("2020-12", "2021-12") and raster.crs.to_epsg() == 28356 and raster.res == (100, 100)
        )
        places = [(WEST + x, SOUTH + y) for x, y in ((2050, 1550), (350, 2850), (3950, 50))]
        assert np.array_equal(list(raster.sample(places)), [[6, 1], [0, 1], [0, 1]]) and raster.read(2).sum() == 3
    with rasterio.open(folder / "now.tif") as raster:
        assert raster.descriptions == ("mature", "immature", "chance")
        assert next(raster.sample([(WEST + 1250, SOUTH + 650)])).tolist() == [0, 1, 0.5]
    features = json.loads((folder / "chance.geojson").read_text())["features"]
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    (holder,) = np.flatnonzero(shapely.contains_xy(shapes, *to_degrees(WEST + 1250, SOUTH + 650)))
    assert features[holder]["properties"] == {"2020-12": 0, "2021-12": 0.5} and len(features) == 4
    assert all(shape.exterior.is_ccw for shape in shapes)


def test_the_immature_edges_and_the_jumps_are_written(thinning):
    edges, jumps = (pd.read_csv(thinning[1].parent / name) for name in ("immature-edges.csv", "jumps.csv"))
    assert edges.iloc[-1][["date", "quantity", "median", "no_nests"]].tolist() == ["2021-12", "west", WEST + 1250, 0.5]
    assert jumps.query("along == 'x' and percent == 50")["median"].item() == pytest.approx(50 * np.log(2), rel=1e-3)


def test_the_cell_size_can_be_set_and_plain_metres_give_no_geojson(tmp_path):
    nests = [THINNING[0], (1490, 10, -1), (1510, 2990, -1), (1600, 2600, -1)]
    fit = made.result(made.study(FINDS[:1], crs=None), [made.lineage(nests)])
    jinvade.write_report(fit, tmp_path, map_cell=750)
    with rasterio.open(tmp_path / "maps" / "mature.tif") as raster:
        values = raster.read(2)
        assert raster.crs is None and values.shape == (4, 6) and (values[3, 1], values[0, 2], values.sum()) == (1, 2, 3)
    assert not list(tmp_path.glob("maps/*.geojson"))
    for cell in (0, 0.01, np.nan):
        with pytest.raises(jinvade.InputError, match="--map-cell"):
            jinvade.write_report(fit, tmp_path, map_cell=cell)


def test_a_cell_on_the_antimeridian_is_cut_in_two():
    x, y = Transformer.from_crs(4326, 3460, always_xy=True).transform(180, -17)
    shape = shapely.from_geojson(geometries(shapely.box([x - 500], y, x + 500, y + 1000), "EPSG:3460")[0])
    assert len(shape.geoms) == 2 and shape.area < 1e-3


def test_the_page_works_offline_and_the_slider_moves(thinning, browser):
    page, problems = browser(thinning[1], width=375)
    before = page.locator(".map image").first.get_attribute("href")
    assert page.inner_text(".map output") == "2021-12" and not page.locator(".map path.layer").get_attribute("d")
    page.locator(".map input[type=range]").fill("14")
    assert page.inner_text(".map output") == "2021-03" and "Found in this month: 5" in page.inner_text(
        ".map figcaption"
    )
    assert page.locator(".map image").first.get_attribute("href") != before
    assert page.locator(".map path.layer").get_attribute("d").count("M") == 5
    assert 'x = "<script>x"' in page.inner_text("pre")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.pdf().startswith(b"%PDF") and not problems


def test_each_figure_returns_the_axes_that_it_drew_on(thinning):
    calls = {"counts": (), "spread": (), "edge": ("west",), "heat_map": ("2020-12",), "jumps": (), "check": ("place",)}
    calls |= {"prior": ("rate",), "trace": ("mature 2021-12",), "tree": (), "introductions": (), "offspring": ()}
    assert {*calls, "forecast", "narrowing"}.union(*FIGURES.values()) == set(jinvade.plot.__all__)
    for name, arguments in calls.items():
        axes = Figure().add_subplot()
        assert getattr(jinvade.plot, name)(thinning[0], *arguments, ax=axes) is axes and axes.get_title("left")
    assert isinstance(jinvade.plot.counts(thinning[0]), Axes)
    with pytest.raises(jinvade.InputError, match="north"):
        jinvade.plot.edge(thinning[0], "norht")


def test_the_jump_figure_and_table_show_the_law_of_simulated_jumps():
    fit = made.result(made.study(), [history([(10, 10, -1)])], jump_scale_y=400.0)
    dx, dy = np.random.default_rng(0).exponential([[50], [400]], (2, 100_000))
    lengths = {"line": np.hypot(dx, dy), "x": dx, "y": dy}
    for along, shown in {"line": ["line"], "y": ["y"], "axes": ["x", "y"]}.items():
        for name, line in zip(
            shown, jinvade.plot.jumps(fit, ax=Figure().add_subplot(), along=along).lines, strict=True
        ):
            assert np.allclose(line.get_ydata(), (lengths[name][:, None] > line.get_xdata()).mean(0), atol=0.007)
    for row in jump_table(Fitted(fit)).itertuples():
        assert np.mean(lengths[row.along] < row.median) == pytest.approx(row.percent / 100, abs=0.007)


@pytest.mark.parametrize("maturation", [8, 30])
def test_the_immature_edges_of_a_result_are_those_of_its_history(maturation):
    rng, study = np.random.default_rng(0), made.study(species={"maturation": maturation})
    founded = rng.choice([-1, 0, 1, 2, 14, 15, 20, 23], 40)
    ended = np.minimum(founded + rng.integers(0, 14, 40), 24)
    fate = np.where(ended == founded, Fate.FAILED, Fate.UNTOUCHED)
    nests = history(zip(*rng.uniform(0, 3000, (2, 40)), founded, ended, fate, strict=True))
    world = model.World(shape=(40, 30), cell=100, steps=24, maturation=maturation, undetectable=6, arrivals=True)
    expected = jax.jit(model.boundary, static_argnames="edges_of")(
        model.Nests(**nests, alive=np.ones(40, bool)), world, edges_of="immature"
    )
    fit = made.result(study, [nests])
    for side, corner in {"north": SOUTH, "south": SOUTH, "east": WEST, "west": WEST}.items():
        drawn = jinvade.plot.edge(fit, side, ax=Figure().add_subplot(), stage="immature").lines[0].get_ydata()
        assert np.allclose(1000 * drawn - corner, getattr(expected, side), atol=0.01, equal_nan=True)
    assert np.array_equal(immature_edges(Fitted(fit)).no_nests[::4], expected.immature == 0)


@pytest.mark.parametrize("searched", [False, True])
def test_replacement_matches_its_closed_form(searched):
    months = pd.period_range("2021-01", "2021-12", freq="M").astype(str)
    effort = [(2050, 1550, month, action) for month in months for action in ("search", "treat")] * searched
    nests = [(2050, 1550, founded) for founded in range(-1, 24, 3)]
    fit = made.result(made.study(effort=effort), [history(nests)], search=0.2, treatment=0.1)
    young, old = (0.9, 0.9 * 0.8 * 0.9) if searched else (1, 0.9)
    assert replacement(Fitted(fit)) == pytest.approx(0.2 * young**5 * old**3 / (1 - old), rel=1e-4)


@pytest.mark.parametrize("seasonal", [False, True])
def test_the_predictive_check_passes_a_truth_and_notices_a_season(seasonal):
    world = model.World(shape=(40, 30), cell=100, steps=24, maturation=8, undetectable=6, initial=(0, 0, 4000, 3000))
    params = model.Params(
        **made.PARAMS, initial=600, search=0.3, treatment=0.1, public_season=[1, 1 + 9 * seasonal] * 6
    )
    run = jax.device_get(model.simulate(jax.random.key(0), params, world, capacity=4000, strategy=model.Strategy(0, 1)))
    dates, finds = pd.period_range("2020-01", periods=24, freq="M").astype(str), run.data.finds
    visits = zip(("search", "treat"), run.data.effort.visits(world), strict=True)
    study = made.study(
        zip(
            finds.x[finds.alive].astype(float),
            finds.y[finds.alive].astype(float),
            dates[finds.step[finds.alive]],
            strict=True,
        ),
        [(100 * i + 50, 100 * j + 50, dates[step], action) for action, rows in visits for i, j, step in rows],
    )
    study["data"]["nests"]["found_by"] = np.where(finds.by_search[finds.alive], "search", "public")
    truth = {
        name: getattr(run.nests, name)[run.nests.alive] for name in ("x", "y", "founded", "ended", "fate", "parent")
    }
    fit = made.result(study, [truth], search=0.3, treatment=0.1)
    check = checks.predictive_check(Fitted(fit))
    assert not run.full and ("misses the season" in str(fit)) == seasonal
    assert seasonal or not checks.outside(check.real.by_step.sum(1), check.replicates.by_step.sum(2), 0.005).any()


def test_an_annual_species_is_judged_in_its_last_season():
    species = {"breeding_months": [3], "undetectable": 2, "maturation": 12, "lifespan": 16}
    fitted = Fitted(made.result(made.study(species=species), [history([(9, 9, 2, 18, Fate.UNTOUCHED)])]))
    assert fitted.calendar.labels[headlines.latest_mature(fitted)] == "2021-06"


def test_the_answers_follow_their_chances_and_a_speed_with_two_peaks_is_given_as_a_range():
    """A ninth of the histories lose a nest and the rest keep both, while half gain a far one in the north."""
    old = [(2000, 1500, -1), (2000, 1600, -1)]
    histories = [history(old)] * 4 + [history([*old, (2000, 2900, 10)])] * 4
    fit = made.result(made.study(), [*histories, history([old[0], (*old[1], 20, Fate.TREATED)])])
    answers = {answer.question: answer for answer in headlines.answers(Fitted(fit))}
    trend, edges = answers["Are numbers falling?"].text, answers["Is each edge advancing?"]
    assert trend.startswith("Probably not. ") and trend.endswith("they fell is 11%, and that they rose, 44%.")
    assert edges.text == "It is not clear in the north. No in the south, east and west. Over the last year:"
    assert edges.details[:2] == (
        "North: between 100 m a year inward and 1,300 m a year outward. The chance that it advanced is 44%.",
        "South: no movement. The chance that it advanced is under 1%.",
    )
    assert answers["What share was never found?"].text.startswith("Nothing was found")


def test_every_row_of_the_parameters_can_be_drawn_and_years_go_by_number_or_by_date():
    study = made.study(priors={"public_year": "LogNormal(0, 0.3)", "public_season": "Dirichlet(2)"})
    fit = made.result(study, [history([(10, 10, -1)])] * 2, public_year=[0.5, 1.5], public_season=np.arange(1, 13))

    def drawn(name):
        return jinvade.plot.trace(fit, name, ax=Figure().add_subplot()).lines[0].get_ydata()[0]

    assert [drawn(name) for name in fit.parameters.name] == pytest.approx(list(fit.parameters["mean"]))
    assert [drawn(f"public_year[{label}]") for label in (1, 2, 2020, 2021)] == [0.5, 1.5, 0.5, 1.5]
    for label in (0, 3, 2022):
        with pytest.raises(jinvade.InputError, match="no quantity"):
            drawn(f"public_year[{label}]")
