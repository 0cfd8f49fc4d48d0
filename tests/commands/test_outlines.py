"""A study's own outline, from its file through the stored result to the report."""

import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure

import jinvade
from jinvade.commands.studies import open_study
from jinvade.io.results import group, write
from jinvade.study.outline import restored
from tests.nests import made
from tests.nests.made import SOUTH, WEST, history
from tests.resumed import STORED

pytestmark = pytest.mark.xdist_group("maps")
PARK = shapely.Polygon([(WEST - 500, SOUTH + 33), (WEST + 3777, SOUTH + 444), (WEST + 1111, SOUTH + 2888)])
REGION = shapely.box(WEST, SOUTH, WEST + 4000, SOUTH + 3000)


def drawn_outline(ax):
    (patch,) = (each for each in ax.patches if each.get_gid() == "outline")
    return shapely.Polygon(1000 * patch.get_path().vertices)


def test_a_nest_fit_keeps_what_its_mask_and_its_polygons_both_cover(tmp_path):
    study, west = made.study([(1200, 900, "2021-03")]), shapely.box(WEST, SOUTH, WEST + 2345, SOUTH + 3000)
    study["region"]["mask"] = pd.DataFrame({"WKT": [PARK.wkt]})
    study["data"]["land"] = pd.DataFrame({"WKT": [west.wkt, (REGION - west).wkt], "class": [1, 0]})
    write(made.result(study, [history([(1200, 900, -1, 14, 1), (1300, 800, 3)])]), tmp_path)
    ax = jinvade.plot.heat_map(jinvade.load(tmp_path), ax=Figure().add_subplot())
    assert drawn_outline(ax).hausdorff_distance(PARK & west) < 1e-3


def test_a_map_of_points_gives_no_outline():
    study = made.study()
    study["data"]["land"] = pd.DataFrame({"WKT": [f"POINT ({WEST + 50} {SOUTH + 50})"], "class": [1]})
    assert open_study(study)[1].inputs.outline is None


def patch_study(outline, **data):
    folder = STORED / "patches" / "study"
    data = {"surveys": str(folder / "surveys.csv"), "patches": str(folder / "patches.csv"), "outline": outline} | data
    return {"model": "patches", "data": data, "fit": {"method": "latent"}, "priors": {"dispersal": 200}}


def in_degrees(*box):
    return {"file": pd.DataFrame({"WKT": [shapely.box(*box).wkt]}), "crs": "EPSG:4326"}


def test_a_patch_fit_keeps_its_outline_and_its_page_has_a_map(tmp_path, browser):
    study = patch_study(in_degrees(-122.21, 37.39, -122.195, 37.41))
    assert "leaves out 1 of the patches" in jinvade.check(study, figure=tmp_path / "inputs.png")
    jinvade.fit(study, tmp_path / "fit", chains=1, sweeps=16)
    assert restored(group(jinvade.load(tmp_path / "fit"), "constant_data")).area == pytest.approx(
        1328 * 2220, rel=0.001
    )
    page, problems = browser(tmp_path / "fit" / "report.html")
    page.locator(".view").scroll_into_view_if_needed()
    site = page.locator(".sites > :nth-child(4)").bounding_box()
    page.mouse.move(site["x"] + site["width"] / 2, site["y"] + site["height"] / 2)
    assert "<script>alert(1)</script>: " in page.inner_text(".readout")
    assert page.locator(".outline").is_visible() and not problems


def test_an_outline_that_cannot_be_drawn_is_refused():
    for box in ((-122.3, 37.39, -122.25, 37.41), (10, 50, 11, 51)):
        with pytest.raises(jinvade.InputError, match="holds none of the patches"):
            open_study(patch_study(in_degrees(*box)))
    with pytest.raises(jinvade.InputError, match="holds no polygons"):
        open_study(patch_study(pd.DataFrame({"x": [1], "y": [2]})))
    surveys = pd.DataFrame({"patch": [1, 2, 1, 2], "date": [2020, 2020, 2021, 2021], "detected": 1})
    with pytest.raises(jinvade.InputError, match="have no places"):
        open_study(patch_study(in_degrees(0, 0, 1, 1), patches=None, surveys=surveys) | {"region": {"segment": 100}})
