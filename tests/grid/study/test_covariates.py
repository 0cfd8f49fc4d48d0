"""Covariates with codes for no data or with wild values, from tables and from rasters."""

import numpy as np
import pandas as pd
import pytest

from jinvade.errors import InputError
from jinvade.grid.study.covariates import read_layers
from jinvade.grid.study.spec import PlanSpec
from jinvade.io.grids import Grid
from jinvade.io.maps import write_raster
from jinvade.io.study import Study, validate
from jinvade.io.wild_values import find_wild
from jinvade.study.covariates import refuse_gaps

GRID, YEARS = Grid("EPSG:32631", 600_000, 5_560_000, 1000, 3, 3), np.arange(2015, 2018)
FINE = Grid(GRID.crs, GRID.west, GRID.south, 100, 30, 30)
WARMTH, RAIN = [9.4, 9.1, 8.7, 9.8, 8.9, 10.3, 10.1, 9.6], [812, 835, 898, 727, 861, 708, 819, 874]


@pytest.fixture
def study(tmp_path):
    return Study("study", "", tmp_path, {})


@pytest.fixture(params=["table", "raster"])
def read(request, study):
    """Reads eight values with another in the middle cell."""

    def read(others, middle, **keys):
        values = np.insert(np.array(others, float), 4, middle).reshape(3, 3)
        if request.param == "table":
            x, y = GRID.centres(*np.indices((3, 3)).reshape(2, -1))
            return layers(study, cells={"file": pd.DataFrame({"x": x, "y": y, "z": values.ravel()}), **keys})["z"]
        write_raster(study.folder / "z.tif", GRID, {"z": values})
        return layers(study, rasters={"z": {"file": "z.tif", **keys}})["z"]

    return read


def layers(study, **content):
    study.content, study.notes = content, []
    spec = validate(study, PlanSpec)
    return read_layers(study, spec.cells, spec.rasters, ["z"], GRID, YEARS)[0]


def warnings(study):
    return [note for note in study.notes if note.startswith("Warning")]


@pytest.mark.parametrize("code", [-9999, -999, -99, 9999, -32768, -3.4e38, 1e20])
def test_a_code_leaves_a_gap_whose_message_says_why(study, read, code):
    values = read(WARMTH, code)
    assert np.isnan(values).sum() == 1 and not warnings(study)
    with pytest.raises(InputError, match=r'"z" is missing.*x 601500, y 5561500.*read as no data.*no_data = \[\]'):
        refuse_gaps(study, "z", values, np.ones((3, 3), bool), GRID, YEARS)


def test_a_wild_value_is_named_with_its_place(study, read):
    assert read(WARMTH, 94)[0, 1, 1] == 94
    assert '"z" is 94 in the cell at x 601500, y 5561500, far from its other values, 8.7 to 10.3' in warnings(study)[0]
    assert read(np.linspace(99.9, 100, 8), 12)[0, 1, 1] == 12 and warnings(study)
    with pytest.raises(InputError, match=r'"z" is 1000000 in the cell.*no_data = \[1000000\].*no_data = \[\]'):
        read(RAIN, 1e6)


def test_the_key_settles_it(study, read):
    assert np.isnan(read(RAIN, 1e6, no_data=1e6)[0, 1, 1]) and "as no_data says" in study.notes[-1]
    assert np.isnan(read(RAIN, -3.4028235e38, no_data=[0, -3.4e38])[0, 1, 1])
    assert read(RAIN, -9999, no_data=[])[0, 1, 1] == -9999 and not warnings(study)
    assert read(RAIN, 1e6, no_data=[-1])[0, 1, 1] == 1e6 and warnings(study)
    with pytest.raises(InputError, match=r"no_data.*number"):
        read(RAIN, 800, no_data="none")


def test_a_literal_study_neither_guesses_nor_refuses(study, read):
    study.literal = True
    assert read(RAIN, 1e6)[0, 1, 1] == 1e6 and read(RAIN, -999)[0, 1, 1] == -999


def test_a_mean_does_not_hide_a_wild_pixel_but_a_masked_cell_does(study):
    warmth, area = np.random.default_rng(0).uniform(8, 10, (30, 30)), np.ones((30, 30))
    warmth[25, 3], area[:5, :10] = 94, np.nan
    write_raster(study.folder / "z.tif", FINE, {"z": warmth})
    write_raster(study.folder / "area.tif", FINE, {"area": area})
    read = layers(study, rasters={"z": "z.tif", "area": "area.tif"})
    assert read["z"][0] == pytest.approx(warmth.reshape(3, 10, 3, 10).mean((1, 3))) and read["area"][0, 0, 0] == 0.5
    assert '"z" is 94 in the cell at x 602500, y 5560500' in warnings(study)[0]
    area[20:] = 0
    write_raster(study.folder / "area.tif", FINE, {"area": area})
    layers(study, rasters={"z": "z.tif", "area": "area.tif"})
    assert not warnings(study)


def test_a_code_that_recurs_just_beyond_the_rest_gets_a_warning(study, read):
    assert read([900, 3000, 9999, 9999, 5200, 7100, 8400, 40], 9999)[0, 1, 1] == 9999
    assert "no_data = [9999]" in warnings(study)[0]


@pytest.mark.parametrize("size", [9, 100, 2000])
@pytest.mark.parametrize("zeros", [0, 0.9])
def test_heavy_tails_and_sparse_covariates_pass(size, zeros):
    rng = np.random.default_rng(size)
    found = [find_wild(rng.lognormal(3, 2, size) * (rng.random(size) >= zeros)) for _ in range(200)]
    assert sum(map(bool, found)) < 30 and not any(wild.absurd for wild in found if wild)
