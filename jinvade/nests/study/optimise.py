"""The best plan for a budget, and what other budgets would buy."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from jinvade.io.optima import Optimum
from jinvade.io.progress import ProgressLog
from jinvade.io.results import Result
from jinvade.io.words import number, points
from jinvade.nests.crews import disc
from jinvade.nests.study.brief import Brief, portable, read_brief
from jinvade.nests.study.candidates import Candidate, Ladders
from jinvade.nests.study.fitted import opened
from jinvade.nests.study.forecast import Options, assumptions, horizon_of
from jinvade.nests.study.forecast_runs import Ends, ForecastRuns
from jinvade.nests.study.plan_arrays import Padding
from jinvade.nests.study.plans import Scenario
from jinvade.nests.study.races import Position, Race
from jinvade.nests.study.rounds import work_list
from jinvade.nests.study.shortfall import shortfall

HOPELESS = 0.05  # a chance of eradication
_LOWER, _HIGHER, _ALWAYS = (0.5, 0.25), (2, 4, 8, 16, 32, 64), 4  # multiples of the budget
_SCATTERED = 60
_FRESH = 1 << 24  # added to the index of a run that scores, so that it shares no luck with the search


def _error(values: np.ndarray, histories: int) -> float:
    """Of the mean of runs that cycle through the histories. Those of one history are not independent."""
    sums = np.bincount(np.arange(len(values)) % histories, values - values.mean())
    return float(np.sqrt((sums**2).sum()) / len(values))


def _score(ends: Ends, histories: int, most: int) -> dict[str, float]:
    gone, runs = ends.nests == 0, len(ends.nests)
    error = _error(gone.astype(float), histories)
    effective = min(gone.var() / error**2, runs) if error else min(histories, runs)
    # Jeffreys's interval, which holds near 0 and 1 too.
    low, high = stats.beta.ppf([0.025, 0.975], effective * gone.mean() + 0.5, effective * (1 - gone.mean()) + 0.5)
    nests = points(np.where(ends.nests > most, np.inf, ends.nests))
    return {
        "chance": gone.mean(),
        "chance_low": min(low, gone.mean()),
        "chance_high": max(high, gone.mean()),
        **dict(zip(("nests_low", "nests", "nests_high"), np.where(np.isinf(nests), np.nan, nests), strict=True)),
        "outgrown": np.mean(ends.nests > most),
        "cost": ends.cost.mean(),
        "hectares": ends.hectares.mean(),
    }


def _settings(candidate: Candidate) -> dict[str, Any]:
    lists = {name: " ".join(map(str, getattr(candidate, name))) for name in ("follow_up", "rounds")}
    return candidate._asdict() | lists


class Optimiser:
    """Half of the histories choose the plans, and the other half score them, with luck of their own."""

    def __init__(self, brief: Brief, options: Options, seed: int, log: ProgressLog) -> None:
        self._brief, self._options, self._log, fitted = brief, options, log, brief.fitted
        self._rng, self.ladders = np.random.default_rng(seed), Ladders(fitted, brief.base, brief.actions, brief.steps)
        plain = [brief.base, brief.scenario(brief.default, 1)]
        self._runs = ForecastRuns(fitted, plain, brief.steps, seed=seed, most=options.most_nests, tick=self._tick)
        order = self._rng.permutation(len(fitted.owners))
        half = fitted.folds(2)[order]
        self._choosing, self.scoring = order[half == 0], order[half == half.max()]
        today = max(fitted.mean_draw["mature"][-1] + fitted.mean_draw["immature"][-1], 1)
        # Large populations are slow to run, but their plans differ clearly in few runs.
        self._fewer_draws = math.ceil(options.draws * np.clip((100 / today) ** 0.5, 0.12, 1))
        self._first_runs = max(round(self._fewer_draws / 16), 2)
        self._most = min(options.most_nests, int(max(32 * today, 8192)))
        self.padding = Padding(self.ladders.longest, len(disc(self.ladders.widest / fitted.grid.cell)), 1 << 16)
        self._doing, self.made = "", 0
        self.tried: list[dict[str, Any]] = []
        self.rows: list[dict[str, Any]] = []

    def _tick(self) -> None:
        self.made += 1
        self._log.update(f"{self._doing}: {self.made:,} runs so far")

    def _ends(self, scenarios: Sequence[Scenario], runs: Sequence[tuple[int, int]], most: int) -> list[Ends]:
        visits = max(len(scenario.visits(action)) for scenario in scenarios for action in scenario.mapped)
        while self.padding.visits < visits:
            self.padding = self.padding._replace(visits=8 * self.padding.visits)
        return self._runs.ends(scenarios, runs, most, self.padding)

    def _evaluate(
        self, scenario: Callable[[Candidate], Scenario], field: Sequence[Candidate], runs: range
    ) -> list[Ends]:
        return self._ends(
            [*map(scenario, field)], [(k, self._choosing[k % len(self._choosing)]) for k in runs], self._most
        )

    def best_at(
        self, multiple: float, near: Position | None, rivals: dict[str, Candidate]
    ) -> tuple[Candidate, Position]:
        """Search from `near`, or else everywhere, and score the winner and its rivals."""
        brief, ladders, rng = self._brief, self.ladders, self._rng
        self._doing = f"A budget of {number(multiple * brief.money)}"
        scenario = cache(lambda candidate: brief.scenario(brief.payable(candidate, multiple), multiple))
        race = Race(ladders, partial(self._evaluate, scenario), multiple * brief.money, self._first_runs)
        starts = ladders.scattered(_SCATTERED if near is None else _SCATTERED // 6, rng)
        starts = starts if near is None else ladders.around(near, 8, rng) + starts
        winner, position = race.winner(starts, [*rivals.values()], 4 if near is None else 2, rng)
        for candidate, ends in race.ends.items():
            outcome = {"runs": len(ends.nests), "chance": np.mean(ends.nests == 0), "cost": ends.cost.mean()}
            self.tried.append({"multiple": multiple} | _settings(brief.payable(candidate, multiple)) | outcome)
        entrants, histories = {"optimised": brief.payable(winner, multiple)} | rivals, len(self.scoring)
        draws = self._options.draws if multiple == 1 else self._fewer_draws
        runs = [(_FRESH + k, self.scoring[k % histories]) for k in range(draws)]
        distinct = [*dict.fromkeys(entrants.values())]
        scored = dict(
            zip(distinct, self._ends([*map(scenario, distinct)], runs, self._options.most_nests), strict=True)
        )
        for name, candidate in entrants.items():
            best, own = scored[entrants["optimised"]].nests, scored[candidate].nests
            gain = (best == 0).astype(float) - (own == 0)
            self.rows.append(
                {"multiple": multiple, "budget": multiple * brief.money, "plan": name, "runs": draws}
                | _score(scored[candidate], histories, self._options.most_nests)
                | {"gain": gain.mean(), "gain_error": _error(gain, histories)}
                | {"fewer_nests": np.mean(best < own), "more_nests": np.mean(best > own)}
                | _settings(candidate)
            )
        return entrants["optimised"], position

    def chance_at(self, multiple: float) -> float:
        return next(row["chance"] for row in self.rows if row["multiple"] == multiple)


def run_optimise(
    result: Result, plan: str | Path | Mapping[str, Any], seed: int, log: ProgressLog, folder: Path | None, **given: Any
) -> Optimum:
    """`folder` is where the plan will be written."""
    options, fitted = Options(**given), opened(result)
    brief = read_brief(fitted, plan, options.years)
    optimiser, rivals = Optimiser(brief, options, seed, log), {"default": brief.default}
    as_given = {"given": brief.own} if brief.own.follow_up or brief.own.share else {}
    winner, centre = optimiser.best_at(1, None, rivals | as_given)
    for multiples in (_LOWER, _HIGHER):
        near, last = centre, 1.0
        for multiple in multiples:
            if multiple > _ALWAYS and optimiser.chance_at(last) >= options.chance:
                break
            near, last = optimiser.best_at(multiple, near, rivals)[1], multiple
    scenario = brief.scenario(winner, 1)
    last_year = fitted.calendar.steps - fitted.calendar.per_year, fitted.calendar.steps
    run = {
        "years": options.years,
        "end": horizon_of(fitted, options.years).labels[-1],
        "chance": options.chance,
        "most_nests": options.most_nests,
        "absent_today": fitted.absent,
        "visited_last_year": fitted.hectares * sum(len(fitted.worked(a, *last_year)) for a in scenario.radii),
        "arrivals": bool(fitted.mean_draw["arrivals"] > 0),
        "hopeless": bool(optimiser.chance_at(1) < HOPELESS),
        "description": scenario.describe(fitted.calendar.unit),
        "histories": min(len(optimiser.scoring), options.draws),
        "runs": options.draws,
        "runs_in_all": optimiser.made,
        "inputs": brief.given.hashes,
        "notes": brief.given.notes + assumptions(fitted, [scenario]),
    }
    curve, tried = (
        pd.DataFrame(rows).sort_values("multiple", kind="stable") for rows in (optimiser.rows, optimiser.tried)
    )
    listed, shapes = work_list([scenario], fitted)
    tables = {"candidates": tried.reset_index(drop=True), "extra-area": shortfall(fitted)}
    plan = portable(brief.content(winner, 1), brief.given, folder)
    return Optimum(plan, curve.reset_index(drop=True), tables | listed, run, shapes)
