"""The sampler's state, and one sweep over all of it."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, PRNGKeyArray

from jinvade.inference.arrays import count, integers, join, select, slots
from jinvade.inference.hardware import hardware
from jinvade.inference.moves import MoveInfo, Tally
from jinvade.inference.ordering import Curve
from jinvade.inference.random import evenly, uniform
from jinvade.inference.splitmix import fast_key
from jinvade.nests.breeding import Breeding, ages_vary, generations_overlap
from jinvade.nests.descendants import broods_of, draw_descendants, parentless_broods
from jinvade.nests.lattice import Lattice
from jinvade.nests.moves import (
    ages,
    ends,
    founders,
    founding,
    ghosts,
    habitats,
    lattice_parameters,
    parameters,
    places,
    reach,
    regraft,
    reversals,
    swaps,
)
from jinvade.nests.parameters import Params, Priors, split_priors
from jinvade.nests.process import Process
from jinvade.nests.recursion import Convolution, line_means
from jinvade.nests.settings import Adaptation, Settings
from jinvade.nests.state import Capacity, Data, Nests, cleaned, kept
from jinvade.nests.tree import colours, skeleton_of

MOVES = (
    "habitats",
    "reach",
    "regraft",
    "ends",
    "places",
    "founding",
    "ages",
    "swaps",
    "reversals",
    "founders",
    "jumps",
    "parameters",
)
_REVERSAL_ROUNDS = 2


class State(eqx.Module):
    """One chain's position.

    Attributes:
        params: The parameters.
        nests: The history, with the finds in the first slots, and without the nests that were founded too late to be
            found. `complete` adds those.
        needed: The most that any sweep so far has asked of each array.
        tuning: What warm-up has learned.
        capacity: The lengths of the arrays.
    """

    params: Params
    nests: Nests
    needed: Capacity
    tuning: Adaptation
    capacity: Capacity = eqx.field(static=True)

    @property
    def full(self) -> Bool[Array, ""]:
        """Whether an array was too short. If so, the chain has stood still since then and its draws must not be used.

        Go back to an earlier state, resize it beyond `needed` and repeat the sweeps with the same keys.
        """
        return jnp.stack([need > have for need, have in zip(self.needed, self.capacity, strict=True)]).any(0)

    def resized(self, capacity: Capacity) -> "State":
        """The same position in other arrays, with `needed` counted afresh."""
        zero, used = integers(0), jnp.max(jnp.where(self.nests.alive, slots(self.nests.capacity) + 1, 0))
        needed = Capacity(used, zero, zero, zero)
        return dataclasses.replace(self, nests=self.nests.resized(capacity.nests), needed=needed, capacity=capacity)


_Moved: TypeAlias = tuple[Nests, Capacity, Tally]
"""A history, the most that has been asked of each array, and how the moves have fared."""


def _raised(needed: Capacity, **lengths: Array) -> Capacity:
    return needed._replace(**{name: jnp.maximum(getattr(needed, name), length) for name, length in lengths.items()})


def _in_place(name: str, move: Callable[[PRNGKeyArray, Nests], tuple[Nests, MoveInfo]]) -> Callable[..., _Moved]:
    """For a move that asks nothing of the capacity."""

    def tallied(key: PRNGKeyArray, nests: Nests, needed: Capacity, tally: Tally) -> _Moved:
        nests, info = move(key, nests)
        return nests, needed, tally.add(**{name: info})

    return tallied


def _repeated(key: PRNGKeyArray, rounds: Array | int, move: Callable[..., _Moved], moved: _Moved) -> _Moved:
    return lax.fori_loop(jnp.int32(0), integers(rounds), lambda k, now: move(jax.random.fold_in(key, k), *now), moved)


@dataclasses.dataclass(frozen=True)
class _Sweep:
    """The moves on the nests under one set of parameters. Each takes a key and a `_Moved`, and gives a `_Moved`."""

    process: Process
    finds: int
    capacity: Capacity
    settings: Settings
    adaptation: Adaptation
    number: Array | None

    def luck(self, key: PRNGKeyArray, first: int, size: int) -> Array:
        """Uniforms that say which moves to make. A vectorised batch pays for a move if any of its chains makes it, so
        there they follow from the sweep's number, and are the same for all. Neither way looks at the state.
        """
        if hardware().vectorise and self.number is not None:
            return evenly(self.number)[first : first + size]
        return uniform(key, size)

    def regraft(self, key: PRNGKeyArray, skeleton: Nests, needed: Capacity, tally: Tally) -> _Moved:
        (propose_key, accept_key), process, settings = jax.random.split(key), self.process, self.settings
        guessed = self.adaptation.with_guessed_mu(process) if process.has_ghosts else process
        grafts, listed = regraft.propose_grafts(
            propose_key, guessed, skeleton, self.finds, self.capacity.parent_index, settings
        )
        needed = _raised(needed, skeleton=grafts.needed, nests=grafts.needed, parent_index=listed)
        taken = jnp.asarray(True)
        if process.has_ghosts:
            taken, births = regraft.accept_grafts(accept_key, process, guessed, grafts, self.capacity.queue, settings)
            needed = _raised(needed, queue=births)
        skeleton, info = regraft.grafted(grafts, taken)
        return skeleton, needed, tally.add(regraft=info)

    def ages(self, curve: Curve, key: PRNGKeyArray, nests: Nests, needed: Capacity, tally: Tally) -> _Moved:
        nests, listed, info = ages.update_ages(
            key, self.process, curve, nests, self.capacity.parent_index, self.settings
        )
        return nests, _raised(needed, parent_index=listed), tally.add(ages=info)

    def places(
        self, key: PRNGKeyArray, nests: Nests, tally: Tally, first: Array, rounds: Array | int
    ) -> tuple[Nests, Tally]:
        """The colours take turns, from the `first`."""

        def shift(k: Array, now: tuple[Nests, Tally]) -> tuple[Nests, Tally]:
            nests, info = places.update_places(jax.random.fold_in(key, k), self.process, now[0], first ^ (k % 2 > 0))
            return nests, now[1].add(places=info)

        return lax.fori_loop(jnp.int32(0), integers(rounds), shift, (nests, tally))

    def times(self, key: PRNGKeyArray, nests: Nests, needed: Capacity, tally: Tally, colour: Array) -> _Moved:
        """Every move that changes founding steps. None changes a place, so all share one curve."""
        process, settings, keys = self.process, self.settings, iter(jax.random.split(key, 7))
        nests, info = founding.update_founding(next(keys), process, nests, colour)
        moved = nests, needed, tally.add(founding=info)
        curve = Curve.through(next(keys), nests.x, nests.y, nests.alive, max(process.world.bounds))
        nests, needed, tally = _repeated(next(keys), settings.parent_rounds or 1, partial(self.ages, curve), moved)
        if rounds := 2 if settings.swap_rounds is None else settings.swap_rounds:
            nests, listed, info = swaps.update_swaps(
                next(keys), process, curve, nests, self.capacity.parent_index, rounds
            )
            needed, tally = _raised(needed, parent_index=listed), tally.add(swaps=info)
        moved = nests, needed, tally
        reverse = _in_place("reversals", lambda key, nests: reversals.update_reversals(key, process, nests))
        refound = _in_place(
            "founders", lambda key, nests: founders.update_founders(key, process, curve, nests, settings.blocks)
        )
        if generations_overlap(process.world):
            moved = _repeated(next(keys), _REVERSAL_ROUNDS, reverse, moved)
        return _repeated(next(keys), self.luck(next(keys), 3, 1)[0] < settings.founder_share, refound, moved)

    def __call__(
        self, key: PRNGKeyArray, nests: Nests, needed: Capacity, tally: Tally
    ) -> tuple[Nests, Capacity, Tally, Array]:
        """Also returns the size of the skeleton, which then stood in the first slots."""
        process, capacity, keys = self.process, self.capacity, iter(jax.random.split(key, 5))
        size, luck = min(capacity.skeleton, capacity.nests), self.luck(next(keys), 0, 3)
        skeleton, used = kept(nests, skeleton_of(nests, self.finds) if process.has_ghosts else nests.alive, size)
        often = jnp.maximum(self.adaptation.regrafts, self.settings.regraft_rounds)
        moved = skeleton, _raised(needed, skeleton=used), tally
        nests, needed, tally = _repeated(next(keys), often + luck[0], self.regraft, moved)
        ancestors = count(nests.alive)
        if process.has_ghosts:
            nests, used, births, info = ghosts.redraw_ghosts(
                next(keys), process, nests, capacity=capacity.nests, queue=capacity.queue, chunk=self.settings.chunk
            )
            needed, tally = _raised(needed, nests=used, queue=births), tally.add(ends=info)
        elif process.lives.ends_vary:
            nests, info = ends.update_ends(next(keys), process, nests)
            tally = tally.add(ends=info)
        colour = colours(nests, process.world)
        # Ghosts get new places anyway, so this too is worth as much as the skeleton has nests that can move.
        rounds = 2 if process.finds_move else luck[2] < often
        nests, tally = self.places(next(keys), nests, tally, colour == (luck[1] < 0.5), rounds)
        if ages_vary(process.world):
            colour = jnp.where(slots(size) < ancestors, colour[:size], -1)
            nests, needed, tally = self.times(next(keys), nests, needed, tally, colour)
        return cleaned(nests.resized(capacity.nests)), needed, tally, ancestors


def step(
    key: PRNGKeyArray,
    state: State,
    data: Data,
    priors: Priors,
    *,
    adapt: Array | bool = False,
    hold: Array | bool = False,
    settings: Settings = Settings(),  # noqa: B008
    lattice: Lattice | None = None,
) -> State:
    """One sweep: every move on the nests, then the parameters. Check `full` on the result.

    Args:
        adapt: Tune the moves. The chain targets the posterior exactly only once this is false.
        hold: Keep the parameters as they are, which a cold start needs for its first few dozen sweeps.
        settings: How the sweep spends its time.
        lattice: Sum the ghosts out on this lattice, which `init` and `complete` must be given too.
    """
    return tallied_step(key, state, data, priors, adapt, hold, settings, lattice)[0]


def tallied_step(
    key: PRNGKeyArray,
    state: State,
    data: Data,
    priors: Priors,
    adapt: Array | bool,
    hold: Array | bool,
    settings: Settings,
    lattice: Lattice | None,
    number: Array | None = None,
) -> tuple[State, Tally]:
    habitat_key, nest_key, parameter_key = jax.random.split(fast_key(key), 3)
    world, needed, hold, tally = data.world, state.needed, jnp.asarray(hold), Tally.of(MOVES)
    free = split_priors(priors, world, effort=data.effort is not None)[1]
    process = Process(state.params, world, data.effort, Breeding.early(world), data.finds)
    if lattice is not None:
        convolution = Convolution.of(process, lattice)
        means = line_means(process, lattice, convolution)
        process = process.without_ghosts(partial(means.of_nests, process))
    elif {"rate", "establishment"} <= set(free):
        params, attempts, info = habitats.update_habitats(habitat_key, process, cleaned(state.nests), free)
        process = Process(select(hold, state.params, params), world, data.effort, process.breeding, data.finds)
        needed, tally = _raised(needed, nests=attempts), tally.add(habitats=info)
    if lattice is None and reach.applies(process, free):
        reach_key, queue = jax.random.fold_in(habitat_key, 9), state.capacity.queue
        params, births, info = reach.update_reach(reach_key, process, cleaned(state.nests), free, queue)
        process = Process(select(hold, state.params, params), world, data.effort, process.breeding, data.finds)
        needed, tally = _raised(needed, queue=births), tally.add(reach=info)
    finds = max(min(len(data.finds.x), state.capacity.skeleton, state.capacity.nests), 1)
    nests, needed, tally, skeleton = _Sweep(process, finds, state.capacity, settings, state.tuning, number)(
        nest_key, state.nests, needed, tally
    )
    if lattice is None:
        drawn = parameters.update_parameters(parameter_key, process, nests, free, state.tuning.nuts, adapt)
    else:
        drawn = lattice_parameters.update_lattice_parameters(
            parameter_key, process, lattice, convolution, means, nests, free, state.tuning.nuts, adapt
        )
    params, nuts = select(hold, (state.params, state.tuning.nuts), drawn[:2])
    tuning = state.tuning.with_nuts(nuts)
    tuning = select(jnp.asarray(adapt), tuning.adapted(process, nests, skeleton, count(data.finds.alive)), tuning)
    new = State(params, nests, needed, tuning, state.capacity)
    return select(new.full, dataclasses.replace(state, needed=needed), new), tally.add(**drawn[2])


def complete(
    key: PRNGKeyArray,
    state: State,
    data: Data,
    *,
    settings: Settings = Settings(),  # noqa: B008
    lattice: Lattice | None = None,
) -> tuple[Nests, State]:
    """The whole history: the state's nests, and a draw of those that were founded too late to be found.

    With a lattice, the ghosts are drawn too. Also returns the state with `needed` brought up to date. Check `full`.
    """
    brood_key, arrival_key, run_key = jax.random.split(fast_key(key), 3)
    breeding = Breeding.late(data.world) if lattice is None else Breeding.whole(data.world)
    process, nests = Process(state.params, data.world, data.effort, breeding), cleaned(state.nests)
    broods = join(
        broods_of(brood_key, process, nests, nests.founded, nests.ended),
        parentless_broods(arrival_key, process, initial=lattice is not None),
    )
    run = draw_descendants(run_key, process, nests, broods, capacity=state.capacity.queue, chunk=settings.chunk)
    state = dataclasses.replace(state, needed=_raised(state.needed, queue=run.births))
    return kept(run.nests, run.nests.alive, run.nests.capacity)[0], state
