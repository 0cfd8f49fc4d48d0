"""The search for the best plan, where the best is known."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jinvade
from jinvade import optimise
from jinvade.nests import Fate
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.shortfall import shortfall
from tests.nests import made
from tests.nests.made import SOUTH, WEST, history

pytestmark = pytest.mark.xdist_group("forecast")
FIND = (2050, 1550, "2021-12")
PLAN = {"budget": 1300, "costs": {"treatment": 10}, "chances": {"treatment": 1}, "public": False}


def around_the_find(metres, histories=64, **params):
    """One hidden nest, at this distance from the last month's find in an unknown direction."""
    places = 2050 + 1550j + metres * np.exp(2j * np.pi * np.random.default_rng(0).random(histories))
    rows = [history([(*FIND[:2], 0, 23, Fate.PUBLIC), (z.real, z.imag, -1)], [1, -1]) for z in places]
    return made.result(made.study([FIND]), rows, **{"rate": 1e-12} | params)


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """Only a radius of 600 m or more reaches the nest. That is 113 cells, and the budget pays for 130."""
    fit, folder = around_the_find(500), tmp_path_factory.mktemp("optimum")
    effort = pd.DataFrame({"x": [WEST + 50], "y": SOUTH + 50, "date": "2022-03", "action": "treat"})
    effort.to_csv(folder / "work.csv", index=False)
    text = 'name = "mine"\neffort = "work.csv"\npublic = false\nbudget = 1300\n[reactive]\ntreat_radius = 100\n'
    (folder / "mine.toml").write_text(text + "[costs]\ntreatment = 10\n[chances]\ntreatment = 1\n")
    return fit, optimise(fit, folder / "mine.toml", folder / "out", years=1, draws=32), folder / "out"


def test_the_plan_that_is_found_is_the_one_that_works_and_forecast_takes_it(ring):
    fit, optimum, folder = ring
    plan = tomllib.loads((folder / "plan.toml").read_text())
    assert plan == optimum.plan and plan["reactive"]["treat_radius"] >= 600 and plan["budget"] == 1300
    assert (plan["effort"], plan["public"], "search_radius" in plan["reactive"]) == ("../work.csv", False, False)
    end = jinvade.forecast(fit, folder / "plan.toml", years=1, draws=1).trajectory.query("plan == 'optimised'")
    end = end.groupby("quantity")["mean"].last()
    assert end.absent == 1 and end.cost <= 1300


def test_the_curve_shows_what_each_budget_buys(ring):
    _, optimum, folder = ring
    curve = pd.read_csv(folder / "curve.csv").set_index(["plan", "multiple"])
    assert curve.chance["optimised"].index.tolist() == [0.25, 0.5, 1, 2, 4] and (curve.cost <= curve.budget).all()
    assert curve.chance["optimised"][0.25] == 0 and (curve.chance["optimised"].loc[1:] == 1).all()
    assert not curve.chance["default"].any() and curve.gain["given", 1] == 1
    assert "The least that was tried and reaches it is this budget" in str(optimum)
    stored = json.loads((folder / "optimise.json").read_text())
    assert stored["format"] == 1 and not stored["hopeless"] and "no cost of a search" in stored["notes"][0]


def test_the_page_loads(ring, browser):
    page, problems = browser(ring[2] / "report.html")
    assert "What more or less money buys" in page.inner_text("body") and not problems


def test_where_it_is_hopeless_the_plan_leaves_the_fewest_nests(tmp_path):
    """Three nests are beside the find, and one is beyond the reach of 64 times the budget."""
    nests = [(*FIND[:2], 0, 23, Fate.PUBLIC), (2050, 1550, -1), (2150, 1550, -1), (2450, 1550, -1), (50, 50, -1)]
    fit = made.result(made.study([FIND]), [history(nests)] * 4, rate=1e-12)
    effort = pd.DataFrame({"x": [WEST + 3950], "y": SOUTH + 50, "date": "2022-03", "action": "treat"})
    plan = PLAN | {"budget": None, "yearly_budget": 120, "effort": effort}
    optimum = optimise(fit, plan, tmp_path, years=1, draws=4)
    best = optimum.curve.query("plan == 'optimised'").set_index("multiple")
    assert optimum.run["hopeless"] and (best.nests[[1, 8]].tolist(), best.index[-1]) == ([2, 1], 64)
    assert "aims for the fewest nests" in str(optimum) and "No budget up to 7,680" in str(optimum)
    assert "treatment visit" in str(jinvade.forecast(fit, tmp_path / "plan.toml", years=1, draws=1))


def test_a_plan_is_scored_on_histories_that_did_not_choose_it():
    """The nest is near the find in the first half of the histories, and out of reach in the second."""
    rows = [history([(*FIND[:2], 0, 23, Fate.PUBLIC), (*place, -1)]) for place in [(2150, 1550)] * 4 + [(50, 50)] * 4]
    optimum = optimise(made.result(made.study([FIND]), rows, rate=1e-12), PLAN | {"budget": 60}, years=1, draws=4)
    assert optimum.tables["candidates"].chance.max() == 1 and optimum.curve.chance.max() == 0


def test_the_missing_area_widens_the_work_until_it_holds_every_nest():
    """One nest is in the treated cell, and one is two cells off. 13 cells lie within 200 m."""
    study = made.study([], [(2050, 1550, "2021-04", "treat"), (2050, 1550, "2021-05", "search")])
    fit = made.result(study, [history([(2050, 1550, -1), (2250, 1550, 5), (50, 50, -1, 3, Fate.TREATED)])])
    row = {"year": 2021, "worked": 1, "missed": 1, "hindsight": 1, "margin": 200}
    assert shortfall(Fitted(fit)).to_dict("records") == [row | dict.fromkeys(["extra_low", "extra", "extra_high"], 12)]


@pytest.mark.parametrize(
    ("plan", "options", "message"),
    [
        ({"budget": None}, {}, "budget: is needed"),
        ({"budget": 0}, {}, "budget: is needed"),
        ({"costs": None}, {}, r"\[costs\]: is needed"),
        ({"costs": {"search": 1}}, {}, r"\[chances\] search: is needed"),
        ({"budjet": 1}, {}, 'Did you mean "budget"'),
        ({}, {"years": 0}, "--years"),
        ({}, {"draws": 0}, "--draws"),
        ({}, {"chance": 95}, "--chance"),
    ],
)
def test_a_bad_plan_or_option_gets_a_message(ring, plan, options, message):
    with pytest.raises(jinvade.InputError, match=message):
        optimise(ring[0], PLAN | plan, **options)


def test_the_plan_that_is_given_is_not_overwritten(ring):
    with pytest.raises(jinvade.InputError, match="would be replaced"):
        optimise(ring[0], ring[2] / "plan.toml", ring[2], overwrite=True)


def test_a_stored_plan_still_runs_and_its_tables_keep_their_columns(ring):
    stored = Path(__file__).parents[2] / "stored/nests/optimum-1"
    for name in ("curve.csv", "extra-area.csv"):
        assert {*pd.read_csv(stored / name)} <= {*pd.read_csv(ring[2] / name)}
    old = json.loads((stored / "optimise.json").read_text())
    assert old["format"] == 1 and {*old} <= {*ring[1].run}
    plan = tomllib.loads((stored / "plan.toml").read_text()) | {"chances": {"search": 1, "treatment": 1}}
    assert len(jinvade.forecast(ring[0], plan, years=1, draws=1).tables["ranked-searches"])


def test_other_models_are_refused():
    with pytest.raises(jinvade.InputError, match="optimise is for nest fits"):
        optimise(Path(__file__).parents[2] / "stored/counts/result-1", PLAN)
