"""A study's own outline, from its file through the stored result to the report."""

import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure

import jinvade
from jinvade.commands.studies import open_study
from jinvade.io.results import write
from tests.nests import made
from tests.nests.made import SOUTH, WEST, history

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
