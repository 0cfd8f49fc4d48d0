"""`[region] mask` in grid and nest studies, from the draft to the forecast."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import jinvade
from jinvade.commands.studies import open_study
from jinvade.errors import InputError
from jinvade.grid.study.draft import draft_study as draft_grid
from jinvade.io.results import group
from jinvade.io.study import load_study
from jinvade.nests.study.draft import draft_study as draft_nests
from jinvade.study.outline import restored

# In Jamaica, and in the sea around it.
INLAND = pd.DataFrame({"longitude": [-77.9, -77.5, -77.2, -76.6], "latitude": [18.3, 18.1, 18.3, 18.1], "date": "2019"})
AT_SEA = INLAND.assign(latitude=[18.7, 17.6, 18.7, 17.7])


def coast(east):
    """Land to the west of a straight line."""
    return pd.DataFrame({"WKT": [f"POLYGON ((0 0, {east} 0, {east} 20000, 0 20000, 0 0))"]})


def records(*rows):
    return pd.DataFrame(rows, columns=["x", "y", "date", "present"])


ASHORE = (5000, 5000, 2011, "yes"), (15_000, 15_000, 2012, "yes")


def grid_study(*rows, east=20_000, **data):
    return {
        "model": "grid",
        "time": {"start": 2010, "end": 2013},
        "region": {"bounds": [0, 0, 40_000, 20_000], "cell": 10_000, "mask": coast(east)},
        "data": {"records": records(*ASHORE, *rows), **data},
        "species": {"max_distance": 20_000},
    }


def nest_study(*places, initial=(0, 0, 9000, 9000), entry=None, **data):
    finds = pd.DataFrame([(1200, 1300), *places], columns=["x", "y"]).assign(date="2019-06-01")
    return {
        "time": {"start": "2018-01", "end": "2019-12"},
        "region": {"bounds": [0, 0, 10_000, 10_000], "cell": 1000, "initial": initial, "mask": coast(4400)},
        "data": {"nests": {"file": finds, **(entry or {})}, **data},
        "species": {"maturation": 3, "undetectable": 2},
    }


def opened(study):
    return open_study(study)[1]


def test_a_cell_takes_the_lesser_share_and_needs_no_covariate_at_sea():
    x, y = np.mgrid[5000:40_000:10_000, 5000:20_000:10_000].reshape(2, -1)
    area, warmth = [1, 0.3, 1, 1, 0.5, 0.9, 1, None], [1, 2, 3, 4, 5, 6, None, -1e30]
    study = grid_study(east=25_000, cells=pd.DataFrame({"x": x, "y": y, "area": area, "warmth": warmth}))
    analysis = opened(study | {"covariates": {"suitability": ["warmth"]}})
    assert np.ravel(analysis.problem.data.world.area) == pytest.approx([1, 0.3, 1, 1, 0.5, 0.5, 0, 0])
    assert analysis.scales["warmth"][0] == 3.5


def test_grid_records_just_off_the_coast_count_ashore_and_the_rest_are_reported():
    near = (25_000, 5000, 2012, "yes"), (20_100, 15_000, 2011, "no")
    analysis = opened(grid_study(*near, (27_500, 5000, 2010, "yes"), (35_000, 5000, 2011, "no")))
    assert np.asarray(analysis.problem.data.first).tolist() == [[1, 4], [2, 2], [4, 4], [4, 4]]
    assert np.argwhere(analysis.problem.data.negatives).tolist() == [[1, 1, 1]]
    left_out, said = analysis.readings["records"].left_out, analysis.describe()
    assert "nearest cell in use, within 7 km (positions 2-3)" in said and "these are presences" in said
    assert [own.tolist() for own in left_out.values()] == [[4], [5]]
    assert "part of their cell is inside" in opened(grid_study((26_000, 5000, 2012, "yes"), east=25_000)).describe()


def test_a_forecast_is_scored_on_later_records_just_off_the_coast(tmp_path):
    later = (21_500, 5000, 2014, "yes"), (29_000, 15_000, 2014, "yes")
    study = grid_study(*later) | {"priors": {"detection": "perfect"}}
    result = jinvade.fit(study, tmp_path / "fit", chains=1, sweeps=16)
    assert restored(group(jinvade.load(tmp_path / "fit"), "constant_data")).bounds == (0, 0, 20_000, 20_000)
    for plans in ([], [{"name": "later", "records": records(*ASHORE, *later)}]):
        forecast = jinvade.forecast(result, plans, tmp_path / str(len(plans)), years=1, draws=20)
        assert forecast.tables["cells"].x.max() == 15_000
        assert forecast.tables["scores"][["observed", "cells"]].iloc[0].tolist() == [1, 2]
    assert "kept records just outside the mask" in " ".join(forecast.run["notes"])


def test_a_find_just_off_the_coast_keeps_its_place_and_its_cell():
    x, y = np.mgrid[500:4000:1000, 500:10_000:1000].reshape(2, -1)
    habitat = pd.DataFrame({"x": x, "y": y, "class": 1 + (x > 3000)})
    for maps, own in (({}, 1), ({"habitat": habitat}, 2)):
        inputs = opened(nest_study((5600, 7300), **maps)).inputs
        assert inputs.x.tolist() == [1200, 5600] and "their cells stay in use" in " ".join(inputs.notes)
        assert inputs.land[:4].all() and np.argwhere(inputs.land[4:]).tolist() == [[1, 7]]
        assert inputs.habitat[5, 7] == own and np.array_equal(inputs.habitat > 0, inputs.land > 0)


def test_a_find_far_out_is_refused_unless_it_is_to_be_omitted():
    with pytest.raises(InputError, match=r'over 2 km outside the mask.*impossible = "omit"'):
        opened(nest_study((6500, 7300)))
    inputs = opened(nest_study((6500, 7300), entry={"impossible": "omit"})).inputs
    assert len(inputs.x) == 1 and not inputs.land[4:].any()
    with pytest.raises(InputError, match="initial: holds no cell that the mask leaves"):
        opened(nest_study(initial=(6000, 0, 9000, 9000)))


@pytest.mark.parametrize("model", ["grid", "nests"])
def test_check_warns_of_water_unless_it_is_masked_or_the_species_lives_there(model):
    def said(table, **region):
        study = grid_study() if model == "grid" else nest_study()
        study["region"] = {"bounds": [100_000, 1_900_000, 400_000, 2_100_000], "cell": 10_000, **region}
        study["time"] = {"start": 2017, "end": 2020} | ({} if model == "grid" else {"step": "year"})
        study["data"] = {"records" if model == "grid" else "nests": table}
        if model == "nests":
            study |= {"species": {"maturation": 1, "undetectable": 1}, "priors": {"arrivals": 1}}
        return opened(study | {"crs": "EPSG:32618"}).describe()

    assert f"Warning: {1 - 10_990 / 60_000:.0%} of the region in use is sea" in said(INLAND)
    assert "is sea" not in said(INLAND, mask="land") + said(AT_SEA)
    with pytest.raises(InputError, match=r'\[region\] mask: should be "land" or the name of a polygon file'):
        said(INLAND, mask=True)


@pytest.mark.parametrize("draft", [draft_grid, draft_nests])
def test_init_drafts_a_mask_for_records_on_land_near_water(draft, tmp_path):
    def mask(table):
        table.to_csv(file := str(tmp_path / "records.csv"), index=False)
        return tomllib.loads("\n".join(draft(load_study({}), {"file": file})))["region"].get("mask")

    plain = pd.DataFrame({"x": [1000, 9000, 4000], "y": [2000, 3000, 8000], "date": "2019"})
    sahara = INLAND.assign(longitude=INLAND.longitude + 85)
    assert [mask(table) for table in (INLAND, AT_SEA, sahara, plain)] == ["land", None, None, None]
