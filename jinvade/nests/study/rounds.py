"""The cells of a plan's ranked searches, chosen today for each round in turn."""

from collections.abc import Mapping

import numpy as np

from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.intensity import Visits
from jinvade.nests.study.ranking import best, expected_in_halves, findable


def ranked_visits(
    fitted: Fitted,
    rounds: Mapping[int, int],
    known: Mapping[str, np.ndarray],
    chances: Mapping[str, float],
    public: bool,
) -> np.ndarray:
    """Rows of a flat cell and a step, with the best of each round first.

    The nests that nobody has found are run on as their mean, under the public's eye, the `known` visits and the earlier
    rounds. A nest counts by its chance of escaping the known visits still to come. Crews sent out by later finds cannot
    be foreseen.

    Args:
        rounds: The number of cells to search in some steps, counted from 0 at the end of the study.
        known, chances: By action, the rows of a flat cell and a step, and the chance that a visit works.
    """
    expected, rows = expected_in_halves(fitted), []
    laws, nests = expected.laws, {age: own.mean(0, keepdims=True) for age, own in expected.unfound.items()}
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
