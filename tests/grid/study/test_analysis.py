"""The tables and rasters of a grid study, as users give them and get them wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jinvade
from jinvade.commands.studies import open_as_begun, open_study
from jinvade.io.grids import Grid
from jinvade.io.maps import write_raster
from tests.resumed import STORED
from tests.studies import copy, data_of


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            ("cells.csv", "4001500,3001500,1,12", "4001500,3001500,1,"),
            "missing in 1 cell in use.*x 4001500, y 3001500",
        ),
        (("records.csv", "2011", "2009"), "row 2: dated before the start"),
        (("study.toml", '["<b>warmth</b>"]', '["rain"]'), '"rain" is no column'),
        (("study.toml", "cell = 1000", "cell = 2000"), "one cell has different values"),
        (("study.toml", "max_distance = 3000", "max_distance = 30"), "does not reach the next cell"),
        (("study.toml", "[species]", "[species]\njump_distance = 2000"), "jump_distance: is less than max_distance"),
        (("study.toml", "[species]", "[species]\nlatency = 6"), "latency: leaves no year"),
        (("study.toml", "[species]", "[species]\nlatency = -1"), "latency"),
        (("study.toml", "[priors]", "[priors]\njumps = 0.1"), "jumps: is for long jumps"),
        (("study.toml", "[covariates]", '[covariates]\nattraction = ["<b>warmth</b>"]'), "Give their reach"),
        (("study.toml", "[covariates]", '[covariates]\ndistance_weighted = ["effort"]'), '"effort" is no covariate'),
    ],
)
def test_a_fault_gets_a_message_that_says_where(tmp_path, edit, message):
    with pytest.raises(jinvade.InputError, match=message):
        open_study(copy("grid", tmp_path, edit))


def test_an_interval_that_runs_backwards_is_left_out(tmp_path):
    analysis = open_study(copy("grid", tmp_path, ("records.csv", "2012,2013", "2013,2012")))[1]
    assert analysis.readings["records"].left_out["that end before they begin"].tolist() == [3]


def test_records_become_first_intervals_and_negative_surveys():
    data = data_of(STORED / "grid" / "study" / "study.toml")
    assert (data.first[1, 1], data.last[1, 1], data.first[2, 1], data.last[2, 1], data.first[2, 3]) == (1, 1, 2, 3, 7)
    assert data.negatives[4, 4, 3] == 1 and data.negatives[1, 1, 1] == 0 and data.world.sampling == ()
    assert data.world.area[5, 3] == 0 and data.world.area[0, 0] == 0.5


def test_a_run_that_began_with_all_rows_as_effort_goes_on_with_them_and_is_told():
    given, analysis = open_as_begun(STORED / "grid" / "study" / "study.toml", None, 2)
    effort, area = np.asarray(analysis.data.world.sampling[0]), np.asarray(analysis.data.world.area)
    assert effort[4, 4, 3] == effort[1, 1, 1] > effort[2, 2, 1] > effort[0, 0, 0]
    assert effort[:, area > 0].std() == pytest.approx(1) and "began under an earlier release" in given.notes[-1]


def test_a_covariate_is_weighted_by_the_inverse_square_of_distance(tmp_path):
    edit = "study.toml", "[covariates]", '[covariates]\ndistance_weighted = ["<b>warmth</b>"]'
    plain, weighted = (
        open_study(copy("grid", tmp_path / name, *edits))[1] for name, edits in [("a", []), ("b", [edit])]
    )
    used = np.asarray(plain.data.world.area) > 0
    places, values = np.argwhere(used), plain.layers["<b>warmth</b>"][0, used]
    squares = ((places[:, None] - places) ** 2).sum(2)
    expected = np.log((values / np.where(squares > 0, squares, 1 / np.pi)).sum(1))
    assert np.allclose(weighted.data.world.suitability[0][0][used], stats.zscore(expected), atol=1e-4)
    assert "weighted by distance" in weighted.understood()


def test_jumps_and_a_latency_reach_the_world_and_the_priors(tmp_path):
    edits = (
        ("study.toml", "[species]", "[species]\nlatency = 2\njump_distance = 5000"),
        ("study.toml", "[covariates]", '[covariates]\nattraction = ["<b>warmth</b>"]'),
    )
    analysis = open_study(copy("grid", tmp_path, *edits))[1]
    world = analysis.data.world
    assert (world.latency, world.jump_distance) == (2, 5000) and np.array_equal(world.attraction, world.suitability)
    assert {"jumps", "attraction"} <= analysis.free.keys() & analysis.prior_texts.keys()


def test_a_lattice_in_degrees_takes_yearly_rasters_and_refuses_a_constant_one(tmp_path):
    grid, warm = Grid("EPSG:4326", 10, 47, 5 / 60, 4, 3, 3 / 5), np.arange(36.0).reshape(3, 4, 3)
    warm[:, 3, 2] = np.nan
    write_raster(tmp_path / "warm.tif", grid, {str(k): values for k, values in enumerate(warm)})
    study = {
        "model": "grid",
        "time": {"start": 2000, "end": 2002},
        "region": {"bounds": grid.bounds, "cell": [5 / 60, 3 / 60]},
        "data": {
            "records": pd.DataFrame({"lon": [10.1], "lat": [47.11], "year": [2001]}),
            "rasters": {"warm": {"file": tmp_path / "warm.tif", "yearly": True}},
        },
        "covariates": {"suitability": ["warm"]},
        "species": {"max_distance": 20_000},
    }
    data = data_of(study)
    assert (
        data.first[1, 2] == 1 and data.world.area[3, 2] == 0 and data.world.cell == pytest.approx((6329, 5559), abs=5)
    )
    assert np.allclose(data.world.suitability[0], np.nan_to_num((warm - np.nanmean(warm)) / np.nanstd(warm)), atol=1e-5)
    write_raster(tmp_path / "warm.tif", grid, dict.fromkeys("abc", np.ones((4, 3))))
    with pytest.raises(jinvade.InputError, match='"warm" is 1 everywhere'):
        open_study(study)
