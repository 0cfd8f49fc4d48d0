"""Run a study's chains by one method, with progress, checkpoints and Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jinvade.inference.chains import FEWEST_DRAWS, Run, Runner, fewest_sweeps
from jinvade.report.words import duration
from jinvade.studies import resuming
from jinvade.studies.models import Case
from jinvade.studies.progress import Reporter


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


def _progress(reporter: Reporter, runner: Runner, ess: float, deadline: float) -> Callable[[Run], None]:
    """Estimates the time left from the recent pace and from how far the slowest quantity falls short."""
    marks: list[tuple[float, int]] = []
    goal, judged = np.inf, None

    def show(run: Run) -> None:
        nonlocal goal, judged
        marks[:] = [*marks[-99:], (time.monotonic(), run.sweeps)]
        steps = np.diff(marks, axis=0)
        pace, most = np.median(steps[:, 0] / steps[:, 1]) if len(steps) else np.inf, max(deadline - time.monotonic(), 0)
        if not (run.trusted(runner.sampler.warm_up) and run.mixing):
            least = min((fewest_sweeps(runner.sampler, runner.chains) - run.sweeps) * pace, most)
            hint = f"; at least {duration(least)} left" if len(steps) > 2 and least > 0 else ""
            reporter.update(f"{run.sweeps:,} sweeps; warming up{hint}")
            return
        name, worst = max(run.mixing.items(), key=lambda item: item[1].shortfall(ess))
        if run.mixing is not judged:
            goal, judged = run.sweeps * worst.shortfall(ess), run.mixing
        left = min(max(goal - run.sweeps, 0.03 * run.sweeps) * pace, most)
        quality = f"R-hat {worst.rhat:.3f} and ESS {worst.least_ess:.0f} of {ess:g}"
        text = f"{run.sweeps:,} sweeps; slowest is {name}, with {quality}"
        reporter.update(text, min(run.sweeps / goal, 0.99), left if np.isfinite(left) else None)

    return show


@dataclass(frozen=True)
class Attempt:
    """Runs the chains until a limit is met or the method is doubted."""

    identity: dict[str, Any]
    ess: float
    deadline: float
    sweeps: int | None
    folder: Path | None
    save_every: float
    reporter: Reporter

    def _save(self, case: Case, run: Run) -> None:
        if self.folder:
            resuming.save_run(self.folder, run, self.identity | {"method": case.method})

    def __call__(self, case: Case, stored: tuple[dict, dict] | None, spent: float) -> tuple[Run, bool, Case | None]:
        """Also returns whether it was interrupted, and the study by a better method if this one will not do."""
        seed, chains = self.identity["seed"], self.identity["chains"]
        sampler, most = case.for_fit(chains), case.histories(chains)
        runner = Runner(
            sampler,
            case.problem,
            case.capacity,
            seed=seed,
            chains=chains,
            most_histories=most,
            most_rows=case.most_rows,
        )
        if stored:
            resuming.restore_run(runner, *stored)
        self.reporter.update(f"Compiling for {chains} chains, which can take a minute")
        show, saved, interrupted = _progress(self.reporter, runner, self.ess, self.deadline), time.monotonic(), False

        sharper = None

        def doubted(run: Run) -> bool:
            nonlocal sharper
            sharper = case.sharper(run)
            return sharper is not None

        def watch(run: Run) -> None:
            nonlocal saved
            if pressed.is_set():
                raise KeyboardInterrupt
            show(run)
            if time.monotonic() - saved >= self.save_every:
                self._save(case, run)
                saved = time.monotonic()

        try:
            with _interrupt_deferred() as pressed:
                run = runner.sample(
                    ess=self.ess,
                    seconds=self.deadline - time.monotonic(),
                    sweeps=self.sweeps,
                    watch=watch,
                    doubted=doubted,
                    spent=spent,
                )
            interrupted = pressed.is_set()
        except KeyboardInterrupt:
            if runner.run is None or len(runner.run.draws) < FEWEST_DRAWS or jax.process_count() > 1:
                raise
            run, interrupted = runner.judged(runner.run), True
            self.reporter.note("Interrupted. Keeping what was drawn.")
        self._save(case, run)
        return run, interrupted, sharper
