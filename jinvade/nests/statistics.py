"""The sufficient statistics: the few counts through which the nests bear on the parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Array, PRNGKeyArray

from jinvade.inference.arrays import count, floats, integers, into, slots, totals
from jinvade.inference.random import uniform
from jinvade.nests.covariate_terms import Attempts, Watched
from jinvade.nests.detection import Stages, hazard_of, public_chances, public_weights
from jinvade.nests.jumps import kernel_of
from jinvade.nests.lives import Misses, Site
from jinvade.nests.parameters import Params
from jinvade.nests.process import Process
from jinvade.nests.state import DIED, FAILED, PUBLIC, SEARCH, TREATED, Nests
from jinvade.nests.timetable import Timetable
from jinvade.nests.world import World


class Trials(NamedTuple):
    hits: Array
    misses: Array


class Events(NamedTuple):
    """A Poisson count, and the amount of opportunity that it had."""

    number: Array
    exposure: Array


class Statistics(NamedTuple):
    """The counts behind the parameter of the same name.

    `rate` is by year if the years have weights. `search` and `public` are by stage of detection, and `public` also by
    class and, if seasonal, by step. Covariates differ from nest to nest, so with them nothing is counted up.
    """

    rate: Events
    initial: Events
    arrivals: Events
    search: Trials
    treatment: Trials
    public: Trials | Watched
    establishment: Trials | Attempts
    mortality: Trials
    tracing: Trials


class Jumps(NamedTuple):
    """By jump type, the number of jumps and the totals of `Kernel.lengths`."""

    number: Array
    x: Array
    y: Array


def _counts(values: Array, index: Array, size: int) -> Array:
    return count(values)[None] if size == 1 else jnp.zeros(size, jnp.int32).at[index].add(values.astype(jnp.int32))


def _births(process: Process, nests: Nests) -> Events:
    world, breeding, stood = process.world, process.breeding, nests.established
    if not process.weighted:
        return Events(
            count(nests.has_parent), count(jnp.where(stood, process.fertile_time(nests.founded, nests.ended), 0))
        )
    by_year = process.params.rate_year is not None
    year = world.years * by_year
    years, timetable = int(year[-1]) + 1, Timetable(world, breeding, floats(np.ones(breeding.total)))
    starts = integers(np.searchsorted(year, np.arange(years + 1)))[:, None]
    times = jnp.diff(timetable.total(nests.founded, jnp.minimum(nests.ended, starts)), axis=0)
    exposure = jax.vmap(lambda own: totals(own, jnp.zeros_like(nests.fate), stood, 1)[0])(times)
    events = Events(_counts(nests.has_parent, integers(year)[nests.founded], years), world.attempts * exposure)
    return events if by_year else Events(events.number[0], events.exposure[0])


def _reports(process: Process, site: Site, nests: Nests, misses: Misses) -> Trials | Watched:
    world, stages, stood = process.world, process.lives.stages, nests.established
    reported, stage = stood & (nests.fate == PUBLIC), stages.of(nests.found_in - nests.founded)
    bounds = stages.bounds(nests.founded, misses.first, misses.stop)
    if world.public_names:
        factor = floats(stages.factors)[stage]
        return Watched(stood, site.land, site.public, bounds, reported, nests.found_in, factor)
    shape = len(stages.factors), world.land_classes, -1
    rows, own = shape[0] * shape[1], stage * shape[1] + site.land
    each = slots(shape[0])[:, None] * shape[1] + site.land
    if public_weights(process.params, world) is None:
        counts = _counts(reported, own, rows), _counts(jnp.where(stood, jnp.diff(bounds, axis=0), 0), each, rows)
        return Trials(*(floats(table).reshape(shape) for table in counts))

    def by_step(row: Array, step: Array, where: Array) -> Array:
        table = into(jnp.zeros(rows * (world.steps + 1), jnp.int32), row * (world.steps + 1) + step, where).add(1)
        return table.reshape(shape)[..., :-1]

    overlooked = jnp.cumsum(by_step(each, bounds[:-1], stood) - by_step(each, bounds[1:], stood), 2)
    return Trials(floats(by_step(own, nests.found_in, reported)), floats(overlooked))


def _searches(process: Process, site: Site, nests: Nests, misses: Misses) -> Trials:
    stages, stood = process.lives.stages, nests.established
    hits = _counts(stood & (nests.fate == SEARCH), stages.of(nests.found_in - nests.founded), len(stages.factors))
    if process.effort is None:
        return Trials(hits, 0 * hits)
    visits = process.effort.searched.before(site.row, stages.bounds(nests.founded, misses.first, misses.search_stop))
    return Trials(hits, jnp.where(stood, jnp.diff(visits, axis=0), 0).sum(1))


def tabulate(process: Process, nests: Nests) -> Statistics:
    world, site, stood = process.world, process.site(nests.x, nests.y), nests.established
    misses = process.lives.misses(site, nests)

    def total(values: Array) -> Array:
        return floats(count(jnp.where(stood, values, 0)))

    tried = nests.alive & site.habitable & (nests.founded >= 0)
    outcomes = tried & stood, tried & (nests.fate == FAILED)
    by_habitat = Trials(*(floats(_counts(values, site.habitat, world.habitat_classes)) for values in outcomes))
    parentless = nests.alive & (nests.parent < 0)
    named = floats(0) if process.tracing is None else total(process.tracing.known(nests) >= 0)
    arrival_time = process.breeding.total * world.arrivals * world.attempts
    return Statistics(
        Events(*map(floats, _births(process, nests))),
        Events(floats(count(parentless & (nests.founded < 0))), floats(world.initial is not None)),
        Events(floats(count(parentless & (nests.founded >= 0))), floats(arrival_time)),
        Trials(*map(floats, _searches(process, site, nests, misses))),
        Trials(total(nests.ended_by == TREATED), total(misses.treatments)),
        _reports(process, site, nests, misses),
        Attempts(site.habitat, site.establishment, *outcomes) if world.establishment_names else by_habitat,
        Trials(total(nests.ended_by == DIED), total(misses.steps)),
        Trials(named, total(nests.found & nests.has_parent & nests.found[nests.parent]) - named),
    )


def tabulate_jumps(key: PRNGKeyArray, params: Params, nests: Nests) -> Jumps:
    """Draw the type of every jump. Everywhere else the types are summed out."""
    kernel, dx, dy = kernel_of(params), nests.x - nests.x[nests.parent], nests.y - nests.y[nests.parent]
    kind, columns = kernel.draw_type(uniform(key, nests.capacity), dx, dy), (jnp.ones_like(dx), *kernel.lengths(dx, dy))
    return Jumps(*(totals(values, kind, nests.has_parent, len(params.jump_weight)) for values in columns))


def log_statistics(params: Params, world: World, statistics: Statistics) -> Array:
    """The part of the log-likelihood that involves parameters other than those of the jumps.

        rate, initial, arrivals:   number * log(mean) - mean * exposure
        every chance:              hits * log(chance) + misses * log(1 - chance)

    These are the paper's P(f, p), P(t, d) and P(e), gathered by parameter. The exposure of `rate` is its z.
    """
    stages = Stages(world)

    # A factor with a count of zero is 1, and its gradient zero, even at the edge of the parameter's range.
    def events(mean: Array, table: Events) -> Array:
        return jnp.sum(xlogy(table.number, jnp.where(table.number > 0, mean, 1)) - mean * table.exposure)

    def trials(chance: Array, table: Trials) -> Array:
        hits = xlogy(table.hits, jnp.where(table.hits > 0, chance, 1))
        return jnp.sum(hits + xlog1py(table.misses, jnp.where(table.misses > 0, -chance, 0)))

    def looks(chance: Array, table: Trials) -> Array:
        if not stages.differ:
            return trials(chance, table)
        hazard = stages.weighted(hazard_of(chance)[None])
        return jnp.sum(xlogy(table.hits, -jnp.expm1(-jnp.where(table.hits > 0, hazard, 1))) - table.misses * hazard)

    years, public, took = params.rate_year, statistics.public, statistics.establishment
    optional = (params.mortality, statistics.mortality), (params.tracing, statistics.tracing)
    return (
        events(params.rate if years is None else params.rate * years / years.mean(), statistics.rate)
        + events(params.initial, statistics.initial)
        + events(params.arrivals, statistics.arrivals)
        + looks(params.search, statistics.search)
        + trials(params.treatment, statistics.treatment)
        + (looks(public_chances(params, world), public) if isinstance(public, Trials) else public.log(params, world))
        + (trials(params.establishment, took) if isinstance(took, Trials) else took.log(params))
        + sum(trials(chance, table) for chance, table in optional if chance is not None)
    )


def log_jumps(params: Params, jumps: Jumps) -> Array:
    """The paper's P(J) P(x) P(y), less a constant. The n_j jumps of type j have the total lengths x_j and y_j.

    sum over j of  n_j log(weight_j / (scale_x_j scale_y_j)) - x_j / scale_x_j - y_j / scale_y_j
    """
    scale_x, scale_y = params.scales
    return jnp.sum(
        xlogy(jumps.number, params.jump_weight / (scale_x * scale_y)) - jumps.x / scale_x - jumps.y / scale_y
    )
