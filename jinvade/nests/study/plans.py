"""Plans for a nest forecast: their keys, their checks, and their arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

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
from jinvade.nests.study.spec import Duration, EffortSpec

MAX_RADIUS = 200  # cells
_ASSUMED = 0.8
_FOLLOW_UP = {"week": [4, 13, 26], "month": [1, 3, 6], "year": [1]}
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
    costs: Costs = Costs()
    chances: Chances = Chances()


@dataclass(frozen=True)
class Scenario:
    """A checked plan. `mapped` and `radii` are by action, and the former holds rows of a flat cell and a step.

    `as_before` is the study's `removed_within`, or None if its finds were all removed at once.
    """

    name: str
    spec: PlanSpec
    follow_up: list[int]
    mapped: dict[str, np.ndarray]
    radii: dict[str, float | None]
    notes: list[str]
    hashes: dict[str, str]
    as_before: np.ndarray | None

    def uses(self, action: str) -> bool:
        return self.radii[action] is not None or len(self.mapped[action]) > 0

    @property
    def priced(self) -> bool:
        return all(getattr(self.spec.costs, action) is not None for action in self.mapped if self.uses(action))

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


def _read(source: str | Path | Mapping[str, Any], position: int, fitted: Fitted, horizon: Calendar) -> Scenario:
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
        spec.name or (given.source if isinstance(source, Mapping) else Path(source).stem),
        spec,
        sorted(set(spec.reactive.follow_up or _FOLLOW_UP[horizon.unit])),
        mapped,
        {"search": spec.reactive.search_radius, "treatment": spec.reactive.treat_radius},
        given.notes,
        given.hashes,
        removed_within(fitted) if fitted.lingers else None,
    )
    _check(given, scenario, fitted)
    return scenario


def _check(given: Study, scenario: Scenario, fitted: Fitted) -> None:
    spec, radii = scenario.spec, [radius for radius in scenario.radii.values() if radius is not None]
    if spec.reactive.model_fields_set and not radii:
        raise given.error("[reactive]", "sends crews nowhere. Add search_radius or treat_radius, in metres.")
    if max(radii, default=0) > MAX_RADIUS * fitted.grid.cell:
        limit = f"{MAX_RADIUS} cells ({MAX_RADIUS * fitted.grid.cell:,.0f} m)"
        raise given.error("[reactive]", f"has a radius over the limit of {limit}. Map so wide an area as effort.")
    for action in filter(scenario.uses, scenario.mapped):
        if getattr(spec.chances, action) is None and not _estimated(fitted, action):
            raise given.error(
                f"[chances] {action}",
                f"is needed, since the study had no {action} from which to estimate it. Add it, as in {action} = 0.8.",
            )
        if getattr(spec.costs, action) is None and (spec.budget, spec.yearly_budget) != (None, None):
            raise given.error(f"[costs] {action}", "is needed to keep to the budget. Give the cost of one hectare.")


def read_plans(sources: Sequence[str | Path | Mapping[str, Any]], fitted: Fitted, horizon: Calendar) -> list[Scenario]:
    """Stopping, and then the given plans. Without any, crews search 3 x 3 cells and treat 5 x 5 around each find."""
    default = {
        "name": "reactive",
        "reactive": {"search_radius": 1.5 * fitted.grid.cell, "treat_radius": 2.9 * fitted.grid.cell},
        "chances": {action: _ASSUMED for action in ("search", "treatment") if not _estimated(fitted, action)},
    }
    stop = {"name": "stop", "public": False} | ({"removed": False} if fitted.lingers else {})
    plans = [stop, *(sources or [default])]
    scenarios = [_read(source, k, fitted, horizon) for k, source in enumerate(plans)]
    names = [scenario.name for scenario in scenarios]
    if twice := next((name for name in names if names.count(name) > 1), None):
        why = ", and stopping is always included" * (twice == "stop")
        raise InputError(f'Two plans are called "{twice}"{why}. Give each plan its own name = "...".')
    return scenarios


def plan_arrays(scenarios: Sequence[Scenario], fitted: Fitted, steps: int) -> list[Plan]:
    """All of one shape, for runs of up to `steps` steps from the end of the study, and with no breeding yet."""
    cell, longest = fitted.grid.cell, max(scenario.follow_up[-1] for scenario in scenarios)
    discs = [{a: disc(0)[:0] if r is None else disc(r / cell) for a, r in s.radii.items()} for s in scenarios]
    widest = max(len(offsets) for own in discs for offsets in own.values())
    most = max(len(rows) for scenario in scenarios for rows in scenario.mapped.values())
    lingering, waits = any(s.lingering for s in scenarios), max(len(s.removed_within) for s in scenarios)

    def action(scenario: Scenario, name: str, offsets: np.ndarray) -> Action:
        cells, when = scenario.mapped[name][np.argsort(scenario.mapped[name][:, 1], kind="stable")].T
        return on_host(
            Action,
            np.pad(cells, (0, most + 1 - len(cells))).astype(np.int32),
            np.searchsorted(when, np.arange(steps + 1)).astype(np.int32),
            np.pad(offsets, ((0, widest + 1 - len(offsets)), (0, 0))).astype(np.int32),
            np.int32(len(offsets)),
            np.float64((getattr(scenario.spec.costs, name) or 0) * cell**2 / 1e4),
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
            *(np.float64(_NO_MONEY if money is None else money) for money in (s.spec.budget, s.spec.yearly_budget)),
            np.int32(fitted.calendar.per_year),
            np.False_,
            np.pad(s.removed_within, (0, waits - len(s.removed_within)), "edge") if lingering else None,
            fitted.position_error.astype(float) if fitted.position_error.any() else None,
        )
        for s, own in zip(scenarios, discs, strict=True)
    ]
