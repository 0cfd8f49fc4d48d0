"""Plans for a nest forecast: their keys, and what they mean."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field

from jinvade.io.messages import count
from jinvade.io.study import Real, Section
from jinvade.io.words import joined, number
from jinvade.nests.crews import disc
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.forecast_removals import in_words
from jinvade.nests.study.spec import Duration, EffortSpec

MAX_RADIUS = 200  # cells
QUIET_YEARS = 20  # the longest that a forecast waits for a find
FOLLOW_UP = {"week": [4, 13, 26], "month": [1, 3, 6], "year": [1]}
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
            when = f"{unit}{'s' * (len(steps) > 1)} {when}"
            lines.append(f"In {when}, crews search the best {most}, as listed in ranked-searches.csv.")
        if assumed := [f"{100 * value:g}% for a {action}" for action, value in spec.chances if value is not None]:
            lines.append(f"The chance of success is assumed to be {joined(assumed)}.")
        budgets = ((spec.budget, "in all"), (spec.yearly_budget, "a year"))
        lines += [f"The budget is {number(amount)} {period}." for amount, period in budgets if amount is not None]
        return " ".join(lines)
