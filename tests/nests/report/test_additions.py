"""The report under the model's additions, from histories whose answers are known."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from matplotlib.figure import Figure

import jinvade
from jinvade.nests import Fate
from jinvade.nests.parameters import PARAMETERS
from jinvade.nests.report import checks, sections
from jinvade.nests.report.density import covering, density
from jinvade.nests.report.replacement import replacement
from jinvade.nests.study.fitted import Fitted
from jinvade.report.draws import parameter_section
from tests.nests import made
from tests.nests.made import SOUTH, WEST, history

pytestmark = pytest.mark.xdist_group("report")
MONTHS = pd.period_range("2020-01", "2021-12", freq="M").astype(str)
EVERY_AGE = [(2050, 1550, founded) for founded in range(-1, 24)]
AGES = np.arange(1, 3000)


def with_covariate(study, kind, folder):
    """It is -1 in the western half and 1 in the eastern."""
    transform = rasterio.Affine(100, 0, WEST, 0, -100, SOUTH + 3000)
    with rasterio.open(folder / "east.tif", "w", "GTiff", 40, 30, 1, "EPSG:28356", transform, "float32") as raster:
        raster.write(np.tile(np.repeat([3.0, 7.0], 20), (30, 1)), 1)
    study["data"]["rasters"] = {"east": str(folder / "east.tif")}
    return study | {"covariates": {kind: ["east"]}}


def with_keys(study, **keys):
    study["data"]["nests"] = {"file": study["data"]["nests"], **keys}
    return study


def test_the_check_weighs_each_nest_by_its_age_and_its_covariate(tmp_path):
    effort = [(3050, 1550, MONTHS[step], "search") for step in (6, 7, 8)]
    study = with_covariate(made.study(effort=effort, species={"detection_by_age": [2, 0, 0.5]}), "public", tmp_path)
    nests = [(1050, 1550, 0, 9, Fate.DIED)] * 500 + [(3050, 1550, 0, 8, Fate.TREATED)] * 500
    fit = made.result(study, [history(nests)], public=0.3, public_effect=0.7, search=0.4)
    west, east = (500 * (1 - 0.7 ** (np.array([2, 0, 0.5, 0.5]) * np.exp(effect))) for effect in (-0.7, 0.7))
    expected = np.zeros((2, 24))
    expected[0, 6:10], expected[1, 6:9] = west + east * [1, 1, 1, 0], 500 * (1 - 0.6 ** np.array([2, 0, 0.5]))
    replicates = checks.predictive_check(Fitted(fit)).replicates
    assert replicates.by_step.mean(0) == pytest.approx(expected, rel=0.025)
    assert replicates.by_block.mean(0)[0].sum() == pytest.approx(west.sum(), rel=0.01)


def test_a_lingering_find_stands_and_is_counted_but_is_not_found_again():
    study = made.study([(500, 500, "2020-09"), (900, 900, "2020-09"), (700, 700, "2020-09")])
    nests = [(500, 500, 0, 24, Fate.PUBLIC), (900, 900, 0, 24, Fate.PUBLIC), (700, 700, 0, 15, Fate.PUBLIC), (9, 9, 20)]
    fit = made.result(with_keys(study, removed=False), [history(nests)], public=1)
    fitted = Fitted(fit)
    assert "stood 3 nests: 2 mature, which can breed, and 1 immature. That includes 2 finds that had not" in str(fit)
    assert checks.predictive_check(fitted).replicates.by_step[0, 0].tolist() == [0] * 6 + [3] * 3 + [0] * 15
    assert density(fitted, covering(fitted, 4000), [14, 15]).mature.ravel().tolist() == [3, 2]


def test_places_are_checked_as_they_would_be_reported():
    """The true places are all one, and the reports lie in a ring around it."""
    ring = 2000 + 1500j + 900 * np.exp(2j * np.pi * np.arange(60) / 60)
    study = with_keys(made.study([(z.real, z.imag, "2020-07") for z in ring]), position_error=1000)
    fit = made.result(study, [history([(2000, 1500, 0, 6, Fate.PUBLIC)] * 60)], public=1)
    check = checks.predictive_check(Fitted(fit))
    assert (check.replicates.by_block == check.real.by_block).all()
    hidden = [(2000, 1500, 0, 6, Fate.PUBLIC)] * 60 + [(2000, 1500, 17)] * 900
    check = checks.predictive_check(Fitted(made.result(study, [history(hidden)], public=1)))
    assert 20 < (check.replicates.by_block[0] - check.real.by_block).max() < 80


def test_a_failed_check_of_places_advises_a_covariate_unless_there_is_one(tmp_path):
    places = [(x, y) for x in range(250, 4000, 500) for y in range(250, 3000, 500)] * 20
    finds = [(x, y, 17, 23, Fate.PUBLIC) for x, y in places if x > 2000]
    nests = history(finds + [(x, y, 17) for x, y in places if x < 2000])
    study = made.study([(x + k / 100, y, "2021-12") for k, (x, y, *_) in enumerate(finds)])
    assert "48 of 48 places. If reports follow" in str(made.result(study, [nests], public=0.5))
    study = with_covariate(study, "public", tmp_path)
    wrong, right = (made.result(study, [nests], public=0.5, public_effect=effect) for effect in (0.0, 5.0))
    assert sections.opening(wrong).cautions[-1].endswith("48 of 48 places.") and "places" not in str(right)


def test_replacement_follows_the_years_the_ages_mortality_and_a_covariate(tmp_path):
    species = {"breeding_by_age": [3, 0, 1], "detection_by_age": [0.5] * 20 + [0, 2]}
    study = made.study(species=species, priors={"mortality": 0.05, "rate_year": "Dirichlet(2)"})
    values = {"mortality": 0.05, "rate_year": [3, 1], "public_effect": 0.4}
    fit = made.result(with_covariate(study, "public", tmp_path), [history(EVERY_AGE)], **values)
    hazard = np.select([AGES < 6, AGES < 26, AGES == 26], [0, 0.5, 0], 2) * np.exp(0.4)
    breeds = np.select([AGES < 8, AGES == 8, AGES == 9], [0, 3, 0], 1)
    assert replacement(Fitted(fit)) == pytest.approx(0.2 * 0.5 * np.cumprod(0.95 * 0.9**hazard) @ breeds, rel=1e-3)


def test_an_establishment_covariate_of_no_effect_leaves_replacement_as_it_was(tmp_path):
    nests = history([*EVERY_AGE, *[(9, 9, 20, 20, Fate.FAILED)] * 24], [-1] + [0] * 48)
    fit = made.result(with_covariate(made.study(), "establishment", tmp_path), [nests], establishment_effect=0.0)
    assert replacement(Fitted(fit)) == pytest.approx(0.2 * 0.9**3 / 0.1, rel=1e-4)


@pytest.mark.parametrize("lifespan", [None, 40])
def test_replacement_counts_what_finds_found_before_their_removal(lifespan):
    """One find is removed at once, one after three steps and one never."""
    study = made.study([(x, 500, "2021-03") for x in (100, 900, 1700)], species={"lifespan": lifespan})
    study["data"]["nests"]["gone"] = ["2021-03-20", "2021-06-20", ""]
    finds = [(x, 500, 0, ended, Fate.PUBLIC) for x, ended in ((100, 14), (900, 17), (1700, 24))]
    fit = made.result(with_keys(study, removed="gone"), [history(finds + EVERY_AGE)])
    ages = np.arange(8, 40)
    stands = np.mean([0.9 ** np.maximum(ages - delay - 5, 0) for delay in (0, 3, 99)], 0)
    assert replacement(Fitted(fit)) == pytest.approx(0.2 * stands.sum() if lifespan else np.inf, rel=1e-4)


def test_round_jumps_and_the_new_parameters_are_drawn(tmp_path):
    study = made.study(species={"jumps": "round"}, priors={"mortality": "Beta(1, 9)", "rate_year": "Dirichlet(2)"})
    values = {"jump_scale": 80.0, "mortality": 0.05, "rate_year": [1.5, 0.5], "public_effect": -0.4}
    values |= {"jump_scale_x": None, "jump_scale_y": None}
    fit = made.result(with_covariate(study, "public", tmp_path), [history([(10, 10, -1)])] * 2, **values)
    metres, share = jinvade.plot.jumps(fit, ax=Figure().add_subplot()).lines[0].get_data()
    lengths = np.random.default_rng(0).gamma(2, 80, 100_000)
    assert np.allclose(share, (lengths[:, None] > metres).mean(0), atol=0.007)

    def drawn(name):
        return jinvade.plot.trace(fit, name, ax=Figure().add_subplot()).lines[0].get_ydata()[0]

    names = "public_effect[east]", "rate_year[2]", "rate_year[2020]", "mortality", "jump_scale[1]"
    assert [*map(drawn, names)] == pytest.approx([-0.4, 0.5, 1.5, 0.05, 80])
    table = parameter_section(fit, PARAMETERS, "month").parts[0].set_index("Parameter")
    assert table.Meaning["rate_year[2]"].endswith("in this year (2021)") and "public_effect[east]" in table.index
