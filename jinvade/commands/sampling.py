"""Run fits, as batches where they are alike, with progress, checkpoints, restarts by a better method and Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np

from jinvade.commands import saved_runs
from jinvade.commands.studies import check_seed, fits_in_memory
from jinvade.errors import InputError, RunError
from jinvade.inference.chains import MIN_DRAWS, Goal, Runner, sample_together
from jinvade.inference.fitting import Fitting
from jinvade.inference.padding import compiled_form, paddings
from jinvade.inference.runs import Run, min_sweeps
from jinvade.io.progress import ProgressLog
from jinvade.io.words import duration

FittingT = TypeVar("FittingT", bound=Fitting)
MAX_CHAINS = 4096
_STARTING_AGAIN = {
    "lattice": "The lattice is too coarse for this study, so the chains start again on a finer one.",
    "exact": "No affordable lattice is fine enough for this study, so the chains start again by the exact method. That "
    'can take many times as long. [sampler] method = "lattice" would keep the lattice, and report its error.',
}


def check_options(seed: int, chains: int, ess: float, minutes: float | None, dashes: str = "--") -> None:
    check_seed(seed, dashes)
    if not (isinstance(chains, int | np.integer) and 1 <= chains <= MAX_CHAINS):
        raise InputError(f"{dashes}chains: {chains} is out of range. Give a number from 1 to {MAX_CHAINS}.")
    # A run holds at least 800 draws of each chain, however long it goes on.
    if not 0 < ess <= 600 * chains:
        remedy = f"For {ess:g}, use more {dashes}chains."
        raise InputError(f"{dashes}ess: give a number above 0, and at most 600 for each chain. {remedy}")
    if minutes is not None and not minutes > 0:
        raise InputError(f"{dashes}minutes: {minutes:g} is no time at all. Give a number above 0.")


@contextmanager
def _interrupt_deferred() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event, since JAX may turn an exception within its calls into another."""
    pressed, usual = threading.Event(), signal.default_int_handler
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is not usual:
        yield pressed
        return

    def note(*_: Any) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, usual)


def _progress(log: ProgressLog, runner: Runner, ess: float, deadline: float, prefix: str) -> Callable[[Run], None]:
    """Estimates the time left from the recent pace and from how far the slowest quantity falls short."""
    marks: list[tuple[float, int]] = []
    goal, judged = np.inf, None

    def show(run: Run) -> None:
        nonlocal goal, judged
        marks[:] = [*marks[-99:], (time.monotonic(), run.sweeps)]
        steps = np.diff(marks, axis=0)
        pace, most = np.median(steps[:, 0] / steps[:, 1]) if len(steps) else np.inf, max(deadline - time.monotonic(), 0)
        if not (run.trusted(runner.sampler.warm_up) and run.mixing):
            least = min((min_sweeps(runner.sampler, runner.chains) - run.sweeps) * pace, most)
            hint = f"; at least {duration(least)} left" if len(steps) > 2 and least > 0 else ""
            log.update(f"{prefix}{run.sweeps:,} sweeps; warming up{hint}")
            return
        name, worst = max(run.mixing.items(), key=lambda item: item[1].shortfall(ess))
        if run.mixing is not judged:
            goal, judged = run.sweeps * worst.shortfall(ess), run.mixing
        left = min(max(goal - run.sweeps, 0.03 * run.sweeps) * pace, most)
        quality = f"R-hat {worst.rhat:.3f} and ESS {worst.least_ess:.0f} of {ess:g}"
        text = f"{prefix}{run.sweeps:,} sweeps; slowest is {name}, with {quality}"
        log.update(text, min(run.sweeps / goal, 0.99), left if np.isfinite(left) else None)

    return show


@dataclass(eq=False)
class Job(Generic[FittingT]):
    """One fit that is yet to be run.

    Attributes:
        identity: The seed and the number of chains, and whatever else its checkpoints are to hold.
        seconds: How long it may still sample.
        stored: The checkpoint from which it goes on.
        padding: The sizes of its data while it runs, if they are not its own.
        spent: The seconds that it took by an earlier method.
    """

    fitting: FittingT
    identity: dict[str, Any]
    seconds: float = np.inf
    folder: Path | None = None
    stored: tuple[dict, dict] | None = field(default=None, repr=False)
    name: str = ""
    padding: dict[str, int] | None = None
    spent: float = 0.0

    @property
    def as_run(self) -> FittingT:
        return self.fitting if self.padding is None else self.fitting.padded(self.padding)

    def runner(self, beside: int) -> Runner:
        """Among this many fits, which share the memory."""
        fitting, seed, chains = self.as_run, self.identity["seed"], self.identity["chains"]
        limits: dict[str, Any] = {"max_histories": fitting.histories(chains), "max_rows": fitting.max_rows}
        runner = Runner(
            fitting.for_fit(chains * beside), fitting.problem, fitting.capacity, seed=seed, chains=chains, **limits
        )
        if self.stored:
            saved_runs.restore_run(runner, *self.stored)
            if self.stored[1].get("tuning", 1) < saved_runs.TUNING:
                runner.retune()
        return runner

    def save(self, run: Run) -> None:
        if self.folder:
            settings = {"method": self.fitting.method, "padding": self.padding, "tuning": saved_runs.TUNING}
            saved_runs.save_run(self.folder, run, self.identity | settings)


class Outcome(NamedTuple, Generic[FittingT]):
    job: Job[FittingT]
    run: Run | RunError
    interrupted: bool = False


def _batches(jobs: Sequence[Job]) -> list[list[Job]]:
    """A job that goes on from a checkpoint keeps the padding with which it began."""
    fresh = [job for job in jobs if not job.stored]
    for job, padding in zip(fresh, paddings([job.fitting for job in fresh]), strict=True):
        job.padding = padding
    batches: dict[tuple, list[list[Job]]] = {}
    for job in jobs:
        chains = job.identity["chains"]
        like = batches.setdefault((compiled_form(job.as_run), chains), [[]])
        if like[-1] and not fits_in_memory(job.as_run, chains, len(like[-1]) + 1):
            like.append([])
        like[-1].append(job)
    return [batch for like in batches.values() for batch in like]


@dataclass(frozen=True)
class Sampling:
    """What all the jobs of one call share."""

    ess: float
    log: ProgressLog
    sweeps: int | None = None
    save_every: float = 30

    def __call__(self, jobs: Sequence[Job[FittingT]]) -> Iterator[Outcome[FittingT]]:
        """The outcome of each as soon as it has one. After Ctrl-C, of those that have drawn enough, and no others."""
        while jobs:
            again = []
            for batch in _batches(jobs):
                for outcome, refined in self._batch(batch):
                    job, run, interrupted = outcome
                    if isinstance(run, RunError) or interrupted or refined is None:
                        yield outcome
                        continue
                    self.log.note(f"{job.name}{_STARTING_AGAIN[refined.method['name']]}")
                    job.fitting, job.stored, job.spent = refined, None, run.seconds
                    again.append(job)
                if outcome.interrupted:
                    return
            jobs = again

    def _batch(self, jobs: list[Job]) -> Iterator[tuple[Outcome, Any]]:
        """Each outcome comes with the same problem by a better method, if this one will not do."""
        runners, refined = {k: job.runner(len(jobs)) for k, job in enumerate(jobs)}, {}
        before = [
            runner.run.seconds if runner.run else job.spent for job, runner in zip(jobs, runners.values(), strict=True)
        ]

        def goal(k: int) -> Goal:
            job, saved = jobs[k], time.monotonic()
            show = _progress(self.log, runners[k], self.ess, saved + job.seconds * len(jobs), job.name)

            def should_restart(run: Run) -> bool:
                refined[k] = job.fitting.refined(run)
                return refined[k] is not None

            def watch(run: Run) -> None:
                nonlocal saved
                if pressed.is_set():
                    raise KeyboardInterrupt
                if k == min(runners):
                    show(run)
                if time.monotonic() - saved >= self.save_every:
                    job.save(run)
                    saved = time.monotonic()

            return Goal(self.ess, job.seconds, self.sweeps, watch, should_restart, job.spent)

        what = f"{runners[0].chains} chains" + f" of each of {len(jobs)} fits" * (len(jobs) > 1)
        self.log.update(f"Compiling for {what}, which can take a minute")
        finished = sample_together(list(runners.values()), [goal(k) for k in runners])
        while runners:
            try:
                with _interrupt_deferred() as pressed:
                    k, run = next(finished)
            except KeyboardInterrupt:
                drawn = {k: r.run for k, r in runners.items() if r.run and len(r.run.draws) >= MIN_DRAWS}
                if not drawn or jax.process_count() > 1:
                    raise
                self.log.note("Interrupted. Keeping what was drawn.")
                for k, run in drawn.items():
                    jobs[k].save(run)
                yield from ((Outcome(jobs[k], runners[k].judged(run), True), None) for k, run in drawn.items())
                return
            del runners[k]
            if isinstance(run, Run):
                jobs[k].save(run)
                jobs[k].seconds -= run.seconds - before[k]
            yield Outcome(jobs[k], run, pressed.is_set()), refined.get(k)
            if pressed.is_set():
                return
