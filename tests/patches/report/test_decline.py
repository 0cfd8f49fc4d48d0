"""The report on a stored fit of two simulated groups, of which North had a die-off after 2010."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jinvade
from jinvade.io.results import group
from jinvade.patches.report import decline, forecast_page, opening, write_files
from jinvade.patches.report.decline_figures import density
from tests.resumed import STORED

CHANGE = STORED / "patches" / "change-1"


@pytest.fixture(scope="module")
def result():
    return jinvade.load(CHANGE)


def with_group(result, name, dataset):
    posterior = result.posterior.copy()
    posterior[name] = dataset
    return replace(result, posterior=posterior)


def test_the_report_dates_the_change_and_warns_of_what_it_does_to_the_fit(result, tmp_path):
    words = str(opening(result))
    assert "North: strong evidence of a change after 2010 (2009 to 2010), more likely a die-off" in words
    assert "South: no clear sign of a change" in words and "Conditions seem to have changed in North" in words
    assert "In North: yes." in words and "In South: no." in words and "Has any group died out? Yes." in words
    page = jinvade.write_report(result, tmp_path).read_text()
    assert "The distance and size of a source loss in North" in page and "South: likeliest pattern" in page
    assert "cuts off up to 43% of the posterior of colonisation" in page


def test_the_tables_and_each_group_s_grid_are_written(result, tmp_path):
    write_files(result, tmp_path, None)
    causes = pd.read_csv(tmp_path / "decline.csv")
    assert causes.groupby("group").chance.sum().tolist() == pytest.approx([1, 1]) and causes.aic.isna().all()
    none, die_off = causes.iloc[0], causes.iloc[1]
    assert none.extinction_high < 0.55 < die_off.extinction_high and die_off.size_low < 6 < die_off.size_high
    patches, numbers = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("occupancy", "occupied"))
    for column in ("chance", "filtered"):
        mean = (numbers.occupied * numbers[column]).groupby([numbers.group, numbers.date]).sum()
        assert mean.values == pytest.approx(patches.groupby(["group", "date"])[column].sum().values, abs=1e-4)
    assert (patches.likeliest[patches.detections > 0] == 1).all() and set(patches.likeliest) == {0, 1}
    modes = pd.read_csv(tmp_path / "grid.csv").set_index(["group", "name"])["mode"]
    for k, name in enumerate(("North", "South"), 1):
        grid = np.loadtxt(tmp_path / f"posterior-{k}.txt")
        assert np.trapezoid(np.trapezoid(grid, dx=0.05), dx=0.05) == pytest.approx(1)
        best = 0.05 * np.array(np.unravel_index(grid.argmax(), grid.shape))
        assert best == pytest.approx([modes[name, "extinction"], modes[name, "colonisation"]], abs=0.051)


@pytest.mark.parametrize(
    ("log10_evidence", "error", "words"),
    [
        ([0, 3, 2.8, 0], 0.01, "strong evidence of a change after 2010 (2009 to 2010), but not of which kind"),
        (
            [0, -1, 0.8, -3],
            0.01,
            "some evidence of a change after 2010 (2008 to 2010), more likely the loss of an outside",
        ),
        ([0, -2, -1.5, -1], 0.01, "strong evidence of no change"),
        ([0, -1, 3.3, 3.5], 0.01, "no clear sign of a change, though one is not ruled out. Some colonists seem"),
        ([0, 2, 0, 0], 2.0, "the estimate is too noisy to tell"),
        ([-np.inf] * 4, np.nan, "the estimate is too noisy to tell"),
    ],
)
def test_the_words_claim_no_more_than_the_evidence_and_its_error(result, log10_evidence, error, words):
    stored = group(result, "change").copy(deep=True)
    stored.log_evidence[0], stored.error[0] = np.log(10) * np.array(log10_evidence), error
    assert f"North: {words}" in str(decline.answer(changed := with_group(result, "change", stored)))
    assert decline.section(changed).parts


def test_patches_that_used_to_be_smaller_are_not_said_to_have_declined(result):
    stored = group(result, "change").copy(deep=True)
    stored.die_off[:] = stored.die_off.values[:, ::-1]
    assert "the patches improved" in str(decline.answer(with_group(result, "change", stored)))


def test_evidence_in_a_later_format_is_refused(result):
    with pytest.raises(jinvade.InputError, match="newer jinvade"):
        opening(with_group(result, "change", group(result, "change").assign_attrs(format=2)))


def test_sources_too_far_to_matter_are_drawn_in_one_shade_up_to_the_ends_of_their_ranges():
    distances, _, values = density(jinvade.load(STORED / "patches" / "result-1"), "all", "source loss", "distance")
    far = values[:, distances > 3500]
    assert far == pytest.approx(far.mean(), rel=0.01) and values[-1, 0] > 2 * far.mean()


def test_a_forecast_gives_its_baseline_its_range_and_its_assumptions(result):
    plan = {"name": "pond", "source": {"size": [0.01, 10, 20], "distance": 100, "position": "first"}}
    outlook = jinvade.forecast(result, plan, years=20)
    north, _, everywhere = forecast_page(result, outlook).opening.answers
    assert north.details[0] == "as it is: over 99%." and "everywhere" in everywhere.question
    assert "under 1% with a source of 10 at 100 m beyond the first patch;" in north.details[1]
    assert "Conditions seem to have changed" in str(outlook) and "examples" not in str(outlook)
