"""The expected ghosts against simulated ones. Each simulated world is a draw of its ghosts given its own skeleton."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
import xarray as xr

from experiments.validation.checks import edited
from jinvade import nests as model
from jinvade.nests import Fate
from jinvade.nests.report.density import chance, covering, density
from jinvade.nests.state import NEVER
from jinvade.nests.study import intensity
from jinvade.nests.study.fitted import Fitted
from tests.nests.study.test_forecast_additions import ALL_PARAMS, ALL_SETTING, MAPS, PARAMS, ROUND, SPECIES, stored

pytestmark = pytest.mark.xdist_group("intensity")
WORLDS, BOX, STEPS = 1500, (1450, 1000, 2500, 1930), (5, 14, 23)
CONTROL = {"search": 0.6, "treatment": 0.5, "initial": 6, "public": [0.08, 0.02], "establishment": [1, 0.5]}
DESIGNS = {
    "plain": (PARAMS | CONTROL | {"jump_scale_x": [25.0], "jump_scale_y": [160.0]}, {"lifespan": None}),
    "all": (
        PARAMS
        | CONTROL
        | ALL_PARAMS
        | ROUND
        | {"rate": 0.45, "arrivals": 0.3, "public_season": np.arange(1, 13) / 6.5},
        ALL_SETTING | {"jumps": "round", "lifespan": 9},
    ),
}
I, J = np.indices((40, 30))  # noqa: E741
LAND, HABITAT = (1 + (J >= 15)) * (I != 17), (1 + (I >= 21)) * (I != 17)
SEARCHED = np.argwhere((I[..., None] % 2 == 0) & (np.arange(24) % 5 == 3))
TREATED = np.argwhere((J[..., None] % 3 == 0) & (np.arange(24) % 6 == 4))
PARTS = {"all": I >= 0, "searched": I % 2 == 0, "treated": J % 3 == 0, "north": J >= 15, "poor": I >= 21}
PARTS |= {"west of the water": I < 17, "beyond the box": (I < 14) | (I >= 25) | (J < 10) | (J >= 20)}


@cache
def simulated(design):
    params, setting = DESIGNS[design]
    covariates = {f"{kind}_covariates": MAPS for kind in ("public", "establishment") if f"{kind}_effect" in params}
    breeding = np.arange(24) % 4 != 1
    fixed = {"shape": (40, 30), "cell": 100, "steps": 24, "surveillance": 4, "land": LAND, "habitat": HABITAT}
    world = model.World(
        **SPECIES | setting | covariates | fixed, breeding=breeding, initial=BOX, arrivals="arrivals" in params
    )
    effort, truth = model.Effort.from_visits(world, searched=SEARCHED, treated=TREATED), model.Params(**params)
    delays = {"removal_delay": [0, 4, NEVER]} if design == "all" else {}

    def one(key):
        run = model.simulate(key, truth, world, capacity=1024, effort=effort, **delays)
        nests = run.nests
        return (
            (nests.x, nests.y, nests.founded, nests.ended, nests.fate, nests.parent, nests.fate),
            nests.alive,
            run.full,
        )

    keys = jax.random.split(jax.random.key(0), WORLDS)
    columns, alive, full = jax.device_get(jax.jit(lambda keys: jax.lax.map(one, keys))(keys))
    assert not full.any()
    setting = setting | {"initial": BOX, "surveillance": 4}
    fit = stored([rows[own] for rows, own in zip(np.stack(columns, -1), alive, strict=True)], params=params)
    groups = {name: node.to_dataset() for name, node in fit.posterior.children.items()}
    given = groups["constant_data"].drop_vars(["searched", "treated"])
    given.attrs = {name: value for name, value in (given.attrs | setting).items() if value is not None}
    groups["constant_data"] = given.assign(
        land=given.land.copy(data=LAND),
        habitat=given.land.copy(data=HABITAT),
        breeding=("date", breeding),
        searched=(("search_visit", "column_row_step"), SEARCHED),
        treated=(("treatment_visit", "column_row_step"), TREATED),
    )
    return replace(fit, posterior=xr.DataTree.from_dict(groups))


def worst(design):
    """The largest gap in standard errors, by step, stage and part."""
    fitted = Fitted(simulated(design))
    expected, nests, gaps = intensity.Expected(fitted, 1e9), fitted.nests, []
    cell = fitted.cells(nests.x, nests.y)
    for step, ghosts in enumerate(expected.unscaled()):
        for mature in (True, False) * (step in STEPS):
            ours = sum(own[0] for age, own in ghosts.items() if (age >= fitted.maturation) == mature)
            drawn = nests.standing(step) & ~fitted.in_skeleton & ((step - nests.founded >= fitted.maturation) == mature)
            for part in PARTS.values():
                counts = np.bincount(fitted.history_of, drawn & part.ravel()[cell], WORLDS)
                gaps.append((ours[part].sum() - counts.mean()) / (counts.std() + 0.02) * WORLDS**0.5)
    return np.abs(gaps).max()


@pytest.mark.parametrize("design", DESIGNS)
def test_the_expected_ghosts_are_the_mean_of_simulated_ones(design):
    assert worst(design) < 3.5


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("own * quiet[age] for age, own in nests.items()", "own for age, own in nests.items()"),
        ("unseen * untreated * brood", "unseen * untreated"),
        ("unseen * (1 - untreated), ", "0 * unseen, "),
        ("findable * (step >= fitted.surveillance)", "findable"),
    ],
)
def test_a_planted_mistake_shows(right, wrong):
    with edited("jinvade.nests.study.intensity", right, wrong):
        assert worst("plain") > 4


def test_redoing_halves_of_the_backward_pass_changes_nothing(monkeypatch):
    fitted = Fitted(simulated("all"))
    whole = intensity.Expected(fitted, 1e9).unfound
    monkeypatch.setattr(intensity, "_HELD", 20_000)
    assert all(np.array_equal(own, whole[age]) for age, own in intensity.Expected(fitted, 1e9).unfound.items())


def test_offspring_land_beside_the_exact_place_of_their_parent():
    """It stands 6.25 m from its cell's western side, and half of the jumps of 20 m to the west go further."""
    nests = [(2006.25, 1556.25, 0, 24, Fate.PUBLIC, -1, Fate.UNTOUCHED)]
    params = {"jump_scale_x": [20.0], "public": [0.0], "rate": 0.1}
    expected = intensity.Expected(Fitted(stored([nests], [(9, NEVER)], params=params)), 1e9)
    first = next(ghosts for ghosts in expected.unscaled() if ghosts[0].any())[0][0]
    assert first[19:21, 15] == pytest.approx(0.1 * np.array([0.3633, 0.6296]), abs=1e-4)


@pytest.mark.parametrize("cell", [70, 100, 300, 4000])
def test_a_map_of_any_cell_size_holds_the_mean_counts_and_none_on_water(cell):
    fitted = Fitted(simulated("plain"))
    grid = covering(fitted, cell)
    nests, standing = density(fitted, grid, [23]), fitted.nests.standing(23)
    for stage, values in nests._asdict().items():
        assert values.sum() == pytest.approx(fitted.pooled(stage)[:, 23].mean(), rel=1e-4)
    assert cell != 100 or not nests.mature[0, 17].any()
    chances, places = chance(fitted, grid, 23), np.array(fitted.nests[:2])[:, standing] // cell
    occupied = np.unique([*places, fitted.history_of[standing]], axis=1).shape[1] / WORLDS
    assert chances.sum() == pytest.approx(occupied, rel=0.02) and chances.min() >= 0 and chances.max() <= 1


def test_coarse_tiles_keep_the_map_nearly_as_it_is():
    fitted = Fitted(simulated("all"))
    fine, coarse = (intensity.Expected(fitted, work) for work in (1e9, 2e5))
    maps = [each.tiles.by_cell(sum(each.unfound.values())[0]) for each in (fine, coarse)]
    blocks = [own[:36].reshape(6, 6, 5, 6).sum((1, 3)) for own in maps]
    assert (fine.tiles.side, coarse.tiles.side) == (1, 3) and not maps[1][17].any()
    assert maps[1].sum() == pytest.approx(maps[0].sum(), rel=1e-4)
    assert abs(blocks[0] - blocks[1]).sum() < 0.1 * blocks[0].sum()
