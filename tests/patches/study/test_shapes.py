"""Surveys in their usual shapes: wide tables, histories, seasons and periods."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jinvade import InputError
from jinvade.commands.studies import open_study

PONDS = pd.DataFrame({"patch": ["Alder", "Birch"], "x": [0, 300], "y": [100, 500]})
VISITS, FINDS = [[2, 1], [2, 2]], [[1, 0], [2, 1]]  # by year and patch


def frame(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, keep_default_na=False)


def read(surveys, patches=PONDS, time=None, **keys):
    data = {"surveys": {"file": frame(surveys) if isinstance(surveys, str) else surveys} | keys, "patches": patches}
    return open_study({"model": "patches", "data": data, "time": time})[1]


def arrays(analysis):
    return analysis.problem.data.visits[0].tolist(), analysis.problem.data.detections[0].tolist()


ROWS = "|Alder,1,0,1,1|Birch,0,NA,0,1"
WINTERS = "2018-12-14", "2019-01-16", "2019-12-17", "2020-01-21"
TWICE_A_YEAR = "2018-04-14", "2018-10-16", "2019-04-17", "2019-10-21"


def long(header, *dates):
    """The visits of ROWS, with a date for each of the four, or for each of the two years."""
    rows = "|Alder,{0},1|Alder,{1},0|Alder,{2},1|Alder,{3},1|Birch,{0},0|Birch,{2},0|Birch,{3},1"
    return header + rows.format(*np.repeat(dates, 4 // len(dates)))


def beside(dates, *labels):
    return [f"{label},{date}" for label, date in zip(labels, dates, strict=True)]


@pytest.mark.parametrize(
    ("text", "keys", "first"),
    [
        ("site,X2018.1,X2018.2,X2019.1,X2019.2" + ROWS, {}, 2018),
        ("Teich,2018a,2018b,2019a,2019b" + ROWS, {}, 2018),
        ("name,V1_2018,V2_2018,V1_2019,V2_2019" + ROWS, {}, 2018),
        ("patch,14/05/2018,02/06/2018,20/05/2019,11/06/2019" + ROWS, {}, 2018),
        ("patch,May 2018,June 2018,May 2019,June 2019" + ROWS, {}, 2018),
        ("patch,2018/19 v1,2018/19 v2,2019/20 v1,2019/20 v2" + ROWS, {}, 2018),
        ("patch,2018_1,2018_2,2019_1,2019_2,present|Alder,1,0,1,1,yes|Birch,0,NA,0,1,yes", {}, 2018),
        ("patch,y.1.1,y.1.2,y.2.1,y.2.2" + ROWS, {}, 1),
        ("patch,det1,det2,det3,det4" + ROWS, {"per_year": 2}, 1),
        ("patch,2018_1,2018_2,2019_1,2019_2,Total|Alder,4,0,2,9,15|Birch,0,-,0,1,1|Total,4,0,2,10,16", {}, 2018),
        ("patch,S1V1,S1V2,S2V1,S2V2,rain1,rain2|Alder,ja,nein,ja,ja,0,1|Birch,nein,-1,nein,ja,1,1", {}, 1),
        ("patch,year,visit1,visit2|Alder,2018,1,0|Alder,2019,1,1|Birch,2018,0,|Birch,2019,0,1", {}, 2018),
        ("patch,year,ch|Alder,2018,10|Alder,2019,11|Birch,2018,0.|Birch,2019,01", {}, 2018),
        ("patch,history|Alder,1011|Birch,0-01", {"per_year": 2}, 1),
        ("date,Alder,Birch|2018-05-14,1,0|2018-06-02,0,|2019-05-20,1,0|2019-06-11,1,1", {}, 2018),
        (long("Site name,Saison,Befund", "Winter 2018/19", "Winter 2019/20"), {}, 2018),
        (long("patch,season,count", "18/19", "19/20"), {}, 2018),
        (long("patch,year,present", "2018-2019", "2019-2020"), {}, 2018),
        (long("patch,period,detected", "P1", "P2"), {"time": {"start": 2018}}, 2018),
        (long("patch,date,detected", *WINTERS), {"year_starts": 7}, 2018),
        (long("patch,Jahr,date,detected", *beside(WINTERS, 2019, 2019, 2020, 2020)), {}, 2019),
        (long("patch,season,date,detected", *beside(TWICE_A_YEAR, *["spring", "autumn"] * 2)), {}, 2018),
        (long("patch,period,date,detected", *beside(TWICE_A_YEAR, 1, 2, 3, 4)), {}, 2018),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_every_shape_gives_the_same_visits(text, keys, first):
    analysis = read(text, **keys)
    assert arrays(analysis) == (VISITS, FINDS) and analysis.years.tolist() == [first, first + 1]


@settings(derandomize=True, max_examples=15, deadline=None, database=None)
@given(
    st.integers(0, 999),
    st.sampled_from(["{y}_{v}", "det{y}.{v}", "S{s}V{v}"]),
    st.sampled_from(["10", "YN", "PA", "+-"]),
)
def test_a_wide_table_reads_as_its_long_form(seed, header, marks):
    outcomes = np.random.default_rng(seed).choice(3, (2, 3, 3), p=[0.45, 0.45, 0.1])  # a find, a miss or no visit
    outcomes[:, :, 0] = [[0], [1]]
    columns = [header.format(y=2018 + s, s=s + 1, v=v + 1) for s in range(3) for v in range(3)]
    wide = pd.DataFrame(np.array([*marks, ""])[outcomes.reshape(2, 9)], columns=columns).assign(patch=PONDS.patch)
    assert arrays(read(wide)) == ((outcomes < 2).sum(2).T.tolist(), (outcomes == 0).sum(2).T.tolist())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("patch,det1,det2,det3,det4" + ROWS, "per_year"),
        ("patch,frog2018,frog2019,newt2018,newt2019" + ROWS, 'wide = "frog"'),
        (
            long("patch,date,detected", *WINTERS),
            "year_starts = 6",
        ),
        ("patch,year,detected,surveyed|Alder,2018,1,yes|Alder,2019,0,no", "not made"),
        ("patch,year,detected,n surveys|Alder,2018,1,3|Alder,2019,0,2", 'visits = "n surveys"'),
        ("patch,year,detected|Alder,2018,3|Alder,2019,2|Birch,2018,0|Birch,2019,1", "visits"),
        ("patch,year,ch|Alder,2018,10|Alder,2019,1", "leading zeros"),
        ("patch,species,2018,2019|Alder,frog,1,0|Alder,newt,0,1", "several species"),
    ],
    ids=lambda value: value[:20],
)
def test_what_a_shape_leaves_unsaid_is_asked(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_faulty_visits_are_left_out():
    text = long("patch,year,detected", 2018, 2019)
    for row, reason in (
        ("Birch,2018,not surveyed", "not surveyed"),
        ("Birch,2018,9", "cannot be read"),
        ("birch,2018,1", 'Did you mean "Birch"'),
        ("Birch,soon,1", "cannot be read"),
        ("Total,2018,1", "of totals"),
    ):
        analysis = read(f"{text}|{row}")
        assert arrays(analysis) == (VISITS, FINDS) and reason in analysis.describe()


def test_a_name_is_a_total_only_if_its_rows_are_sums():
    text = long("patch,year,detected", 2018, 2019)
    assert arrays(read(text.replace("Birch", "Somme"), PONDS.replace("Birch", "Somme"))) == (VISITS, FINDS)
    assert arrays(read(f"{text}|Somme,2018,1|Somme,2019,3")) == (VISITS, FINDS)


def test_places_may_stand_in_the_surveys_on_some_visits_only():
    surveys = frame(
        "patch,year,detected,x,y|Alder,2018,1,0,100|Alder,2019,1,,|Birch,2018,0,297,500|Birch,2019,1,303,500"
    )
    assert read(surveys, None).problem.data.distance[0, 0, 1] == 500


@pytest.mark.parametrize(
    "text", ["0,500\n500,0\n", "0\n500 0\n", "Alder;Birch\n0;500\n500;0\n", "V1,V2\n0,500\n500,0\n"]
)
def test_a_distance_matrix_without_names_goes_by_the_table_of_patches(tmp_path, text):
    (tmp_path / "d.txt").write_text(text)
    data = {"surveys": frame("patch,2018,2019|Birch,1,0|Alder,0,1"), "distances": tmp_path / "d.txt"}
    analysis = open_study({"model": "patches", "data": data | {"patches": PONDS[["patch"]]}})[1]
    assert analysis.problem.data.distance[0].tolist() == [[0, 500], [500, 0]]
    if text[0] == "0":
        with pytest.raises(InputError, match="names no patch"):
            open_study({"model": "patches", "data": data})
