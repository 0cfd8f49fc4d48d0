"""Surveys as a study reads them and as a forecast draws them, on simulated rows."""

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jinvade
from experiments.validation.surveys import SIDE, STEPS, TRUTH, simulated
from jinvade.commands.studies import open_study
from jinvade.grid import World
from jinvade.grid.study.surveys import features_by_year, fit_law
from jinvade.grid.surveys import Memory
from jinvade.io.results import group, pooled

pytestmark = pytest.mark.xdist_group("grid surveys")
END, DRAWS = 2000 + STEPS - 3, 1200


def with_rows(study, rows, **sections):
    return study | {"data": study["data"] | {"records": rows}} | sections


@pytest.fixture(scope="module")
def study():
    return simulated(0)[0]


def test_no_presence_but_the_first_and_no_row_after_it_bears_on_the_fit(study):
    rows = study["data"]["records"]
    first = rows.date.where(rows.present).groupby([rows.x, rows.y]).transform("min")
    fewest = pd.concat(
        [rows[~rows.present & ~(rows.date > first)], rows[rows.present & (rows.date == first)].drop_duplicates()]
    )
    assert len(fewest) < 0.9 * len(rows)
    assert eqx.tree_equal(*(open_study(with_rows(study, own))[1].data for own in (rows, fewest)))


def test_effort_without_any_absence_is_warned_of_and_perfect_detection_has_none(study):
    rows = study["data"]["records"]
    given, analysis = open_study(with_rows(study, rows[rows.present], covariates={"sampling": ["effort"]}))
    assert "the data say nothing" in given.notes[-1] and analysis.data.world.survey_chance.max() < 1e-3
    assert open_study(study, {"detection": "perfect"})[1].data.world.surveys is None


def test_the_law_of_the_surveys_is_recovered():
    rng, world = np.random.default_rng(0), World(shape=(60, 50), cell=1, steps=8, max_distance=5)
    never, memory, expected, counts = np.full(world.shape, 8), Memory.blank(world), [], []
    for year in range(8):
        last, earlier, around = np.asarray(memory.features(world, never < 0, year)[:3])
        chance, mean = expit(1.2 * last + 0.4 * around - 2 - year % 2), np.exp(0.8 + 0.2 * earlier)
        expected.append(chance * mean)
        counts.append(np.float32(rng.negative_binomial(3, 3 / (3 + mean)) * (rng.random(world.shape) < chance)))
        memory = memory.after(counts[-1])
    law, fitted = fit_law(world, never, never, np.array(counts))
    assert (law.chance[0], law.mean[1], law.shape) == pytest.approx((1.2, 0.2, 3), rel=0.25)
    assert np.abs(np.log(fitted["surveys"] * fitted["survey_chance"] / expected)).mean() < 0.08
    chance, mean = law.given(memory.features(world, never < 0, 8), never > 0, 500.0)
    assert chance.sum() == pytest.approx(500, rel=0.01) and mean.mean() == pytest.approx(np.exp(0.8), rel=0.25)
    assert np.array_equal(features_by_year(world, never, np.array(counts))[0], memory)


def test_the_law_counts_the_surveys_that_found_the_species():
    """In an invaded cell, only 55% of the surveys leave a negative row. Their variance is 1.3 times their mean."""
    expected = observed = 0
    for seed in range(2):
        study, invaded = simulated(seed, 80)
        data = open_study(study)[1].data
        hidden = (invaded <= data.world.years) & (data.world.years <= data.last)
        expected += float((data.world.surveys * data.world.survey_chance)[hidden].sum()) * np.exp(-TRUTH["survey"])
        observed += float(data.negatives[hidden].sum())
    assert expected == pytest.approx(observed, abs=3 * np.sqrt(1.3 * observed))


@pytest.fixture(scope="module")
def fit(study, tmp_path_factory):
    """A short one, with every extension, that leaves two years to forecast."""
    x, y = np.indices((SIDE, SIDE)).reshape(2, -1) * 1000 + 500
    data = study["data"] | {"cells": pd.DataFrame({"x": x, "y": y, "people": x + y})}
    covariates = {"sampling": ["effort", "people"], "attraction": ["people"], "distance_weighted": ["people"]}
    species = study["species"] | {"latency": 1, "jump_distance": 9000}
    changes = {"time": {"start": 2000, "end": END}, "data": data, "covariates": covariates, "species": species}
    folder = tmp_path_factory.mktemp("fit")
    jinvade.fit(study | changes, folder, sweeps=240, chains=2)
    return jinvade.load(folder)


def everywhere(*years):
    x, y = np.indices((SIDE, SIDE)).reshape(2, -1) * 1000 + 500
    return pd.concat([pd.DataFrame({"x": x, "y": y, "date": year}) for year in years], ignore_index=True)


@pytest.fixture(scope="module")
def forecast(fit, tmp_path_factory):
    twice = everywhere(END + 1, END + 1, END + 2, END + 2)
    plans = [
        {"name": "drawn"},
        {"name": "twice", "surveys": twice},
        {"name": "as effort", "cells": everywhere(0)[["x", "y"]].assign(effort=np.log(3))},
        {"name": "none", "surveys": everywhere(END + 5)},
    ]
    return jinvade.forecast(fit, plans, tmp_path_factory.mktemp("forecast"), years=2, draws=DRAWS)


def test_a_fit_names_its_effects_and_says_which_cells_its_lag_covers(fit):
    assert {"sampling[effort]", "sampling[people]", "jumps", "attraction[people]"} <= {*fit.parameters.name}
    effort, people = np.median(pooled(fit, "sampling"), 0)
    assert effort > 1 > abs(people) and "In the cells that have one" in str(fit) and "still without one" in str(fit)


def test_surveys_change_what_is_recorded_and_not_what_is_invaded(forecast):
    chances = forecast.tables["cells"].groupby("plan").sum()
    assert chances.recorded["twice"] > chances.recorded["drawn"] > 1.5 * chances.recorded["none"]
    assert chances.recorded["as effort"] == pytest.approx(chances.recorded["twice"])
    assert np.ptp(chances.invaded) < 1e-3 and 'Under "drawn", the surveys' in forecast.run["notes"][-1]
    assert any(f"dated outside {END + 1} to {END + 2}" in note for note in forecast.run["notes"])


@pytest.mark.parametrize("plan", ["drawn", "twice"])
def test_the_chances_of_a_record_sum_to_the_records_that_come(forecast, plan):
    rows = forecast.trajectory.query("plan == @plan and quantity == 'recorded'")
    new, error = rows["mean"].iloc[-1] - rows["mean"].iloc[0], 4 * rows.sd.iloc[-1] / DRAWS**0.5
    assert forecast.tables["cells"].query("plan == @plan").recorded.sum() == pytest.approx(new, abs=error)


def test_a_cell_that_was_not_surveyed_last_year_may_be_in_the_next(fit, forecast):
    unsurveyed = group(fit, "observed_data").negatives.values[-1] == 0
    drawn, none = (forecast.tables["cells"].query("plan == @plan") for plan in ("drawn", "none"))
    chosen = unsurveyed[drawn.x.astype(int) // 1000, drawn.y.astype(int) // 1000]
    assert drawn.recorded[chosen].sum() > 1.5 * none.recorded[chosen].sum()


def test_records_that_were_filled_in_later_or_straddle_the_end_are_not_scored(fit, forecast):
    places = forecast.tables["cells"].query("plan == 'drawn'").nlargest(5, "recorded")[["x", "y"]]
    first = np.array([-1, 0, 2, 1, 2]) + END
    records = places.assign(date=first, date_end=first + np.array([0, 1, 1, 0, 0]))
    again = jinvade.forecast(fit, {"name": "a", "records": records}, years=2, draws=40)
    scores, notes = again.tables["scores"].iloc[0], " ".join(again.run["notes"])
    assert (scores.observed, scores.cells) == (2, len(again.tables["cells"]) - 3)
    assert f"2 cells with a first record that is dated to {END} or before" in notes and "1 cell with" in notes


@pytest.mark.parametrize("ahead", [0, 1])
def test_records_that_end_too_soon_are_not_scored(fit, ahead):
    again = jinvade.forecast(fit, {"records": everywhere(END + ahead)[:3]}, years=2, draws=40)
    assert "scores" not in again.tables and ("give --years 1" in " ".join(again.run["notes"])) == ahead


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"cells": everywhere(0)[["x", "y"]].assign(effort=-1)}, "runs from -1"),
        ({"cells": everywhere(0)[["x", "y"]].assign(effort=1), "surveys": everywhere(END + 1)}, "one or the other"),
        ({"surveys": everywhere(END + 1)[["x", "y"]]}, "date"),
    ],
)
def test_a_plan_s_surveys_are_checked(fit, plan, message):
    with pytest.raises(jinvade.InputError, match=message):
        jinvade.forecast(fit, plan)
