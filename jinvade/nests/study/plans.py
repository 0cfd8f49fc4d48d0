"""Plans for a nest forecast: their keys, their checks, and their arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from jinvade.errors import InputError
from jinvade.inference.arrays import on_host
from jinvade.io.calendar import Calendar
from jinvade.io.messages import count
from jinvade.io.study import Real, Section, Study, load_study, validate
from jinvade.io.words import joined, number
from jinvade.nests.crews import Action, disc
from jinvade.nests.forecast import Plan
from jinvade.nests.study.effort import read_effort
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.forecast_removals import in_words, removed_within
from jinvade.nests.study.rounds import ranked_visits
from jinvade.nests.study.spec import Duration, EffortSpec

MAX_RADIUS = 200  # cells
QUIET_YEARS = 20  # the longest that a forecast waits for a find
_ASSUMED = 0.8
FOLLOW_UP = {"week": [4, 13, 26], "month": [1, 3, 6], "year": [1]}
_ROUNDS = {"week": [1, 27], "month": [1, 7], "year": [1]}
_NO_MONEY = 1e30  # stands for no budget

Amount = Annotated[Real, Field(ge=0, lt=_NO_MONEY)]
Chance = Annotated[Real, Field(ge=0, le=1)]


class Reactive(Section):
    """`[reactive]`: where crews go after a find."""

    search_radius: Amount | None = None
    treat_radius: Amount | None = None
    follow_up: Annotated[list[Duration], Field(min_length=1)] | None = None
    treat_searched: bool = True
    after_search: bool = True


class Ranked(Section):
    """`[ranked]`: rounds of searching the cells that hold the most hidden nests."""

    share: Annotated[Real, Field(gt=0, le=1)] | None = None
    cells: Annotated[int, Field(ge=1, strict=True)] | None = None
    rounds: Annotated[list[Duration], Field(min_length=1)] | None = None


class Costs(Section):
    """`[costs]`: of working one hectare once."""

    search: Amount | None = None
    treatment: Amount | None = None


class Chances(Section):
    """`[chances]`: efficacies that replace the fit's."""

    search: Chance | None = None
    treatment: Chance | None = None


class PlanSpec(Section):
    """A whole plan file."""

    name: Annotated[str, Field(min_length=1, max_length=60)] | None = None
    public: bool = True
    removed: bool | None = None
    effort: EffortSpec | None = None
    budget: Amount | None = None
    yearly_budget: Amount | None = None
    reactive: Reactive = Reactive()
    ranked: Ranked | None = None
    costs: Costs = Costs()
    chances: Chances = Chances()


@dataclass(frozen=True)
class Scenario:
    """A checked plan. `mapped` and `radii` are by action, and the former holds rows of a flat cell and a step.

    `as_before` is the study's `removed_within`, or None if its finds were all removed at once. `ranked` has the rows
    of the ranked searches.
    """

    name: str
    spec: PlanSpec
    follow_up: list[int]
    mapped: dict[str, np.ndarray]
    radii: dict[str, float | None]
    notes: list[str]
    hashes: dict[str, str]
    as_before: np.ndarray | None
    ranked: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))

    def uses(self, action: str) -> bool:
        ranks = action == "search" and self.spec.ranked is not None
        return self.radii[action] is not None or len(self.mapped[action]) > 0 or ranks

    def visits(self, action: str) -> np.ndarray:
        """The rows of all work that does not depend on the finds, in the order in which it is paid for."""
        rows = np.vstack([self.mapped[action], self.ranked]) if action == "search" else self.mapped[action]
        return rows[np.argsort(rows[:, 1], kind="stable")]

    def price(self, action: str, fitted: Fitted) -> float:
        """That of working one cell once."""
        return (getattr(self.spec.costs, action) or 0) * fitted.hectares

    def offsets(self, action: str, fitted: Fitted) -> np.ndarray:
        radius = self.radii[action]
        return disc(0)[:0] if radius is None else disc(radius / fitted.grid.cell)

    def owed(self, fitted: Fitted) -> np.ndarray:
        """The finds that crews still owe a visit, oldest first."""
        recent = fitted.step >= fitted.calendar.steps - self.follow_up[-1]
        owed = np.flatnonzero(recent & (self.spec.reactive.after_search | ~fitted.by_search))
        return owed[np.argsort(fitted.step[owed], kind="stable")]

    @property
    def priced(self) -> bool:
        return all(getattr(self.spec.costs, action) is not None for action in self.mapped if self.uses(action))

    @property
    def budgets(self) -> list[float]:
        """The whole one and that of a year."""
        return [_NO_MONEY if money is None else money for money in (self.spec.budget, self.spec.yearly_budget)]

    @property
    def can_find(self) -> bool:
        return self.spec.public or self.uses("search")

    @property
    def removed_within(self) -> np.ndarray:
        """The chance that a new find is removed within 0, 1, ... steps."""
        if self.spec.removed is None:
            return np.ones(1) if self.as_before is None else self.as_before
        return np.full(1, float(self.spec.removed))

    @property
    def lingering(self) -> bool:
        """Whether a find can stand in a run."""
        return self.as_before is not None or (self.spec.removed is False and self.can_find)

    def _describe_finds(self, unit: str) -> list[str]:
        ignored = "Reports are not acted on."
        if not self.lingering:
            return ["Nests that the public reports are destroyed." if self.spec.public else ignored]
        if self.spec.removed is None and self.removed_within.any():
            removal = f"Finds are removed as in the study: {in_words(self.removed_within, unit)}."
        elif self.spec.removed:
            removal = "Every find is removed at once, and so is any earlier one that still stands."
        else:
            removal = "As in the study, no find is removed." if self.spec.removed is None else "No find is removed."
        return ["The public reports nests." if self.spec.public else ignored, removal]

    def describe(self, unit: str) -> str:
        spec, verbs = self.spec, {"search": "search", "treatment": "treat"}
        if not (self.can_find or self.uses("treatment") or (self.lingering and self.removed_within.any())):
            return "Nothing is searched, treated or destroyed."
        lines = self._describe_finds(unit)
        if around := [f"{verbs[a]} within {number(r)} m" for a, r in self.radii.items() if r is not None]:
            delays = joined([str(delay) for delay in self.follow_up]) + f" {unit}{'s' * (self.follow_up != [1])}"
            find = "find" if spec.reactive.after_search else "public find"
            lines.append(f"Crews {joined(around)} of each {find}, {delays} after it.")
        if visits := [f"{count(len(rows), f'{action} visit')}" for action, rows in self.mapped.items() if len(rows)]:
            lines.append(f"The map adds {joined(visits)} to a cell.")
        if len(self.ranked):
            steps, cells = np.unique(self.ranked[:, 1] + 1, return_counts=True)
            when = joined([*map(str, steps)]) if len(steps) < 5 else f"{steps[0]}, {steps[1]}, ... {steps[-1]}"
            most = "up to " * bool(np.ptp(cells)) + count(int(cells.max()), "cell")
            lines.append(f"Crews search the most promising {most} in {unit}{'s' * (len(steps) > 1)} {when}.")
        lines += [
            f"A {action} is assumed to work with chance {value:g}."
            for action, value in spec.chances
            if value is not None
        ]
        budgets = ((spec.budget, "in all"), (spec.yearly_budget, "a year"))
        lines += [f"The budget is {number(amount)} {period}." for amount, period in budgets if amount is not None]
        return " ".join(lines)


def _estimated(fitted: Fitted, action: str) -> bool:
    return len(fitted.searched if action == "search" else fitted.treated) > 0


def default_reactive(fitted: Fitted) -> dict[str, float]:
    """Crews search 3 x 3 cells and treat 5 x 5 around each find."""
    return {"search_radius": 1.5 * fitted.grid.cell, "treat_radius": 2.9 * fitted.grid.cell}


def _known_visits(scenario: Scenario, action: str, fitted: Fitted) -> np.ndarray:
    """The distinct rows of the mapped work, and of the visits that the study's own finds are owed."""
    owed, offsets = scenario.owed(fitted), scenario.offsets(action, fitted)
    steps = np.add.outer(fitted.step[owed] - fitted.calendar.steps, scenario.follow_up)
    centres = np.broadcast_to(fitted.cells(fitted.x[owed], fitted.y[owed])[:, None], steps.shape)
    keys = [scenario.mapped[action] @ [1, fitted.land.size]]
    for step in np.unique(steps[steps >= 0]):
        places = np.column_stack(np.divmod(np.unique(centres[steps == step]), fitted.grid.ny))[:, None] + offsets
        places = places[((places >= 0) & (places < fitted.land.shape)).all(-1)]
        keys.append(np.unique(places @ [fitted.grid.ny, 1]) + step * fitted.land.size)
    return np.column_stack(np.divmod(np.unique(np.concatenate(keys)), fitted.land.size)[::-1])


def round_sizes(scenario: Scenario, fitted: Fitted) -> dict[int, int]:
    """The cells of each ranked search by its step. Rounds have equal parts of the share, of all money or a year's."""
    if (ranked := scenario.spec.ranked) is None:
        return {}
    steps = np.unique(ranked.rounds or _ROUNDS[fitted.calendar.unit]) - 1
    if ranked.share is None:
        return dict.fromkeys(steps.tolist(), ranked.cells or 0)
    years, (whole, yearly) = steps // fitted.calendar.per_year, scenario.budgets
    money = ranked.share * np.minimum(whole / len(steps), yearly / np.bincount(years)[years])
    cells = np.minimum(money / scenario.price("search", fitted) + 1e-9, fitted.land.size).astype(int)
    return dict(zip(steps.tolist(), cells.tolist(), strict=True))


def _check_ranked(given: Study, scenario: Scenario, ranked: Ranked, fitted: Fitted, horizon: Calendar) -> None:
    spec = scenario.spec
    if (ranked.share is None) == (ranked.cells is None):
        raise given.error("[ranked]", "needs either share, of the budget, or cells, for each round. Give one of them.")
    if ranked.share and ((spec.budget, spec.yearly_budget) == (None, None) or not spec.costs.search):
        raise given.error("[ranked] share", "needs a budget and a cost of searching above 0. Add them, or give cells.")
    rounds = round_sizes(scenario, fitted)
    if max(rounds) >= (limit := QUIET_YEARS * horizon.per_year):
        raise given.error("[ranked] rounds", f"are {horizon.unit}s from the study's end, up to {limit}. Correct them.")
    if not all(rounds.values()):
        raise given.error("[ranked] share", "does not pay for one cell in each round. Raise it, or give fewer rounds.")
    if max(rounds) >= horizon.steps:
        given.notes.append(f"{scenario.name}: ranked searches that fall after the forecast ends keep their money.")


def _crews(spec: PlanSpec, fitted: Fitted) -> dict[str, Any]:
    """The fields of a `Scenario` that follow from its keys alone."""
    follow_up = sorted(set(spec.reactive.follow_up or FOLLOW_UP[fitted.calendar.unit]))
    radii = {"search": spec.reactive.search_radius, "treatment": spec.reactive.treat_radius}
    return {"spec": spec, "follow_up": follow_up, "radii": radii, "ranked": np.zeros((0, 2), int)}


def following(base: Scenario, spec: PlanSpec, fitted: Fitted) -> Scenario:
    """A plan with the same mapped work under other keys, which are not checked, and with its ranked cells chosen."""
    scenario = replace(base, **_crews(spec, fitted))
    if not (rounds := round_sizes(scenario, fitted)):
        return scenario
    known = {action: _known_visits(scenario, action, fitted) for action in scenario.mapped}
    chances = {action: float(fitted.mean_draw[action] if own is None else own) for action, own in spec.chances}
    return replace(scenario, ranked=ranked_visits(fitted, rounds, known, chances, spec.public))


def read_plan(
    source: str | Path | Mapping[str, Any] | Study, position: int, fitted: Fitted, horizon: Calendar
) -> Scenario:
    given = load_study(source, role=f"plan {position}")
    spec, grid = validate(given, PlanSpec), fitted.grid
    keys = read_effort(given, spec.effort, grid, horizon, 0, {}, early=("the forecast", "The fit covers those dates."))
    mapped = {
        action: np.column_stack(np.divmod(np.unique(own), horizon.steps))
        for action, own in zip(("search", "treatment"), keys, strict=True)
    }
    if spec.effort is not None and not any(map(len, keys)):
        raise given.error("effort", f"has no work from {horizon.labels[0]} to {horizon.labels[-1]}. Correct its dates.")
    scenario = Scenario(
        name=spec.name or (given.source if isinstance(source, Mapping) else Path(given.source).stem),
        mapped=mapped,
        notes=given.notes,
        hashes=given.hashes,
        as_before=removed_within(fitted) if fitted.lingers else None,
        **_crews(spec, fitted),
    )
    _check(given, scenario, fitted)
    if spec.ranked is not None:
        _check_ranked(given, scenario, spec.ranked, fitted, horizon)
    return following(scenario, spec, fitted)


def require_chance(given: Study, spec: PlanSpec, action: str, fitted: Fitted) -> None:
    if getattr(spec.chances, action) is None and not _estimated(fitted, action):
        raise given.error(
            f"[chances] {action}",
            f"is needed, since the study had no {action} from which to estimate it. Add it, as in {action} = 0.8.",
        )


def _check(given: Study, scenario: Scenario, fitted: Fitted) -> None:
    spec, radii = scenario.spec, [radius for radius in scenario.radii.values() if radius is not None]
    if spec.reactive.model_fields_set and not radii:
        raise given.error("[reactive]", "sends crews nowhere. Add search_radius or treat_radius, in metres.")
    if max(radii, default=0) > MAX_RADIUS * fitted.grid.cell:
        limit = f"{MAX_RADIUS} cells ({MAX_RADIUS * fitted.grid.cell:,.0f} m)"
        raise given.error("[reactive]", f"has a radius over the limit of {limit}. Map so wide an area as effort.")
    for action in filter(scenario.uses, scenario.mapped):
        require_chance(given, spec, action, fitted)
        if getattr(spec.costs, action) is None and (spec.budget, spec.yearly_budget) != (None, None):
            raise given.error(f"[costs] {action}", "is needed to keep to the budget. Give the cost of one hectare.")


def read_plans(sources: Sequence[str | Path | Mapping[str, Any]], fitted: Fitted, horizon: Calendar) -> list[Scenario]:
    """Stopping, and then the given plans. Without any, the default one."""
    default = {
        "name": "reactive",
        "reactive": default_reactive(fitted),
        "chances": {action: _ASSUMED for action in ("search", "treatment") if not _estimated(fitted, action)},
    }
    stop = {"name": "stop", "public": False} | ({"removed": False} if fitted.lingers else {})
    plans = [stop, *(sources or [default])]
    scenarios = [read_plan(source, k, fitted, horizon) for k, source in enumerate(plans)]
    names = [scenario.name for scenario in scenarios]
    if twice := next((name for name in names if names.count(name) > 1), None):
        why = ", and stopping is always included" * (twice == "stop")
        raise InputError(f'Two plans are called "{twice}"{why}. Give each plan its own name = "...".')
    return scenarios


class Padding(NamedTuple):
    """Least lengths for the arrays of plans, so that later ones can share the code compiled for earlier ones."""

    follow_up: int = 0
    offsets: int = 0
    visits: int = 0


def _reserved(scenario: Scenario, fitted: Fitted, steps: int) -> np.ndarray:
    """The cost of the ranked searches that come after each step, and of those among them in the same year."""
    step, year = np.arange(steps), fitted.calendar.per_year
    spent = np.bincount(scenario.ranked[:, 1], minlength=steps + year).cumsum() * scenario.price("search", fitted)
    return np.column_stack([spent[-1] - spent[step], spent[step - step % year + year - 1] - spent[step]])


def plan_arrays(scenarios: Sequence[Scenario], fitted: Fitted, steps: int, least: Padding = Padding()) -> list[Plan]:  # noqa: B008
    """All of one shape, for runs of up to `steps` steps from the end of the study, and with no breeding yet."""
    longest = max(least.follow_up, *(scenario.follow_up[-1] for scenario in scenarios))
    discs = [{action: s.offsets(action, fitted) for action in s.radii} for s in scenarios]
    widest = max(least.offsets, *(len(offsets) for own in discs for offsets in own.values()))
    most = max(least.visits, *(len(scenario.visits(action)) for scenario in scenarios for action in scenario.mapped))
    lingering, waits = any(s.lingering for s in scenarios), max(len(s.removed_within) for s in scenarios)

    def action(scenario: Scenario, name: str, offsets: np.ndarray) -> Action:
        cells, when = scenario.visits(name).T
        return on_host(
            Action,
            np.pad(cells, (0, most + 1 - len(cells))).astype(np.int32),
            np.searchsorted(when, np.arange(steps + 1)).astype(np.int32),
            np.pad(offsets, ((0, widest + 1 - len(offsets)), (0, 0))).astype(np.int32),
            np.int32(len(offsets)),
            np.float64(scenario.price(name, fitted)),
        )

    return [
        on_host(
            Plan,
            np.zeros(steps, bool),
            np.bool_(s.spec.public),
            *(action(s, name, offsets) for name, offsets in own.items()),
            np.isin(np.arange(longest + 1), s.follow_up),
            np.bool_(s.spec.reactive.treat_searched),
            np.bool_(s.spec.reactive.after_search),
            *map(np.float64, s.budgets),
            np.int32(fitted.calendar.per_year),
            np.False_,
            np.pad(s.removed_within, (0, waits - len(s.removed_within)), "edge") if lingering else None,
            fitted.position_error.astype(float) if fitted.position_error.any() else None,
            _reserved(s, fitted, steps),
        )
        for s, own in zip(scenarios, discs, strict=True)
    ]
