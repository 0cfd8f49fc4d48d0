"""One sweep: the detection parameters, the rates, the invasion years, and now and then all invasion parameters."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jinvade.grid.data import Data
from jinvade.grid.detection import log_records, packed_records, record_table
from jinvade.grid.invasion import Exposure, Spread, log_invasion
from jinvade.grid.moves.latest import carry_latest
from jinvade.grid.moves.outposts import update_outposts
from jinvade.grid.moves.parameters import ACCEPTANCE, free_blocks, leap, straightened, update_block
from jinvade.grid.moves.shift import shift_years
from jinvade.grid.moves.years import update_years
from jinvade.grid.parameters import Params, Priors
from jinvade.inference.arrays import floats, integers
from jinvade.inference.capacity import BaseState, Capacity
from jinvade.inference.moves import MoveInfo, Tally
from jinvade.inference.nuts import Block, Tuning

MOVES = ("years", "rates", "detection", "leap", "invasion", "latest", "outposts", "shift")
_ACCEPT_ALL_SWEEPS, _TARGET_ACCEPTANCE = 20, 0.6
_MOST_CARRIED, _CARRIED_ACCEPTANCE = 5, 0.75


class State(BaseState):
    """The position of one chain. `init` makes one, and `step` moves it.

    Attributes:
        params: The present parameters.
        invaded: Each cell's year of invasion, counted from 0, or `steps` for never.
        tuning: HMC's step size and mass matrix for each block: "rates", "detection" and "invasion".
        log_share: The log of the share of a sublattice's cells that propose a new year at once. Warm-up tunes it.
        sweeps: How many sweeps have been made.
        carried: How many of the last years go along with the invasion parameters, once rounded. Warm-up tunes it.
        capacity: Its `length` is the number of slots for cell-years from invasion to first record. It is static.
        needed: The most of those slots that a sweep has asked for. If it passes `capacity`, the state is `full`.
    """

    params: Params
    invaded: Int[Array, "nx ny"]
    tuning: dict[str, Tuning]
    log_share: Float[Array, ""]
    sweeps: Int[Array, ""]
    carried: Float[Array, ""] = eqx.field(default_factory=lambda: floats(1))


_Moved: TypeAlias = tuple[State, Tally]


class _Sweep(NamedTuple):
    """What holds through one sweep, and the sweep's stages."""

    data: Data
    blocks: dict[str, dict[str, Block]]
    adapt: Array

    def update(
        self, key: PRNGKeyArray, state: State, tally: Tally, block: str, target: Callable[[Params], Array]
    ) -> _Moved:
        params, tuning, info = update_block(
            key, state.params, self.blocks[block], target, state.tuning[block], self.adapt, ACCEPTANCE[block]
        )
        return state.replace(params=params, tuning=state.tuning | {block: tuning}), tally.add(**{block: info})

    def update_rates_and_years(self, key: PRNGKeyArray, state: State, tally: Tally, records: Array) -> _Moved:
        keys, world = jax.random.split(key), self.data.world
        exposure = Exposure.of(spread := Spread.of(state.params, world), world, state.invaded)
        state, tally = self.update(keys[0], state, tally, "rates", exposure.log_likelihood)
        accept_all, share = self.adapt & (state.sweeps < _ACCEPT_ALL_SWEEPS), jnp.exp(state.log_share)
        invaded, acceptance = update_years(keys[1], state.params, world, spread, records, exposure, share, accept_all)
        change = jnp.where(self.adapt & ~accept_all, 0.3 * (acceptance - _TARGET_ACCEPTANCE), 0)
        state = state.replace(invaded=invaded, log_share=jnp.clip(state.log_share + change, -8, 0))
        return state, tally.add(years=MoveInfo(acceptance, 1))

    def update_detection(self, key: PRNGKeyArray, state: State, tally: Tally) -> _Moved:
        if not self.blocks["detection"]:
            return state, tally
        keys = jax.random.split(key)
        target, needed = packed_records(state.params, self.data, state.invaded, state.capacity.length)
        state = state.replace(needed=Capacity(jnp.maximum(state.needed.length, needed)))
        params, info = leap(keys[0], state.params, self.blocks["detection"], target)
        free = straightened(self.blocks["detection"], params, self.data, state.invaded)
        own = self._replace(blocks={"detection": free})
        return own.update(keys[1], state.replace(params=params), tally.add(leap=info), "detection", target)

    def update_outposts(self, key: PRNGKeyArray, state: State, tally: Tally, records: Array) -> _Moved:
        invaded, acceptance = update_outposts(key, state.params, self.data.world, records, state.invaded)
        return state.replace(invaded=invaded), tally.add(outposts=MoveInfo(acceptance, 1))

    def shift(self, key: PRNGKeyArray, state: State, tally: Tally) -> _Moved:
        params, invaded, chance, needed = shift_years(
            key, state.params, self.data, self.blocks["detection"], state.invaded, state.capacity.length
        )
        state = state.replace(params=params, invaded=invaded, needed=Capacity(jnp.maximum(state.needed.length, needed)))
        return state, tally.add(shift=MoveInfo(chance, 1))

    def update_invasion(self, key: PRNGKeyArray, state: State, tally: Tally, records: Array | None) -> _Moved:
        """With `records`, the last years go along."""
        world, keys, shared = self.data.world, jax.random.split(key), self.data.world.level == "suitability"
        carries = records is not None and not shared and self.blocks["invasion"]
        cut = world.steps - integers(jnp.round(state.carried)) if carries else None

        def log_likelihood(params: Params) -> Array:
            value = log_invasion(params, world, state.invaded, cut)
            return value + log_records(params, self.data, state.invaded) if shared else value

        moved, tally = self.update(keys[0], state, tally, "invasion", log_likelihood)
        if cut is None or records is None:
            return moved, tally
        params, invaded, chance = carry_latest(
            keys[1], state.params, moved.params, self.data, records, state.invaded, cut
        )
        change = jnp.where(self.adapt & (state.sweeps >= _ACCEPT_ALL_SWEEPS), 0.4 * (chance - _CARRIED_ACCEPTANCE), 0)
        carried = jnp.clip(state.carried + change, 0, min(world.steps // 2, _MOST_CARRIED))
        return moved.replace(params=params, invaded=invaded, carried=carried), tally.add(latest=MoveInfo(chance, 1))


def step(
    key: PRNGKeyArray,
    state: State,
    data: Data,
    priors: Priors,
    *,
    adapt: Array | bool = False,
    every: int = 4,
    years: bool = True,
    cycles: int | None = None,
) -> State:
    """One sweep of the sampler, which leaves the posterior unchanged whenever `adapt` is false.

    It updates the detection parameters, the rates and the invasion years, and in some sweeps all invasion parameters
    together. Each goes to the other side of its conditional law, which carries the chain along the posterior's ridge.
    Those sweeps also move the outposts, and try to shift the whole invasion by a year.

    Args:
        key: A new random key for each sweep.
        state: From `init`, or from the last sweep.
        data: The lattice and its first records.
        priors: The same as `init` was given.
        adapt: Whether to tune the moves, as in warm-up. Such sweeps must not be kept as draws.
        every: The sweeps from one of those to the next. They cost the most.
        years: Whether to update the invasion years. The non-hierarchical model needs that only for vague dates. It
            must be static under `jit`.
        cycles: Has no effect, and is kept so that older programs run.

    Returns:
        The next state. If it is `full`, repeat the sweep from the last one, `resized`.
    """
    return tallied_step(key, state, data, priors, adapt, every, years)[0]


def tallied_step(
    key: PRNGKeyArray, state: State, data: Data, priors: Priors, adapt: Array | bool, every: int, years: bool
) -> tuple[State, Tally]:
    keys, sweep = jax.random.split(key, 5), _Sweep(data, free_blocks(priors, data), jnp.asarray(adapt))
    moved = sweep.update_detection(keys[0], state, Tally.of(MOVES))
    records = record_table(moved[0].params, data) if years else None
    moved = moved if records is None else sweep.update_rates_and_years(keys[1], *moved, records)
    # A loop of no turns, unlike a conditional, also saves the work under vmap.
    turns = (state.sweeps % every == 0).astype(int)

    def now_and_then(_: Array, moved: _Moved) -> _Moved:
        if records is None or priors.detection is None:
            return sweep.update_invasion(keys[2], *moved, None)
        moved = sweep.update_outposts(keys[4], *moved, records)
        return sweep.shift(keys[3], *sweep.update_invasion(keys[2], *moved, records))

    state, tally = jax.lax.fori_loop(0, turns, now_and_then, moved)
    return state.replace(sweeps=state.sweeps + 1), tally
