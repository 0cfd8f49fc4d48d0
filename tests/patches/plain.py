"""A study of three patches and four years, whose histories can all be enumerated, and simulated lines of patches."""

import itertools

import jax
import numpy as np

from jinvade import patches
from jinvade.patches import Data, Params

PARAMS = Params(detection=0.6, extinction=0.45, colonisation=0.9, dispersal=250, first_year=0.4)
SIZE, DISTANCE = np.array([0.5, 2.0, 1.0]), np.array([[0, 100, 420], [100, 0, 350], [420, 350, 0]])
VISITS, FOUND = (
    np.array([[1, 0, 2], [0, 1, 1], [2, 1, 0], [1, 1, 1]]),
    np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0], [0, 0, 1]]),
)
TINY = Data(VISITS, FOUND, DISTANCE, SIZE)
STATES = np.array([*itertools.product((0, 1), repeat=3)])


def bernoulli(chance):
    return np.where(STATES, chance, 1 - chance).prod(1)


def plain_year(scale=1.0, outside=0.0, extinction=0.45):
    kernel = np.exp(-DISTANCE / 250) - np.eye(3)
    die = np.array([bernoulli(z * (1 - np.minimum(extinction / (scale * SIZE), 1))) for z in STATES])
    return die @ [bernoulli(np.maximum(z, np.minimum(0.9 * (z * scale * SIZE @ kernel + outside), 1))) for z in STATES]


def plain_surveys(visits=VISITS, found=FOUND):
    return [np.where(STATES, 0.6**f * 0.4 ** (v - f), f == 0).prod(1) for v, f in zip(visits, found, strict=True)]


def plain_joint(years=None):
    """The chance of the visits and of each of the 8**4 histories. `years` are the three transitions."""
    seen = plain_surveys()
    steps = (x for step in zip(years or [plain_year()] * 3, seen[1:], strict=True) for x in step)
    return np.einsum("a,a,ab,b,bc,c,cd,d->abcd", bernoulli(0.4), seen[0], *steps), seen


def line(count, years, seed=0, **changes):
    along = 200.0 * np.arange(count)
    design = Data(np.full((years, count), 2), 0, np.abs(along[:, None] - along))
    params = Params(**{"detection": 0.75, "extinction": 0.39, "colonisation": 1.0, "dispersal": 175} | changes)
    return params, jax.jit(patches.simulate)(jax.random.key(seed), params, design).data
