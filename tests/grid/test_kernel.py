import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jinvade.grid import World
from jinvade.grid.kernel import kernel_at, stencil


def test_the_kernel_sums_to_about_one_and_is_smooth_through_a_shape_of_one():
    world = World(shape=(60, 60), cell=6000, steps=2, max_distance=150_000)
    assert all(0.97 < stencil(shape, world, 150_000).sum() < 1.01 for shape in (1.0, 1.04, 1.78))
    slope = jax.vmap(jax.grad(lambda shape: kernel_at(np.array(6000.0), shape, world.cell, 150_000)))
    assert np.diff(slope(jnp.linspace(0.97, 1.03, 13)), 2) == pytest.approx(0, abs=2e-5)
