"""The density of a whole history."""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jinvade.inference.arrays import count, fit_to, integers
from jinvade.nests.breeding import Breeding
from jinvade.nests.feasible import within_error
from jinvade.nests.parameters import Params, check_params
from jinvade.nests.process import Process
from jinvade.nests.state import DIED, FAILED, Data, Finds, Nests, cleaned, finds_first, take
from jinvade.nests.statistics import log_statistics, tabulate


def possible(process: Process, nests: Nests) -> Array:
    """Whether each nest obeys the rules that no parameter can lift."""
    world, site, parent = process.world, process.site(nests.x, nests.y), take(nests, nests.parent)
    initial = nests.founded == -1
    in_season = process.breeding.between(nests.founded, nests.founded + 1) == 1
    fertile = (parent.founded + world.maturation <= nests.founded) & (nests.founded < parent.ended)
    born = (nests.parent < nests.capacity) & parent.established & fertile & in_season
    arrived = in_season & world.arrivals & world.inside(nests.x, nests.y)
    parentless = (nests.parent == -1) & jnp.where(initial, world.in_initial_box(nests.x, nests.y), arrived)
    lived = site.habitable & process.lives.in_time(nests) & process.lives.visited(site, nests)
    lived &= (nests.ended_by != DIED) | (process.params.mortality is not None)
    failed = (nests.ended == nests.founded) & ~(initial & site.habitable)
    lawful = jnp.where(nests.parent >= 0, born, parentless) & jnp.where(nests.fate == FAILED, failed, lived)
    return ~nests.alive | (lawful & (nests.fate >= 0) & (nests.fate <= DIED) & jnp.isfinite(nests.x + nests.y))


def explains(nests: Nests, finds: Finds) -> Array:
    """Whether the found nests are exactly the finds, in any order."""
    size = max(nests.capacity, len(finds.x))

    def ordered(used: Array, *columns: Array) -> tuple[Array, ...]:
        padded = [fit_to(jnp.where(used, column, 0), size) for column in (integers(used), *columns)]
        return lax.sort(tuple(padded), num_keys=len(padded))

    ours = ordered(nests.found, nests.x, nests.y, nests.ended, nests.fate)
    theirs = ordered(finds.alive, finds.x, finds.y, finds.step, integers(finds.by_search))
    return jnp.stack([jnp.all(a == b) for a, b in zip(ours, theirs, strict=True)]).all()


def explains_in_order(nests: Nests, finds: Finds) -> Array:
    """Whether the first slots hold the finds, each with its own removal, position error and parent."""
    rows = finds.packed(nests.capacity)
    same = within_error(rows, nests.x, nests.y) & (nests.found_in == rows.step) & (nests.fate == rows.by_search)
    due = nests.ended if nests.lingering is None else nests.lingering.due
    same &= due == (rows.step if rows.removed is None else rows.removed)
    if rows.parent is not None:
        same &= (rows.parent < 0) | (rows.parent == nests.parent)
    return jnp.where(rows.alive, nests.alive & same, True).all() & (count(nests.found) == count(finds.alive))


def log_density(process: Process, nests: Nests) -> Float[Array, ""]:
    """The formula of `log_likelihood`, whatever was really found."""
    world, nests = process.world, cleaned(nests)
    statistics = tabulate(process, nests)
    jumps = process.kernel.log_density(nests.x - nests.x[nests.parent], nests.y - nests.y[nests.parent])
    if world.breeding_by_age != (1,):
        jumps += jnp.log(process.age_factor(nests.founded - nests.founded[nests.parent]))
    value = (
        log_statistics(process.params, world, statistics)
        + jnp.where(nests.has_parent, jumps, 0).sum()
        - statistics.initial.number * jnp.log(world.initial_area)
        - statistics.arrivals.number * jnp.log(world.area)
        + count(nests.alive & (nests.founded >= 0)) * math.log(world.attempts)
    )
    if process.finds is not None and (error := process.finds.position_error) is not None:
        value -= jnp.where(process.finds.alive & (error > 0), jnp.log(math.pi * error**2), 0).sum()
    return jnp.where(possible(process, nests).all(), value, -jnp.inf)


def log_likelihood(params: Params, data: Data, nests: Nests) -> Float[Array, ""]:
    """The log density of a whole history, or minus infinity if it is impossible or does not give the finds.

    This is the likelihood of Keith and Spring (2013), from "Likelihood Model" in their supplement, which numbers no
    equations. Their name for each factor is on the right. Nest i has the place x_i and the parent p(i).

        L = prod over nests with a parent of  rate K(x_i - x_p(i))             P(f, p), P(J), P(x) and P(y)
          * prod over established nests of    exp(-rate z_i) life_i            P(f, p) and P(t, d)
          * prod over all but initial nests   b_i, or 1 - b_i if it failed     P(e)
          * (initial / box's area)^n_0 exp(-initial)
          * (arrivals / region's area)^n_a exp(-arrivals T)

        life_i = end_i (1 - public)^w_i (1 - search)^s_i (1 - treatment)^r_i

    K is the jump kernel, and b_i the chance of establishment. The nest was fertile in z_i of the T breeding steps.
    It was overlooked by the public in w_i steps, counted by their seasonal weights, and escaped s_i searches and r_i
    treatments. end_i is the chance of the find or treatment that ended it, or else 1. The last two lines of L, for the
    n_0 initial nests and the n_a arrivals, replace the paper's uniform number of initial nests.

    The additions, which the manual's page on the model defines, weight the rate, the hazards and b_i, and add a chance
    of natural death to life_i. A position error e adds 1 / (pi e^2). With removals, errors or known parents, the found
    nests must be in the order of the finds.

    The nests are an unordered set of points, measured in square metres, and the jump types are summed out. Nests that
    failed to establish belong to the history. The sampler's state lacks the latest nests: pass it through `complete`.
    """
    check_params(params, data.world)
    finds = data.finds
    process = Process(params, data.world, data.effort, Breeding.whole(data.world), finds)
    if any(column is not None for column in (finds.removed, finds.position_error, finds.parent, nests.lingering)):
        nests = finds_first(nests)
        return jnp.where(explains_in_order(nests, finds), log_density(process, nests), -jnp.inf)
    return jnp.where(explains(nests, finds), log_density(process, nests), -jnp.inf)
