"""Forecasts with covariates, years, ages, natural death, round jumps and finds that linger."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jinvade
from jinvade import nests as model
from jinvade.io.calendar import Calendar
from jinvade.nests import Fate
from jinvade.nests.state import NEVER
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.forecast_removals import removed_within
from jinvade.nests.study.forecast_runs import ForecastRuns
from jinvade.nests.study.plan_files import read_plans
from jinvade.nests.study.ranking import rank_cells
from tests.nests import made
from tests.nests.made import SOUTH, WEST

pytestmark = pytest.mark.xdist_group("forecast additions")
NOW, AHEAD, RUNS = 24, 18, 300
SPECIES = {"maturation": 3, "undetectable": 2, "lifespan": 40}
PARAMS = {"rate": 0.2, "public": [0.15], "jump_scale_x": [1.0], "jump_scale_y": [1.0], "jump_weight": [1.0]}
SLOPE = np.linspace(-2, 2, 40)[:, None] + np.linspace(-0.5, 0.5, 30)
MAPS = {"slope": SLOPE, "stripes": np.resize([1.0, -1.0], (40, 30))}
PLACE, CELL = (3050, 1050), (30, 10)
SURE = {"search": 1, "treatment": 1}


@cache
def blank():
    return made.result(made.study(species=SPECIES), [made.history([(*PLACE, 0)])])


def nest(founded, ended=NOW, fate=Fate.UNTOUCHED, ended_by=None, place=PLACE):
    return (*place, founded, ended, fate, -1, fate if ended_by is None else ended_by)


def find(founded, ended=NOW, ended_by=Fate.UNTOUCHED, place=PLACE):
    return nest(founded, ended, Fate.PUBLIC, ended_by, place)


def stored(histories, finds=(), *, params=(), setting=(), place=PLACE, error=0.0):
    """A fit as it is stored, whose draws are these histories. Finds are (step, removed), and reported at `place`."""
    fit, params, draws = blank(), PARAMS | {"establishment": [1.0]} | dict(params), len(histories)
    groups = {name: node.to_dataset() for name, node in fit.posterior.children.items()}
    posterior = groups["posterior"][["mature", "immature", "north", "south", "east", "west"]].isel(draw=[0] * draws)
    posterior, steps = posterior.assign_coords(draw=range(draws)).copy(deep=True), np.arange(NOW)[:, None]
    tables = [np.reshape(rows, (-1, 7)) for rows in histories]
    for k, rows in enumerate(tables):
        stands, grown = (rows[:, 2] <= steps) & (steps < rows[:, 3]), rows[:, 2] + SPECIES["maturation"] <= steps
        posterior["mature"].values[0, k], posterior["immature"].values[0, k] = (stands & [grown, ~grown]).sum(-1)
    for name, value in params.items():
        if value is not None:
            axes = ("chain", "draw", *[f"{name}_axis"] * np.ndim(value))
            posterior[name] = axes, np.broadcast_to(np.float32(value), (1, draws, *np.shape(value)))
    given = groups["constant_data"].assign_attrs(dict(setting))
    for kind in ("public", "establishment"):
        if f"{kind}_effect" in params:
            given[f"{kind}_covariates"] = (f"{kind}_covariate", "column", "row"), [*MAPS.values()]
            given = given.assign_coords({f"{kind}_covariate": [*MAPS]})
    columns = zip(("x", "y", "founded", "ended", "fate", "parent", "ended_by"), np.vstack(tables).T, strict=True)
    whole = {name: ("nest", column.astype(float if name in "xy" else int)) for name, column in columns}
    owners = {"size": [*map(len, tables)], "of_chain": [0] * draws, "of_draw": np.arange(draws)}
    step, removed = np.array(finds, int).reshape(-1, 2).T
    seen = {"x": WEST + place[0] + 0.0 * step, "y": SOUTH + place[1] + 0.0 * step, "step": step, "removed": removed}
    seen["position_error"] = np.resize(error, len(step))
    groups |= {
        "posterior": posterior,
        "constant_data": given,
        "histories": xr.Dataset(whole | {name: ("history", values) for name, values in owners.items()}),
        "observed_data": xr.Dataset({name: ("find", v) for name, v in (seen | {"by_search": step < 0}).items()}),
    }
    return replace(fit, posterior=xr.DataTree.from_dict(groups))


def forecasts(fit, *plans, most=512):
    """The runs, and the plans of which stopping is the first. Little room spares compiling for more."""
    fitted = Fitted(fit)
    scenarios = read_plans(plans, fitted, Calendar(np.datetime64("2022-01-01"), AHEAD))
    return ForecastRuns(fitted, scenarios, AHEAD, seed=0, most=most, tick=lambda: None), scenarios


def searched_monthly(chance):
    dates = pd.period_range("2022-01", periods=AHEAD, freq="M").astype(str)
    effort = pd.DataFrame({"x": WEST + PLACE[0], "y": SOUTH + PLACE[1], "date": dates, "action": "search"})
    return {"effort": effort, "chances": {"search": chance}}


FOLLOWED_UP = {
    "effort": searched_monthly(1)["effort"][:1],
    "reactive": {"treat_radius": 0, "follow_up": [2, 5]},
    "chances": SURE,
}


def standing(paths):
    return paths.values["mature"] + paths.values["immature"]


def agrees(runs, expected):
    return np.all(np.abs(runs.mean(0) - expected) < 4 * (runs.std(0) + 0.1) / len(runs) ** 0.5)


def by_age(factors, onset):
    return np.array([0 if age < onset else factors[min(age - onset, len(factors) - 1)] for age in range(40)])


def recursion(ages, params, setting, search, delays):
    """The mean nests and finds by step, where all stay in one cell. `delays` gives the share of finds with each."""
    z = np.array([values[CELL] for values in MAPS.values()])
    findable = by_age(setting.get("detection_by_age", [1]), 2)
    missed = (0.85 ** np.exp(z @ params.get("public_effect", [0, 0])) * (1 - search)) ** findable
    broods = 0.2 * params.get("rate_year", [1])[-1] * by_age(setting.get("breeding_by_age", [1]), 3)
    broods *= 1 + np.tanh(z @ params.get("establishment_effect", [0, 0]))
    hidden, known, rows = np.bincount(ages, minlength=40).astype(float), np.zeros((2 * AHEAD + 1, 40)), []
    for step in range(AHEAD):
        found, hidden = hidden * (1 - missed), hidden * missed
        for delay, share in delays.items():
            known[step + min(delay, AHEAD)] += share * found
        known[step] = 0
        hidden, known = (nests * (1 - params.get("mortality", 0)) for nests in (hidden, known))
        hidden[0] = (hidden + known.sum(0)) @ broods
        rows.append((hidden.sum() + known.sum(), found.sum()))
        hidden, known = np.append(0, hidden[:-1]), np.pad(known[:, :-1], ((0, 0), (1, 0)))
    return np.transpose(rows)


# Half of these are removed at once, a quarter after four steps, and a quarter never.
OLD_FINDS, DELAYS = [(3, 3), (4, 4), (5, 9), (6, NEVER)], {0: 0.5, 4: 0.25, NEVER: 0.25}
OLD_NESTS = [find(0, 3), find(0, 4), find(0, 9), find(0, 12, Fate.TREATED)]
# Each world is compiled anew, so additions that share no code share a world.
ADDITIONS = {
    "reports": ({"public_effect": [0.8, 0.3], "rate_year": [0.5, 1.5]}, {"breeding_by_age": [3, 0, 0.5]}, False),
    "survival": (
        {"establishment_effect": [0.9, -0.4], "mortality": 0.1},
        {"detection_by_age": [0.2, 3, 0, 0.5]},
        False,
    ),
    "lingering": ({}, {}, True),
}
ALL_PARAMS, ALL_SETTING = ({k: v for own in ADDITIONS.values() for k, v in own[part].items()} for part in (0, 1))
ADDITIONS["all"] = ALL_PARAMS, ALL_SETTING, True


@pytest.mark.parametrize("name", ADDITIONS)
def test_counts_and_finds_have_the_means_of_a_recursion(name):
    (params, setting, lingering), ages = ADDITIONS[name], [1, 2, 3, 4, 9, 20] * 3
    nests = [*OLD_NESTS * lingering, *(nest(NOW - age) for age in ages)]
    runs, plans = forecasts(
        stored([nests], OLD_FINDS * lingering, params=params, setting=setting), searched_monthly(0.1)
    )
    paths = runs.under(plans[1], RUNS)[0]
    counts, finds = recursion(ages, params, setting, 0.1, DELAYS if lingering else {0: 1})
    assert not paths.outgrown.any()
    assert agrees(standing(paths), counts) and agrees(paths.values["finds"], finds)


def test_covariates_weigh_arrivals_and_years_do_not():
    params = ALL_PARAMS | {"arrivals": 3, "rate": 0, "mortality": 0, "establishment_effect": [0.5, 0]}
    fit = stored([OLD_NESTS], OLD_FINDS, params=params, setting=ALL_SETTING)
    fit.posterior["constant_data"]["establishment_covariates"].values[0] += 1
    runs, plans = forecasts(fit, searched_monthly(0.1))
    each_step = 3 * (1 + np.tanh(0.5 * (SLOPE + 1))).mean()
    assert agrees(standing(runs.under(plans[0], RUNS)[0]), each_step * np.arange(1, AHEAD + 1))


def test_plans_share_their_luck_in_any_capacity():
    """Removing every find can then only leave fewer nests than removing some, and that fewer than removing none."""
    fit = stored([OLD_NESTS + [nest(20)] * 100], OLD_FINDS, params=ALL_PARAMS, setting=ALL_SETTING)
    plans = [searched_monthly(0.1) | {"removed": removed} for removed in (True, None, False)]
    runs, plans = forecasts(fit, *plans, most=2048)
    stop, every, some, none = (standing(runs.under(plan, 10)[0]) for plan in plans)
    assert (every <= some).all() and (some <= none).all() and np.array_equal(none, stop)
    assert (every < some)[:, -1].all() and (some < none)[:, -1].all() and none.max() > 512
    runs, plans = forecasts(fit, searched_monthly(0.1))
    tight = runs.under(plans[0], 10)[0]
    assert np.array_equal(standing(tight)[~tight.outgrown], stop[~tight.outgrown]) and (standing(tight) <= stop).all()
    assert tight.outgrown[:, -1].any() and not tight.outgrown[:, 1].any()


def test_a_find_waits_as_long_whenever_it_is_found():
    fit = stored([[*OLD_NESTS, nest(20)]], OLD_FINDS, params={"rate": 0, "public": [0.0]})
    now = searched_monthly(1)
    runs, plans = forecasts(fit, now, now | {"effort": now["effort"][3:]})
    early, late = (standing(runs.under(plan, 40)[0]) for plan in plans[1:])
    assert np.array_equal(early[:, :-3], late[:, 3:]) and set(early.sum(1)) == {0, 4, AHEAD}


def test_a_find_that_stands_is_not_found_again_and_ends_when_the_plan_says():
    """One is due in the third step. The other has outlasted every delay, and reaches its lifespan in the 16th."""
    finds = [(22, NOW + 2), (5, NEVER)]
    fit = stored([[find(10), find(-1)]], finds, params={"rate": 0, "public": [1.0]})
    treat = searched_monthly(1)["effort"][5:6].assign(action="treat")
    plans = [searched_monthly(1) | {"removed": removed} for removed in (None, True, False)]
    runs, plans = forecasts(fit, *plans, {"effort": treat, "chances": SURE, "removed": False}, {"public": False})
    paths = [runs.under(plan, 3)[0] for plan in plans]
    assert [standing(own).sum(1).mean() for own in paths] == [33, 2 + 15, 0, 33, 5 + 5, 2 + 15]
    assert not any(own.values["finds"].any() for own in paths)
    assert runs.if_nothing_found(plans[1], 3, AHEAD)[0].tolist() == [0] * 15 + [1] * 3
    assert [plan.describe("month").split(" The map")[0] for plan in plans] == [
        "Nothing is searched, treated or destroyed.",
        "The public reports nests. Finds are removed as in the study: 50% after 4 months and 50% never.",
        "The public reports nests. Every find is removed at once, and so is any earlier one that still stands.",
        "The public reports nests. No find is removed.",
        "The public reports nests. No find is removed.",
        "Reports are not acted on. Finds are removed as in the study: 50% after 4 months and 50% never.",
    ]


def test_a_find_that_stands_breeds():
    runs, plans = forecasts(stored([[*OLD_NESTS[:3], find(10)]], OLD_FINDS), searched_monthly(0))
    assert agrees(runs.under(plans[1], RUNS)[0].values["immature"][:, :2], [0.2, 0.4])


def test_a_recent_find_may_yet_be_removed():
    """All that waited three steps were removed then, or half of them were."""
    recent = [(NOW - 1, NEVER)] * 8
    assert removed_within(Fitted(stored([[]], [(0, 0), (1, 4), *recent]))) == pytest.approx([0.1] * 3 + [1])
    # The records run on to the last removal, by when the recent finds had waited too.
    late = Fitted(stored([[]], [(0, 0), (NOW - 1, NOW + 2), *recent]))
    assert removed_within(late) == pytest.approx([0.1, 0.1, 0.1, 0.2])
    finds = [(2, 2), (2, 2), (2, 6), (2, NEVER), (NOW - 3, NEVER)]
    nests = [find(0, 2), find(0, 2), find(0, 6), find(0, 9, Fate.DIED), find(10)]
    runs, plans = forecasts(stored([nests], finds, params={"rate": 0}), searched_monthly(1))
    assert agrees(standing(runs.under(plans[1], RUNS)[0]), [1] + [0.5] * (AHEAD - 1))


@pytest.mark.parametrize("removed", [True, False])
def test_crews_go_to_the_reported_place_and_follow_up_a_find_once(removed):
    """The old find is reported just north of the region, and the new one is made in the first step."""
    nests = [find(10, place=(2050, 2750)), nest(23, place=(2050, 2950)), nest(10)]
    fit = stored([nests], [(NOW - 1, NEVER)], params={"rate": 0, "public": [0.0]}, place=(2050, 3010))
    runs, plans = forecasts(fit, FOLLOWED_UP | {"removed": removed})
    paths = runs.under(plans[1], 1)[0]
    assert np.flatnonzero(paths.values["treated"][0]).tolist() == [1, 2, 4, 5]
    assert standing(paths)[0, :4].tolist() == ([1, 0, 0, 0] if removed else [3, 2, 1, 1])


def test_a_later_find_is_reported_with_an_error_of_the_study():
    """Half are exact. The others fall in their own cell with the chance 1 / (9 pi), and only then is it treated."""
    nests = [find(0, 3), find(0, 4), nest(10)]
    fit = stored([nests], [(3, 3), (4, 4)], params={"rate": 0, "public": [0.0]}, error=[0, 300])
    runs, plans = forecasts(fit, FOLLOWED_UP | {"removed": False})
    assert agrees(1 - standing(runs.under(plans[1], RUNS)[0])[:, -1], 0.5 + 0.5 / (9 * np.pi))


def test_a_plan_can_leave_finds_although_the_study_did_not():
    fit, plan = stored([[nest(20)] * 9], params={"rate": 0.15}), searched_monthly(0.2)
    runs, plans = forecasts(fit, plan, plan | {"removed": False})
    stop, removing, leaving = (runs.under(plan, 5)[0] for plan in plans)
    assert np.array_equal(standing(stop), standing(leaving)) and leaving.values["finds"].any()
    runs, plans = forecasts(fit, plan)
    np.testing.assert_equal(runs.under(plans[1], 5)[0].values, removing.values)


def test_the_chance_of_no_find_follows_age_place_and_death():
    """Half of the histories have a barren nest, which is absent by now only if it has died unseen."""
    params = ALL_PARAMS | {"rate": 0, "public": [0.03]}
    fit = stored([OLD_NESTS, [*OLD_NESTS, nest(NOW - 1)]], OLD_FINDS, params=params, setting=ALL_SETTING)
    runs, plans = forecasts(fit, searched_monthly(0.1))
    by_place = np.exp(0.8 * SLOPE[CELL] + 0.3)
    unseen = np.cumprod((0.97**by_place * 0.9) ** by_age(ALL_SETTING["detection_by_age"], 2)[1 : AHEAD + 1])
    died, lives = np.cumsum(unseen * 0.1 * 0.9 ** np.arange(AHEAD)), unseen * 0.9 ** np.arange(1, AHEAD + 1)
    chance = runs.if_nothing_found(plans[1], 1000, AHEAD)[0]
    # The share of runs in which it lives has an error of at most 0.016, of which under a third passes on.
    assert chance == pytest.approx((1 + died) / (1 + died + lives), abs=0.015)


def test_without_the_programme_only_what_it_ended_lives_on_and_may_die():
    finds = [(6, 10), (4, NEVER), (16, 20), (4, NEVER), (20, NOW)]
    nests = [find(0, 10), find(0, 10, Fate.TREATED), find(0, 18, Fate.DIED), find(0), find(0)]
    nests += [nest(0, 10, Fate.TREATED), nest(0, 10, Fate.DIED)]
    params = ALL_PARAMS | {"rate": 1, "establishment_effect": [0, 0]}
    runs, plans = forecasts(stored([nests] * RUNS, finds, params=params, setting=ALL_SETTING), searched_monthly(0.1))
    values = runs.without_programme(plans[0], 512).values
    assert (values["mature"][:, 9] == 7).all() and agrees(values["mature"][:, 10:13], 3 + 3 * 0.9 ** np.arange(1, 4))
    # At an age factor of 0.5, in two steps of the first year and one of the second. The young die as the old do.
    assert agrees(values["immature"][:, 10:13], 3 * 0.9 ** np.arange(1, 4) * 0.5 * np.cumsum([0.5, 0.5, 1.5]))


def test_cells_are_ranked_by_the_chance_at_each_age_and_without_known_finds():
    places = [(50 + 1000 * k, 50) for k in range(4)]
    nests = [find(0), *(nest(NOW - age, place=place) for age, place in zip((2, 3, 4, 9), places, strict=True))]
    nests = np.array(nests)
    nests[:-1, 5] = range(1, len(nests))  # as ancestors of the find, they are ranked where they stand
    fitted = Fitted(stored([nests] * 5, [(9, NEVER)], setting=ALL_SETTING))
    table = rank_cells(fitted, 1200, np.full(5, 0.6)).table.query("draws > 0")
    assert (table.x - WEST).tolist() == [1050, 3050, 50] and (table.y - SOUTH == 50).all()
    assert table.expected_finds.tolist() == pytest.approx(1 - 0.4 ** np.array([3, 0.5, 0.2]))


ROUND = {"jump_scale_x": None, "jump_scale_y": None, "jump_scale": [30.0, 120.0], "jump_weight": [0.7, 0.3]}


@pytest.mark.long
def test_all_additions_together_have_the_law_of_the_simulator():
    """Nothing breeds or is found before the study ends, so the simulator's later steps are a forecast."""
    setting, steps = ALL_SETTING | {"jumps": "round"}, NOW + AHEAD
    world = model.World(
        **SPECIES | setting,
        shape=(40, 30),
        cell=100,
        steps=steps,
        surveillance=NOW,
        breeding=np.arange(steps) >= NOW,
        initial=(1500, 1000, 2500, 2000),
        arrivals=True,
        public_covariates=MAPS,
        establishment_covariates=MAPS,
    )
    params = PARAMS | ALL_PARAMS | ROUND | {"rate": 0.3, "mortality": 0.06, "arrivals": 0.1}
    efficacies, strategy = {"search": 0.6, "treatment": 0.5}, model.Strategy(follow_up=(1, 3), treat_searched=False)
    # The simulator's years count from surveillance, and a forecast gives them all the study's last weight.
    truth = model.Params(**params | efficacies | {"rate": 0.3 * 1.5, "rate_year": [1, 1]}, initial=25)
    records = {"removal_delay": [0, 0, 4, NEVER], "position_error": [0, 300]}

    def simulated(key):
        run = model.simulate(key, truth, world, capacity=600, strategy=strategy, **records)
        effort, edges = run.data.effort, model.boundary(run.nests, world)
        work = {name: getattr(effort, name).before(effort.row, steps).sum() for name in ("searched", "treated")}
        ends = {name: getattr(edges, name)[-1] for name in ("mature", "immature", "north", "east")}
        return ends | work | {"finds": run.data.finds.alive.sum()}, run.nests, run.full

    keys = jax.random.split(jax.random.key(0), 600)
    ends, nests, full = jax.device_get(jax.jit(lambda keys: jax.lax.map(simulated, keys))(keys))
    starts = [
        [*OLD_NESTS, *(nest(-1, place=place) for place in zip(x[at], y[at], strict=True))]
        for x, y, at in zip(nests.x, nests.y, nests.alive & (nests.founded < 0) & (nests.ended >= NOW), strict=True)
    ]
    reactive = {"search_radius": 150, "treat_radius": 290, "follow_up": [1, 3], "treat_searched": False}
    fit = stored(starts, OLD_FINDS, params=params, setting=setting, error=records["position_error"])
    runs, plans = forecasts(fit, {"reactive": reactive, "chances": efficacies})
    paths = runs.under(plans[1], len(starts))[0]
    assert not (full.any() or paths.outgrown.any())
    for name, theirs in ends.items():
        values = paths.values[name] - {"north": SOUTH, "east": WEST}.get(name, 0)
        gap = (values.sum(1) if name in ("searched", "treated", "finds") else values[:, -1]) - theirs
        assert agrees(gap[~np.isnan(gap)], 0), name


def test_a_round_jump_has_a_gamma_length_in_any_direction():
    params = ROUND | {"rate": 0.5, "public": [0.0]}
    fit = stored([[nest(0, place=(2000, 1500))] * 45], params=params, setting={"jumps": "round", "maturation": 20})
    (runs, plans), places = forecasts(fit, {}), []
    runs.under(plans[0], 1, lambda x, y: places.append(x - 2000 + 1j * (y - 1500)))
    jumps = places[0][places[0] != 0]
    shorter = stats.gamma.cdf(abs(jumps)[:, None], 2, scale=ROUND["jump_scale"]) @ ROUND["jump_weight"]
    assert len(jumps) > 300 and stats.kstest(shorter, "uniform").pvalue > 0.001
    assert stats.kstest(np.angle(jumps), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.001


def test_the_report_says_what_is_assumed_and_that_nothing_was_removed():
    fit = stored([[find(10), nest(10)]] * 3, [(20, NOW)], params=ALL_PARAMS, setting=ALL_SETTING)
    forecast = jinvade.forecast(fit, searched_monthly(0.1), years=1.5, draws=3)
    assert "Nests are taken to breed as in the study's last year, at 1.5 times the mean rate." in forecast.run["notes"]
    words = " ".join(str(forecast).split())
    assert "as in the study: 100% after 4 months." in words and "still stand, which number 1." in words
    assert "there is nothing to compare" in words and "Had no nest" not in words
    never = forecasts(stored([[find(10)]], [(20, NEVER)]), {})[1][1]
    assert never.describe("month") == "The public reports nests. As in the study, no find is removed."
