"""The recursion that sums the ghosts out, and the measure of its error."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.validation.checks import QUICK, drifted, z_scores
from experiments.validation.nest_drift import DESIGNS
from jinvade.inference.splitmix import SPLITMIX
from jinvade.nests import Data, Finds, Nests, Params, World, lattice_error
from jinvade.nests.breeding import Breeding
from jinvade.nests.descendants import broods_of, draw_descendants
from jinvade.nests.process import Process
from jinvade.nests.recursion import Convolution, line_means
from jinvade.nests.state import UNTOUCHED

WORLD = DESIGNS["public"][0]
PARAMS = Params(
    rate=0.4,
    public=[0.2, 0.08, 0.02],
    establishment=[1, 0.7, 0.3],
    jump_weight=[0.7, 0.3],
    jump_scale_x=[40, 300],
    jump_scale_y=[60, 150],
)
PLAIN = World(
    shape=(32, 16), cell=100, steps=16, maturation=3, undetectable=2, arrivals=True, initial=(0, 50, 300, 900)
)
PLAIN_PARAMS = PARAMS.replace(public=[0.05], establishment=[1])


# Covariates with round jumps and with the axes' own, and lives of every length.
ADDED = DESIGNS["everything"][0]
ADDED_PARAMS = Params(
    rate=0.4,
    public=0.08,
    jump_weight=[0.7, 0.3],
    jump_scale=[30, 200],
    rate_year=[0.5, 1.5, 0.3, 1],
    mortality=0.1,
    public_effect=[0.8, -0.3],
    establishment_effect=0.5,
)
MAPPED = DESIGNS["covariates"][0]
MAPPED_PARAMS = PARAMS.replace(public=0.08, establishment=1, public_effect=[0.8, -0.3], establishment_effect=0.5)


def all_over(world):
    """The middles of habitable cells."""
    return (np.argwhere(np.asarray(world.land) > 0)[::9].T + 0.5) * world.cell


def beside_borders(world):
    inward = np.geomspace(5, 700, 12)
    return np.hstack([[inward, 0 * inward + 800], [world.bounds[2] - inward, world.bounds[3] - inward]])


@pytest.mark.parametrize(
    ("world", "params", "places", "cells"),
    [
        (WORLD, PARAMS, all_over, 48),
        (PLAIN, PLAIN_PARAMS, beside_borders, 24),
        (ADDED, ADDED_PARAMS, all_over, 48),
        (MAPPED, MAPPED_PARAMS, all_over, 48),
    ],
)
def test_the_lattice_gives_the_mean_number_of_simulated_lines_that_leave_a_find(world, params, places, cells):
    (x, y), lattice = jnp.asarray(places(world)), lattice_error.lattice_of(world, cells)
    founded = jnp.arange(len(x)) % 8
    nests = Nests(x, y, founded, world.natural_end(founded), 0 * founded + UNTOUCHED, 0 * founded - 1, founded >= 0)

    def both(keys):
        process = Process(params, world, None, Breeding.early(world))

        def simulated(key):
            broods = broods_of(jax.random.fold_in(key, 1), process, nests, nests.founded, nests.ended)
            run = draw_descendants(key, process, nests, broods, capacity=1024, chunk=64)
            return run.found_lines, run.births

        means = line_means(process, lattice, Convolution.of(process, lattice))
        return jax.lax.map(simulated, keys), means.of_nests(process, nests.x, nests.y, nests.founded, nests.ended)

    keys = jax.random.split(jax.random.key(0, impl=SPLITMIX), 4000)
    (lines, births), means = jax.device_get(jax.jit(both, compiler_options=QUICK)(keys))
    assert births.max() < 1024 and means.max() > 3 * means.min()
    assert not drifted(z_scores(dict(enumerate((lines - means).T)) | {"all": (lines - means).sum(1)}))
    assert drifted(z_scores({"all": (lines - 1.03 * means).sum(1)}))


def test_a_few_graded_cells_give_the_lines_that_very_many_even_ones_do(monkeypatch):
    def lines(cells):
        lattice, (x, y) = lattice_error.lattice_of(PLAIN, cells), jnp.asarray(beside_borders(PLAIN))

        def all_kinds():
            process = Process(PLAIN_PARAMS, PLAIN, None, Breeding.early(PLAIN))
            means, step = line_means(process, lattice, Convolution.of(process, lattice)), jnp.zeros(len(x), jnp.int32)
            return jnp.hstack([means.arrivals, means.initial, means.of_nests(process, x, y, step - 1, step + 5)])

        return np.asarray(jax.jit(all_kinds, compiler_options=QUICK)())

    graded = lines(24)
    monkeypatch.setattr("jinvade.nests.lattice.mapped", lambda _: True)
    fine, even = lines(400), lines(24)
    assert graded == pytest.approx(fine, rel=0.03) and even != pytest.approx(fine, rel=0.15)
    assert graded[:2] == pytest.approx(fine[:2], rel=0.001)


@pytest.mark.parametrize("scale", [0.3, 20, 150, 2000, 8000])
def test_the_ladder_gives_the_share_of_round_jumps_that_stay_on_land(scale):
    lattice, params = lattice_error.lattice_of(ADDED, 32), Params(rate=1, public=0.1, jump_scale=scale)
    rng, land = np.random.default_rng(0), np.pad(np.asarray(ADDED.land), 1)
    start = (np.argwhere(land[1:-1, 1:-1]) @ [1, 1j]).repeat(4000)
    start += rng.random((len(start), 2)) @ [1, 1j]
    end = start + rng.gamma(2, scale / ADDED.cell, len(start)) * np.exp(2j * np.pi * rng.random(len(start)))
    stays = land[*(np.clip(np.floor(v).astype(int) + 1, 0, 17) for v in (end.real, end.imag))]
    staying = lattice.ladder.weights(params) @ lattice.ladder.moments[:, 0, 0].mean((1, 2)) / lattice.fine[0].mean()
    assert float(staying) == pytest.approx(stays.mean(), abs=4 * stays.std() / len(stays) ** 0.5)


def test_with_maps_the_error_is_measured_on_cells_as_fine_as_are_affordable():
    none = Finds(x=[], y=[], step=[])
    assert lattice_error.finer_lattice(Data(PLAIN, none), 8).shape == (16, 16)
    assert [lattice_error.finer_lattice(Data(WORLD, none), cells).shape[0] for cells in (8, 16, 64)] == [64, 64, 128]


def test_the_error_is_twice_the_shift_that_reweighting_gives_and_noise_is_not_held_against_a_lattice():
    draws, noise = np.random.default_rng(0).normal(size=(2, 4, 5000))
    gaps = 0.1 * draws + 0.3 * noise + 500
    shift = np.average(draws, weights=np.exp(500 - gaps)) - draws.mean()
    found = lattice_error.error({"count": 7 * draws, "fixed": 0 * draws}, gaps)
    assert found.estimate == pytest.approx(2 * abs(shift), rel=0.05) and found.estimate > found.least > 0.15
    noisy = lattice_error.error({"count": draws[:, :50]}, 5 * noise[:, :50] + 0.25 * draws[:, :50])
    assert noisy.estimate > lattice_error.TOLERANCE > noisy.least


def test_chains_that_still_stand_far_apart_do_not_overstate_the_error():
    draws = np.random.default_rng(0).normal(size=(4, 500)) + 10 * np.arange(4)[:, None]
    assert lattice_error.error({"count": draws}, 0.02 * draws).estimate == pytest.approx(0.04, rel=0.05)
