"""The cut leaks nothing, bad dates are refused, and a hindcast goes from a study file to its folder."""

import json
import shutil
from datetime import date

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jinvade
from jinvade import InputError
from jinvade.cli import app
from jinvade.commands.studies import open_study
from jinvade.io.results import group
from tests import studies
from tests.nests import made
from tests.resumed import STORED

pytestmark = pytest.mark.xdist_group("validate")
QUICK = {"sweeps": 60, "chains": 2, "ess": 100, "draws": 100}
SAMPLE = STORED / "patches" / "validation-1"


def stored(model):
    return STORED / model / "study" / "study.toml"


def cut(study, until):
    return open_study(study, until=until)[1]


def nest_study(later):
    """With no bounds, and with removals, parents and work on both sides of the end of 2020."""
    finds = [(500, 500, "2020-07-03"), (900, 700, "2020-09-10"), (700, 900, "2020-12-31")]
    effort = [(550, 550, "2020-08", "search")]
    removed, parents = ["2020-07-20", "", ""], ["", "", ""]
    if later:
        finds += [(3500, 2500, "2021-05-01"), (520, 520, "2021-08-01")]
        effort += [(3500, 2500, "2021-06", "treat")]
        removed, parents = ["2020-07-20", "2021-03-15", "", "", ""], ["", "", "e", "", ""]
    study = made.study(finds, effort)
    nests = study["data"]["nests"].assign(name=[*"abcde"][: len(finds)], gone=removed, mother=parents)
    study["data"]["nests"] = {"file": nests, "id": "name", "removed": "gone", "parent": "mother"}
    study["time"]["start"] = "2019-01"
    return study | {
        "region": {"cell": 100, "initial": [made.WEST + 400, made.SOUTH + 400, made.WEST + 999, made.SOUTH + 999]}
    }


def grid_study(later):
    """With no bounds, a yearly covariate, and only later any survey that found nothing."""
    rows = [(1500, 1500, 2011, 2011, 1), (2500, 1500, 2012, 2013, 1), (2500, 2500, 2014, 2014, 1)]
    rows += [(9500, 7500, 2016, 2016, 1), (3500, 1500, 2014, 2015, 1), (1500, 2500, 2015, 2015, 0)] * later
    records = pd.DataFrame(rows, columns=["x", "y", "date", "date_end", "present"])
    year, i, j = np.indices((7, 12, 12)).reshape(3, -1)
    warmth = i + year + 3 * later * (year > 4) * j
    cells = pd.DataFrame({"x": 1000 * i + 500, "y": 1000 * j + 500, "date": 2010 + year, "warmth": warmth})
    return {
        "model": "grid",
        "time": {"start": 2010, "end": 2016},
        "region": {"cell": 1000},
        "data": {"records": records, "cells": cells},
        "covariates": {"suitability": ["warmth"]},
        "species": {"max_distance": 3000},
    }


def patch_study(later):
    """The third patch is first visited later."""
    rows = [(1, 2016, 1), (2, 2016, 0), (1, 2017, 1), (2, 2017, 1), (3, 2018, later), (1, 2019, 1 - later)]
    surveys = pd.DataFrame(rows + [(2, 2020, 1)] * later, columns=["patch", "date", "detected"])
    return {"model": "patches", "data": {"surveys": surveys}, "region": {"segment": 200}}


@pytest.mark.parametrize("study, until", [(nest_study, "2020"), (grid_study, "2014"), (patch_study, "2017")])
def test_later_rows_change_nothing_that_the_fit_sees(study, until):
    without, with_later = (cut(study(later), until) for later in (False, True))
    assert eqx.tree_equal(without.problem, with_later.problem) and without.origin == with_later.origin
    assert not eqx.tree_equal(*(open_study(study(later))[1].problem for later in (False, True)))


def test_a_patch_that_is_first_visited_later_is_on_the_map():
    assert cut(patch_study(True), "2017").data.visits.shape == (1, 2, 3)


@pytest.mark.parametrize(
    "step, until, last",
    [
        ("month", "2020", "2020-12"),
        ("month", "2021-02", "2021-02"),
        ("month", "2021-02-27", "2021-01"),
        ("month", "28 February 2021", "2021-02"),
        ("week", "2020-12", "2020-12-23"),
        ("week", "2021-01-05", "2020-12-30"),
        ("year", "2021-06", "2020"),
    ],
)
def test_only_steps_that_have_ended_are_fitted(step, until, last):
    study = made.study(effort=[(50, 50, "2021-08-02", "search")])
    study["time"]["step"] = step
    assert cut(study, until).inputs.calendar.labels[-1] == last


def test_a_season_that_runs_over_new_year_is_fitted_whole_or_not_at_all():
    days = [f"{year + k}-{month}-15" for year in range(2015, 2020) for k, month in ((0, "12"), (1, "02"))]
    surveys = {"file": pd.DataFrame({"patch": [1, 2] * 5, "date": days, "detected": 1}), "year_starts": 7}
    study = patch_study(False) | {"data": {"surveys": surveys}}
    assert [cut(study, until).years[-1] for until in ("2017", "2018-01-31", "2018-06")] == [2017, 2016, 2017]


@pytest.mark.parametrize(
    "model, until, options, words",
    [
        ("counts", 2020, {}, "a counts study has no spread.*jinvade calibrate"),
        ("nests", "soon", {}, '--until: "soon" is not a clear date'),
        ("nests", "03/04/2021", {}, "--until: .* is not a clear date"),
        ("nests", 2018, {}, "too little to fit, since the study runs from 2019-01 to 2023-04"),
        ("nests", date(2023, 4, 30), {}, "nothing to score.*to that of 2023-03, or move"),
        ("nests", 2021, {"reach": -1}, "--reach: -1 is out of range"),
        ("nests", 2021, {"draws": 3}, "--draws: 3 is out of range"),
        ("nests", 2021, {"priors": {"rat": 1}}, r"^\S+study.toml: \[priors\] rat: is not a known key"),
        ("grid", 2010, {}, "too little to fit.*from the end of 2011"),
        ("grid", 2014, {"reach": 100}, "--reach: has no meaning for a grid study"),
        ("patches", 2020, {}, "nothing to score"),
        ("patches", 3, {}, "too little to fit"),
    ],
)
def test_what_cannot_be_validated_is_refused_before_anything_is_written(tmp_path, model, until, options, words):
    with pytest.raises(InputError, match=words):
        jinvade.validate(stored(model), until, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_data_that_end_or_begin_too_soon_are_refused():
    with pytest.raises(InputError, match="has no row after 2014, so there is nothing to score"):
        jinvade.validate(grid_study(False), 2014)
    with pytest.raises(InputError, match="has no visit after 2019"):
        jinvade.validate(patch_study(False) | {"time": {"end": 2021}}, 2019)
    late = grid_study(False) | {"time": {"start": 2008, "end": 2016}, "covariates": {}}
    with pytest.raises(InputError, match=r"With only the data up to 2009: .*Or give a later --until"):
        jinvade.validate(late, 2009)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    base = tmp_path_factory.mktemp("validate")
    study = studies.copy("patches", base, ("study.toml", "filtering = true\ngrid = 11\n", ""))
    study.write_text(study.read_text().replace("[decline]\nyears = 30\nlatest = 5\n", ""))
    flags = [word for name, value in QUICK.items() for word in (f"--{name}", str(value))]
    done = CliRunner().invoke(app, ["validate", str(study), "--until", "2018", "--out", str(base / "out"), *flags])
    assert done.exit_code == 0, done.output
    assert done.stdout.startswith("The fit has NOT CONVERGED") and "This test is too weak to say" in done.stdout
    return base / "out"


def test_the_folder_holds_what_the_stored_sample_does(folder):
    now, before = (json.loads((own / "validation.json").read_text()) for own in (folder, SAMPLE))
    assert now.keys() >= before.keys() and (now["format"], now["until"], now["end"]) == (1, "2018", "2020")
    for name in ("numbers", "scores", "places"):
        assert {*pd.read_csv(folder / f"{name}.csv")} >= {*pd.read_csv(SAMPLE / f"{name}.csv")}
    places, numbers = pd.read_csv(folder / "places.csv"), pd.read_csv(folder / "numbers.csv")
    assert (len(places), places.observed.sum(), numbers.observed.iloc[-1]) == (8, 5, 5)
    assert 'role="alert">The fit has NOT CONVERGED' in (folder / "report.html").read_text()


def test_the_fit_is_an_ordinary_one_whose_draws_owe_nothing_to_later_rows(folder, tmp_path):
    shutil.copytree(folder.parent, tmp_path, dirs_exist_ok=True)
    surveys = pd.read_csv(tmp_path / "surveys.csv")
    surveys.assign(detected=surveys.detected * (surveys.date <= 2018)).to_csv(tmp_path / "surveys.csv", index=False)
    other, fit = jinvade.validate(tmp_path / "study.toml", 2018, **QUICK), jinvade.load(folder / "fit")
    assert group(other.fit, "posterior").equals(group(fit, "posterior"))
    assert other.tables["numbers"].observed.max() == 0
    assert "NOT CONVERGED" in other._repr_html_()
    assert jinvade.forecast(folder / "fit", {"name": "a"}, years=1, draws=20).trajectory.date.iloc[-1] == "2019"


def test_a_folder_is_resumed_or_replaced_only_on_request(folder, tmp_path):
    study, out = folder.parent / "study.toml", shutil.copytree(folder, tmp_path / "out")
    with pytest.raises(InputError, match="is not empty"):
        jinvade.validate(study, 2018, out, **QUICK)
    with pytest.raises(InputError, match="--until: changed since the run"):
        jinvade.validate(study, 2019, out, resume=True, **QUICK)
    with pytest.raises(InputError, match="holds a fit"):
        jinvade.validate(study, 2018, out / "fit", overwrite=True, **QUICK)
    assert (out / "validation.json").read_text() == (folder / "validation.json").read_text()
    assert jinvade.validate(study, 2018, out, resume=True, **QUICK | {"sweeps": 80}).run["fit"]["sweeps"] >= 80
    assert jinvade.validate(study, 2018, out, overwrite=True, **QUICK).run["fit"]["sweeps"] < 80


@pytest.mark.long
@pytest.mark.parametrize("study, until", [(nest_study, 2020), (grid_study, 2014)])
def test_awkward_studies_run_from_end_to_end(study, until, tmp_path, browser):
    outcome = jinvade.validate(study(True), until, tmp_path, **QUICK)
    assert outcome.run["place"] == "unscored" and "widen [region] bounds" in str(outcome)
    assert outcome.tables["numbers"].observed.iloc[-1] == (study is nest_study)
    assert browser(tmp_path / "report.html")[1] == []
