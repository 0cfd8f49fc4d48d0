"""A study's surveys that found nothing, and the law of where people survey, fitted to them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.special import gammaln
from jaxtyping import Array
from scipy.optimize import minimize
from scipy.special import expit

from jinvade.grid.data import Data, World
from jinvade.grid.detection import Hazards
from jinvade.grid.hazards import event, log_event
from jinvade.grid.study.spec import EFFORT
from jinvade.grid.surveys import OF_SURVEYS, Memory, SurveyLaw
from jinvade.inference.arrays import floats, slots
from jinvade.io.grids import Grid
from jinvade.io.study import Study
from jinvade.io.tables import Table

_MOST_EMPTY = 100_000  # of the cell-years with no survey and no record. Beyond that, an even sample stands for them


def rows_by_year(table: Table, chosen: np.ndarray, grid: Grid, years: np.ndarray) -> np.ndarray:
    """The number of these rows in each year and cell. A row dated to an interval is shared among its years."""
    change, share = np.zeros((len(years) + 1, grid.nx, grid.ny)), chosen / (table["last"] - table["first"] + 1)
    for year, sign in ((table["first"], 1), (table["last"] + 1, -1)):
        np.add.at(change, (np.clip(year - years[0], 0, len(years)), table["i"], table["j"]), sign * share)
    return np.maximum(change.cumsum(0)[:-1].round(9), 0)


@jax.jit
def features_by_year(world: World, last: Array, negatives: Array) -> tuple[Memory, Array]:
    """The memory at the end, and the features of each year."""

    def one_year(memory: Memory, year: Array) -> tuple[Memory, Array]:
        return memory.after(negatives[year]), memory.features(world, last < year, year)

    return jax.lax.scan(one_year, Memory.blank(world), slots(world.steps))


def _log_odds_of_invasion(z: dict[str, Array], features: Array, past: Array, survey: Array) -> Array:
    """They follow the nearness to records and the covariates, and fall with the `past` negative surveys of a cell.

    The surveys have no slopes of their own. Those would absorb the link from surveys to records, which is all that
    tells a survey's finds from chance sightings. `survey` is the hazard of one, and `older` gives the shares of the
    invasions that were there in time for last year's surveys, and of those, for the earlier ones.
    """
    place, (by_last, by_earlier) = features[:, OF_SURVEYS:], jax.nn.sigmoid(z["older"])
    missed = 1 - by_earlier * event(2 * survey * past[:, 1])
    spared = 1 - by_last * (1 - jnp.exp(-survey * past[:, 0]) * missed)
    return place @ z["invaded"][2:] + z["invaded"][1] * (place[:, 0] / 2) ** 2 + z["invaded"][0] - 2 + jnp.log(spared)


def _log_density(
    z: dict[str, Array], features: Array, past: Array, year: Array, n: Array, found: Array, weights: Array
) -> Array:
    """Of cell-years with n negative surveys, in which the cell had no record before, and with mild priors.

    A survey that finds the species leaves no negative row, so a plain regression would expect too few near the
    front. Here a regression stands in for the chance that a cell is invaded, and two constant hazards for detection.
    Only the law of the surveys is kept.
    """
    open_, shape = features @ z["chance"] + z["level"] + z["levels"][year], jnp.exp(z["shape"])
    log_mean = features @ z["mean"][:-1] + z["mean"][-1]
    odds = log_mean - z["shape"]
    number = open_ + gammaln(shape + n) - gammaln(shape) + n * odds - (shape + n) * jax.nn.softplus(odds)
    surveys = jnp.where(n > 0, number, jnp.logaddexp(0, number)) - jax.nn.softplus(open_)
    sighting, survey = jnp.exp(z["hazards"] - 1)
    logit = _log_odds_of_invasion(z, features, past, survey)
    hazards = Hazards.with_surveys(sighting, survey, n, jax.nn.sigmoid(open_), jnp.exp(log_mean), shape)
    hidden = jnp.logaddexp(0, logit - hazards.missed)
    outcome = jnp.where(found, logit + hazards.gain + log_event(hazards.found), hidden) - jax.nn.softplus(logit)
    prior = sum((values**2).sum() for name, values in z.items() if name != "level") / (2 * 2.0**2)
    return (weights * (surveys + outcome)).sum() - prior


def fit_law(world: World, first: np.ndarray, last: np.ndarray, negatives: np.ndarray) -> tuple[SurveyLaw, dict]:
    """The law, at its posterior mode, and the arguments of a `World` that follows it."""
    features = np.moveaxis(np.asarray(features_by_year(world, last, floats(negatives))[1]), 1, -1)
    years, used = np.arange(world.steps)[:, None, None], np.asarray(world.area) > 0
    found = (years == first) & (first == last)
    known = used & ((years < first) | found)
    empty = np.flatnonzero(known & ~found & (negatives == 0))
    weights, stride = (known & (found | (negatives > 0))).astype(float), len(empty) // _MOST_EMPTY + 1
    weights.flat[np.random.default_rng(0).permutation(empty)[::stride]] = stride
    rows = np.nonzero(weights)
    centre = features[rows].mean(0, dtype=float)
    with jax.enable_x64(True):
        level, size = np.log((weights * (negatives > 0)).sum() / weights.sum() + 1e-6), len(centre)
        guess = {
            "chance": size,
            "mean": size + 1,
            "levels": world.steps,
            "invaded": size - OF_SURVEYS + 2,
            "older": 2,
            "hazards": 2,
            "shape": (),
        }
        start, unflatten = ravel_pytree({name: np.zeros(n) for name, n in guess.items()} | {"level": level})
        past = np.expm1(features[rows][:, :2], dtype=float)
        table = jax.device_put((features[rows] - centre, past, rows[0], negatives[rows], found[rows], weights[rows]))
        cost = jax.jit(jax.value_and_grad(lambda z, table: -_log_density(unflatten(z), *table)))
        best = minimize(lambda z: jax.device_get(cost(z, table)), start, jac=True, method="BFGS", tol=1e-2).x
        z = jax.device_get(unflatten(best))
    slopes, most = np.append(z["mean"][:-1], z["mean"][-1] - centre @ z["mean"][:-1]), max(negatives.max(), 1)
    levels = z["levels"] + z["level"] - centre @ z["chance"]
    chance = expit(features @ z["chance"].astype(features.dtype) + levels[:, None, None]) * used
    mean = np.exp(np.minimum(features @ slopes[:-1].astype(features.dtype) + slopes[-1], np.log(most)))
    law = SurveyLaw(
        *map(floats, (z["chance"], slopes, (chance * (years <= last)).sum((1, 2)), np.exp(z["shape"]), most))
    )
    return law, {"surveys": mean, "survey_chance": chance, "survey_shape": law.shape}


def with_surveys(
    study: Study, data: Data, table: Table, grid: Grid, years: np.ndarray, sampling: list[str]
) -> tuple[Data, SurveyLaw]:
    """The same records, with the table's negative rows up to each cell's first record, and the law that they follow."""
    first, last = np.asarray(data.first), np.asarray(data.last)
    negatives = rows_by_year(table, ~table["present"].astype(bool), grid, years)
    negatives *= np.arange(len(years))[:, None, None] <= last
    study.notes.append(
        f'"{EFFORT}" is the number of surveys of a cell in a year, which is judged from the rows that found nothing. A '
        "presence may come from a survey or from a chance sighting."
        if negatives.any()
        else f'Warning: no row found nothing before its cell had a record, so the data say nothing of "{EFFORT}". '
        "Presences cannot stand for effort, since they would predict themselves."
    )
    law, surveyed = fit_law(data.world, first, last, negatives)
    surveyed["effort"] = sampling.index(EFFORT)
    return Data(World(**data.world.arguments() | surveyed), first, last, negatives), law
