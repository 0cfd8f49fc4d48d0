"""Forecast the standing nests, step by step, under a plan.

Each nest has a name, from which all its luck and its offspring's names follow. So a nest fares the same under every
plan until control reaches it, and differences between plans hold no noise but that of the control itself.

In a step the public looks, crews search, finds that are due are removed, crews treat, nests die, and nests are founded.
What a world or its parameters do not use is left out when the run is compiled.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from jinvade.inference.arrays import count, floats, integers, into, pack, repeat, running_total, select, slots
from jinvade.inference.fusion import unfused
from jinvade.inference.random import below, named_uniforms, poisson, renamed, uniform
from jinvade.nests import crews
from jinvade.nests.crews import Action, Round
from jinvade.nests.feasible import in_disc
from jinvade.nests.jumps import kernel_of
from jinvade.nests.lives import effect_in
from jinvade.nests.parameters import Params
from jinvade.nests.state import NEVER
from jinvade.nests.world import World

COUNTS = ("mature", "immature", "finds", "searched", "treated")
_SHARES = 64  # of the arrivals, so that each Poisson mean is small
_DELAYS, _REPORTS, _DEATHS = NEVER, NEVER + 1, 2 * NEVER  # folded into a run's key, and so far from any step
NEGLIGIBLE = -30.0  # the log chance of no find below which a quiet run is given up


class Plan(NamedTuple):
    """What is done in each step of a run. Steps count from the run's first.

    Attributes:
        breeding: Whether nests are founded.
        public: Whether the public's reports are acted on.
        due: Whether crews go out this many steps after a find.
        treat_searched: Whether the ring treated around a find takes in the cells that are searched.
        after_search: Whether crews react to the finds of searches too.
        budget, yearly_budget: The most to spend in all, and in each `year` steps.
        quiet: Assume that nothing is found, and keep the chance of that instead.
        removed_within: The chance that a new find is removed within this many steps, and else it never is. It is for
            runs whose nests have `known`. In others, a find is removed at once.
        position_errors: Each new find is reported within one of these many metres of its place, and crews go there.
        reserved: What crews around finds may not spend in each step, of the whole budget and of the year's.
    """

    breeding: Bool[Array, " steps"]
    public: Bool[Array, ""]
    search: Action
    treat: Action
    due: Bool[Array, " delays"]
    treat_searched: Bool[Array, ""]
    after_search: Bool[Array, ""]
    budget: Float[Array, ""]
    yearly_budget: Float[Array, ""]
    year: Int[Array, ""]
    quiet: Bool[Array, ""]
    removed_within: Float[Array, " waits"] | None = None
    position_errors: Float[Array, " finds"] | None = None
    reserved: Float[Array, "steps 2"] | None = None


class Known(NamedTuple):
    """What is known of the standing nests, where a find may go on standing.

    Attributes:
        found: Whether the nest has been found. It is not found again.
        alarm: The step of its find if crews go out to this row for that, and else `NEVER`.
        due: The step in which it is removed, or `NEVER`.
    """

    found: Bool[Array, " capacity"]
    alarm: Int[Array, " capacity"]
    due: Int[Array, " capacity"]


class Standing(NamedTuple):
    """The first `size` rows are nests. A nest takes no part before step `since`, or at all if that is `FOUND`.

    That marks a find that has ended. It keeps its row, with its step in `founded`, while crews may still go out to it.
    """

    x: Float[Array, " capacity"]
    y: Float[Array, " capacity"]
    founded: Int[Array, " capacity"]
    since: Int[Array, " capacity"]
    name: UInt32[Array, " capacity"]
    known: Known | None = None


FOUND = 1 << 20


class Run(NamedTuple):
    """A run up to `step`, from which it can go on in longer arrays.

    Attributes:
        counts: Those of `COUNTS` in each step. The last three are of that step alone.
        edges: North, south, east and west, or NaN.
        log_quiet: The log chance that nothing has been found by the end of each step, in a quiet run.
        cut: The first step in which births were dropped for lack of capacity. From then on each count is a lower bound.
        wanted: The rows that the next step needs, if that is why the run stopped.
    """

    nests: Standing
    size: Int[Array, ""]
    step: Int[Array, ""]
    counts: Int[Array, "steps 5"]
    edges: Float[Array, "steps 4"]
    log_quiet: Float[Array, " steps"]
    cut: Int[Array, ""]
    wanted: Int[Array, ""]


def _affordable(money: Array, price: Array) -> Array:
    cells = jnp.where(price > 0, money / jnp.where(price > 0, price, 1) * (1 + 1e-6), jnp.inf)
    return jnp.clip(jnp.floor(cells), 0, 2.0**30).astype(jnp.int32)


def _reported_cells(run_key: PRNGKeyArray, world: World, errors: Array, nests: Standing) -> Array:
    """Where each nest would be reported, or the nearest cell to that."""
    u = named_uniforms(jax.random.fold_in(run_key, _REPORTS), 3, nests.name)
    moves = zip((nests.x, nests.y), in_disc(u[1:], errors[below(u[0], len(errors))]), world.bounds[2:], strict=True)
    return world.cell_of(*(jnp.clip(place + move, 0, side - world.cell / 2) for place, move, side in moves))[0]


def _send_crews(
    run_key: PRNGKeyArray, world: World, plan: Plan, run: Run, stamps: tuple[Array, Array], cell: Array
) -> tuple[Round, Round]:
    """Mapped work is paid for first, and then searches around finds before treatments around them."""
    step, nests, past = run.step, run.nests, slots(len(run.counts))
    prices = jnp.stack([plan.search.price, plan.treat.price])
    since_new_year = run.counts[:, 3:] * (past >= step - step % plan.year)[:, None]
    spent = jnp.stack([(floats(counts.sum(0)) * prices).sum() for counts in (run.counts[:, 3:], since_new_year)])
    left = jnp.stack([plan.budget, plan.yearly_budget]) - spent
    found_in = nests.founded if nests.known is None else nests.known.alarm
    due = plan.due.at[step - found_in].get(mode="fill", fill_value=False, wrap_negative_indices=False)
    used = slots(len(cell)) < run.size
    alarms = pack((used & (nests.since == FOUND) if nests.known is None else used) & due, len(cell))
    if plan.position_errors is not None:
        # A find from before the run is given at its reported place.
        cell = jnp.where(found_in < 0, cell, _reported_cells(run_key, world, plan.position_errors, nests))
    centres, alone = unfused(cell[alarms.source]), (jnp.zeros((1, 2), jnp.int32), integers(1))
    rounds = [Round(stamp, integers(0)) for stamp in stamps]
    for mapped in (True, False):
        money = (left if mapped or plan.reserved is None else left - plan.reserved[step]).min()
        for k, action in enumerate((plan.search, plan.treat)):
            most = _affordable(money - rounds[1 - k].worked * prices[1 - k], action.price)
            if mapped:
                span = action.starts[step], action.starts[step + 1]
                rounds[k] = crews.work(world, rounds[k], step, action.cells, span, alone, most)
            else:
                skip = (rounds[0].stamps, ~plan.treat_searched) if k else None
                around = action.offsets, action.reach
                rounds[k] = crews.work(world, rounds[k], step, centres, (integers(0), alarms.total), around, most, skip)
    return rounds[0], rounds[1]


def _by_age(factors: tuple[float, ...], since_onset: Array) -> Array:
    return floats(factors)[jnp.clip(since_onset, 0, len(factors) - 1)]


def _find_chances(
    params: Params, world: World, plan: Plan, public_weight: Array, cell: Array, age: Array, visible: Array
) -> tuple[Array, Array, Array]:
    """The chance that the public finds each nest, that a search of its cell would, and whether either can.

    public = 1 - (1 - public[land class])^(weight * detection_by_age(age) * exp(sum of public_effect * covariate))
    search = 1 - (1 - search)^detection_by_age(age)
    """
    if world.detection_by_age == (1.0,) and not world.public_names:
        by_class = jnp.where(plan.public, -jnp.expm1(jnp.log1p(-params.public) * public_weight), 0)
        return by_class[world.land.ravel()[cell] - 1], params.search, visible
    by_age = _by_age(world.detection_by_age, age - world.undetectable)
    weight = public_weight * by_age
    if params.public_effect is not None:
        weight *= jnp.exp(effect_in(params.public_effect, world.public_covariates, cell))
    public = -jnp.expm1(jnp.log1p(-params.public)[world.land.ravel()[cell] - 1] * weight)
    search = -jnp.expm1(jnp.log1p(-params.search) * by_age)
    return jnp.where(plan.public & (weight > 0), public, 0), search, visible & (by_age > 0)


def _removal_delays(run_key: PRNGKeyArray, removed_within: Array, names: Array) -> Array:
    """A nest's delay is the same in whichever step it is found."""
    u = named_uniforms(jax.random.fold_in(run_key, _DELAYS), 1, names)[0]
    delay = integers(jnp.searchsorted(removed_within, u))
    return jnp.where(delay < len(removed_within), delay, NEVER)


def _control(
    key: PRNGKeyArray,
    run_key: PRNGKeyArray,
    params: Params,
    world: World,
    plan: Plan,
    public_weight: Array,
    run: Run,
    stamps: tuple[Array, Array],
) -> tuple[Standing, Array, Array, Array, tuple[Array, Array]]:
    """The nests with the new finds marked, the rows to keep, the finds and the work, and the log chance of no find."""
    nests, known, step = run.nests, run.nests.known, run.step
    cell = unfused(world.cell_of(nests.x, nests.y)[0])
    search, treat = _send_crews(run_key, world, plan, run, stamps, cell)
    # Dropped nests would have drawn crews to others. For a lower bound, assume that they drew them everywhere.
    blind = (run.cut <= step) & (plan.search.reach + plan.treat.reach > 0)
    has = [(action.reach > 0) | (action.starts[-1] > 0) for action in (plan.search, plan.treat)]
    searched = crews.worked_in(search.stamps, cell, step) | (blind & has[0])
    treated = crews.worked_in(treat.stamps, cell, step) | (blind & has[1])

    used, age = slots(len(cell)) < run.size, step - nests.founded
    stands = used & (nests.since != FOUND) & (age < (world.lifespan or FOUND))
    visible = stands & (age >= world.undetectable)
    if known is not None:
        visible &= ~known.found
    public, by_crew, visible = _find_chances(params, world, plan, public_weight, cell, age, visible)
    public, by_crew = unfused(jnp.where(visible, public, 0)), unfused(jnp.where(visible & searched, by_crew, 0))
    u = named_uniforms(key, 3, nests.name)
    reported = ~plan.quiet & (u[0] < public)
    found = reported | (~plan.quiet & (u[1] < by_crew))
    alarm = jnp.where(plan.after_search, found, reported)
    killed = treated & (u[2] < params.treatment)
    if params.mortality is not None:
        luck = named_uniforms(jax.random.fold_in(run_key, _DEATHS + step), 1, nests.name)[0]
        killed |= (nests.since <= step) & (luck < params.mortality)
    if known is None or plan.removed_within is None:
        keep = jnp.where(nests.since == FOUND, used & (age + 1 < len(plan.due)), alarm | (stands & ~found & ~killed))
        gone, found_in = alarm, step
    else:
        due = jnp.where(found, step + _removal_delays(run_key, plan.removed_within, nests.name), known.due)
        found_in, lives = jnp.where(alarm, step, known.alarm), stands & (due > step) & ~killed
        gone = used & ~lives & (found_in <= step) & (step + 1 - found_in < len(plan.due))
        keep, nests = lives | gone, nests._replace(known=Known(known.found | found, found_in, due))
    nests = nests._replace(founded=jnp.where(gone, found_in, nests.founded), since=jnp.where(gone, FOUND, nests.since))
    tally = jnp.stack([count(found), search.worked, treat.worked])
    log_quiet = lax.cond(plan.quiet, lambda: (jnp.log1p(-public) + jnp.log1p(-by_crew)).sum(), lambda: floats(0))
    return nests, unfused(keep), jnp.where(blind, 0, tally), log_quiet, (search.stamps, treat.stamps)


def _breed(
    key: PRNGKeyArray, params: Params, world: World, rate: Array, nests: Standing, size: Array, step: Array
) -> tuple[Standing, Array, Array]:
    """The nests with this step's new ones appended, their number, and the rows that it took to hold all births.

    A nest tries Poisson(attempts * rate * breeding_by_age(age)) others, at this step's rate. Each takes with the chance
    of its habitat class, times sigmoid(2 * sum of establishment_effect * covariate) if there are any.
    """
    brood_key, arrival_key, name_key, birth_key = jax.random.split(key, 4)
    row = slots(len(nests.x))
    breeds = (row < size) & (nests.since <= step) & (nests.founded + world.maturation <= step)
    if world.breeding_by_age != (1.0,) or world.attempts > 1:
        rate *= world.attempts * _by_age(world.breeding_by_age, step - nests.founded - world.maturation)
    broods = poisson(named_uniforms(brood_key, 1, nests.name)[0], rate * breeds)
    mean = jnp.full(_SHARES, params.arrivals * (world.arrivals * world.attempts) / _SHARES)
    arrivals, stop = poisson(uniform(arrival_key, _SHARES), mean).sum(dtype=jnp.int32), running_total(broods)
    parent, arrives = repeat(stop, len(row)), row >= stop[-1]
    order = jnp.where(arrives, row - stop[-1], stop[parent] - row)
    name = renamed(name_key, jnp.where(arrives, 0, nests.name[parent]), order)
    kernel = kernel_of(params)
    u = named_uniforms(birth_key, kernel.draws + 1, name)
    dx, dy = kernel.draw(u[:-1])
    x, y = (
        unfused(jnp.where(arrives, share * side, place[parent] + jump))
        for share, side, place, jump in zip(u[1:3], world.bounds[2:], (nests.x, nests.y), (dx, dy), strict=True)
    )
    cell, inside = world.cell_of(x, y)
    habitat, births = world.habitat.ravel()[cell], stop[-1] + arrivals
    chance = params.establishment[habitat - 1]
    if params.establishment_effect is not None:
        chance *= jax.nn.sigmoid(2 * effect_in(params.establishment_effect, world.establishment_covariates, cell))
    takes = unfused((row < births) & inside & (habitat > 0) & (u[kernel.draws] < chance))
    place, now = size + running_total(takes) - 1, jnp.full_like(row, step)
    known = None if nests.known is None else Known(jnp.zeros_like(takes), *[jnp.full_like(row, NEVER)] * 2)
    born = Standing(x, y, now, now, name, known)
    nests = jax.tree.map(lambda old, new: into(old, place, takes).set(new), nests, born)
    return nests, jnp.minimum(place[-1] + 1, len(row)), size + births


def _summaries(world: World, nests: Standing, size: Array, step: Array) -> tuple[Array, Array]:
    stands = (slots(len(nests.x)) < size) & (nests.since <= step)
    mature = unfused(stands & (nests.founded + world.maturation <= step))
    edges = [sign * jnp.where(mature, sign * v, -jnp.inf).max() for v in (nests.y, nests.x) for sign in (1, -1)]
    return jnp.stack([count(mature), count(stands & ~mature)]), jnp.where(mature.any(), jnp.stack(edges), jnp.nan)


def advance(
    key: PRNGKeyArray,
    params: Params,
    world: World,
    plan: Plan,
    public_weights: Float[Array, " steps"],
    run: Run,
    stop: Array,
    last_size: Array,
    rate_weights: Float[Array, " steps"] | None = None,
) -> Run:
    """Go on to step `stop`, or to just before a step that needs more rows. No result depends on the capacity.

    Founding steps count from the run's first step too, and the world's own calendar is not used.

    Args:
        public_weights: The factor on the hazard of a public find in each step.
        last_size: No longer arrays are to be had, so drop the births that do not fit, and record that in `cut`.
        rate_weights: The factor on the rate in each step.
    """
    capacity = len(run.nests.x)

    def one_step(carry: tuple[Run, tuple[Array, Array]]) -> tuple[Run, tuple[Array, Array]]:
        run, stamps = carry
        step, (control_key, birth_key) = run.step, jax.random.split(jax.random.fold_in(key, run.step))
        nests, keep, tally, log_quiet, stamps = _control(
            control_key, key, params, world, plan, public_weights[step], run, stamps
        )
        packed = pack(keep, capacity)
        nests = unfused(jax.tree.map(lambda column: column[packed.source], nests))
        rate = params.rate if rate_weights is None else params.rate * rate_weights[step]
        nests, size, wanted = lax.cond(
            plan.breeding[step],
            lambda: _breed(birth_key, params, world, rate, nests, packed.total, step),
            lambda: (nests, packed.total, packed.total),
        )
        counts, edges = _summaries(world, nests, size, step)
        full = wanted > capacity
        new = Run(
            nests,
            size,
            step + 1,
            run.counts.at[step].set(jnp.append(counts, tally)),
            run.edges.at[step].set(edges),
            run.log_quiet.at[step].set(log_quiet + jnp.where(step > 0, run.log_quiet[step - 1], 0)),
            jnp.where(full, jnp.minimum(run.cut, step), run.cut),
            integers(0),
        )
        return select(full & ~last_size, run._replace(wanted=wanted), new), stamps

    def unfinished(carry: tuple[Run, tuple[Array, Array]]) -> Array:
        run = carry[0]
        return (run.step < stop) & (run.wanted == 0) & ((run.step == 0) | (run.log_quiet[run.step - 1] > NEGLIGIBLE))

    never = crews.never_worked(world)
    return lax.while_loop(unfinished, one_step, (run._replace(wanted=integers(0)), (never, never)))[0]
