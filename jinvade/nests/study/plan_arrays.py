"""Plans as the arrays that a compiled forecast takes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jinvade.inference.arrays import on_host
from jinvade.nests.crews import Action
from jinvade.nests.forecast import Plan
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.plans import Scenario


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
