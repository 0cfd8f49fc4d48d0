"""A small grid world with every kind of covariate, and priors to simulate it from."""

import numpy as np
import numpyro.distributions as dist

from jinvade.grid import Params, Priors, World

PARAMS = Params(1.4, 1.5, 0.03, 0.1, suitability=[0.4, -0.3], detection=0.25, detection_level=0.6, sampling=[0.5])
EXTENDED = PARAMS.replace(sampling=[0.9, 0.5], jumps=0.8, attraction=[0.7])
"""For `extended_world`."""

PRIORS = Priors(
    suitability=dist.Normal(0.0, 0.3),
    dispersal_shape=dist.Gamma(10.0, 7.0),
    propagules=dist.Gamma(6.0, 6.0),
    background=dist.Gamma(4.0, 400.0),
    start_boost=dist.Gamma(4.0, 80.0),
    detection=dist.Gamma(6.0, 30.0),
    detection_level=dist.Gamma(3.0, 6.0),
    sampling=dist.Normal(0.0, 0.5),
    jumps=dist.Gamma(4.0, 4.0),
    attraction=dist.Normal(0.5, 0.5),
)


def world_of(shape, steps, **changes):
    rng = np.random.default_rng(0)
    area = rng.uniform(0.5, 1, shape)
    area[-1, 0] = 0
    covariates = {
        "suitability": [rng.normal(size=shape), rng.normal(size=(steps, *shape))],
        "sampling": [rng.normal(size=(steps, *shape))],
    }
    return World(
        shape=shape, cell=(1000, 1300), steps=steps, max_distance=4100, **covariates | {"area": area} | changes
    )


def extended_world(shape, steps, **changes):
    """With long jumps, a latency and surveys."""
    rng = np.random.default_rng(1)
    jumps = {"jump_distance": 7000, "attraction": [rng.normal(size=(steps, *shape))], "latency": 1}
    surveys = {"surveys": rng.gamma(2, 0.6, (steps, *shape)), "survey_shape": 1.5, "effort": 0}
    surveys["survey_chance"] = rng.uniform(0.3, 1, shape)
    return world_of(shape, steps, **jumps | surveys | changes)
