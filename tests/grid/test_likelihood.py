import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from experiments.validation.grid_designs import EXTENDED, PARAMS, extended_world, world_of
from jinvade import grid
from jinvade.grid import Data
from jinvade.grid.detection import log_records, packed_records, record_table
from jinvade.grid.hazards import at_year, event


def kernel(a, b, shape, reach):
    d, radius = np.hypot(1000 * (a[0] - b[0]), 1300 * (a[1] - b[1])), np.sqrt(1000 * 1300 / np.pi)
    whole = quad(lambda x: x**-shape, radius, radius + reach)[0]
    return quad(lambda x: x**-shape, d - radius, d + radius)[0] / whole * radius / (4 * d) if 0 < d <= reach else 0


def one_year_of_surveys(hazard, negatives, chance, mean):
    """The chances of these negative surveys with no presence and with any outcome, over theirs in an empty cell."""
    surveys = negatives + np.arange(200)
    law = chance * stats.nbinom.pmf(surveys, 1.5, 1.5 / (1.5 + mean)) + (1 - chance) * (surveys == 0)
    chances = law * stats.binom.pmf(negatives, surveys, np.exp(-hazard * np.exp(0.9))) / law[0]
    return chances[0] * np.exp(-hazard), chances.sum()


def plain(data, invaded):
    """Year by year and cell by cell, under PARAMS or EXTENDED."""
    world, total = jax.device_get(data.world), 0.0
    suitable = np.exp(0.4 * world.suitability[0] - 0.3 * world.suitability[1])
    for cell in np.ndindex(world.shape):
        x, first, last = int(invaded[cell]), int(data.first[cell]), int(data.last[cell])
        for t in range(min(x + 1, world.steps)):
            pressure = 0.03 + 0.1 * (t == 0)
            for j in (j for j in np.ndindex(world.shape) if invaded[j] + world.latency < t):
                weight = suitable[t][j] * world.area[j] if world.weighted else 1
                pressure += 1.5 * weight * kernel(cell, j, 1.4, 4100)
                if world.jump_distance:
                    pull = np.exp(0.7 * world.attraction[0][t])
                    pressure += (
                        0.8 * weight * kernel(cell, j, 1, 7000) * pull[cell] / np.average(pull, None, world.area)
                    )
            hazard = suitable[t][cell] * world.area[cell] * pressure
            total += np.log(1 - np.exp(-hazard)) if t == x else -hazard
        unseen, any_outcome = 1.0, 1.0
        for t in range(x, min(last + 1, world.steps)):
            level = {"age": t - x + 1, "none": 1, "suitability": suitable[t][cell]}[world.level]
            hazard = 0.25 * level**0.6 * np.exp(0.5 * world.sampling[0][t][cell])
            missed, either = np.exp(-hazard), 1
            if world.surveys is not None:
                law = world.survey_chance[0][cell], world.surveys[t][cell]
                missed, either = one_year_of_surveys(hazard, int(data.negatives[t][cell]), *law)
            unseen, any_outcome = unseen * missed, any_outcome * (missed if t < first else either)
        total += np.log(any_outcome - unseen if first < world.steps else unseen)
    return total


@pytest.mark.parametrize(
    ("world_like", "params", "changes"),
    [
        (world_of, PARAMS, {}),
        (world_of, PARAMS, {"level": "suitability", "weighted": False}),
        (world_of, PARAMS, {"level": "none"}),
        (extended_world, EXTENDED, {}),
    ],
)
def test_the_likelihood_equals_the_plain_version(world_like, params, changes):
    world = world_like((6, 5), 7, **changes)
    data, invaded = jax.device_get(jax.jit(grid.simulate)(jax.random.key(1), params, world))
    first = np.where(data.first < 7, np.maximum(data.first - np.arange(5) % 2, 0), 7)
    data = Data(world, first, np.minimum(data.first + np.arange(5) % 3, 6 + (data.first == 7)), data.negatives)

    @jax.jit
    def values(params):
        packed, tabled = (
            packed_records(params, data, invaded, 200)[0](params),
            at_year(record_table(params, data), invaded),
        )
        return (
            jax.value_and_grad(grid.log_likelihood)(params, data, invaded),
            jnp.array([packed, tabled.sum()]) - log_records(params, data, invaded),
            grid.log_likelihood(params, data, 0 * invaded + 7),
        )

    (value, slope), errors, impossible = values(params)
    assert 5 < (invaded < 7).sum() < 29 and float(value) == pytest.approx(plain(data, invaded), abs=1e-3)
    assert abs(errors).max() < 1e-4 and impossible == -np.inf
    up, down = (values(params.replace(dispersal_shape=shape))[0][0] for shape in (1.45, 1.35))
    assert float(slope.dispersal_shape) == pytest.approx(float(up - down) / 0.1, abs=0.01)


def test_the_chance_of_an_event_and_its_slope_are_accurate_at_every_hazard():
    hazards = np.geomspace(1e-20, 80, 2000, dtype=np.float32)
    chances, slopes = jax.vmap(jax.value_and_grad(event))(hazards)
    np.testing.assert_allclose(chances, -np.expm1(-hazards.astype(float)), rtol=4e-7)
    np.testing.assert_allclose(slopes, np.exp(-hazards.astype(float)), rtol=1e-5)
    assert event(jnp.array([0, np.inf])).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"latency": -1}, "latency"),
        ({"latency": 0.5}, "latency"),
        ({"attraction": [np.eye(3)]}, "jump_distance"),
        ({"jump_distance": 10}, "jump_distance"),
        ({"surveys": 1.0, "effort": 2}, "from 0 to 1"),
    ],
)
def test_a_world_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        world_of((3, 3), 4, **changes)


def test_negative_surveys_need_a_law():
    with pytest.raises(ValueError, match="need a world with `surveys`"):
        Data(world_of((3, 3), 4), 4, negatives=1)
