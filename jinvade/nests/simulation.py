"""Simulate an invasion step by step, as the paper describes it. It shares no move with the sampler."""

from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int, PRNGKeyArray

from jinvade.compat import formerly
from jinvade.inference.arrays import floats, integers, into, pack, repeat, running_total, select, slots
from jinvade.inference.faults import is_traced
from jinvade.inference.random import poisson, uniform, uniforms
from jinvade.inference.splitmix import fast_key
from jinvade.nests.detection import hazard_of, public_chances
from jinvade.nests.effort import Effort, Visits
from jinvade.nests.jumps import kernel_of
from jinvade.nests.lives import effect_in
from jinvade.nests.parameters import Params, check_params
from jinvade.nests.records import Records
from jinvade.nests.state import (
    DIED,
    FAILED,
    NEVER,
    PUBLIC,
    SEARCH,
    TREATED,
    UNTOUCHED,
    Data,
    Lingering,
    Nests,
    finds_first,
)
from jinvade.nests.world import World


@dataclass(frozen=True)
class Strategy:
    """Control that reacts to finds. The defaults search 3 x 3 cells and treat the ring around them, as in the paper.

    Attributes:
        search_ring, treat_ring: How many cells from the find's own each action reaches, or -1 for no such action.
        follow_up: The steps after a find in which crews go out.
        treat_searched: Whether a cell that is searched in a step is treated as well.
        after_search: Whether crews also react to the finds of searches, and not only to those of the public.
    """

    search_ring: int = 1
    treat_ring: int = 2
    follow_up: tuple[int, ...] = (1,)
    treat_searched: bool = False
    after_search: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "follow_up", tuple(self.follow_up))
        if not self.follow_up or min(self.follow_up) < 1 or min(self.search_ring, self.treat_ring) < -1:
            raise ValueError("Strategy: follow_up needs steps of 1 or more, and a ring must be -1 or more.")


class Simulation(eqx.Module):
    """A simulated invasion.

    Attributes:
        nests: The true history, with the finds first.
        data: What an analyst would have seen.
        full: Whether the nests or the visited cells outgrew their arrays. If so the rest is cut short and must not be
            used: simulate again with the same key and a greater capacity.
    """

    nests: Nests
    data: Data
    full: Bool[Array, ""]


def _ring(world: World, nests: Nests, where: Array, ring: int) -> Int[Array, "offsets capacity"]:
    """The cells around the chosen nests. All others, and those beyond the border, get an index that is dropped."""
    nx, ny = world.shape
    cell, inside = world.cell_of(nests.x, nests.y)
    i, j = jnp.divmod(cell, ny)
    di, dj = (
        (integers(d.reshape(-1, 1)) for d in np.mgrid[-ring : ring + 1, -ring : ring + 1])
        if ring >= 0
        else (integers(np.zeros((0, 1))),) * 2
    )
    i, j = i + di, j + dj
    return jnp.where(where & inside & (i >= 0) & (i < nx) & (j >= 0) & (j < ny), i * ny + j, nx * ny)


def _alarms(nests: Nests, strategy: Strategy) -> Array:
    return nests.found if strategy.after_search else nests.alive & (nests.fate == PUBLIC)


def _recorded_effort(
    world: World, nests: Nests, given: Effort | None, strategy: Strategy, rows: int
) -> tuple[Effort, Array]:
    """The given effort together with the strategy's, and whether it has more cells than `rows`."""
    cells = [
        _ring(world, nests, _alarms(nests, strategy), ring) for ring in (strategy.search_ring, strategy.treat_ring)
    ]
    visited = jnp.zeros(world.land.size, bool) if given is None else given.row.ravel() > 0
    packed = pack(visited.at[jnp.concatenate(cells)].set(True), rows)
    row = jnp.where(jnp.diff(packed.rank, prepend=-1) > 0, packed.rank + 1, 0).astype(jnp.int32)
    tables = []
    for cell in cells:
        table, ring_row = jnp.zeros((rows + 1, world.steps), bool), row.at[cell].get(mode="fill", fill_value=rows + 1)
        for delay in strategy.follow_up:
            table = table.at[ring_row, nests.found_in + delay].set(True)
        tables.append(table)
    if not strategy.treat_searched:
        tables[1] &= ~tables[0]
    if given is not None:
        old_row = jnp.append(0, jnp.where(packed.used, given.row.ravel()[packed.source], 0))[:, None]
        for k, visits in enumerate((given.searched, given.treated)):
            tables[k] |= visits.at(old_row, slots(world.steps))
    return Effort(row.reshape(world.shape), *map(Visits.from_table, tables)), packed.total > rows


class _Progress(NamedTuple):
    """The history so far, the slots asked for, and the last step in which the strategy sent crews to each cell."""

    nests: Nests
    used: Array
    searched: Array
    treated: Array


def _control(
    key: PRNGKeyArray,
    params: Params,
    world: World,
    effort: Effort | None,
    strategy: Strategy | None,
    records: Records,
    now: _Progress,
    step: Array,
) -> _Progress:
    """The public looks, the crews search, finds that are due are removed, the crews treat, and nests die."""
    nests = now.nests
    cell = world.cell_of(nests.x, nests.y)[0]
    searched = treated = jnp.zeros(nests.capacity, bool)
    if strategy is not None:
        due = _alarms(nests, strategy) & jnp.isin(step - nests.found_in, integers(strategy.follow_up))
        reported = records.reported(nests)
        now = now._replace(
            searched=now.searched.at[_ring(world, reported, due, strategy.search_ring)].set(step),
            treated=now.treated.at[_ring(world, reported, due, strategy.treat_ring)].set(step),
        )
        searched = now.searched[cell] == step
        treated = (now.treated[cell] == step) & (strategy.treat_searched | ~searched)
    if effort is not None:
        searched |= effort.searched.at(effort.row.ravel()[cell], step)
        treated |= effort.treated.at(effort.row.ravel()[cell], step)
    u = uniforms(key, 3 + (params.mortality is not None), nests.capacity)
    factor = floats(world.findable_at(np.arange(world.steps + 1)))[step - nests.founded]
    public = jnp.broadcast_to(public_chances(params, world), (world.land_classes, world.steps))
    public, search = public[world.land.ravel()[cell] - 1, step], params.search
    if params.public_effect is not None:
        public = -jnp.expm1(
            -hazard_of(public) * jnp.exp(effect_in(params.public_effect, world.public_covariates, cell))
        )
    if world.detection_by_age != (1,):
        public, search = (-jnp.expm1(-hazard_of(chance) * factor) for chance in (public, search))
    visible = nests.alive & (nests.ended > step) & ~nests.found & (factor > 0) & (step >= world.surveillance)
    fate = jnp.select([visible & (u[0] < public), visible & searched & (u[1] < search)], [PUBLIC, SEARCH], UNTOUCHED)
    found, removed = fate != UNTOUCHED, step
    if nests.lingering is not None and records.delay is not None:
        removed = jnp.minimum(step + records.delay, NEVER)
        lingering = Lingering(jnp.full_like(fate, step), removed, jnp.full_like(fate, UNTOUCHED))
        nests = nests.replace(lingering=select(found, lingering, nests.lingering))
    nests = select(found, nests.replace(ended=jnp.minimum(nests.ended, removed), fate=fate), nests)
    dies = False if params.mortality is None else u[3] < params.mortality
    death = jnp.select([treated & (u[2] < params.treatment), dies], [TREATED, DIED], UNTOUCHED)
    ends = nests.alive & (nests.ended > step) & (death != UNTOUCHED)
    return now._replace(nests=select(ends, nests.with_end(jnp.full_like(death, step), death), nests))


def _found_nests(
    key: PRNGKeyArray,
    params: Params,
    world: World,
    now: _Progress,
    step: Array,
    parentless: Array,
    box: tuple[float, ...],
) -> _Progress:
    """Append the offspring of this step, and a Poisson number of parentless nests that are uniform in the box."""
    nests, size, shares = now.nests, now.nests.capacity, 64
    brood_key, parentless_key, birth_key = jax.random.split(key, 3)
    breeds = nests.alive & (nests.founded + world.maturation <= step) & (step < nests.ended)
    rate = world.attempts * params.rate * floats(world.fertile_at(np.arange(world.steps + 1)))[step - nests.founded]
    if params.rate_year is not None:
        rate *= (params.rate_year / params.rate_year.mean())[world.years][step]
    stop = running_total(poisson(uniform(brood_key, size), rate * (breeds & jnp.asarray(world.breeding)[step])))
    strangers = running_total(poisson(uniform(parentless_key, shares), jnp.full(shares, parentless / shares)))[-1]
    births = stop[-1] + strangers
    parent = jnp.where(slots(size) < stop[-1], repeat(stop, size), -1)
    kernel = kernel_of(params)
    u = uniforms(birth_key, kernel.draws + 1, size)
    dx, dy = kernel.draw(u)
    x = jnp.where(parent < 0, box[0] + u[1] * (box[2] - box[0]), nests.x[parent] + dx)
    y = jnp.where(parent < 0, box[1] + u[2] * (box[3] - box[1]), nests.y[parent] + dy)
    cell, inside = world.cell_of(x, y)
    habitat = world.habitat.ravel()[cell]
    chance = params.establishment[habitat - 1]
    if params.establishment_effect is not None:
        chance *= (1 + jnp.tanh(effect_in(params.establishment_effect, world.establishment_covariates, cell))) / 2
    takes = inside & (habitat > 0) & ((step < 0) | (u[-1] < chance))
    ended, fate = jnp.where(takes, world.natural_end(step), step), jnp.where(takes, UNTOUCHED, FAILED)
    new = Nests(x, y, jnp.full(size, step), ended, fate, parent, slots(size) < births).like(nests)
    nests = jax.tree.map(lambda old, values: into(old, now.used + slots(size), new.alive).set(values), nests, new)
    return now._replace(nests=nests, used=jnp.minimum(now.used + jnp.minimum(births, size + 1), size + 1))


@formerly(world="data")
@eqx.filter_jit
def simulate(
    key: PRNGKeyArray,
    params: Params,
    data: Data | World,
    *,
    capacity: int,
    effort: Effort | None = None,
    strategy: Strategy | None = None,
    cells: int | None = None,
    removal_delay: ArrayLike | None = None,
    position_error: ArrayLike | None = None,
) -> Simulation:
    """Simulate an invasion under given effort, a strategy that reacts to finds, both or neither. Check `full`.

    Args:
        data: A world, or data whose world and effort are to be used. Their finds only give the next defaults.
        capacity: The most nests, failed ones included. The finds are padded to the same length.
        cells: The most cells that a strategy may ever visit. By default `4 * capacity`, or all.
        removal_delay: The steps from a find to its removal, or a list from which each find draws them. As many as the
            world has mean never.
        position_error: Likewise, the metres within which a find is reported. Crews go to the reported place.
    """
    world, effort = (
        (data, effort) if isinstance(data, World) else (data.world, data.effort if effort is None else effort)
    )
    check_params(params, world)
    key, initial_key = jax.random.split(fast_key(key))
    given = None if isinstance(data, World) else data.finds
    for name, values in {"removal_delay": removal_delay, "position_error": position_error}.items():
        if values is not None and not is_traced(values) and not (np.size(values) and np.min(values) >= 0):
            raise ValueError(f"{name} must be a number of 0 or more, or a list of such.")
    records = Records.draw(jax.random.fold_in(initial_key, 9), capacity, given, removal_delay, position_error)
    never = jnp.full(1 if strategy is None else world.land.size, -1, jnp.int32)
    zero = jnp.zeros(capacity, jnp.int32)
    lingering = None if records.delay is None else Lingering(zero, zero, zero)
    now = _Progress(Nests(zero, zero, zero, zero, zero, zero, zero, lingering), integers(0), never, never)
    if world.initial is not None:
        now = _found_nests(initial_key, params, world, now, integers(-1), params.initial, world.initial)

    def advance(now: _Progress, step: Array) -> tuple[_Progress, None]:
        control_key, birth_key = jax.random.split(jax.random.fold_in(key, step))
        now = _control(control_key, params, world, effort, strategy, records, now, step)
        arrivals = world.attempts * params.arrivals * (jnp.asarray(world.breeding)[step] & world.arrivals)
        return _found_nests(birth_key, params, world, now, step, arrivals, world.bounds), None

    now = lax.scan(advance, now, slots(world.steps))[0]
    full = now.used > capacity
    if strategy is not None:
        rows = min(cells or 4 * capacity, world.land.size)
        effort, crowded = _recorded_effort(world, records.reported(now.nests), effort, strategy, rows)
        full |= crowded
    return Simulation(finds_first(now.nests), Data(world, records.finds(now.nests, params.tracing), effort), full)
