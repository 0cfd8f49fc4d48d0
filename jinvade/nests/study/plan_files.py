"""Read and check the plans of a nest forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jinvade.errors import InputError
from jinvade.io.calendar import Calendar
from jinvade.io.study import Study, load_study, validate
from jinvade.nests.study.effort import read_effort
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.forecast_removals import removed_within
from jinvade.nests.study.plans import FOLLOW_UP, MAX_RADIUS, QUIET_YEARS, PlanSpec, Ranked, Scenario
from jinvade.nests.study.rounds import ranked_visits, round_sizes

_ASSUMED = 0.8


def _estimated(fitted: Fitted, action: str) -> bool:
    return len(fitted.searched if action == "search" else fitted.treated) > 0


def default_reactive(fitted: Fitted) -> dict[str, float]:
    """Crews search 3 x 3 cells and treat 5 x 5 around each find."""
    return {"search_radius": 1.5 * fitted.grid.cell, "treat_radius": 2.9 * fitted.grid.cell}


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
    return {"spec": spec, "follow_up": follow_up, "radii": radii}


def following(base: Scenario, spec: PlanSpec, fitted: Fitted) -> Scenario:
    """A plan with the same mapped work under other keys, which are not checked, and with its ranked cells chosen."""
    scenario = replace(base, **_crews(spec, fitted))
    return replace(scenario, ranked=ranked_visits(scenario, fitted))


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
