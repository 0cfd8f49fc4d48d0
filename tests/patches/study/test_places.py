"""The patches, from coordinates or from a matrix of distances."""

import pandas as pd
import pytest

import jinvade
from jinvade.commands.studies import open_study
from tests.resumed import STORED
from tests.studies import copy, data_of, same


def test_a_distance_matrix_goes_by_its_labels_and_groups_are_padded(tmp_path):
    (tmp_path / "d.csv").write_text(";c;a;b\na;300;0;\nb;250;100;0\nc;0;;\n")
    surveys = pd.DataFrame(
        {"site": [*"abcabc"], "year": [2020] * 3 + [2022] * 3, "present": "yes", "group": [*"xxyxxy"]}
    )
    study = {
        "model": "patches",
        "data": {"surveys": surveys, "distances": tmp_path / "d.csv"},
        "fit": {"apart": ["extinction"]},
    }
    data = data_of(study)
    assert data.size.tolist() == [[1, 1], [1, 0]] and data.distance[0, 0, 1] == 100 and data.visits.shape == (2, 3, 2)
    (tmp_path / "d.csv").write_text(",a,b,c\na,0,100,300\nb,90,0,250\nc,300,250,0\n")
    with pytest.raises(jinvade.InputError, match=r"rows 2-3: .* differs between the two directions"):
        open_study(study)


@pytest.mark.parametrize(
    "text",
    [
        "patch;a;b\na;0;100,5\nb;100,5;0\n",
        "PATCH,A,B\na,0,100.5\nb,100.5,0\n",
        ",a,b,\na,0,100.5,\nb,100.5,0,\n",
        "a b\na 0 100.5\nb 100.5 0\n",
        ",a,b\na,,\nb,100.5,\n",
    ],
)
def test_a_distance_matrix_reads_the_same_however_it_was_saved(tmp_path, text):
    (tmp_path / "d.csv").write_text(text)
    surveys = pd.DataFrame({"site": [*"abab"], "year": [2020, 2020, 2021, 2021], "present": "yes"})
    study = {"model": "patches", "data": {"surveys": surveys, "distances": tmp_path / "d.csv"}}
    assert data_of(study).distance[0].tolist() == [[0, 100.5], [100.5, 0]]
    (tmp_path / "d.csv").write_text(text + "Total" + text[text.rindex("\nb") + 2 :])
    with pytest.raises(jinvade.InputError, match="not so 'Total'"):
        open_study(study)


def test_a_patch_needs_its_place_in_which_a_true_minus_sign_is_a_minus(tmp_path):
    plain = data_of(STORED / "patches" / "study" / "study.toml")
    study = copy("patches", tmp_path)
    places = (tmp_path / "patches.csv").read_text()
    (tmp_path / "patches.csv").write_text(places.replace("-", "\u2212"), "utf-8")
    assert same(data_of(study), plain)
    with pytest.raises(jinvade.InputError, match=r"Of patches\.csv, these were left out: row 2 with no coord"):
        open_study(copy("patches", tmp_path, ("patches.csv", "-122.200", "")))
