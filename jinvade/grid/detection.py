"""The hazard of a first record, and the likelihood of the records. `likelihood` explains the symbols."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jinvade.grid.data import Data, World
from jinvade.grid.hazards import effect, event, log_event
from jinvade.grid.parameters import Params
from jinvade.inference.arrays import floats, fold_chosen, into, repeat, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.loops import at_once, over_batch
from jinvade.inference.scatters import add_at


def _covariate_effects(params: Params, world: World) -> Array:
    """`sampling` without the entry of the surveys."""
    if len(params.sampling) != (wanted := world.lengths["sampling_covariate"]):
        raise ValueError(f"There are {wanted} sampling covariates, but {len(params.sampling)} effects.")
    return params.sampling if world.surveys is None else jnp.delete(params.sampling, world.effort)


def survey_ratio(params: Params, world: World) -> Array:
    """One survey's hazard of a find, over h."""
    return floats(0) if world.surveys is None else jnp.exp(params.sampling[world.effort])


def baseline_detection(params: Params, world: World) -> Float[Array, "#steps nx ny"]:
    """h without `age_factor`. In full it is equation 3 of the main text, as reconstructed:

        h_i(t) = detection * L_i(t)^detection_level * exp(sampling . w_i(t))    for t >= x_i, and 0 before

    By `world.level`, L is the age t - x_i + 1, or the suitability exp(suitability . v_i(t)), or 1.
    """
    assert params.detection is not None
    log_factor = effect(_covariate_effects(params, world), world.sampling, world)
    if world.level == "suitability":
        log_factor = log_factor + params.detection_level * effect(params.suitability, world.suitability, world)
    return params.detection * jnp.exp(log_factor)


def age_factor(params: Params, world: World, age: Array) -> Array:
    """The part of h that depends on x: age^detection_level if the level is the age, or else 1. It is 0 before age 1."""
    power = params.detection_level * (world.level == "age")
    return jnp.where(age > 0, jnp.exp(power * jnp.log(floats(jnp.maximum(age, 1)))), 0)


def log_level(params: Params, world: World, age: Array, at: Callable[[Array], Array]) -> Array:
    """log L in cell-years of these ages. `at` takes an array by year, column and row to them."""
    if world.level == "suitability":
        return at(effect(params.suitability, world.suitability, world))
    return jnp.log(floats(age)) * (world.level == "age")


def _log_perfect_detection(invaded: Array, first: Array, last: Array) -> Array:
    return floats(jnp.where((first <= invaded) & (invaded <= last), 0, -jnp.inf))


class Hazards(NamedTuple):
    """Of cell-years after the invasion. The paper has no surveys, so there both hazards are h and the gain is 0.

    With the chance c a cell is open to surveys in a year, and then their number N is negative binomial with the shape a
    and the mean m. Each finds the species with the chance p = 1 - exp(-s), where s = h * `survey_ratio`, and n of them
    find nothing. In a year with no record, N is n. In the year of a record, the presences may be surveys or chance
    sightings, so their number is not used and N is summed out. Over the chance that N = n, the two cases have the
    likelihoods

        exp(-h - n s)    and    exp(-n s) * (1 + w * ((1 - p m / (m + a))^-(a + n) - 1) - exp(-h))

    where w is the chance that a cell with n surveys was open to them, which is 1 unless n is 0.

    Attributes:
        missed: h + n s.
        found, gain: The second case is exp(gain) * (1 - exp(-found)). Over an interval of years, each adds up.
    """

    missed: Array
    found: Array
    gain: Array

    @classmethod
    def of(cls, params: Params, data: Data, hazard: Array, at: Callable[[Array], Array]) -> "Hazards":
        """`at` takes an array by year, column and row to the cell-years of the hazard."""
        world = data.world
        if world.surveys is None or world.survey_chance is None or data.negatives is None:
            return cls(hazard, hazard, jnp.zeros_like(hazard))
        law = at(world.survey_chance), at(world.surveys), world.survey_shape
        return cls.with_surveys(hazard, hazard * survey_ratio(params, world), at(data.negatives), *law)

    @classmethod
    def with_surveys(cls, h: Array, s: Array, n: Array, c: Array, m: Array, a: Array) -> "Hazards":
        open_ = jnp.maximum(c * jnp.exp(-a * jnp.log1p(m / a)), 1e-30)
        w = jnp.where(n > 0, 1, open_ / (1 - c + open_))
        unseen = -(a + n) * jnp.log1p(-m / (m + a) * event(s))
        unseen += jnp.log1p(-(1 - w) * jnp.minimum(event(unseen), 1 - 1e-7))
        return cls(h + n * s, h + unseen, unseen - n * s)


def _log_found(found: Array, recorded: Array) -> Array:
    return jnp.where(recorded, log_event(jnp.where(recorded, found, 1)), 0)


def log_records(params: Params, data: Data, invaded: Int[Array, "nx ny"]) -> Float[Array, ""]:
    """The log chance of the first records (E2.7), each summed over the years of its interval (E2.1):

        r_i(x_i) = exp(-sum_{t < first_i} h_i(t)) * (1 - exp(-sum_{first_i <= t <= last_i} h_i(t)))

    A cell with no record has only the first factor. E2.8's 1 / (last_i - first_i + 1) is constant, and left out.
    With surveys, `Hazards` take the place of h. In the non-hierarchical model (E2.2), r_i is 1 if x_i lies in the
    interval, and otherwise 0.
    """
    if params.detection is None:
        return _log_perfect_detection(invaded, data.first, data.last).sum()
    world, years = data.world, data.world.years
    hazard = baseline_detection(params, world) * age_factor(params, world, years - invaded + 1)
    missed, found, gain = Hazards.of(params, data, hazard, lambda values: values)
    within = (data.first <= years) & (years <= data.last)
    rest = (gain * within - missed * (years < data.first)).sum(0)
    return (_log_found((found * within).sum(0), data.first < world.steps) + rest).sum()


def _gathered(values: Array, year: Array, cell: Array) -> Array:
    return unfused(values.reshape(len(values), -1)[jnp.minimum(year, len(values) - 1), cell])


def packed_records(params: Params, data: Data, invaded: Array, capacity: int) -> tuple[Callable, Int[Array, ""]]:
    """`log_records` as a function of the detection parameters, and the capacity that it needs to be right.

    It sums over just the cell-years from invasion to first record. These are few, and HMC evaluates it many times.
    """
    world, invaded, first = data.world, jnp.ravel(invaded), data.first.ravel()
    lengths = jnp.maximum(jnp.minimum(data.last.ravel() + 1, world.steps) - invaded, 0)
    stop = jnp.cumsum(lengths, dtype=jnp.int32)
    cell, used = repeat(stop, capacity), slots(capacity) < stop[-1]
    age = jnp.where(used, slots(capacity) - (stop - lengths)[cell] + 1, 1)
    year = invaded[cell] + age - 1

    def gathered(values: Array) -> Array:
        return _gathered(values, year, cell)

    design = jnp.stack([log_level(params, world, age, gathered), *map(gathered, world.sampling)])
    before, recorded = used & (year < first[cell]), first < world.steps

    def log_records(trial: Params) -> Array:
        assert trial.detection is not None
        slopes = jnp.append(trial.detection_level, _covariate_effects(trial, world))
        hazard = jnp.exp(jnp.where(used, jnp.matmul(slopes, design, precision=lax.Precision.HIGHEST), 0))
        missed, found, gain = Hazards.of(trial, data, trial.detection * hazard, gathered)
        within = add_at(jnp.zeros(len(first), hazard.dtype), cell, used & ~before, found)
        return _log_found(within, recorded).sum() + jnp.where(before, -missed, jnp.where(used, gain, 0)).sum()

    return log_records, stop[-1]


def record_table(params: Params, data: Data) -> Float[Array, "years nx ny"]:
    """log r_i(x) of `log_records` (E2.7), for every year of invasion x and for never, and for every cell.

    The hazard that a cell withstood is a factor by cell and year times one by age, so its sums for all x are a matrix
    product. The years of the records are added for the cells that have one.
    """
    world, options = data.world, slots(data.world.steps + 1)[:, None]
    if params.detection is None:
        return _log_perfect_detection(options[..., None], data.first, data.last)
    first, last, baseline = data.first.ravel(), data.last.ravel(), unfused(baseline_detection(params, world))
    by_age = unfused(age_factor(params, world, slots(world.steps) - options + 1))
    missed = jnp.where(world.years < data.first, Hazards.of(params, data, baseline, lambda values: values).missed, 0)
    table = -jnp.matmul(by_age, unfused(missed.reshape(world.steps, -1)), precision=lax.Precision.HIGHEST)

    def add_records(table: Array, cell: Array, used: Array) -> Array:
        def add_year(k: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            year = jnp.minimum(first[cell] + k, world.steps - 1)
            hazard = _gathered(baseline, year, cell) * (first[cell] + k <= last[cell])
            _, found, gain = Hazards.of(
                params, data, unfused(by_age.T[year]) * hazard[:, None], lambda v: _gathered(v, year, cell)[:, None]
            )
            return sums[0] + found, sums[1] + gain

        none = jnp.zeros((len(cell), len(options)), table.dtype)
        widest = over_batch(jnp.where(used, jnp.minimum(last, world.steps - 1)[cell] - first[cell] + 1, 0).max())
        found, gain = lax.fori_loop(jnp.int32(0), widest, add_year, (none, none))
        return into(table, cell, used).add(unfused(log_event(found) + gain), unique_indices=True)

    size = at_once(len(first), len(options), 256)
    return fold_chosen(first < world.steps, size, add_records, table.T).T.reshape(-1, *world.shape)
