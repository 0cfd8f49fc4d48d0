"""The plan that the optimiser is given: its money, its costs and all else that is not searched."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jinvade.io.study import Study, load_study, validate
from jinvade.nests.study.candidates import Candidate
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.forecast import horizon_of
from jinvade.nests.study.plan_files import default_reactive, following, read_plan, require_chance
from jinvade.nests.study.plans import FOLLOW_UP, PlanSpec, Scenario
from jinvade.nests.study.rounds import round_sizes

_BUDGETS = ("budget", "yearly_budget")


@dataclass(frozen=True)
class Brief:
    """What the user's plan fixes, from which any candidate at any multiple of its budget follows."""

    fitted: Fitted
    given: Study
    base: Scenario
    actions: list[str]
    steps: int

    def content(self, candidate: Candidate, multiple: float) -> dict[str, Any]:
        """As a plan file has it."""
        kept = {key: value for key, value in self.given.content.items() if key not in ("name", "reactive", "ranked")}
        money = {key: multiple * kept[key] for key in _BUDGETS if key in kept}
        return {"name": "optimised"} | kept | money | candidate.sections(self.base.spec.reactive.after_search)

    def scenario(self, candidate: Candidate, multiple: float) -> Scenario:
        spec = PlanSpec.model_validate(self.content(candidate, multiple))
        return following(self.base, spec, self.fitted)

    def payable(self, candidate: Candidate, multiple: float) -> Candidate:
        """Without its ranked searches, if their share does not pay for a cell in each round."""
        scenario = replace(self.base, spec=PlanSpec.model_validate(self.content(candidate, multiple)))
        return candidate if all(round_sizes(scenario, self.fitted).values()) else candidate._replace(share=0, rounds=())

    @property
    def money(self) -> float:
        """The most that the plan may spend."""
        whole, yearly = self.base.budgets
        return min(whole, yearly * -(-self.steps // self.fitted.calendar.per_year))

    @property
    def default(self) -> Candidate:
        radii = zip(self.base.radii, default_reactive(self.fitted).values(), strict=True)
        search, treat = (radius if action in self.actions else None for action, radius in radii)
        return Candidate.of(search, treat, FOLLOW_UP[self.fitted.calendar.unit], True, 0, ())

    @property
    def own(self) -> Candidate:
        """The settings that the plan came with, but for ranked searches that are not a share of the budget."""
        base, ranked = self.base, self.base.spec.ranked
        rounds = tuple(1 + step for step in round_sizes(base, self.fitted))
        share = (ranked and ranked.share) or 0
        search, treat = base.radii.values()
        return Candidate.of(search, treat, base.follow_up, base.spec.reactive.treat_searched, share, rounds)


def read_brief(fitted: Fitted, plan: str | Path | Mapping[str, Any], years: float) -> Brief:
    given, horizon = load_study(plan, role="plan"), horizon_of(fitted, years)
    spec = validate(given, PlanSpec)
    if not any(money := [getattr(spec, key) for key in _BUDGETS]) or 0 in money:
        raise given.error("budget", "is needed, above 0. Add the money in all, or give yearly_budget.")
    if not (actions := [action for action, cost in spec.costs if cost is not None]):
        raise given.error("[costs]", "is needed. Give the cost of one hectare, for search, treatment or both.")
    for action in actions:
        require_chance(given, spec, action, fitted)
    base = read_plan(given, 1, fitted, horizon)
    given.notes.extend(f"The plan gives no cost of a {a}, so none is planned." for a in base.radii if a not in actions)
    if spec.ranked and spec.ranked.cells:
        given.notes.append("[ranked] cells is replaced by a share of the budget.")
    return Brief(fitted, given, base, actions, horizon.steps)


def portable(content: dict[str, Any], given: Study, folder: Path | None) -> dict[str, Any]:
    """With the name of its effort file as seen from the folder that the plan is written in."""
    entry = content.get("effort")
    name = entry.get("file") if isinstance(entry, dict) else entry
    if not isinstance(name, str):
        return content
    path = given.open(name).resolve()
    if folder is not None and folder.resolve().anchor == path.anchor:
        path = Path(os.path.relpath(path, folder.resolve()))
    return content | {"effort": entry | {"file": path.as_posix()} if isinstance(entry, dict) else path.as_posix()}
