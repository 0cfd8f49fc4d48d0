"""Where to search next: ranked cells, compact areas, and the ranked searches of a plan."""

import json

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from pyproj import Transformer
from scipy import ndimage

import jinvade
from jinvade.nests import Fate
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.ranking import Ranking, rank_cells
from jinvade.nests.study.search_areas import in_blocks, search_areas
from tests.nests import made
from tests.nests.made import SOUTH, WEST, history

pytestmark = pytest.mark.xdist_group("forecast")
FIND, BARREN = (150, 150, "2021-01"), {"rate": 1e-12, "public": 0}


def with_ancestors(places, finds=(FIND,), **params):
    """Histories whose hidden nests stand at these places, and are ancestors of the finds."""
    found = [(x, y, 4, 12, Fate.PUBLIC) for x, y, _ in finds]
    histories = [made.lineage([*found, *((x, y, -1) for x, y in own)]) for own in places]
    return made.result(made.study(finds), histories, **BARREN | params)


@pytest.fixture(scope="module")
def two_nests():
    """One nest is in every history, one in a quarter, and one in a single history."""
    return with_ancestors([[(1250, 1050), *[(3550, 2550)] * (k % 4 == 0), *[(50, 2950)] * (k == 1)] for k in range(40)])


def test_the_best_cells_are_those_with_findable_nests(two_nests, tmp_path):
    forecast = jinvade.forecast(two_nests, {"costs": {"search": 25}}, tmp_path, years=0.1, draws=1, search_budget=80)
    cells = pd.read_csv(tmp_path / "next-search.csv")
    assert (cells.x - WEST).tolist() == [1250, 3550, 50] and (cells.y - SOUTH).tolist() == [1050, 2550, 2950]
    assert cells.expected_finds.tolist() == pytest.approx([1, 0.25, 0]) and cells.draws.tolist() == [40, 10, 1]
    assert cells.few_draws.tolist() == [False, False, True]
    assert forecast.run["next_search"]["expected_finds"] == pytest.approx(1.25)
    first = json.loads((tmp_path / "next-search.geojson").read_text())["features"][0]
    centre = Transformer.from_crs(28356, 4326, always_xy=True).transform(WEST + 1250, SOUTH + 1050)
    assert np.allclose(np.mean(first["geometry"]["coordinates"][0][:4], 0), centre, atol=1e-6)


def test_expected_finds_are_not_inflated_by_the_choice_of_lucky_cells():
    """Each of the 1,200 cells is as good as any other, so the best 100 hold a twelfth of the 6 nests."""
    places = np.random.default_rng(0).uniform(0, (4000, 3000), (200, 6, 2))
    table = rank_cells(Fitted(with_ancestors(places.tolist())), 100, np.ones(200)).table
    assert table.chance.sum() > 1.2 and abs(table.expected_finds.sum() - 0.5) < 3 * (0.5 / 200) ** 0.5
    assert table.expected_finds.is_monotonic_decreasing


def test_blocks_prefer_a_rich_patch_to_a_single_richer_cell():
    values = np.zeros((20, 20))
    values[2, 2], values[10:13, 5:11] = 5, 1
    chosen = in_blocks(values, np.ones((20, 20), bool), 18, 3)
    assert chosen.sum() == 18 and chosen[10:13, 5:11].all()


@pytest.mark.parametrize(("seed", "cells", "hectares"), [(0, 100, 25), (1, 7, 25), (2, 600, 12), (3, 40, 0.2)])
def test_areas_are_connected_small_disjoint_and_on_land(two_nests, seed, cells, hectares):
    fitted, rng = Fitted(two_nests), np.random.default_rng(seed)
    fitted.land = (rng.random((40, 30)) > 0.1).astype(int)
    values = ndimage.gaussian_filter(rng.random((40, 30)), 3) ** 20 * fitted.land
    best = np.argsort(-values.ravel())[:cells]
    ranking = Ranking(pd.DataFrame({"expected_finds": values.ravel()[best]}), best, np.zeros(0), values, values)
    table, shapes = search_areas(fitted, ranking, hectares)
    assert {shape.geom_type for shape in shapes} == {"Polygon"} and table.hectares.max() <= max(hectares, 1)
    assert np.allclose(shapely.area(shapes), 1e4 * table.hectares) and cells - 2 <= table.hectares.sum() <= cells
    inside = shapely.contains_xy(shapely.union_all(shapes), *fitted.grid.centres(*np.indices((40, 30))))
    assert inside.sum() == table.hectares.sum() and fitted.land[inside].all()
    assert table.expected_finds.sum() == pytest.approx(values[inside].sum())
    assert values[inside].sum() > 0.8 * values.ravel()[best].sum() * inside.sum() / cells
    assert shapely.contains_xy(shapes, table.x, table.y).all()


def test_the_areas_open_as_geojson_and_gpx(tmp_path):
    fit = with_ancestors([[(1250, 1050), (3550, 2550), (3550, 2550)]] * 2)
    forecast = jinvade.forecast(fit, {}, tmp_path, years=0.1, draws=1, search_cells=18)
    drawn = shapely.from_wkb(pyogrio.raw.read(tmp_path / "search-areas.geojson")[2])
    for layer in ("waypoints", "tracks"):
        _, _, shapes, (names,) = pyogrio.raw.read(tmp_path / "search-areas.gpx", layer=layer, columns=["name"])
        assert names.tolist() == ["Area 1", "Area 2"] and shapely.dwithin(drawn, shapely.from_wkb(shapes), 1e-7).all()
    assert shapely.hausdorff_distance(shapely.boundary(drawn), shapely.from_wkb(shapes)).max() < 1e-6
    to_degrees = Transformer.from_crs(28356, 4326, always_xy=True).transform
    assert shapely.contains_xy(drawn, *to_degrees(WEST + np.array([3550, 1250]), SOUTH + np.array([2550, 1050]))).all()
    assert forecast.tables["search-areas"].expected_finds.tolist() == pytest.approx([2, 1])
    assert "2 compact areas" in str(forecast)
    jinvade.forecast(made.result(made.study(crs=None), [history([])]), {}, tmp_path, years=0.1, draws=1, overwrite=True)
    assert not [*tmp_path.glob("*.gpx"), *tmp_path.glob("*.geojson")]


def monthly(forecast, plan, quantity):
    change = np.diff(forecast.trajectory.query("plan == @plan and quantity == @quantity")["mean"], prepend=0)
    return {int(k) + 1: change[k] for k in np.flatnonzero(change)}


def test_ranked_searches_move_on_skip_what_crews_will_work_and_keep_their_money():
    """Crews owe the second find a visit in months 1 and 2, and its cell holds the most hidden nests."""
    nests = [(1250, 1050)] * 3 + [(3550, 2550)] * 2 + [(50, 2950)]
    fit = with_ancestors([nests] * 2, [FIND, (1250, 1050, "2021-12")])
    base = {"chances": {"search": 1}, "costs": {"search": 10}, "ranked": {"cells": 1, "rounds": [1, 14]}}
    reactive = {"search_radius": 150, "follow_up": [1, 2], "after_search": False}
    plans = [
        base | {"name": "alone"},
        base | {"name": "beside", "reactive": reactive},
        base | {"name": "total", "reactive": reactive, "budget": 50, "ranked": {"share": 0.4, "rounds": [1, 14]}},
        base | {"name": "yearly", "reactive": reactive, "yearly_budget": 40, "ranked": {"cells": 1, "rounds": [6, 14]}},
    ]
    forecast = jinvade.forecast(fit, plans, draws=2)
    assert monthly(forecast, "alone", "finds") == {1: 3, 14: 2} and monthly(forecast, "beside", "finds") == {
        1: 5,
        14: 1,
    }
    assert monthly(forecast, "total", "cost") == {1: 40, 14: 10}
    assert monthly(forecast, "yearly", "cost") == {1: 30, 6: 10, 14: 10}
    assert "In months 1 and 14, crews search the best 1 cell" in forecast.run["plans"]["alone"]["description"]
    listed = forecast.tables["ranked-searches"].query("plan == 'alone'")
    assert listed.date.tolist() == ["2022-01", "2023-02"] and (listed.x - WEST).tolist() == [1250, 3550]


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"ranked": {}}, "either share"),
        ({"ranked": {"share": 0.5, "cells": 3}}, "either share"),
        ({"ranked": {"share": 0.5}}, "needs a budget"),
        ({"ranked": {"share": 50}, "budget": 100}, "share"),
        ({"ranked": {"share": 0.1}, "budget": 100}, "does not pay for one cell"),
        ({"ranked": {"cells": 1, "rounds": [2025]}}, "months from the study's end"),
        ({"ranked": {"cells": 1}, "chances": {}}, r"\[chances\] search: is needed"),
    ],
)
def test_bad_ranked_searches_get_a_message(two_nests, plan, message):
    with pytest.raises(jinvade.InputError, match=message):
        jinvade.forecast(two_nests, {"chances": {"search": 1}, "costs": {"search": 10}} | plan)


def test_empty_draws_do_not_vouch_for_the_few_histories_with_nests():
    """Four histories cannot say how likely a nest is to be found, however many empty ones stand beside them."""
    fit = made.result(made.study(), [history([(2000, 1500, -1)] * (k < 4)) for k in range(40)], rate=1e-12)
    forecast = jinvade.forecast(fit, {"name": "public"}, draws=40)
    table, quiet = forecast.tables["if-nothing-found"], forecast.run["plans"]["public"]["if_nothing_found"]
    assert table.absent.isna().all() and np.allclose(table.effective_runs, 4) and np.allclose(table.absent_bound, 0.9)
    assert quiet == {"date": None, "followed_to": None, "few_histories": True}
