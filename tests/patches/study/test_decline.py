"""The keys that ask for the causes of a decline and for a grid."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import jinvade
from jinvade.commands.studies import open_study
from jinvade.io.results import group
from tests.resumed import STORED

CHANGE = STORED / "patches" / "change-1"


def study(surveys=None, **sections):
    content = tomllib.loads((CHANGE / "study.toml").read_text())
    content["data"]["surveys"] = str(CHANGE / "surveys.csv") if surveys is None else surveys
    return content | sections


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"decline": {"between": [2005, 2010]}}, 'between.* belongs with surveys = "all"'),
        ({"decline": {"surveys": "all", "latest": 3}}, 'latest.* belongs with surveys = "first"'),
        ({"decline": {"surveys": "all", "between": [2010, 2005]}}, "earliest year, latest year"),
        ({"decline": {"surveys": "all", "between": [1990, 2001]}}, "run from 2001 to 2016"),
        ({"decline": {"earliest": 10}}, "must lie from latest, 15, to years, 95"),
        ({"fit": {"axes": {"extinction": [0, 1]}}}, "first, last, points"),
        ({"fit": {"axes": {"extinction": [2, 3, 11]}}}, "no point inside its prior"),
        ({"fit": {"axes": {"dispersal": [50, 500, 19]}}}, "is fixed"),
        ({"fit": {"axes": {"extintion": [0, 1, 11]}}}, "extinction"),
        ({"fit": {"axes": {name: [0, 1, 1001] for name in ("extinction", "colonisation", "detection")}}}, "too long"),
    ],
)
def test_a_faulty_key_is_refused(sections, message):
    with pytest.raises(jinvade.InputError, match=message):
        open_study(study(**sections))


def test_each_group_s_dates_lie_within_its_own_surveys():
    table = pd.read_csv(CHANGE / "surveys.csv")
    table = table[(table.date > 2004) & ((table.group == "North") | (table.date > 2014))]
    notes = "\n".join(open_study(study(table, decline={"surveys": "all", "between": [2003, 2012]}))[1].notes)
    assert "North is looked for after each of the years 2006 to 2012" in notes and "South span no date" in notes


@pytest.mark.long
def test_a_fit_gives_the_stored_evidence_grid_and_imputation():
    old, new = jinvade.load(CHANGE), jinvade.fit(CHANGE / "study.toml", chains=2, ess=50)
    (before, after), constants = (group(each, "change") for each in (old, new)), group(new, "constant_data")
    assert (abs(after.log_evidence - before.log_evidence) < 4 * np.hypot(before.error, after.error)).all()
    assert after.die_off.sel(group="North").sum("size").idxmax() == 2010
    assert group(new, "grid").density.shape == (2, 9, 21, 21) and constants.likeliest.notnull().all()
