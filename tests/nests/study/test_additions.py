"""The keys that real outbreaks need, from a study to its arrays and its stored inputs."""

import json
import tomllib

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from jinvade.commands.studies import open_as_begun, open_study
from jinvade.errors import InputError
from jinvade.nests.state import NEVER
from jinvade.nests.study import labels
from tests.nests.study.test_inputs import HEAD, write
from tests.nests.study.test_inputs import in_a_folder as in_a_folder

WEST = json.dumps({"type": "Feature", "geometry": shapely.box(1000, 2000, 2000, 3000).__geo_interface__})
ONE_STEP = {"maturation": 1, "undetectable": 1, "lifespan": 4, "detection_by_age": [1, 0]}
"""A find was founded in the step before, and so its children are found 1 to 3 steps after it."""


def table(date=("2002-03-04",), **columns):
    places = {"x": 1234.5 + 61.7 * np.arange(len(date)), "y": 2345.5}
    return pd.DataFrame(places | {"date": date} | columns)


def months(*numbers):
    return [f"2002-{number:02}" for number in numbers]


def study(file=None, nests=(), **changes):
    sections = {
        "time": {"start": "2000-01", "surveillance": "2001-01", "end": "2004-12"},
        "region": {"bounds": [1000, 2000, 3000, 3000], "cell": 100},
        "data": {"nests": {"file": table() if file is None else file, **dict(nests)}},
        "covariates": {},
        "species": {"maturation": 8, "undetectable": 6},
        "priors": {"arrivals": 1},
    }
    return {name: keys | changes.get(name, {}) for name, keys in sections.items()}


def read(*arguments, **changes):
    return open_study(study(*arguments, **changes))[1]


def raster(*values, name="z.asc"):
    """Stripes of equal width, from west to east."""
    side = 2000 // len(values)
    head = f"ncols {len(values)}\nnrows {1000 // side}\nxllcorner 1000\nyllcorner 2000\ncellsize {side}\n"
    return write(name, f"{head}nodata_value -1\n" + (" ".join(map(str, values)) + "\n") * (1000 // side))


def stored(analysis):
    """The groups that a fit would store, around one made-up draw."""
    edges = dict.fromkeys(labels.EDGES, ("date", np.zeros(60)))
    groups = {"posterior": xr.Dataset(edges, {"date": analysis.coords["date"]})}
    groups |= {"histories": xr.Dataset(), "sample_stats": xr.Dataset()}
    return labels.with_inputs(groups, analysis.inputs, {"log_likelihood": np.zeros((1, 1))})


def test_a_study_without_additions_has_none():
    analysis = read(table(months(1, 2), id=["a", "b"], parent=["", "a"], destroyed=["no", "yes"]))
    finds, groups = analysis.data.finds, stored(analysis)
    assert finds.removed is finds.parent is finds.position_error is analysis.priors.tracing is None
    assert 'add removed = "destroyed"' in analysis.describe()
    assert not {"jumps", "breeding_by_age", "detection_by_age"} & groups["constant_data"].attrs.keys()
    assert groups["observed_data"]["id"].values.tolist() == [0, 1] and len(groups["observed_data"]) == 5
    assert "id" not in stored(read(table(months(1, 2), id=[1, 2]), {"id": "id"}))["observed_data"]
    assert read(write("n.csv", "x,y,date\n1,1,2002-01\n1500,2500,2002-01\n")).inputs.ids.tolist() == [3]


def test_covariates_are_standardised_over_the_cells_in_use():
    rasters = {"people": raster(2, 6, 90, -1), "wood": raster(0, 1, 1, 1, name="w.asc")}
    analysis = read(
        data={"rasters": rasters, "land": write("l.asc", HEAD + "1 0\n")},
        covariates={"public": ["wood", "people"], "establishment": ["people"]},
        priors={"public_effect": [0.5, -1]},
    )
    world, maps = analysis.data.world, stored(analysis)["constant_data"]["public_covariates"]
    assert world.public_covariates[:, ::5, 0].tolist() == [[0, 1, 0, 0], [-1, 1, 0, 0]]
    assert np.array_equal(world.establishment_covariates[0], maps.sel(public_covariate="people"))
    assert (maps.attrs["mean"].tolist(), maps.attrs["sd"].tolist()) == ([0, 4], [1, 2])
    assert analysis.coords["public_covariate"] == ["wood", "people"] == list(world.public_names)
    assert "wood (0 or 1); people (mean 4, sd 2)" in analysis.describe()
    assert "establishment_effect: Normal(0, 1) (the default)" in analysis.describe()


def test_a_covariate_may_lack_only_cells_at_the_coast():
    keys = {"covariates": {"public": ["z"]}, "data": {"rasters": {"z": raster(2, 6, -1, -1)}}}
    with pytest.raises(InputError, match=r'"z" is missing in 100 cells in use, the first at x 2050.*mask'):
        read(**keys)
    keys["data"]["land"] = raster(1, 1, 1, 0, name="l.asc")
    analysis = read(**keys)
    assert analysis.inputs.covariates["public"]["z"].mean == pytest.approx(14 / 3)
    assert "missing in 50 cells at the edge" in analysis.describe()


@pytest.mark.parametrize(
    ("values", "entry", "public", "message"),
    [
        ((3, 3), {}, ["z"], "is 3 everywhere"),
        ((1, 2), {}, [], "not among the study's"),
        ((1, 2), {}, ["z", "y"], r'"y" is not in \[data\] rasters'),
        ((1, 2), {}, ["z", "z"], "twice"),
        ((1, 2), {"yearly": True}, ["z"], "cannot be yearly"),
        ((1, 2), {"bands": 1}, ["z"], 'rasters.z.bands: is not a known key. Did you mean "band"'),
    ],
)
def test_faulty_covariates(values, entry, public, message):
    with pytest.raises(InputError, match=message):
        read(data={"rasters": {"z": {"file": raster(*values)} | entry}}, covariates={"public": public})


def test_a_wild_value_is_warned_of():
    analysis = read(data={"rasters": {"z": raster(*range(2, 21), 5000)}}, covariates={"public": ["z"]})
    assert '"z" is 5000 in the cell at x 2950' in analysis.describe()


def test_species_and_priors():
    species = {"jumps": "round", "lifespan": 10, "breeding_by_age": [2, 1, 5], "detection_by_age": [0, 1]}
    analysis = read(species=species, priors={"jump_scale": 30, "rate_year": "Dirichlet(2)", "mortality": 0.25})
    world, priors, setting = analysis.data.world, analysis.priors, stored(analysis)["constant_data"].attrs
    assert (world.jumps, world.breeding_by_age, world.detection_by_age) == ("round", (2, 1, 5), (0, 1))
    assert setting.items() >= species.items()
    assert (priors.jump_scale, priors.mortality, priors.rate_year.event_shape) == (30, 0.25, (4,))
    assert analysis.coords["year"].tolist() == [*range(2001, 2005)]
    years = xr.Dataset(coords={"year": [2001, 2002], "habitat_class": [1]})
    assert labels.numbered(years).year.values.tolist() == [1, 2]
    assert "only those for the 2 steps" in analysis.describe() and "jump_scale_x" not in analysis.describe()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"species": {"breeding_by_age": [1, -1]}}, "breeding_by_age.*greater than or equal to 0"),
        ({"species": {"breeding_by_age": [float("inf")]}}, "breeding_by_age"),
        ({"species": {"detection_by_age": []}}, "detection_by_age"),
        ({"species": {"detection_by_age": [0]}}, "is 0 at every age"),
        ({"species": {"breeding_by_age": [0, 0, 1], "lifespan": 10}}, "is 0 in the 2 steps"),
        ({"species": {"jumps": "circle"}}, "'axes' or 'round'"),
        ({"species": {"jumps": "round"}, "priors": {"jump_scale_y": 3}}, "jump_scale_y: is for one axis"),
        ({"priors": {"public_effect": "Normal(0, 1)"}}, "no covariate"),
        ({"priors": {"rate_year": [1, 1]}}, "Give 4, one for each year from 2001 to 2004"),
        ({"priors": {"mortality": 1}}, "live to breed"),
        ({"priors": {"tracing": 0.5}}, "is for known parents"),
        ({"nests": {"parent": "mother"}, "file": table(mother=[""])}, "Add id"),
        ({"nests": {"id": "name"}}, 'no column "name"'),
        ({"nests": {"id": "name", "ignore": "name"}, "file": table(name=[1])}, "also under ignore"),
        ({"nests": {"removed": 0}}, "true, false or the name of a column"),
        ({"nests": {"position_error": 1e30}}, "wider than the Earth"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        read(**changes)


def test_factors_by_age_decide_which_finds_have_a_founding_step():
    finds, keys = table(months(*range(1, 13))), {"impossible": "omit"}
    species = {"breeding_months": [1], "undetectable": 2, "detection_by_age": [1, 0, 1, 0]}
    assert read(finds, keys, species=species).inputs.step.tolist() == [26, 28]
    # The initial nests breed at the age of 7 alone, as do their descendants: in steps 6, 13, 20, 27 and 34.
    species = {"maturation": 6, "undetectable": 1, "breeding_by_age": [0, 1, 0], "detection_by_age": [1, 0]}
    start = {"region": {"initial": [1000, 2000, 3000, 3000]}, "priors": {"arrivals": None}}
    assert read(finds, keys, species=species, **start).inputs.step.tolist() == [28, 35]
    with pytest.raises(InputError, match=r"positions 0-3, 5-10.*factor is 0"):
        read(finds, species=species, **start)


@pytest.mark.parametrize(
    ("cells", "steps"),
    [
        (["Yes", "no", "x", "not removed", "détruit"], [26, NEVER, 26, NEVER, 26]),
        ([1.0, 0.0], [26, NEVER]),
        ([True, False], [26, NEVER]),
        (["yes", ""], [26, NEVER]),
        (["2002-03", "2002-05-09", "", "no", "yes", "2007"], [26, 28, NEVER, NEVER, 26, 84]),
        (pd.to_datetime(["2002-04-01", None]), [27, NEVER]),
        (["yes", "2002-03-04"], None),
    ],
)
def test_removals(cells, steps):
    removed = read(table(["2002-03-04"] * len(cells), gone=cells), {"removed": "gone"}).inputs.removed
    assert steps == (None if removed is None else removed.tolist())


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["yes", "no", ""], 'position 2: "gone" is empty'),
        (["yes", "2002-03-03"], "position 1: .*before that of the find"),
        (["2002"], "spans more than one month"),
        (["yes", "maybe"], 'position 1: .*"maybe" is not understood'),
        (["removed 2003"], "not understood"),
        (["04/05/2002"], "date_order"),
    ],
)
def test_faulty_removals(cells, message):
    with pytest.raises(InputError, match=message):
        read(table(["2002-03-04"] * len(cells), gone=cells), {"removed": "gone"})


def test_the_dates_of_the_finds_settle_the_order_of_those_of_removals():
    assert read(table(["25/03/2002"], gone=["04/05/2002"]), {"removed": "gone"}).inputs.removed.tolist() == [28]
    assert read(nests={"removed": False}).data.finds.removed.tolist() == [NEVER]


def test_a_repeat_report_hands_over_its_removal_its_name_and_its_parent():
    finds = table(
        months(1, 2, 3, 4),
        x=[2500, 1234, 1239, 1800],
        id=["a", "b", "b2", "c"],
        of=["", "", "a", "b2"],
        gone=["no", "no", "2002-06", "no"],
    )
    keys = {"id": "id", "parent": "of", "removed": "gone", "same_nest": 20}
    inputs = read(finds, keys, species=ONE_STEP).inputs
    assert (inputs.ids.tolist(), inputs.parent.tolist()) == (["a", "b", "c"], [-1, 0, 1])
    assert inputs.removed.tolist() == [NEVER, 29, NEVER]
    assert read(finds.assign(id=[*"abbc"], of=""), keys, species=ONE_STEP).inputs.ids.tolist() == [*"abc"]


def test_a_find_is_kept_in_its_place_if_its_error_reaches_a_cell_in_use():
    finds = table(months(1, 2, 3, 4, 5), x=[1500, 2050, 980, 2250, 800], error=[None, 80, 30, 200, 150])
    keys, land = {"position_error": "error"}, {"land": write("l.asc", HEAD + "1 0\n")}
    with pytest.raises(InputError, match=r"position 3: .*no data"):
        read(finds, keys, data=land)
    analysis = read(finds, keys | {"impossible": "omit"}, data=land)
    np.testing.assert_allclose(analysis.data.finds.x, [500, 1050, -20], atol=1e-3)
    assert analysis.data.finds.position_error.tolist() == [0, 80, 30]
    assert "kept 2 finds off the cells in use" in analysis.describe()
    assert "taken as exact (position 0)" in analysis.describe()
    assert read(nests={"position_error": 0}).data.finds.position_error is None


@pytest.mark.parametrize(("error", "cells"), [(80, 100), (30, 101)])
def test_a_cell_outside_the_mask_stays_in_use_only_if_its_find_needs_it(error, cells):
    inputs = read(table(x=[2050]), {"position_error": error}, region={"mask": write("m.geojson", WEST)}).inputs
    assert inputs.x.tolist() == [1050] and inputs.land.sum() == cells


def test_a_search_find_needs_a_search_within_its_error():
    finds, effort = table(found_by=["search"]), table(x=[1350], action=["search"])
    assert read(finds, {"position_error": 90}, data={"effort": effort}).inputs.searched.tolist() == [[3, 3, 26]]
    with pytest.raises(InputError, match="found by search"):
        read(finds, {"position_error": 50}, data={"effort": effort})
    keys = {"position_error": 50, "unsearched": "searched"}
    assert read(finds, keys, data={"effort": effort}).inputs.searched.tolist() == [[2, 3, 26], [3, 3, 26]]


def test_an_initial_nest_must_have_been_searched_for_in_the_initial_box():
    finds, effort = table(["2000-06"], found_by=["search"]), table(["2000-06"], x=[1350], action=["search"])
    keys = {"data": {"effort": effort}, "time": {"surveillance": None}}
    read(finds, {"position_error": 90}, region={"initial": [1000, 2000, 1400, 3000]}, **keys).check()
    with pytest.raises(InputError, match="no founding step"):
        read(finds, {"position_error": 90}, region={"initial": [1000, 2000, 1250, 3000]}, **keys)


def test_an_earlier_reading_moves_the_finds_once():
    given, analysis = open_as_begun(study(nests={"position_error": 50}), None, 3)
    assert analysis.data.finds.position_error is None
    np.testing.assert_allclose([analysis.inputs.x, analysis.inputs.y], [[229.55], [385.10]], atol=0.01)
    assert "moved to a random place" in str(given.notes)
    assert "earlier release" not in str(open_as_begun(study(), None, 3)[0].notes)


def family(date, parents, ids="abcde", **keys):
    finds = table(date, id=[*ids][: len(date)], of=parents)
    return read(finds, {"id": "id", "parent": "of", "removed": False} | keys, species=ONE_STEP)


def test_names_are_text():
    analysis = family(months(1, 2, 3, 4, 5), ["NA", 23.0, "7", "n  1", "?"], [23, "007", "N 1", "1.10", "1.1"])
    assert analysis.data.finds.parent.tolist() == [-1, 0, 1, 2, -1]
    assert stored(analysis)["observed_data"]["id"].values.tolist() == ["23", "007", "N 1", "1.10", "1.1"]
    assert "tracing: Uniform(0, 1) (the default)" in analysis.describe() and "tracing" in analysis.free
    assert family(months(1, 2, 3), ["", "", "07"], ["7", "07", "8"]).inputs.parent.tolist() == [-1, -1, 1]


@pytest.mark.parametrize(
    ("ids", "message"), [(["7", 7.0], "several finds"), (["a", "NA"], "is empty"), (["a", "hidden"], "cannot name")]
)
def test_faulty_names(ids, message):
    with pytest.raises(InputError, match=message):
        family(months(1, 2), ["", ""], ids)


@pytest.mark.parametrize(
    ("date", "parents", "message", "left"),
    [
        (months(1, 2, 3), ["", "a", "z"], 'position 2: "c" names "z" under "of", which is not in', [-1, 0, -1]),
        (months(1, 2), ["", "b"], "position 1: .*itself", [-1, -1]),
        (months(1, 2, 3, 4), ["c", "a", "b", "c"], "positions 0-2: .*circle", [-1, -1, -1, 2]),
        (months(1, 2, 3, 9), ["", "a", "b", "c"], "position 3: .*no founding steps", [-1, 0, 1, -1]),
        (months(1, 8, 9, 9, 10), ["", "a", "b", "c", "b"], "position 3: .*no founding steps", [-1, -1, 1, -1, 1]),
    ],
)
def test_faulty_links_are_refused_or_dropped(date, parents, message, left):
    with pytest.raises(InputError, match=message):
        family(date, parents)
    analysis = family(date, parents, impossible="omit")
    assert analysis.inputs.parent.tolist() == left and "dropped" in analysis.describe()


def test_a_parent_must_stand_when_its_child_is_founded():
    with pytest.raises(InputError, match=r"position 1: .*not yet removed"):
        family(months(1, 2), ["", "a"], removed=True)


def test_a_link_to_a_row_that_was_left_out_is_dropped():
    analysis = family(months(1, 2, 3), ["", "a", "b"], keep={"id": ["b", "c"]})
    assert analysis.inputs.parent.tolist() == [-1, 0] and "whose row was left out (position 1)" in analysis.describe()


def test_the_tidy_table_reads_back_as_it_was_understood():
    finds = table(months(1, 2, 3), name=["x", "007", "z"], of=["", "x", "x"], gone=["2006-02", "yes", "no"])
    keys = {"id": "name", "parent": "of", "removed": "gone", "position_error": 40}
    first = read(finds, keys, species=ONE_STEP)
    first.tidy.to_csv("tidy.csv", index=False)
    again = read("tidy.csv", {name: name for name in keys}, species=ONE_STEP)
    assert eqx.tree_equal(first.data, again.data) and again.inputs.ids.tolist() == ["x", "007", "z"]
    assert first.data.finds.removed.tolist() == [73, 25, NEVER]


def test_the_rabies_study(shared_data, monkeypatch):
    path = shared_data("rabies-pemba/study.toml")
    content = tomllib.loads(path.read_text())
    content["data"]["nests"] |= {"parent": "traced_parent", "impossible": "omit"}
    monkeypatch.chdir(path.parent)
    finds = open_study(content)[1].data.finds
    # Of the 31 traced cases, three fall in the same week as their biter.
    assert (len(finds.x), (finds.parent >= 0).sum()) == (202, 28)
