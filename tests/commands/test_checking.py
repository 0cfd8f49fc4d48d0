"""What `check` says and draws of the stored studies and the examples."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import jinvade
from jinvade.commands.studies import open_study
from tests.resumed import STORED
from tests.studies import copy
from tests.tables import finds, nests


@pytest.mark.parametrize("model", ["nests", "counts", "patches", "grid"])
def test_check_draws_the_inputs(model, tmp_path):
    text = jinvade.check(STORED / model / "study" / "study.toml", tidy=tmp_path / "t.csv", figure=tmp_path / "f.png")
    assert (
        "GB" in text and len(pd.read_csv(tmp_path / "t.csv")) > 8 and (tmp_path / "f.png").read_bytes()[1:4] == b"PNG"
    )


@pytest.mark.parametrize("name", ["ragweed", "frogs", "queens"])
def test_an_example_is_a_study_that_checks(tmp_path, name):
    text = jinvade.check(jinvade.example(name, tmp_path))
    assert re.search(r"([\d,]+) of \1 used", text) and len(pd.read_csv(tmp_path / "truth-parameters.csv")) > 9


def test_rounded_nests_keep_their_places_and_take_their_position_error():
    study = tomllib.loads((STORED / "nests" / "study" / "study.toml").read_text())
    finds = pd.read_csv(STORED / "nests" / "study" / "nests.csv").round(-3)
    finds = pd.concat([finds, finds])
    assert "look rounded" in jinvade.check(study | {"data": {"nests": finds}})
    for entry in ({"file": finds, "position_error": 500}, finds.assign(coordinateUncertaintyInMeters=500)):
        analysis = open_study(study | {"data": {"nests": entry}})[1]
        assert np.array_equal(analysis.tidy[["x", "y"]], finds[["x", "y"]])
        assert (analysis.data.finds.position_error == 500).all() and "taken as exact" not in analysis.describe()


def test_tidy_lists_every_row_that_was_left_out_and_replaces_no_file(tmp_path):
    study = copy("grid", tmp_path, ("records.csv", "2012,2013", "2012,soon"))
    (tmp_path / "t-left-out.csv").write_text("mine")
    assert "t-left-out-2.csv" in jinvade.check(study, tidy=tmp_path / "t.csv")
    rows = pd.read_csv(tmp_path / "t-left-out-2.csv").to_numpy().tolist()
    assert ["records", "records.csv", 3, 'whose "date_end" cannot be read'] in rows
    assert (tmp_path / "t-left-out.csv").read_text() == "mine"


def test_an_uncertainty_is_listed_as_used_only_where_it_is():
    reading = nests(table := finds(coordinateUncertaintyInMeters=[30] * 6)).readings["nests"]
    assert "position_error" not in reading.headers and reading.unread == ["coordinateUncertaintyInMeters"]
    assert not nests(table, position_error="coordinateUncertaintyInMeters").readings["nests"].unread
