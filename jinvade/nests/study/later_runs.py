"""Runs of a nest fit that keep the place and the step of every find."""

from collections.abc import Callable

import numpy as np

from jinvade.nests.forecast import FOUND
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.forecast_runs import ForecastRuns
from jinvade.nests.study.plan_arrays import Padding
from jinvade.nests.study.plans import Scenario


class LaterRuns(ForecastRuns):
    """A find keeps its row for as long as the array of follow-ups, so that is padded past the last step."""

    def __init__(
        self, fitted: Fitted, scenario: Scenario, steps: int, *, seed: int, most: int, tick: Callable[[], None]
    ) -> None:
        super().__init__(
            fitted, [scenario], steps, seed=seed, most=most, tick=tick, padding=Padding(follow_up=steps + 1)
        )
        self._scenario = scenario

    def finds(self, runs: int) -> tuple[list[np.ndarray], np.ndarray]:
        """Each run's finds as rows (i, j, step), at their reported places, and whether it outgrew its room."""
        fitted, scenario = self.fitted, self._scenario
        plan = self._plan(scenario, fitted.calendar.steps)

        def one(index: int) -> tuple[np.ndarray, bool]:
            k = index % len(fitted.owners)
            run = self._one_run(index, scenario, plan, fitted.owners[k], fitted.histories[k], self.steps)
            nests = run.nests
            step = np.where(nests.since == FOUND, nests.founded, -1) if nests.known is None else nests.known.alarm
            rows = np.flatnonzero(((step >= 0) & (step < self.steps))[: run.size])
            places = np.array([nests.x[rows], nests.y[rows]], float)
            if fitted.position_error.any():
                rng = np.random.default_rng([self._seed, index, 1])
                turn = np.exp(2j * np.pi * rng.random(len(rows)))
                shift = rng.choice(fitted.position_error, len(rows)) * np.sqrt(rng.random(len(rows))) * turn
                places += shift.real, shift.imag
            cells = np.divmod(fitted.cells(*places), fitted.grid.ny)
            return np.column_stack([*cells, step[rows]]), int(run.cut) < self.steps

        finds, outgrown = zip(*self._each(one, runs), strict=True)
        return list(finds), np.array(outgrown)
