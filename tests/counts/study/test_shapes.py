"""Censuses in their usual shapes: whole catches, wide tables, capture histories, and labels or days for numbers."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jinvade import InputError
from jinvade.commands.studies import open_study


def read(table, **keys):
    if isinstance(table, str):
        table = pd.read_csv(io.StringIO(table.replace("|", "\n")), dtype=str, keep_default_na=False)
    study = {"model": "counts", "data": {"censuses": {"file": table} | keys}, "priors": {"capture_sd": 0}}
    return open_study(study)[1].problem.data


@pytest.mark.parametrize(
    "labels",
    [
        ("28.05", "04.06", "19.06"),
        ("28.5.", "4.6.", "19.6."),
        ("5/28", "6/4", "6/19"),
        ("May 28", "Jun 04", "Jun 19"),
        ("28 mai", "4 juin", "19 juin"),
        ("pass 2", "pass 9", "pass 10"),
        ("I", "II", "IV"),
        ("1st", "2nd", "3rd"),
        ("1.1", "1.2", "2.1"),
        ("0,5", "1,5", "10"),
    ],
)
def test_censuses_are_put_in_order(labels):
    table = pd.DataFrame({"colony": "A", "census": labels, "count": [21, 12, 5]})
    for rows in (table, table.iloc[[2, 0, 1]]):
        assert read(rows).unmarked.tolist() == [[21, 12, 5]]


def test_days_without_a_year_must_not_be_unclear():
    assert read("colony,date,count|A,11.04,9|A,02.05,4").unmarked.tolist() == [[9, 4]]
    for text in ("A,20.12,9|A,15.01,4", "A,04.06,4|A,06.01,2|A,05.03,9"):
        with pytest.raises(InputError, match="order is unclear"):
            read(f"colony,date,count|{text}")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("site,pass1,pass2,pass3|A,9,4,1|B,5,2,0", {"removed": True}),
        ("site,date,pass1,pass2,pass3|A,2020-05-01,9,4,1|B,2020-05-02,5,2,0", {"removed": True}),
        ("stream,P1,P2,P3,Total|A,9,4,1,14|B,5,2,0,7|Total,14,6,1,21", {"removed": True}),
        ("Kolonie,Durchgang,entnommen|A,1,9|A,2,4|A,3,1|B,1,5|B,2,2|B,3,0|Summe,,21", {}),
        ("colony,census,removed|A,1,9|A,2,4|A,3,1|B,1,5|B,2,2|B,3,0|,,21", {}),
    ],
)
def test_removals(text, keys):
    data = read(text, **keys)
    assert (data.design, data.unmarked.tolist()) == ("removal", [[9, 4, 1], [5, 2, 0]])


def test_a_table_of_zeros_is_not_taken_for_removals():
    assert read("colony,census,count|A,1,0|A,2,0").design == "counts"


def test_whether_a_catch_includes_the_recaptures():
    rows = "|A,1,14,0|A,2,12,5"
    for header, keys, unmarked in (
        ("total,recaps", {}, 7),
        ("new,recaps", {}, 12),
        ("count,recaptured", {"caught": "count"}, 7),
        ("caught,recaptured", {"unmarked": "caught"}, 12),
        ("n,seen before", {"caught": "n", "recaptured": "seen before"}, 7),
    ):
        data = read(f"colony,census,{header}{rows}", **keys)
        assert (data.unmarked.tolist(), data.recaptured.tolist()) == ([[14, unmarked]], [[0, 5]])
    for header, message in (("count,recaptured", 'caught = "count"'), ("unmarked,with paint", "count of recaptures")):
        with pytest.raises(InputError, match=message):
            read(f"colony,census,{header}{rows}")


def test_a_bad_count_is_left_out_unless_later_censuses_build_on_it():
    rows = "colony,census,unmarked,removed|A,1,9,9|A,2,{0},{0}|A,3,1,1|B,1,5,5|B,2,{1},{1}"
    assert read(rows.format("rain", 2)).held.sum() == read(rows.format(4, "c. 3")).held.sum() == 4
    with pytest.raises(InputError, match="later censuses build on it"):
        read(rows.format("c. 4", 2))
    with pytest.raises(InputError, match='"census" is empty'):
        read(rows.format(4, 2).replace("A,2", "A,"))
    assert read("colony,census,count|A,1,9|A,?,4|A,3,1|B,1,5").held.sum() == 3


@settings(derandomize=True, max_examples=10, deadline=None, database=None)
@given(st.integers(0, 999))
def test_capture_histories_sum_to_their_censuses(tmp_path_factory, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("mark") / "queens.inp"
    caught, colony = rng.random((30, 4)) < 0.5, np.arange(30) % 2
    caught[~caught.any(1), 0] = True
    histories = ["".join(map(str, row * 1)) for row in caught]
    unmarked = [np.bincount(caught[colony == c].argmax(1), minlength=4) for c in (0, 1)]
    recaptured = [caught[colony == c].sum(0) - unmarked[c] for c in (0, 1)]
    path.write_text(
        "".join(f"/* queen; */ {h} {1 - c} {c} {rng.random():.3f};\n" for h, c in zip(histories, colony, strict=True))
    )
    for data in (read(path), read(pd.DataFrame({"nest": colony, "ch": histories}))):
        np.testing.assert_array_equal([data.unmarked, data.recaptured], [unmarked, recaptured])


def test_a_mark_file_with_losses_or_unclear_groups(tmp_path):
    (path := tmp_path / "q.inp").write_text("110 -2;\n101 3;\n")
    assert read(path).removed.tolist() == [[0, 2, 0]]
    path.write_text("110 2 31;\n101 3 28;\n")
    with pytest.raises(InputError, match="groups = 1"):
        read(path)
    assert read(path, groups=1).unmarked.tolist() == [[5, 0, 0]]
    for text in ("", "/* open", "110;", "1x0 2;", "110 2;\n11 1;", "110 two;"):
        path.write_text(text)
        with pytest.raises(InputError, match=r"q\.inp"):
            read(path)
