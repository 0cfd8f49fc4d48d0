"""Continue the stored histories of a nest fit: under plans, with nothing found, and without the programme."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from jinvade.inference.arrays import on_host
from jinvade.inference.devices import cores
from jinvade.io.calendar import MAX_STEPS, Calendar
from jinvade.nests import Params, World
from jinvade.nests.forecast import COUNTS, FOUND, NEGLIGIBLE, Known, Plan, Run, Standing
from jinvade.nests.forecast_runner import ForecastRunner
from jinvade.nests.sampler import EDGES
from jinvade.nests.state import NEVER, SEARCH
from jinvade.nests.study.fitted import Fitted, History
from jinvade.nests.study.forecast_removals import destroyed, due_as_before
from jinvade.nests.study.plan_arrays import Padding, plan_arrays
from jinvade.nests.study.plans import QUIET_YEARS, Scenario

_EMPTY_DRAWS = 200


class Paths(NamedTuple):
    """Quantities by run and step, and the step from which each run gives only bounds."""

    values: dict[str, np.ndarray]
    cut: np.ndarray

    @property
    def outgrown(self) -> np.ndarray:
        return self.cut[:, None] <= np.arange(self.values["mature"].shape[1])


class Ends(NamedTuple):
    """How each run of a plan ended. One that outgrew its room counts as that room, times 1 + the steps still to go."""

    nests: np.ndarray
    cost: np.ndarray
    hectares: np.ndarray


class Quiet(NamedTuple):
    """By step, given that nothing was found.

    Attributes:
        chance: That nothing is left.
        effective: The effective number of histories with nests that it rests on, or of draws if none has a nest.
        bound: The least that it can be: were today's nests never found, and never gone.
    """

    chance: np.ndarray
    effective: np.ndarray
    bound: np.ndarray


class ForecastRuns:
    """Run k continues history k modulo their number, with that history's own parameters."""

    def __init__(
        self,
        fitted: Fitted,
        scenarios: Sequence[Scenario],
        steps: int,
        *,
        seed: int,
        most: int,
        tick: Callable[[], None],
        padding: Padding = Padding(),  # noqa: B008
    ) -> None:
        self.fitted, self.steps, self._most, self._tick = fitted, steps, most, tick
        self._seed, self._lingering = seed, any(scenario.lingering for scenario in scenarios)
        calendar, grid = fitted.calendar, fitted.grid
        # Every run has arrays of one length, so that all share their compiled code.
        self._length = max(steps, min(QUIET_YEARS * calendar.per_year, MAX_STEPS), calendar.steps)
        self.calendar = Calendar(calendar.start, calendar.steps + self._length, calendar.unit)
        plans = plan_arrays(scenarios, fitted, self._length, padding)
        self._plans = dict(zip((s.name for s in scenarios), plans, strict=True))
        # The calendar of this world is not used.
        world = World(
            shape=(grid.nx, grid.ny),
            cell=grid.cell,
            steps=1,
            maturation=fitted.maturation,
            undetectable=fitted.undetectable,
            lifespan=fitted.lifespan,
            arrivals=True,
            land=fitted.land,
            habitat=fitted.habitat,
            breeding_by_age=fitted.breeding_by_age,
            detection_by_age=fitted.detection_by_age,
            jumps=fitted.jumps,
            public_covariates=fitted.covariates["public"],
            establishment_covariates=fitted.covariates["establishment"],
        )
        self._run, self._laws = ForecastRunner(world, seed), cache(self._laws_of)

    @property
    def horizons(self) -> list[int]:
        """Ever longer spans over which to wait for a find. Most answers need only the first."""
        longest = min(max(QUIET_YEARS * self.fitted.calendar.per_year, self.steps), self._length)
        return sorted({self.steps, min(2 * self.steps, longest), longest})

    def _each(self, function: Callable[[int], Any], runs: int) -> list[Any]:
        with ThreadPoolExecutor(cores()) as pool:
            try:
                return [(outcome, self._tick())[0] for outcome in pool.map(function, range(runs))]
            except BaseException:
                pool.shutdown(cancel_futures=True)
                raise

    def _plan(self, scenario: Scenario, first: int) -> Plan:
        return self._plans[scenario.name]._replace(breeding=self._breeding(first))  # type: ignore[arg-type]

    def _breeding(self, first: int) -> np.ndarray:
        return self.fitted.breeds(first + self._length)[first:]

    def _rate_weights(self, draw: dict[str, np.ndarray], first: int) -> np.ndarray | None:
        return self.fitted.rate_weights(draw, first + self._length)[first:] if "rate_year" in draw else None

    def _unknown(self, nests: Standing) -> Standing:
        """With the columns that these runs have, as for nests that nobody has found."""
        size = len(nests.x)
        known = on_host(Known, np.zeros(size, bool), np.full(size, NEVER), np.full(size, NEVER))
        return nests._replace(known=known) if self._lingering else nests

    def _due(self, index: int, scenario: Scenario) -> np.ndarray:
        """The step of a run in which each of the study's finds is removed, should it still stand."""
        finds = len(self.fitted.step)
        if scenario.spec.removed is not None:
            return np.full(finds, 0 if scenario.spec.removed else NEVER)
        due = due_as_before(self.fitted, np.random.default_rng([self._seed, index]).random(finds))
        return np.where(due < NEVER, due - self.fitted.calendar.steps, NEVER)

    def _start(self, index: int, scenario: Scenario, history: History | None) -> Standing:
        """The finds that crews still owe a visit, oldest first, and the standing nests.

        A find that still stands can be among both: crews go to its reported place, and it breeds at its true one.
        """
        fitted, grid, now = self.fitted, self.fitted.grid, self.fitted.calendar.steps
        owed = scenario.owed(fitted)
        # With a position error, the reported place may lie just outside the region.
        x, y = (np.clip(v[owed], 0, (n - 0.5) * grid.cell) for v, n in ((fitted.x, grid.nx), (fitted.y, grid.ny)))
        parts = [(x, y, fitted.step[owed] - now, np.full(len(owed), FOUND), owed)]
        rows, found = np.zeros(0, int), np.zeros(0, bool)
        if history is not None:
            rows = np.flatnonzero(history.standing(fitted.last))
            found = history.fate[rows] <= SEARCH
            parts.append((history.x[rows], history.y[rows], history.founded[rows] - now, 0 * rows, rows + 1))
        nests = on_host(Standing, *map(np.concatenate, zip(*parts, strict=True)))
        if not self._lingering:
            return nests
        alarm, due = np.full((2, len(nests.x)), NEVER)
        alarm[: len(owed)] = fitted.step[owed] - now
        due[len(owed) :][found] = self._due(index, scenario)[rows[found]]
        return nests._replace(known=on_host(Known, np.append(np.ones(len(owed), bool), found), alarm, due))

    def _one_run(
        self, index: int, scenario: Scenario, plan: Plan, owner: tuple, history: History | None, stop: int, **room: Any
    ) -> Run:
        params, public_weights, rates = self._laws(tuple(owner), tuple(scenario.spec.chances))
        nests, room = self._start(index, scenario, history), {"most": self._most} | room
        return self._run(index, params, plan, public_weights, nests, stop=stop, rate_weights=rates, **room)

    def _laws_of(self, owner: tuple, chances: tuple) -> tuple[Params, np.ndarray, np.ndarray | None]:
        """The parameters of a draw under a plan's chances, and its weights of the public and the rate in each step."""
        draw = self.fitted.draw(*owner)
        params = self.fitted.params(draw | {name: value for name, value in chances if value is not None})
        public_weights = self.fitted.public_weights(draw, self.calendar.steps)[-self._length :]
        return params, public_weights, self._rate_weights(draw, self.fitted.calendar.steps)

    def ends(
        self, scenarios: Sequence[Scenario], runs: Sequence[tuple[int, int]], most: int, padding: Padding
    ) -> list[Ends]:
        """A batch: each plan in each of some runs, given by their index and their history.

        The plans need not be those that this was made with, but must remove finds as those do.
        """
        fitted, breeding = self.fitted, self._breeding(self.fitted.calendar.steps)
        plans = plan_arrays(scenarios, fitted, self._length, padding)
        plans = [self._run.placed(plan._replace(breeding=breeding)) for plan in plans]  # type: ignore[arg-type]

        def one(task: int) -> tuple[Any, Any, Any]:
            scenario, plan, (index, k) = scenarios[task // len(runs)], plans[task // len(runs)], runs[task % len(runs)]
            start = fitted.owners[k], fitted.histories[k]
            run = self._one_run(index, scenario, plan, *start, self.steps, most=most, give_up=True)
            worked, short = np.sum(run.counts[:, 3:], 0, float), self.steps - run.step
            nests = most * (1.0 + short) if short else run.counts[self.steps - 1, :2].sum()
            return nests, worked @ [scenario.price(a, fitted) for a in scenario.radii], worked.sum() * fitted.hectares

        outcomes = np.reshape(self._each(one, len(plans) * len(runs)), (len(plans), len(runs), 3))
        return [Ends(*own.T) for own in outcomes]

    def _paths(self, runs: list[Run], steps: int) -> Paths:
        counts, edges = (np.stack([getattr(run, name)[:steps] for run in runs]) for name in ("counts", "edges"))
        values = {name: counts[..., k].astype(float) for k, name in enumerate(COUNTS)}
        corner = self.fitted.grid.south, self.fitted.grid.west
        values |= {name: edges[..., k].astype(float) + corner[k // 2] for k, name in enumerate(EDGES)}
        return Paths(values, np.array([run.cut for run in runs]))

    def under(
        self, scenario: Scenario, runs: int, escaped: Callable[[np.ndarray, np.ndarray], bool] | None = None
    ) -> tuple[Paths, np.ndarray]:
        """The runs of a plan, and for each what `escaped` says of the places of the nests that stand at its end."""
        plan, fitted = self._plan(scenario, self.fitted.calendar.steps), self.fitted

        def one(index: int) -> tuple[Run, bool]:
            k = index % len(fitted.owners)
            run = self._one_run(index, scenario, plan, fitted.owners[k], fitted.histories[k], self.steps)
            stands = np.flatnonzero(run.nests.since[: run.size] != FOUND)
            return run._replace(nests=None), bool(escaped and escaped(run.nests.x[stands], run.nests.y[stands]))  # type: ignore[arg-type]

        outcomes, flags = zip(*self._each(one, runs), strict=True)
        return self._paths(list(outcomes), self.steps), np.array(flags)

    @cached_property
    def with_nests(self) -> list[tuple[tuple, History]]:
        """The histories in which a nest still stands, each after its chain and draw."""
        fitted = self.fitted
        return [(o, h) for o, h in zip(fitted.owners, fitted.histories, strict=True) if h.standing(fitted.last).any()]

    def if_nothing_found(self, scenario: Scenario, runs: int, stop: int) -> Quiet:
        """For each step, the chance that nothing is left given that nothing was found.

        Each run is weighted by its chance of leaving no find. A draw with no nest left needs no stored history, so the
        share of those is taken from all draws.
        """
        fitted = self.fitted
        plan = self._plan(scenario, fitted.calendar.steps)._replace(quiet=np.True_)  # type: ignore[arg-type]
        empty = np.argwhere((fitted.draws["mature"] + fitted.draws["immature"])[..., -1] == 0)
        share = fitted.absent
        some = [(owner, None) for owner in empty[:: max(len(empty) // _EMPTY_DRAWS, 1)]]
        held = self.with_nests
        members = [*some, *held * -(-runs // max(len(held), 1))]
        sizes = len(some), len(members) - len(some)
        weight = np.repeat(np.array([share, 1 - share]) / np.maximum(sizes, 1), sizes)

        def one(index: int) -> Run:
            return self._one_run(index, scenario, plan, *members[index], stop)._replace(nests=None)  # type: ignore[arg-type]

        outcomes = self._each(one, len(members))
        weights = weight[:, None] * np.exp(np.stack([run.log_quiet[:stop] for run in outcomes]).astype(float))
        paths = self._paths(outcomes, stop)
        absent = (paths.values["mature"] + paths.values["immature"] == 0) & ~paths.outgrown
        # Repeats of one history are no new evidence of what stands today, and empty draws are none of what nests do.
        merged = weights if share == 1 else weights[len(some) :].reshape(-1, max(len(held), 1), stop).sum(0)
        with np.errstate(invalid="ignore"):
            chance = (weights * absent).sum(0) / weights.sum(0)
            effective = np.nan_to_num(merged.sum(0) ** 2 / (merged**2).sum(0))
            bound = (weights * absent)[: len(some)].sum(0) / (weights[: len(some)].sum(0) + 1 - share)
        effective[weights.sum(0) < np.exp(NEGLIGIBLE + 10)] = 0  # where the runs that were given up would matter
        return Quiet(chance, effective, bound)

    def without_programme(self, stop: Scenario, most: int) -> Paths:
        """The study's own steps, had no nest been destroyed: each history, and the further lives of those that were.

        Such a life starts in the step of the removal or the treatment, in time for that step's natural deaths.
        """
        fitted, steps = self.fitted, self.fitted.calendar.steps
        plan = self._plan(stop, 0)

        def one(index: int) -> Run:
            history, draw = fitted.histories[index], fitted.draw(*fitted.owners[index])
            rows, rates = destroyed(fitted, history), self._rate_weights(draw, 0)
            nests = self._unknown(on_host(Standing, *(column[rows] for column in history[:4]), rows + 1))
            params, public_weights = fitted.params(draw | {"arrivals": np.zeros(())}), np.ones(self._length)
            run = self._run(index, params, plan, public_weights, nests, stop=steps, most=most, rate_weights=rates)
            return run._replace(nests=None)  # type: ignore[arg-type]

        extra, owners = self._paths(self._each(one, len(fitted.owners)), steps), tuple(np.transpose(fitted.owners))
        joins: dict[str, np.ufunc] = {"mature": np.add, "immature": np.add}
        joins |= {"north": np.fmax, "south": np.fmin, "east": np.fmax, "west": np.fmin}
        values = {name: join(extra.values[name], fitted.draws[name][owners]) for name, join in joins.items()}
        return Paths(values, extra.cut)
