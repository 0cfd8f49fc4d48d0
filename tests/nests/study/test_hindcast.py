"""Hindcasts of simulated campaigns. Nothing can breed or be found by the date, so the exact posterior is the prior."""

import re
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest

from jinvade import nests as model
from jinvade.commands.studies import open_study
from jinvade.io.calendar import Calendar
from jinvade.io.progress import ProgressLog
from jinvade.io.study import load_study
from jinvade.nests.study import reaction, read_later
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.later_runs import LaterRuns
from jinvade.nests.study.plan_files import read_plans
from jinvade.report.hindcasts import verdicts
from jinvade.study import scores
from jinvade.study.hindcast import MODEL
from tests.nests import made
from tests.nests.made import SOUTH, WEST

pytestmark = pytest.mark.xdist_group("hindcast")
SIDE, NOW, STEPS, INITIAL = 120, 4, 30, 90
WHOLE, WESTERN, EASTERN = (0, 0, 12_000, 12_000), (0, 0, 6000, 12_000), (6000, 0, 12_000, 12_000)
PARAMS = {"rate": 0.15, "public": 0.04, "search": 0.8, "treatment": 0.7, "jump_scale_x": 60.0, "jump_scale_y": 60.0}
CREWS = model.Strategy(follow_up=(1, 3), treat_searched=True)
MONTHS = pd.period_range("2021-09", periods=STEPS, freq="M").astype(str).to_numpy()
# Every half year, all of a strip that crosses both halves.
STRIP = [(i, j, step) for i in range(SIDE) for j in range(20) for step in (8, 14, 20, 26)]


@cache
def simulator(box, strategy, planned):
    world = model.World(shape=(SIDE, SIDE), cell=100, steps=STEPS, maturation=8, undetectable=6, initial=box)
    effort = model.Effort.from_visits(world, searched=STRIP) if planned else None
    params = model.Params(**PARAMS, initial=INITIAL)
    return world, lambda key: model.simulate(key, params, world, capacity=4096, strategy=strategy, effort=effort)


def campaign(seed, box=WHOLE, strategy=CREWS, planned=False):
    world, simulate = simulator(box, strategy, planned)
    run = simulate(jax.random.key(seed))
    assert not run.full
    finds = jax.tree.map(lambda column: np.asarray(column)[np.asarray(run.data.finds.alive)], run.data.finds)
    nests = {"x": finds.x.astype(float) + WEST, "y": finds.y.astype(float) + SOUTH, "date": MONTHS[finds.step]}
    data = {"nests": pd.DataFrame(nests | {"found_by": np.where(finds.by_search, "search", "public")})}
    visits = zip(("search", "treat"), map(np.transpose, run.data.effort.visits(world)), strict=True)
    data["effort"] = pd.concat(
        pd.DataFrame({"x": WEST + 100 * i + 50, "y": SOUTH + 100 * j + 50, "date": MONTHS[step], "action": action})
        for action, (i, j, step) in visits
    ).reset_index(drop=True)
    bounds = [WEST, SOUTH, WEST + 12_000, SOUTH + 12_000]
    study = made.study(priors={"search": PARAMS["search"], "treatment": PARAMS["treatment"]}) | {"data": data}
    region = {"bounds": bounds, "cell": 100, "initial": bounds}
    return study | {"time": {"start": MONTHS[0], "end": MONTHS[-1]}, "region": region}


def later_part(study, **options):
    return read_later(load_study(study), open_study(study, until=MONTHS[NOW - 1])[1], **options)


@cache
def fit(box=WHOLE, initial=INITIAL):
    rng, study = np.random.default_rng(0), campaign(0)
    nests = ([(*rng.uniform(box[:2], box[2:]), -1, NOW) for _ in range(rng.poisson(initial))] for _ in range(200))
    histories = [made.history([(*nest, model.Fate.UNTOUCHED) for nest in own]) for own in nests]
    return made.result(study | {"time": {"start": MONTHS[0], "end": MONTHS[NOW - 1]}}, histories, **PARAMS)


def hindcast(study, result, **options):
    """The verdicts, the model's total of each quantity, and its gains in log score."""
    outcome = later_part(study, **options).hindcast(result, 0, 200, ProgressLog(False))
    numbers = scores.of_numbers(outcome.numbers, outcome.dates)
    totals = numbers[(numbers.forecast == MODEL) & (numbers.date == MONTHS[-1])]
    return verdicts(numbers, outcome.scores), totals, outcome


def test_a_model_that_knows_nothing_of_place_is_not_flattered_by_reactive_crews():
    study = campaign(1)
    verdict, totals, outcome = hindcast(study, fit())
    assert verdict["number"] == "held" and verdict["place"] != "better"
    assert totals.pit.between(0.005, 0.995).all() and totals.observed.iloc[0] < totals.observed.iloc[1]
    assert abs(outcome.scores.set_index(["forecast", "measure"]).score[MODEL, "auc"] - 0.5) < 0.1
    assert "search within 150 m and treat within 290 m of its own finds, 1 and 3 months" in outcome.effort[1]

    # Taken as planned, the real searches point to the finds. Only because the rivals see them too is there no gain.
    verdict, _, outcome = hindcast(study, fit(), reach=0)
    assert outcome.scores.set_index(["forecast", "measure"]).score[MODEL, "auc"] > 0.9 and verdict["place"] != "better"


@pytest.mark.long
def test_a_right_model_passes_and_wrong_ones_are_called_out():
    study = campaign(2, WESTERN)
    assert hindcast(study, fit(WESTERN))[0] == {"number": "held", "place": "better"}
    assert hindcast(study, fit(EASTERN))[0]["place"] == "worse"
    assert hindcast(study, fit(WESTERN, 2 * INITIAL))[0]["number"] == "too many"
    assert hindcast(study, fit(WESTERN, INITIAL // 2))[0]["number"] == "too few"


@pytest.mark.long
@pytest.mark.parametrize("strategy, planned", [(CREWS, False), (CREWS, True), (None, True)])
def test_the_real_totals_are_like_those_of_the_runs(strategy, planned):
    """Whichever campaign's work is given, the runs must have the means of 200 campaigns of the simulator."""
    outcomes = [hindcast(campaign(seed, WHOLE, strategy, planned), fit()) for seed in range(10, 22)]
    real = []
    for seed in range(200):
        finds = jax.device_get(simulator(WHOLE, strategy, planned)[1](jax.random.key(seed)).data.finds)
        rows = np.column_stack([finds.x // 100, finds.y // 100, finds.step])[finds.alive].astype(int)
        real.append([reaction.firsts(rows, 2.9 * bool(strategy), 12).sum(), len(rows)])
    means = np.array([totals["mean"].to_numpy()[[0, -1]] for _, totals, _ in outcomes])
    assert (np.abs(means - np.mean(real, 0)) < 4 * np.std(real, 0) * np.sqrt(2 / 200)).all()
    assert sum(verdict["place"] == "better" or verdict["number"] != "held" for verdict, *_ in outcomes) <= 3
    for *_, outcome in outcomes:
        assert "1 and 3 months after each" in outcome.effort[1] if strategy else outcome.settings["reach"] == 0


def test_reactive_work_is_told_from_planned_work():
    rng, strip, none = np.random.default_rng(0), np.array(STRIP), np.zeros((0, 3), int)
    ring = np.array(
        [(i, j, delay) for i in range(-4, 5) for j in range(-4, 5) for delay in (2, 5) if i * i + j * j < 17]
    )
    reaches = []
    for _ in range(10):
        finds, public = rng.integers((SIDE, SIDE, STEPS), size=(60, 3)), np.zeros(60, bool)
        # Crews go out to only half of the finds, and each time up to two steps late.
        crews = (finds[::2, None] + ring + rng.integers((1, 1, 3), size=(30, 1, 3))).reshape(-1, 3)
        crews = crews[((crews >= 0) & (crews < (SIDE, SIDE, STEPS))).all(1)]
        kinds = strip, crews, np.vstack([strip, crews])
        told = [reaction.is_reactive(finds, public, own, np.ones((SIDE, SIDE), bool)) for own in kinds]
        reaches.append([reaction.reach_of(finds, public, own, none) * k for own, k in zip(kinds, told, strict=True)])
    planned, reactive, both = np.transpose(reaches)
    assert (planned == 0).sum() >= 9 and (reactive == 4.3).all() and ((both >= 3.9) & (both < 6)).sum() >= 9


def test_first_finds_are_those_that_no_other_led_to():
    finds = np.array([(0, 0, 0), (0, 2, 1), (0, 4, 2), (9, 9, 2), (9, 8, 2), (0, 0, 13), (0, 4, 15)])
    assert reaction.firsts(finds, 2.5, 12).tolist() == [True, False, False, True, False, False, True]
    assert reaction.firsts(finds, 0, 12).all()


def test_later_finds_that_no_run_could_make_are_reported():
    rows = [(500, 500, "2020-09"), (700, 600, "2020-10"), (650, 520, "2021-05"), (30_000, 500, "2021-06")]
    study = made.study(rows)
    nests = study["data"]["nests"].assign(found_by=["public", "public", "search", "public"])
    study["data"]["nests"] = {"file": nests, "unsearched": "searched"}
    study["region"] = {"cell": 100, "initial": [WEST + 400, SOUTH + 400, WEST + 800, SOUTH + 800]}
    later = read_later(load_study(study), open_study(study, until="2020")[1])
    assert not len(later.finds) and not len(later.visits["search"])
    assert [re.split(r" that|\. ", text)[0] for text in later.cautions] == [
        "Not scored: 1 later find by searches",
        "Not scored: 1 later find outside the region",
    ]


@pytest.mark.long
@pytest.mark.parametrize("removed", [True, False])
def test_a_run_keeps_every_find_with_its_step(removed):
    study = made.study([(500, 500, "2021-11")])
    study["data"]["nests"] = {"file": study["data"]["nests"], "removed": removed, "position_error": 80}
    nests = [(500, 500, 5, 22 if removed else 24, model.Fate.PUBLIC), *[(2000, 1500, 10)] * 6]
    fitted = Fitted(made.result(study, [made.history(nests)]))
    plan = {"reactive": {"search_radius": 150}, "chances": {"search": 0.5}}
    scenario = read_plans([plan], fitted, Calendar(np.datetime64("2022-01-01"), 18))[1]
    runs = LaterRuns(fitted, scenario, 18, seed=0, most=5000, tick=lambda: None)
    counts = np.array([np.bincount(finds[:, 2], minlength=18) for finds in runs.finds(20)[0]])
    assert counts.sum() > 100 and (counts == runs.under(scenario, 20)[0].values["finds"]).all()


def test_a_later_find_just_off_the_cells_in_use_counts_in_the_nearest():
    study = made.study([(500, 550, "2020-09"), (2050, 550, "2021-05")])
    study["data"]["nests"] = {"file": study["data"]["nests"], "position_error": 200}
    x, y = np.indices((20, 30)).reshape(2, -1) * 100 + 50
    study["data"]["land"] = pd.DataFrame({"x": WEST + x, "y": SOUTH + y, "class": 1})
    later = read_later(load_study(study), open_study(study, until="2020")[1])
    assert later.finds.tolist() == [[19, 5, 4]] and later.cautions == []
