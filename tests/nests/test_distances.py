"""The law of a jump's distance, against jumps that the simulator's kernel draws."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

from jinvade.nests import Data, Finds, Params, Priors, World
from jinvade.nests.distances import PERCENTILES, percentiles
from jinvade.nests.fitting import NestFitting
from jinvade.nests.jumps import kernel_of

JUMPS = 200_000
SCALES = {"axes": {"jump_scale_x": [20, 900], "jump_scale_y": [70, 300]}, "round": {"jump_scale": [20, 900]}}


@pytest.mark.parametrize("jumps", SCALES)
def test_percentiles_hold_their_share_of_simulated_jumps(jumps):
    params = Params(rate=1, public=0.1, jump_weight=[0.7, 0.3], **SCALES[jumps])
    kernel, percents = kernel_of(params), (1, *PERCENTILES, 99.9)
    dx, dy = map(np.abs, kernel.draw(jax.random.uniform(jax.random.key(0), (kernel.draws, JUMPS), minval=1e-7)))
    share, draw = np.divide(percents, 100), jax.device_get(params.values())
    for along, lengths in {"x": dx, "y": dy, "line": np.hypot(dx, dy)}.items():
        metres = percentiles(percents, draw, along)
        assert (abs((lengths < metres[:, None]).mean(1) - share) < 4 * np.sqrt(share * (1 - share) / JUMPS)).all()
    assert np.allclose(jax.jit(percentiles, static_argnums=(0, 2))(percents, params.values(), "line"), metres, 1e-3)


@pytest.mark.parametrize(
    ("jumps", "priors", "expected"),
    [
        ("axes", {"jump_types": 2}, [f"_{axis}[{percent}%]" for axis in "xy" for percent in range(5, 100, 10)]),
        ("axes", {"jump_types": 1, "jump_scale_x": 30.0}, ["_y[50%]"]),
        ("round", {"jump_types": 1, "jump_scale": dist.InverseGamma(2, 98)}, ["[50%]"]),
        ("round", {"jump_types": 1, "jump_scale": 30.0}, []),
    ],
)
def test_a_calibration_tests_the_distances_that_can_vary(jumps, priors, expected):
    world = World(shape=(4, 4), cell=100, steps=6, maturation=2, undetectable=1, initial=(0, 0, 9, 9), jumps=jumps)
    sampler = NestFitting(Data(world, Finds(x=[5], y=[5], step=[3])), Priors(**priors)).for_calibration()[0]
    draw = {name: jnp.ones(priors["jump_types"]) for name in ("jump_weight", *SCALES[jumps])}
    names = [name for name in jax.eval_shape(sampler.quantities, draw) if name.startswith("jump_distance")]
    assert sorted(names) == sorted(f"jump_distance{name}" for name in expected)
