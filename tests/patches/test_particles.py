"""The particle filter's estimate against the exact likelihood."""

import jax
import numpy as np
import pytest

from jinvade import patches
from jinvade.patches import Data
from tests.patches.plain import line


def estimate(params, data):
    return patches.particle_log_likelihood(jax.random.key(0), params, data, runs=16)


def with_exact(far_apart):
    params, data = line(10, 15)
    if far_apart:
        found = np.zeros((15, 10), int)
        found[:3, 0] = found[12:, 9] = 2
        params = params.replace(detection=far_apart[0], dispersal=far_apart[1])
        data = Data(data.visits, found, data.distance)
    with jax.enable_x64(True):
        wide = jax.tree.map(lambda v: v * np.ones((), v.dtype.kind + "8"), jax.device_get((params, data)))
        return params, data, float(jax.jit(patches.log_likelihood)(*wide))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("far_apart", [None, (0.7, 60), (0.7, 25)])
def test_particles_estimate_the_likelihood_also_of_finds_that_are_years_and_patches_apart(far_apart):
    params, data, exact = with_exact(far_apart)
    value, error = estimate(params, data)
    assert error < 0.5 and abs(value - exact) < 4 * error + 1e-5 * abs(exact)


def test_an_estimate_that_misses_the_best_histories_warns_and_has_an_infinite_error():
    params, data, exact = with_exact((0.99, 60))
    with pytest.warns(RuntimeWarning, match="may be far too low"):
        value, error = estimate(params, data)
    assert value < exact - 1 and error == np.inf
