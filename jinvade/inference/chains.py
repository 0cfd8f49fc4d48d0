"""Run many chains until they converge, for one problem or for a batch of like ones.

Every key is a function of the seed, the chain and the sweep, and every decision is taken at a fixed sweep. So a run
gives the same draws however it is interrupted, whatever the lengths of its arrays, and whatever runs beside it.
"""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import cache
from operator import itemgetter
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jinvade.errors import RunError
from jinvade.inference.batches import Batch, BatchMap, row, stack
from jinvade.inference.devices import agreed
from jinvade.inference.diagnostics import groups_of, judge
from jinvade.inference.moves import Tally
from jinvade.inference.runs import CHECK_EVERY, HostDraw, Run
from jinvade.inference.sampler import CapacityT, Draw, ProblemT, Sampler, StateT
from jinvade.inference.stretches import START, advance, chain_key, root_key

MIN_DRAWS = 4  # even when time is up, so that there is something to write
_MAX_DRAWS, _WATCHED = 2000, 3
_WORTH_COMPILING = 20_000  # the spare slots that cost more than compiling again does
_OUTSIZED = 4  # A problem leaves its batch when it needs this many times the slots with which the batch began.


def _start(
    sampler: Sampler[ProblemT, StateT, CapacityT], capacity: CapacityT, problem: ProblemT, member: tuple
) -> StateT:
    seed, group, start_quantile = member
    return sampler.init(chain_key(seed, group, START), problem, capacity, start_quantile)


def _advance(sampler: Sampler, problem: object, ids: tuple, state: StateT, span: tuple) -> tuple[StateT, Draw, Draw]:
    """`number` draws and histories, at the start of a first axis whose length is the sampler's `draws_at_once`."""
    (first, thin, number), key = span, root_key(*ids)

    def drawn(k: Any, state: StateT) -> tuple[StateT, tuple[Draw, Draw]]:
        state, draw, history, tally = advance(sampler, problem, key, state, first + k * thin, first + (k + 1) * thin)
        return state, (draw | tally.stats(), history)

    def add(k: Any, carry: tuple) -> tuple:
        state, new = drawn(k, carry[0])
        return state, jax.tree.map(
            lambda rows, own: jax.lax.dynamic_update_index_in_dim(rows, own, k, 0), carry[1], new
        )

    if (most := sampler.draws_at_once(problem, state.capacity)) == 1:
        state, (draw, history) = drawn(0, state)
        return state, row(draw, None), row(history, None)
    _, draw, history = jax.eval_shape(sampler.record, key, state, problem)
    shapes = draw | Tally.of(sampler.moves).stats(), history
    blank = jax.tree.map(lambda own: jnp.zeros((most, *own.shape), own.dtype), shapes)
    state, (draws, histories) = jax.lax.fori_loop(np.int32(0), number, add, (state, blank))
    return state, draws, histories


def _resize(capacity: NamedTuple, _: object, state: StateT) -> StateT:
    return state.resized(capacity)


def _retune(sampler: Sampler, problem: object, state: StateT) -> StateT:
    return sampler.retuned(state, problem)


def _greatest(needed: CapacityT) -> CapacityT:
    return jax.tree.map(lambda lengths: int(lengths.max()), needed)


def _rows_in_use(history: HostDraw) -> HostDraw:
    return {name: column[history["alive"]] for name, column in history.items() if name != "alive"}


def _appended(draws: tuple[HostDraw, ...], new: HostDraw) -> tuple[HostDraw, ...]:
    """What only the draws of an old checkpoint hold, or only they lack, is NaN in the others, or 0 if not a float."""
    if not draws or draws[0].keys() == new.keys():
        return *draws, new
    blank = {name: np.full_like(own, np.nan if own.dtype.kind == "f" else 0) for name, own in (draws[0] | new).items()}
    return *(draws if draws[0].keys() == blank.keys() else (blank | draw for draw in draws)), blank | new


class Goal(NamedTuple):
    """Go on until convergence, or until this call has taken `seconds`, or each chain has made `sweeps`.

    In a batch, each problem that is still running is charged an equal share of the time.

    Attributes:
        watch: Is called after each draw, or after several that were made at once.
        should_restart: Stop, too, if this holds at a check.
        spent: The seconds from which a new run counts.
    """

    ess: float
    seconds: float | None = None
    sweeps: int | None = None
    watch: Callable[[Run], None] = lambda run: None
    should_restart: Callable[[Run], bool] = lambda run: False
    spent: float = 0.0


class Runner(Generic[ProblemT, StateT, CapacityT]):
    """Drives the chains of one problem. `run` is whole at every moment, so it can be saved after any exception.

    Args:
        capacity: The lengths of the arrays to begin with. They grow as needed.
        max_histories: The most histories to hold of each chain.
        max_rows: Hold fewer, down to two of each chain, if together they have more rows than this.
        vectorise: Whether to `vmap` over chains, and over the problems of a batch. By default that is done on a GPU.
    """

    def __init__(
        self,
        sampler: Sampler[ProblemT, StateT, CapacityT],
        problem: ProblemT,
        capacity: CapacityT,
        *,
        seed: int,
        chains: int,
        max_histories: int = 100,
        max_rows: float = np.inf,
        vectorise: bool | None = None,
    ) -> None:
        self.sampler, self.problem, self.capacity, self.chains = sampler, problem, capacity, chains
        self.run: Run | None = None
        self.error: RunError | None = None
        self._max_rows, self._max_histories = max_rows, max_histories
        self._map = BatchMap(problem, chains, vectorise=vectorise, optimisation=sampler.optimisation)
        seeds, groups = np.full(chains, seed, np.uint32), groups_of(chains)
        self._ids = self._map.as_batch((seeds, np.arange(chains, dtype=np.int32)))
        self._starts = seeds, groups, np.array(groups / groups[-1] if chains > 1 else [0.5], np.float32)

    def blank_state(self) -> StateT:
        """The structure of a state at the present capacity, into which a checkpoint can be read."""
        return jax.eval_shape(lambda: _start(self.sampler, self.capacity, self.problem, row(self._starts, 0)))

    def cold_states(self) -> Batch:
        return self._map(_start, (self.sampler.unlabelled, self.capacity), self._starts)

    def as_batch(self, states: StateT) -> Batch:
        return self._map.as_batch(states)

    def retune(self) -> None:
        """Make the states of a run from an older checkpoint `Sampler.retuned`."""
        assert self.run is not None
        self.run = replace(self.run, batch=self._map(_retune, (self.sampler.unlabelled,), self.run.batch))

    def _needed(self, states: Batch) -> CapacityT:
        return states.part(lambda state: state.needed).fetched()

    def _outgrown(self, states: Batch) -> bool:
        """Choose longer arrays if any chain was full, or else give up with an `error`."""
        needed = self._needed(states)
        full = np.any([need > have for need, have in zip(needed, self.capacity, strict=True)], 0)
        if not np.any(full):
            return False
        capacity = self.sampler.with_headroom(self.capacity, _greatest(needed))
        if capacity is None:
            self.error = RunError(self.sampler.runaway(row(states.fetched(), np.argmax(full)), self.problem))
        else:
            self.capacity = jax.tree.map(max, capacity, self.capacity)
        return True

    def _resized(self, states: Batch) -> Batch:
        return self._map(_resize, (self.capacity,), states)

    def _at_once(self, goal: Goal) -> int:
        """How many draws can be made before anything has to be decided."""
        if (run := self.run) is None or run.sweeps < self.sampler.warm_up or len(run.draws) < MIN_DRAWS:
            return 1
        most = min(self.sampler.draws_at_once(self.problem, self.capacity), CHECK_EVERY - len(run.draws) % CHECK_EVERY)
        return most if goal.sweeps is None else min(most, -((run.sweeps - goal.sweeps) // run.thin))

    def _stretch(self, run: Run, number: int) -> tuple[Batch, Batch, tuple]:
        """The arguments of `_advance` for the next draws."""
        span = tuple(np.full(self.chains, value, np.int32) for value in (run.sweeps, run.thin, number))
        return self._ids, run.batch if run.capacity == self.capacity else self._resized(run.batch), span

    def _recorded(self, run: Run, outcome: Batch, number: int) -> Run:
        """With this many more draws of every chain."""
        after, draws, histories = (outcome.part(itemgetter(k)) for k in range(3))
        # The first half of the warm-up says nothing of how long the arrays must be.
        if run.sweeps < self.sampler.warm_up // 2 <= run.sweeps + run.thin:
            after = self._resized(after)
        fetched, whole = draws.fetched(), cache(histories.fetched)
        for k in range(number):
            new = {name: values[:, k].copy() for name, values in fetched.items()}
            run = replace(run, batch=after, sweeps=run.sweeps + run.thin, draws=_appended(run.draws, new))
            if run.sweeps % run.spacing == 0:
                chains = [_rows_in_use(row(whole(), (chain, k))) for chain in range(self.chains)]
                run = replace(run, histories=(*run.histories, chains))
                if len(run.histories) >= (4 if sum(run.history_sizes) > self._max_rows else self._max_histories):
                    run = replace(run, histories=run.histories[1::2], spacing=2 * run.spacing)
        if len(run.draws) >= _MAX_DRAWS:
            run = replace(run, draws=run.draws[1::2], thin=2 * run.thin)
        return run

    def _snug(self, run: Run) -> CapacityT:
        """The least capacity that leaves headroom."""
        nothing = jax.tree.map(lambda _: 0, self.capacity)
        return self.sampler.with_headroom(nothing, _greatest(self._needed(run.batch))) or self.capacity

    def judged(self, run: Run) -> Run:
        return replace(run, mixing=judge(self.sampler.headline(run.kept(self.sampler.warm_up))))

    def _checked(self, run: Run, ess: float) -> Run:
        """As `judged`, but once one falls short, all but the slowest few keep their old verdicts, to save time."""
        headline = self.sampler.headline(run.kept(self.sampler.warm_up))
        latest = judge({name: draws for name, draws in headline.items() if name not in run.mixing})
        for k, name in enumerate(sorted(run.mixing, key=lambda name: -run.mixing[name].shortfall(ess))):
            if k >= _WATCHED and not all(quality.meets(ess) for quality in latest.values()):
                return replace(run, mixing=run.mixing | latest)
            latest |= judge({name: headline[name]})
        return replace(run, mixing=latest)

    def _finished(self, goal: Goal, seconds: float) -> Run | RunError | None:
        if (run := self.run) is None:
            return None
        latest = self.sampler.headline(stack([run.draws[-1]], axis=1)) if run.due else {}
        if lost := [name for name, values in latest.items() if np.isnan(values).any()]:
            return RunError(
                f"A chain's {lost[0]} is not a number, so the fit cannot converge. Look for priors or data so extreme "
                "that their density overflows."
            )
        if run.due and (goal.should_restart(run) or run.converged(self.sampler.warm_up, goal.ess)):
            return self.judged(run)
        late = agreed(goal.seconds is not None and seconds > goal.seconds)
        limited = late or (goal.sweeps is not None and run.sweeps >= goal.sweeps)
        return self.judged(run) if limited and len(run.draws) >= MIN_DRAWS else None

    def sample(self, **goal: Any) -> Run:
        """Alone, to the `Goal` that the keywords describe."""
        ((_, outcome),) = sample_together([self], [Goal(**goal)])
        if isinstance(outcome, RunError):
            raise outcome
        return outcome


def _drawn(runners: Sequence[Runner], goals: Sequence[Goal], width: int) -> list[Run] | None:
    """The runs with more draws each, or None if an array was too short. All runners get one capacity."""
    capacity, sampler = jax.tree.map(lambda *each: max(each), *(r.capacity for r in runners)), runners[0].sampler
    for runner in runners:
        runner.capacity = capacity
    if cold := [runner for runner in runners if runner.run is None]:
        starts = [(runner._map, (runner._starts,)) for runner in cold]
        begun = list(zip(cold, BatchMap.together(starts, _start, (sampler.unlabelled, capacity), width), strict=True))
        if any([runner._outgrown(states) for runner, states in begun]):
            return None
        for runner, states in begun:
            runner.run = Run(states, sampler.thin, sampler.thin)
    before = [(runner, runner.run) for runner in runners if runner.run]
    number = min(map(Runner._at_once, runners, goals))
    stretches = [(runner._map, runner._stretch(run, number)) for runner, run in before]
    outcomes = BatchMap.together(stretches, _advance, (sampler.unlabelled,), width)
    if any([runner._outgrown(own.part(itemgetter(0))) for runner, own in zip(runners, outcomes, strict=True)]):
        return None
    runs = [runner._recorded(run, own, number) for (runner, run), own in zip(before, outcomes, strict=True)]
    # A cold start can ask for far longer arrays than the posterior does, and spare slots cost time.
    if min(run.sweeps for _, run in before) < sampler.warm_up <= min(run.sweeps for run in runs):
        snug = jax.tree.map(lambda *each: max(each), *map(Runner._snug, runners, runs))
        if 1.1 * sum(snug) + _WORTH_COMPILING < sum(capacity):
            for k, runner in enumerate(runners):
                runner.capacity = snug
                runs[k] = replace(runs[k], batch=runner._resized(runs[k].batch))
    return runs


def _in_step(
    runners: dict[int, Runner], goals: Sequence[Goal], seconds: np.ndarray, before: Sequence[float]
) -> Generator[tuple[int, Run | RunError], None, dict[int, Runner]]:
    """Returns those that left the batch, since the rest would have had to pay for their long arrays."""
    width = len(runners)
    later: dict[int, Runner] = {}
    most = _OUTSIZED * max(sum(runner.capacity) for runner in runners.values()) + _WORTH_COMPILING
    while True:
        for k, runner in list(runners.items()):
            if outcome := runner.error or runner._finished(goals[k], seconds[k]):
                del runners[k]
                yield k, outcome
        if not runners:
            return later
        if len(outsized := [k for k, runner in runners.items() if sum(runner.capacity) > most]) < len(runners):
            later |= {k: runners.pop(k) for k in outsized}
        began = time.monotonic()
        runs = _drawn(list(runners.values()), [goals[k] for k in runners], width)
        seconds[list(runners)] += (time.monotonic() - began) / len(runners)
        for (k, runner), run in zip(runners.items(), runs or (), strict=False):
            began = time.monotonic()
            if run.due and run.trusted(runner.sampler.warm_up):
                run = runner._checked(run, goals[k].ess)
            runner.run = replace(run, seconds=float(before[k] + seconds[k]) + time.monotonic() - began)
            goals[k].watch(runner.run)
            seconds[k] += time.monotonic() - began


def sample_together(runners: Sequence[Runner], goals: Sequence[Goal]) -> Iterator[tuple[int, Run | RunError]]:
    """Run problems of one form as a batch, and give each one's number and outcome as soon as it reaches its goal.

    They must have equal samplers but for the labels, and as many chains. Their arrays grow together, so that all use
    the same compiled code. One that runs away gives its error, and the rest go on.
    """
    before = [runner.run.seconds if runner.run else goal.spent for runner, goal in zip(runners, goals, strict=True)]
    waiting, seconds = dict(enumerate(runners)), np.zeros(len(runners))
    while waiting:
        waiting = yield from _in_step(waiting, goals, seconds, before)
