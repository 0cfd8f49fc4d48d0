"""Forecasts from known histories, against closed forms and against the simulator."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer
from scipy import stats

import jinvade
from jinvade import nests as model
from jinvade.nests import Fate
from jinvade.study.bounds import summarise_bounded
from tests.nests import made
from tests.nests.made import SOUTH, WEST, history

pytestmark = pytest.mark.xdist_group("forecast")
BARREN = {"rate": 1e-12}
SURE = {"search": 1, "treatment": 1}
TO_DEGREES = Transformer.from_crs(28356, 4326, always_xy=True).transform


def rows(forecast, plan, quantity):
    return forecast.trajectory.query("plan == @plan and quantity == @quantity").reset_index(drop=True)


def close(share, expected, runs):
    return np.all(np.abs(share - expected) < 4 * np.sqrt(expected * (1 - expected) / runs) + 1e-6)


def test_the_chance_of_absence_matches_its_closed_form():
    """Barren nests, Poisson in number, each of which the public finds with chance 0.1 a month."""
    numbers = stats.poisson.ppf((np.arange(600) + 0.5) / 600, 1.5).astype(int)
    fit = made.result(made.study(), [history([(2000, 1500, -1)] * n) for n in numbers], **BARREN)
    forecast = jinvade.forecast(fit, {"name": "public"})
    exact = np.exp(-1.5 * 0.9 ** np.arange(1, 37))
    assert forecast.run["today"]["absent"] == pytest.approx(np.exp(-1.5), abs=0.002)
    assert close(rows(forecast, "public", "absent")["mean"], exact, 600)
    assert (rows(forecast, "stop", "absent")["mean"] == forecast.run["today"]["absent"]).all()
    # Poisson thinning leaves the nests that were missed independent of those that were found.
    assert np.allclose(forecast.tables["if-nothing-found"].absent[:36], exact, atol=0.003)
    month = int(np.ceil(np.log(-np.log(0.95) / 1.5) / np.log(0.9)))
    assert forecast.run["plans"]["public"]["if_nothing_found"]["date"] == str(pd.Period("2021-12") + month)


def test_an_annual_species_dies_out_as_a_branching_process_does():
    species = {"breeding_months": [10], "undetectable": 7, "maturation": 12, "lifespan": 19}
    fit = made.result(
        made.study(species=species), [history([(2000, 1500, 21)])] * 20, rate=1.3, jump_scale_x=5, jump_scale_y=5
    )
    absent = rows(jinvade.forecast(fit, {"name": "idle"}, draws=2000), "stop", "absent").set_index("date")["mean"]
    first = np.exp(-1.3)
    assert absent["2023-04"] == 0 and close(absent["2023-05"], first, 2000)
    assert close(absent["2024-05"], np.exp(1.3 * (first - 1)), 2000)


def test_a_reactive_plan_has_the_law_of_the_simulator():
    """Nothing can breed or be found before the study ends, so the simulator's later steps are a forecast."""
    world = model.World(
        shape=(40, 30), cell=100, steps=37, maturation=8, undetectable=6, initial=(1500, 1000, 2500, 2000)
    )
    params = model.Params(**made.PARAMS | {"rate": 0.35}, initial=5, search=0.6, treatment=0.5)
    strategy = model.Strategy(follow_up=(1, 3), treat_searched=False)

    def simulated(key):
        run = model.simulate(key, params, world, capacity=1500, strategy=strategy)
        cell = jax.numpy.arange(1, 1201)
        work = sum(
            visits.before(cell, jax.numpy.array(36)).sum()
            for visits in (run.data.effort.searched, run.data.effort.treated)
        )
        edges = model.boundary(run.nests, world)
        finds = (run.data.finds.alive & (run.data.finds.step < 36)).sum()
        return {
            "mature": edges.mature[35],
            "immature": edges.immature[35],
            "finds": finds,
            "area": work,
            "full": run.full,
        }

    truth = jax.device_get(
        jax.jit(lambda keys: jax.lax.map(simulated, keys))(jax.random.split(jax.random.key(0), 1000))
    )
    rng = np.random.default_rng(0)
    starts = [
        history([(*rng.uniform((1500, 1000), (2500, 2000)), 23) for _ in range(rng.poisson(5))]) for _ in range(1000)
    ]
    plan = {
        "reactive": {"search_radius": 150, "treat_radius": 290, "follow_up": [1, 3], "treat_searched": False},
        "chances": {"search": 0.6, "treatment": 0.5},
    }
    forecast = jinvade.forecast(made.result(made.study(), starts, rate=0.35), plan)
    assert not truth.pop("full").any()
    for name, values in truth.items():
        ours = rows(forecast, "plan 1", name).iloc[-1]
        assert abs(ours["mean"] - values.mean()) < 4 * np.hypot(ours.sd, values.std()) / 1000**0.5, name
    assert forecast.tables["comparison"].set_index("plan").more_nests["plan 1"] == 0


def test_crews_keep_to_the_map_the_follow_ups_and_the_budget(tmp_path):
    finds = [(1050, 1050, "2021-12"), (1150, 1050, "2021-12")]
    fit = made.result(made.study(finds), [history([(3050, 2050, 0), (1250, 1150, 0)])], public=0, **BARREN)
    effort = pd.DataFrame({"x": WEST + 3050, "y": SOUTH + 2050, "date": ["2022-03", "2021-01"], "action": "treat"})
    base = {"reactive": {"search_radius": 150, "follow_up": [1, 14], "after_search": False}, "chances": SURE}
    base |= {"costs": {"search": 10, "treatment": 3}, "effort": effort}
    plans = [
        base | {"name": "free"},
        base | {"name": "total", "budget": 55},
        base | {"name": "=1+1", "yearly_budget": 70},
    ]
    forecast = jinvade.forecast(fit, plans, tmp_path, draws=4)

    def monthly(plan, quantity):
        change = np.diff(rows(forecast, plan, quantity)["mean"], prepend=0)
        return {int(k) + 1: change[k] for k in np.flatnonzero(change)}

    # The two blocks of 3 x 3 overlap, and so hold 12 cells.
    assert monthly("free", "area") == {1: 12, 3: 1, 14: 12} and monthly("free", "finds") == {1: 1}
    assert monthly("free", "absent") == {3: 1} and monthly("free", "cost") == {1: 120, 3: 3, 14: 120}
    assert monthly("total", "cost") == {1: 50, 3: 3} and monthly("=1+1", "cost") == {1: 70, 14: 70}
    assert any("dated before the forecast starts" in note for note in forecast.run["notes"])
    assert set(pd.read_csv(tmp_path / "trajectory.csv").plan) == {"stop", "free", "total", "'=1+1"}


def test_a_run_that_outgrows_its_room_gives_bounds_and_never_the_cut_count():
    fit = made.result(made.study(), [history([(2000, 1500, 0)] * 30)] * 5, rate=0.3, public=0.01)
    plan = {"name": "weak", "reactive": {"search_radius": 0}, "chances": {"search": 0.1}}
    whole, cut = (jinvade.forecast(fit, plan, draws=20, most_nests=most) for most in (100_000, 1000))
    assert not whole.trajectory.outgrown.any() and str(cut).count("outgrew") == 1 and "at least" not in str(cut)
    assert "stop: growth past what can be simulated, after about" in str(cut)
    short = cut.trajectory.outgrown > 0
    assert np.array_equal(cut.trajectory["mean"][~short], whole.trajectory["mean"][~short], equal_nan=True)
    assert cut.trajectory["mean"][short].isna().all() and rows(cut, "stop", "mature").median_bound.iloc[-1] > 0
    sign = np.where(cut.trajectory.quantity.isin(["south", "west"]), -1, 1)
    for name in ("mean", "low", "median", "high"):
        known = cut.trajectory[name].notna()
        assert np.allclose(cut.trajectory[name][known], whole.trajectory[name][known])
        assert not (sign * cut.trajectory[f"{name}_bound"] > sign * whole.trajectory[name] + 1e-6).any()


def test_a_quantile_is_exact_when_the_cut_runs_cannot_change_it():
    values = np.arange(1.0, 101)
    row = summarise_bounded(values, values > 90, chains=1)
    assert (row["low"], row["median"], row["high_bound"], row["mean_bound"]) == (3, 50, 98, 50.5)
    assert np.isnan([row["mean"], row["sd"], row["high"], row["median_bound"]]).all()


def test_without_the_programme_removed_nests_live_and_breed_on():
    removed = [(2000, 1500, -1, 10, Fate.PUBLIC), (2000, 1500, -1, 12, Fate.TREATED), (100, 100, 20)]
    fit = made.result(made.study([(2000, 1500, "2020-11")]), [history(removed)] * 400, jump_scale_x=5, jump_scale_y=5)
    without = jinvade.forecast(fit, {}, years=0.1).tables["without-programme"].set_index(["quantity", "date"])["mean"]
    assert without["mature", "2020-10"] == without["mature", "2021-06"] == 2
    # By the last step, the offspring of steps 10 to 15 and of 12 to 15 are mature.
    assert abs(without["mature", "2021-12"] - 2 - 0.2 * (6 + 4)) < 4 * (2 / 400) ** 0.5


@pytest.fixture(scope="module")
def scattered(tmp_path_factory):
    """One nest near the find in every history, one far off in a quarter, and one too young to be found."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("forecast")
    nests = [
        [
            (1000, 1000, 4, 12, Fate.PUBLIC),
            (1250, 1050, 0),
            (*rng.normal((1000, 1000), 100), 22),
            *[(3550, 2550, 0)] * (k % 4 == 0),
            *[(50, 2950, 0)] * (k == 1),
        ]
        for k in range(200)
    ]
    fit = made.result(made.study([(1000, 1000, "2021-01")]), [*map(made.lineage, nests)], **BARREN)
    ring = np.transpose(
        TO_DEGREES(*np.transpose(np.add([(0, 0), (2000, 0), (2000, 3000), (0, 3000), (0, 0)], (WEST, SOUTH))))
    )
    zone = {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [ring.tolist()]}}
    (folder / "zone.geojson").write_text(json.dumps(zone))
    plan = {"name": "<script>alert(1)</script>", "costs": {"search": 25}}
    options = {"boundary": folder / "zone.geojson", "search_budget": 80, "chance": 0.7}
    return fit, jinvade.forecast(fit, plan, folder / "out", years=1, **options), folder / "out"


def test_containment(scattered):
    import shapely

    fit, forecast, folder = scattered
    assert forecast.run["today"]["outside"] == forecast.run["plans"]["stop"]["outside"] == 0.25
    area = shapely.from_geojson(
        json.dumps(json.loads((folder / "area.geojson").read_text())["features"][0]["geometry"])
    )
    stored = fit.posterior["histories"]
    inside = shapely.contains_xy(
        area, *TO_DEGREES(stored.x.values.astype(float) + WEST, stored.y.values.astype(float) + SOUTH)
    )
    holds_all = np.logical_and.reduceat(inside, np.cumsum(stored["size"].values) - stored["size"].values)
    assert 0.7 <= holds_all.mean() < 0.73 and forecast.tables["area"].square_km[0] < 0.5


def test_a_label_stays_text_in_the_page(scattered, browser):
    page, problems = browser(scattered[2] / "report.html")
    assert "<script>alert(1)</script>:" in page.inner_text("body") and not problems
    cell = scattered[1]._repr_html_()
    assert "<script" not in cell and "&lt;script&gt;" in cell and f"{WEST + 1250}" in cell


@pytest.mark.parametrize(
    ("plan", "options", "message"),
    [
        ({"reactive": {"search_radius": 100}}, {}, r"\[chances\] search: is needed"),
        ({"reactive": {"treat_radius": 100}, "chances": SURE, "budget": 5}, {}, r"\[costs\] treatment: is needed"),
        ({"reactive": {"follow_up": [2]}}, {}, "sends crews nowhere"),
        ({"reactive": {"search_radius": 1e7}}, {}, "limit"),
        ({"reactive": {"serch_radius": 1}}, {}, 'Did you mean "search_radius"'),
        ({"name": "stop"}, {}, "Two plans"),
        (
            {"effort": pd.DataFrame({"x": [WEST + 5], "y": SOUTH + 5, "date": "2030-01", "action": "search"})},
            {},
            "no work",
        ),
        ({}, {"years": 0.01}, "--years"),
        ({}, {"chance": 95}, "--chance"),
        ({}, {"search_budget": 100}, r"\[costs\] search"),
        ({}, {"sizes": 3}, "--sizes"),
    ],
)
def test_a_bad_plan_or_option_gets_a_message(scattered, plan, options, message):
    with pytest.raises(jinvade.InputError, match=message):
        jinvade.forecast(scattered[0], [plan], **options)
