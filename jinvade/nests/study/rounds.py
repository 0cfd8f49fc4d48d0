"""The cells of a plan's ranked searches, chosen today for each round in turn."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jinvade.io import maps
from jinvade.io.calendar import Calendar
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.intensity import Visits
from jinvade.nests.study.plans import Scenario
from jinvade.nests.study.ranking import best, expected_in_folds, findable, steady

_ROUNDS = {"week": [1, 27], "month": [1, 7], "year": [1]}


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


def ranked_visits(scenario: Scenario, fitted: Fitted) -> np.ndarray:
    """Rows of a flat cell and a step, with the best of each round first.

    The nests that nobody has found are run on as their mean, under the public's eye, the known visits and the earlier
    rounds. A nest counts by its chance of escaping the known visits still to come. Crews sent out by later finds cannot
    be foreseen.
    """
    if not (rounds := round_sizes(scenario, fitted)):
        return np.zeros((0, 2), int)
    known = {action: _known_visits(scenario, action, fitted) for action in scenario.mapped}
    public = scenario.spec.public
    chances = {action: float(fitted.mean_draw[action] if own is None else own) for action, own in scenario.spec.chances}
    expected, rows = expected_in_folds(fitted), []
    laws, nests = expected.laws, {age: steady(own)[None] for age, own in expected.unfound.items()}
    for step in range(max(rounds) + 1):
        searched, treated = (np.unique(own[own[:, 1] == step, 0]) for own in (known["search"], known["treatment"]))
        if step in rounds:
            values = expected.tiles.by_cell(findable(expected, nests, chances["search"])[0]).ravel()
            for action, own in known.items():
                np.multiply.at(values, own[own[:, 1] >= step, 0], 1 - chances[action])
            values[searched] = 0
            chosen = best(values, rounds[step])
            rows.append(np.column_stack([chosen, np.full(len(chosen), step)]))
            searched = np.append(searched, chosen)
        now = fitted.calendar.steps + step
        nests = laws.aged(nests, now, Visits(searched, treated, chances["search"], chances["treatment"]), public=public)
        nests |= laws.births(now, nests, np.zeros((1, *expected.tiles.shape), np.float32))
    return np.concatenate(rows)


def work_list(scenarios: Sequence[Scenario], fitted: Fitted) -> tuple[dict[str, pd.DataFrame], dict[str, np.ndarray]]:
    """The ranked searches of some plans by the name of their file: a table, and a map if the study has a system."""
    grid, calendar, (cells, steps) = fitted.grid, fitted.calendar, np.vstack([s.ranked for s in scenarios]).T
    labels = Calendar(calendar.start, calendar.steps + steps.max(initial=0) + 1, calendar.unit).labels
    index = np.divmod(cells, grid.ny)
    table = {
        "plan": np.repeat([s.name for s in scenarios], [len(s.ranked) for s in scenarios]),
        "date": np.array(labels)[calendar.steps + steps],
        **dict(zip("xy", grid.centres(*index), strict=True)),
    }
    shapes = {} if grid.crs is None else {"ranked-searches": maps.geometries(maps.squares(grid, *index), grid.crs)}
    return {"ranked-searches": pd.DataFrame(table)}, shapes
