"""The scores against their definitions, and their intervals against known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from jinvade.report.hindcasts import verdicts
from jinvade.study import rivals, scores
from jinvade.study.hindcast import MODEL, Numbers

CELLS = np.indices((32, 32)).reshape(2, -1).T * 1.0


def gain(table, measure="log_score"):
    return table[table.measure == measure].iloc[1]


def verdict(table, observed=5):
    numbers = scores.of_numbers([Numbers("finds", np.array([observed]), {MODEL: np.arange(3, 9)[:, None]})], ["2020"])
    return verdicts(numbers, table)


def test_the_numbers_are_scored_as_totals():
    runs = np.random.default_rng(0).poisson([3, 5], (300, 2))
    row = scores.of_numbers([Numbers("finds", np.array([4, 6]), {MODEL: runs})], ["2020", "2021"]).iloc[-1]
    totals = runs.sum(1)
    assert row.observed == 10 and row.pit == pytest.approx(np.mean(totals < 10) + np.mean(totals == 10) / 2)
    assert row.crps == pytest.approx(np.abs(totals - 10).mean() - np.abs(totals - totals[:, None]).mean() / 2)


def test_the_level_of_a_forecast_does_not_bear_on_its_score_in_place():
    rng = np.random.default_rng(0)
    hazard = rng.gamma(1, 0.3, len(CELLS))
    chances = {MODEL: -np.expm1(-hazard), "too high": -np.expm1(-4 * hazard)}
    table = scores.of_chances(chances, rng.random(len(CELLS)) < chances[MODEL], CELLS)
    assert table.gain.abs().max() < 1e-6


def test_a_map_is_scored_by_its_density_and_the_area_below_it():
    area, density = np.array([[1.0, 1.0, 2.0]]), np.array([[0.6, 0.2, 0.1]])
    cells = np.array([0, 0]), np.array([0, 1])
    table = scores.of_densities({MODEL: density}, area, cells, np.transpose(cells) * 1.0).set_index("measure").score
    assert (table.log_score, table.auc) == pytest.approx((np.log(0.12) / 2, (3.5 / 4 + 2.5 / 4) / 2))


def test_equally_good_forecasts_are_seldom_told_apart_though_their_errors_are_clustered(monkeypatch):
    """Each forecast errs by squares of 4 by 4 cells. To take cells as independent would often name a winner."""

    def false_alarms():
        rng, alarms = np.random.default_rng(1), 0
        for _ in range(100):
            truth, *errors = (np.kron(rng.normal(size=(8, 8)), np.ones((4, 4))).ravel() for _ in range(3))
            chances = {name: expit(truth + error - 1) for name, error in zip((MODEL, "rival"), errors, strict=True)}
            row = gain(scores.of_chances(chances, rng.random(len(CELLS)) < expit(truth - 1), CELLS))
            alarms += row.low > 0 or row.high < 0
        return alarms

    assert false_alarms() <= 12  # 5 are expected, with a standard deviation of 2.2
    monkeypatch.setattr(scores, "blocks", lambda places, _: np.random.default_rng(0).integers(16, size=len(places)))
    assert false_alarms() > 12


def test_the_verdicts_follow_the_intervals():
    rng = np.random.default_rng(2)
    right, blind = expit(2 * rng.normal(size=len(CELLS)) - 1), np.full(len(CELLS), 0.3)
    observed = rng.random(len(CELLS)) < right

    def place(*forecasts, observed=observed):
        return verdict(scores.of_chances(dict(zip((MODEL, "a", "b"), forecasts, strict=False)), observed, CELLS))[
            "place"
        ]

    assert [place(right, blind), place(blind, right), place(right, blind, right)] == ["better", "worse", "unclear"]
    assert place(right, blind, observed=observed & (observed.cumsum() < scores.FEWEST)) == "unscored"
    assert place(right, blind, observed=observed & False) == place(right, blind, observed=observed | True) == "unscored"
    table = scores.of_chances({MODEL: right, "a": blind}, observed, CELLS)
    assert all(gain(table, measure).low > 0 for measure in scores.MEASURES)
    assert [verdict(table, n)["number"] for n in (2, 3, 8, 9)] == ["too many", "held", "held", "too few"]


def test_the_rivals_in_number_keep_the_season_and_the_growth():
    season = np.array([0, 100, 300, 0])
    runs = rivals.in_number(np.concatenate([[7], season, 2 * season, 4 * season]), 4, 6, np.random.default_rng(0))
    medians = pd.DataFrame({name: np.median(own, 0) for name, own in runs.items()})
    assert medians["the last year again"].tolist() == pytest.approx([0, 400, 1200, 0, 0, 400], rel=0.08)
    assert medians["the recent trend"].tolist() == pytest.approx([0, 800, 2400, 0, 0, 1600], rel=0.08, abs=1)
