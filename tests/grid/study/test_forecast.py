import numpy as np
import pandas as pd
import pytest

import jinvade
from jinvade.io.results import pooled
from tests.resumed import STORED
from tests.resumed import resumed as resumed

pytestmark = pytest.mark.xdist_group("grid")
STUDY, DRAWS = STORED / "grid" / "study", 2000


@pytest.fixture(scope="module")
def forecast(resumed, tmp_path_factory):
    """Of 2017 and 2018, from a fit that ends in 2016."""
    result, cells = resumed("grid")[1], pd.read_csv(STUDY / "cells.csv")[["x", "y"]]
    effect = np.sign(pooled(result, "sampling").mean())
    plans = [{"name": "as it is"}, {"name": "survey", "cells": cells.assign(effort=0.7 * effect)}]
    return jinvade.forecast(result, plans, tmp_path_factory.mktemp("forecast"), years=2, draws=DRAWS)


def places_recorded(first, last):
    records = pd.read_csv(STUDY / "records.csv").query("present == 'yes'")
    return records[records.date.between(first, last)][["x", "y"]].to_numpy()


def nearest(cells, places):
    return np.hypot(cells.x.to_numpy()[:, None] - places[:, 0], cells.y.to_numpy()[:, None] - places[:, 1]).min(1)


def cells_and_outcomes(forecast, plan):
    cells = forecast.tables["cells"].query("plan == @plan")
    return cells, nearest(cells, places_recorded(2017, 2018)) == 0


def auc_by_pairs(values, observed):
    return np.mean([(hit > miss) + (hit == miss) / 2 for hit in values[observed] for miss in values[~observed]])


def test_the_chances_sum_to_the_counts_and_follow_a_plan_s_covariates(forecast):
    chances = forecast.tables["cells"].groupby("plan").sum()
    end = forecast.trajectory.query("plan == 'as it is' and date == '2018'").set_index("quantity")
    invaded, unrecorded, error = end["mean"]["invaded"], end["mean"]["unrecorded"], 4 * end.sd["invaded"] / DRAWS**0.5
    assert 7 + chances.invaded["as it is"] == pytest.approx(invaded, abs=error)
    assert 7 + chances.recorded["as it is"] == pytest.approx(invaded - unrecorded, abs=error)
    assert chances.recorded["survey"] > 1.5 * chances.recorded["as it is"]


def test_the_records_to_come_are_set_beside_those_of_as_many_past_years(forecast):
    earlier, lately = ({*map(tuple, places_recorded(*years))} for years in ((0, 2014), (2015, 2016)))
    assert f"{len(lately - earlier)} cells did in the study's last 2 years." in str(forecast)


@pytest.mark.parametrize("plan", ["as it is", "survey"])
def test_a_plan_s_scores_follow_from_its_chances_and_the_later_records(forecast, plan):
    cells, observed = cells_and_outcomes(forecast, plan)
    chance, scores = cells.recorded.to_numpy(), forecast.tables["scores"].set_index("forecast").loc[plan]
    assert scores.auc == pytest.approx(auc_by_pairs(chance, observed))
    assert scores.brier == pytest.approx(np.where(observed, (1 - chance) ** 2, chance**2).mean())
    assert scores.expected == pytest.approx(chance.sum())
    assert (scores.observed, scores.cells) == (observed.sum(), len(cells)) == (2, 16)

    bins = pd.cut(chance, [0, 0.01, 0.05, 0.2, 0.5, 0.8, np.inf], right=False, labels=False)
    rows = [[chance[bins == k].mean(), observed[bins == k].mean(), (bins == k).sum()] for k in np.unique(bins)]
    reliability = forecast.tables["reliability"].query("forecast == @plan")[["chance", "observed", "cells"]]
    assert len(rows) > 1 and reliability.to_numpy() == pytest.approx(np.array(rows))


def test_the_rivals_are_scored_on_the_same_cells(forecast):
    (cells, observed), scores = cells_and_outcomes(forecast, "as it is"), forecast.tables["scores"]
    distance, constant = scores.iloc[-2], scores.iloc[-1]
    assert distance.forecast == "distance to the nearest record" and distance.auc > 0.6
    assert distance.auc == pytest.approx(auc_by_pairs(-nearest(cells, places_recorded(2010, 2016)), observed))
    assert (constant.auc, constant.brier) == pytest.approx((0.5, 2 / 16 * 14 / 16))
    assert (scores.observed == 2).all() and (scores.cells == 16).all()


@pytest.mark.parametrize(("end", "auc"), [("nlargest", 1), ("nsmallest", 0)])
def test_records_in_the_likeliest_cells_give_the_best_auc_and_in_the_least_likely_the_worst(
    resumed, forecast, end, auc
):
    """The study's own two later records are made up, and give 0.5, which a reversed ranking would give too."""
    records = getattr(cells_and_outcomes(forecast, "as it is")[0], end)(2, "recorded")[["x", "y"]].assign(date=2018)
    again = jinvade.forecast(resumed("grid")[1], {"name": "as it is", "records": records}, years=2, draws=DRAWS)
    assert again.tables["scores"].set_index("forecast").auc["as it is"] == auc
