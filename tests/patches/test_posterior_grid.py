"""The posterior on a grid against MIDASPOM's."""

import json

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from jinvade import patches
from jinvade.commands.studies import open_study
from tests.patches.plain import DISTANCE, FOUND, SIZE, VISITS


def test_the_grid_posterior_matches_midaspom(shared_data):
    folder = shared_data("patches-midaspom")
    axes = {
        "detection": np.linspace(0.25, 0.95, 36),
        "extinction": np.linspace(0, 1, 51),
        "colonisation": np.linspace(0, 2, 41),
    }
    grid = patches.grid_posterior(*open_study(folder / "six.toml")[1].problem, axes)
    for name, known in json.loads((folder / "values.json").read_text())["six"]["posterior"].items():
        step = axes[name][1] - axes[name][0]
        assert np.trapezoid(grid.marginal(name) * axes[name], axes[name]) == pytest.approx(known["mean"], abs=step / 4)
        assert grid.interval(name) == pytest.approx((known["low"], known["high"]), abs=step)


def test_with_parameters_apart_each_group_s_grid_is_a_marginal_of_the_whole_one():
    data = patches.Data([VISITS, VISITS + 1], [FOUND, np.minimum(VISITS, 1)], DISTANCE, SIZE)
    own, first_year = dist.Beta(np.array([2.0, 1.0]), np.array([2.0, 3.0])), [0.3, 0.9]
    priors = patches.Priors(0.6, own, dist.Uniform(0, 1), 250, first_year, apart=("extinction", "first_year"))
    e, c = np.linspace(0.05, 0.95, 7), np.linspace(0.1, 1.5, 6)
    first, second, shared = (v.ravel() for v in np.meshgrid(e, e, c, indexing="ij"))
    at = jax.vmap(lambda e, c: patches.log_likelihood(patches.Params(0.6, e, c, 250, first_year), data))
    whole = np.exp(jax.jit(at)(np.column_stack([first, second]), shared)) * (shared <= 1)
    whole = (whole * stats.beta.pdf(first, 2, 2) * stats.beta.pdf(second, 1, 3)).reshape(7, 7, 6)
    axes = {"extinction": e, "colonisation": c}
    for group in (0, 1):
        expected = np.trapezoid(whole, e, axis=1 - group)
        expected /= np.trapezoid(np.trapezoid(expected, c), e)
        assert patches.grid_posterior(data, priors, axes, group).density == pytest.approx(expected, rel=1e-4)
    with pytest.raises(ValueError, match="Give group, from 0 to 1"):
        patches.grid_posterior(data, priors, axes)
