"""From a nest study to arrays."""

import json
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from jinvade.errors import InputError
from jinvade.nests.study.description import describe
from jinvade.nests.study.inputs import read_inputs

HEAD = "ncols 2\nnrows 1\nxllcorner 1000\nyllcorner 2000\ncellsize 1000\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def finds(*rows, columns=("x", "y", "date", "found_by")):
    return pd.DataFrame(rows, columns=columns[: len(rows[0])] if rows else columns)


def effort(*rows):
    return finds(*rows, columns=("x", "y", "date", "action"))


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def read(nests=None, crs=None, **changes):
    study = {
        "time": {"start": "2000-01", "surveillance": "2001-01", "end": "2004-12"},
        "region": {"bounds": [1000, 2000, 3000, 3000], "cell": 100, "initial": [1000, 2000, 2000, 3000]},
        "data": {"nests": finds((1234.5, 2345.5, "2002-03-04")) if nests is None else nests},
        "species": {"maturation": 8, "undetectable": 6},
        "priors": {},
    }
    return read_inputs({"crs": crs} | {name: keys | changes.get(name, {}) for name, keys in study.items()})


def noted(inputs, text):
    return any(text in note for note in inputs.notes)


def test_a_study_file(tmp_path):
    (tmp_path / "in").mkdir()
    write(
        "in/n.csv",
        "x,y,date,found_by\n1234.5,2345.5,2001-03-04,Search\n2900.1,2001,2002-01,public\n1,1,2002-01,public\n",
    )
    write(
        "in/e.csv", "x,y,date,action\n1250,2350,2001-03,search\n1299,2301,2001-03-09,search\n1050,2950,2000-05,treat\n"
    )
    write("in/l.asc", HEAD + "2 1\n")
    toml = """model =\u00a0"nests"
    time = { start = 2000, surveillance = 2001-01-01, end = "2002-06" }
    region = { bounds = [1000, 2000, 2950, 3000], cell = 100, initial = [1500, 2000, 2000, 2500] }
    data = { nests = "n.csv", effort = "e.csv", land = "l.asc" }
    species = { maturation = 8, undetectable = 6 }
    priors = { rate = "Gamma(5, 15)", search = "0.8", public = [0.1, 0.2], jump_weight = "Dirichlet(2)" }
    """
    inputs = read_inputs(write("in/study.toml", "\ufeff" + toml))
    assert (inputs.origin, inputs.initial, inputs.surveillance) == ((1000, 2000), (500, 0, 1000, 500), 12)
    np.testing.assert_allclose([inputs.x, inputs.y, inputs.step], [[234.5, 1900.1], [345.5, 1], [14, 24]])
    assert inputs.by_search.tolist() == [True, False]
    assert (inputs.searched.tolist(), inputs.treated.shape) == ([[2, 3, 14]], (0, 3))
    assert inputs.land.shape == inputs.habitat.shape == (20, 10)
    assert inputs.land[[9, 10], 0].tolist() == [2, 1]
    assert (inputs.priors["search"], inputs.priors["public"]) == (0.8, (0.1, 0.2))
    assert inputs.priors["jump_weight"].event_shape == (2,)
    assert inputs.hashes.keys() == {"study.toml", "n.csv", "e.csv", "l.asc"}
    assert inputs.tidy.date.tolist() == ["2001-03-04", "2002-01"]
    for words in ("outside the region: row 4", "before surveillance starts, 2001-01: row 4", "extended to east 3000"):
        assert words in describe(inputs)


def test_no_finds_is_a_valid_study():
    for nests in (finds(), write("n.csv", "x,y,date,found_by\n")):
        inputs = read(nests, data={"effort": effort()}, species={"lifespan": 20})
        assert inputs.x.shape == inputs.step.shape == (0,)
        assert "could have been missed" in describe(inputs)


def test_rows_left_out_are_listed():
    rows = ["1500,2500,2002-01,present", "NA,2500,2002-01,", "0,0,2002-01,", "1500,2500,2002-01,ABSENT"]
    rows += ["1500,2500,2005-01,", "1500,2500,,", "2500,1500,2002-01,"]
    inputs = read(write("n.csv", "\n".join(["x,y,date,occurrenceStatus", *rows])))
    assert inputs.tidy.index.tolist() == [2]
    assert sorted(np.concatenate([*inputs.readings["nests"].left_out.values()])) == [3, 4, 5, 6, 7, 8]
    assert noted(inputs, "swapped")


def test_degrees_get_a_local_projection():
    nests = finds((-4.5, 50.5, "2002-01"), (-4.5, 50.6, "2002-01"), columns=("Longitude", "Latitude", "date"))
    region = {"bounds": [-5, 50, -4, 51], "initial": [-5, 50, -4, 51], "cell": 1000}
    inputs = read(nests, region=region)
    assert np.diff(inputs.y)[0] == pytest.approx(11_124, abs=2)
    assert noted(inputs, inputs.crs)
    with pytest.raises(InputError, match="2 of them would be inside if the longitude"):
        read(nests.assign(Longitude=4.5), region=region)
    with pytest.raises(InputError, match="are not degrees"):
        read(nests)


def test_longitudes_that_hold_metres_need_a_crs():
    nests = finds((1234, 2345, "2002-01"), columns=("longitude", "latitude", "date"))
    assert read(nests, crs="EPSG:31370").x.tolist() == [234]
    with pytest.raises(InputError, match="crs ="):
        read(nests)


def test_same_nest_compares_with_kept_finds_only():
    rows = [(1700, "2002-03"), (1100, "2002-01"), (1400, "2002-02"), (1101, "2002-12"), (1102, "2003-01")]
    nests = {"file": finds(*((x, 2500, date) for x, date in rows)), "same_nest": 300}
    assert read(nests | {"same_nest_steps": 12}).x.tolist() == [700, 100, 102]
    assert read(nests, species={"lifespan": 18}).x.tolist() == [700, 100, 102]


def test_warnings():
    rounded = finds(*((1050 + 100 * k, 2450, "2002-01") for k in [0, *range(8)]))
    inputs = read(rounded, species={"lifespan": 18})
    assert len(inputs.x) == 9
    assert all(noted(inputs, words) for words in ("rounded to 100 m", "identical", "same season"))
    assert not noted(read(rounded, species={"maturation": 1, "undetectable": 1, "lifespan": 18}), "same season")


def test_unsearched_finds():
    nests = {"file": finds((1234, 2345, "2002-03", "search"))}
    with pytest.raises(InputError, match=r"position 0: found by search.*unsearched"):
        read(nests, data={"effort": effort((1234, 2345, "2002-04", "search"))})
    public, searched = (read(nests | {"unsearched": way}) for way in ("public", "searched"))
    assert (public.by_search.tolist(), public.searched.tolist()) == ([False], [])
    assert (searched.by_search.tolist(), searched.searched.tolist()) == ([True], [[2, 3, 26]])


SEASONAL = {"breeding_months": [10], "undetectable": 7, "maturation": 12, "lifespan": 18}


@pytest.mark.parametrize(
    ("x", "species", "arrivals", "steps"),
    [
        (1500, {}, None, range(5, 30)),  # an initial nest
        (2500, {}, None, range(13, 30)),  # its first child
        (2500, {}, 1, range(6, 30)),
        (2500, SEASONAL, 1, [*range(16, 27), 28, 29]),
        (1500, SEASONAL, None, range(6, 17)),  # the initial nests are mature in no October
    ],
)
def test_a_find_needs_a_founding_step(x, species, arrivals, steps):
    nests = finds(*((x, 2001 + k, str(np.datetime64("2000-01") + k)) for k in range(30)))
    keys = {"time": {"surveillance": None}, "species": species, "priors": {"arrivals": arrivals}}
    assert read({"file": nests, "impossible": "omit"}, **keys).step.tolist() == list(steps)
    with pytest.raises(InputError, match=r"positions 0-.*no founding step"):
        read(nests, **keys)


def test_maps_share_their_blank_cells():
    shape = shapely.box(1000, 2000, 3000, 2500).__geo_interface__
    habitat = write("h.geojson", json.dumps({"type": "Feature", "geometry": shape, "properties": {"kind": 2}}))
    data = {"land": write("l.asc", HEAD + "1 0\n"), "habitat": {"file": habitat, "class": "kind"}}
    inputs = read(data=data)
    assert (inputs.land[:10, :5] == 1).all()
    assert (inputs.land.sum(), inputs.habitat.sum()) == (50, 100)
    with pytest.raises(InputError, match=r"position 0.*no data"):
        read(finds((2500, 2200, "2002-01")), data=data)
    with pytest.raises(InputError, match=r"l\.asc: holds 1\.5, 16"):
        read(data={"land": write("l.asc", HEAD + "16 1.5\n")})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"species": {"maturation": None, "maturaton": 8}}, r'\[species\] maturaton.*Did you mean "maturation"'),
        ({"time": {"cell": 8}}, r"under \[region\]"),
        ({"nests": {"file": "n.csv", "samenest": 1}}, 'nests.samenest.*"same_nest"'),
        ({"nests": 3}, "file name"),
        ({"species": {"undetectable": None}}, "undetectable: is missing"),
        ({"species": {"maturation": True}}, "should be a number"),
        ({"species": {"jump_types": 9}}, "jump_types"),
        ({"species": {"lifespan": 8}}, "more than 8"),
        ({"time": {"end": "1999-01"}}, "before start"),
        ({"time": {"surveillance": "2003-01"}}, "before surveillance"),
        ({"time": {"surveillance": "2005-01"}}, "outside the study"),
        ({"time": {"step": "year"}, "priors": {"public_season": 1}}, "yearly steps"),
        ({"nests": finds((1234, 2345, "2002"))}, "more than one month"),
        ({"nests": finds((1234, 2345, "2002-01", "dog search"))}, '"public" or "search"'),
        ({"nests": {"file": finds(), "same_nest": 5}}, "same_nest_steps"),
        ({"region": {"cell": 1e-300}}, "limit"),
        ({"region": {"bounds": [3, 2, 1, 4]}}, "west < east"),
        ({"region": {"initial": [0, 0, 5, 5]}}, "outside the bounds"),
        ({"region": {"initial": None}}, "no way to begin"),
        ({"region": {"initial": None}, "priors": {"arrivals": 1, "initial": 3}}, "needs the box"),
        ({"crs": "EPSG:4326"}, "not in metres"),
        ({"crs": "Brisbane?"}, "not a known"),
        ({"priors": {"rate": "Normal(1, 1)"}}, "it is positive"),
        ({"priors": {"rate": [1]}}, "is one number"),
        ({"priors": {"rate": float("nan")}}, "out of range"),
        ({"priors": {"search": "Gamma(1, 1)"}}, "it is a chance"),
        ({"priors": {"search": 80}}, "not a chance"),
        ({"priors": {"public": 0}}, "fixed at 0"),
        ({"priors": {"public": "Beta([1, 1], 9)"}}, "Give 1, one for each land class"),
        ({"priors": {"establishment": [0.5]}}, "first value 1"),
        ({"priors": {"jump_weight": [0.5, 0.6]}}, "sum to 1.1"),
        ({"priors": {"jump_weight": "Beta(1, 1)"}}, "Dirichlet"),
        ({"priors": {"jump_scale": "Dirichlet(1)"}}, "Dirichlet is for weights"),
        ({"priors": {"public_year": [1, 1]}}, "Give 4, one for each year from 2001 to 2004"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        read(**changes)


def test_a_million_rows_of_effort_read_in_seconds():
    cells = [
        f"{1050 + k % 20 * 100},{2050 + k // 20 * 100},2002-{m:02},search\n" for k in range(200) for m in range(1, 11)
    ]
    name = write("e.csv", "x,y,date,action\n" + "".join(cells) * 500)
    start = time.process_time()
    assert len(read(data={"effort": name}).searched) == 2000
    assert time.process_time() - start < 30


def test_the_hornet_study(shared_data):
    inputs = read_inputs(shared_data("hornets-wallonia/flat.toml"))
    assert (len(inputs.x), inputs.calendar.steps, inputs.breeding.sum()) == (367, 124, 10)


def test_the_fire_ant_study(shared_data):
    folder = shared_data("fire-ants-simulated")
    inputs = read_inputs(folder / "study.toml")
    assert (len(inputs.x), len(inputs.searched), len(inputs.treated)) == (7941, 47_780, 117_361)
    for name in ("land", "habitat"):
        coarse = np.loadtxt(folder / f"{name}.asc", skiprows=5)[::-1].T
        assert (getattr(inputs, name) == coarse.repeat(20, 0).repeat(20, 1)).all()
