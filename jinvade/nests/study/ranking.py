"""The cells in which a search in the next step would find the most nests."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from jinvade.nests.state import SEARCH
from jinvade.nests.study.fitted import Fitted
from jinvade.nests.study.intensity import ByAge, Expected

_WORK = 6e9  # a few minutes at most
_HOPELESS = 1e-6  # of the best cell's finds


class Ranking(NamedTuple):
    """The best cells, their flat indices, and by history the finds that a search of them would make.

    Attributes:
        expected, score: In every cell, the finds that are expected, and the steadier figure that it is ranked by.
    """

    table: pd.DataFrame
    cells: np.ndarray
    finds: np.ndarray
    expected: np.ndarray
    score: np.ndarray


@lru_cache(maxsize=1)
def expected_in_folds(fitted: Fitted) -> Expected:
    return Expected(fitted, _WORK, folds=4)


def search_chance(fitted: Fitted, efficacy: np.ndarray | float, age: np.ndarray) -> np.ndarray:
    """1 - (1 - efficacy)^detection_by_age(age). A search that cannot work still tells the findable from the rest."""
    return 1 - (1 - np.maximum(efficacy, 1e-9)) ** fitted.findable_at(age)


def findable(expected: Expected, nests: ByAge, efficacy: float) -> np.ndarray:
    """The finds of a search in each tile, in the step after the one at whose end these nests stand."""
    chances = search_chance(expected.fitted, efficacy, 1 + np.array(list(nests), int))
    nothing = np.zeros((1, *expected.tiles.shape))
    return sum((chance * own for chance, own in zip(chances, nests.values(), strict=True)), nothing)


def best(values: np.ndarray, cells: int) -> np.ndarray:
    """The flat indices of the greatest values, in order, but for those that are next to nothing."""
    hopeful = np.flatnonzero(values > _HOPELESS * values.max())
    if cells < len(hopeful):
        hopeful = np.sort(hopeful[np.argpartition(-values.ravel()[hopeful], cells)[:cells]])
    return hopeful[np.argsort(-values.ravel()[hopeful], kind="stable")]


def steady(folds: np.ndarray) -> np.ndarray:
    """The mean of all folds but the greatest, so that a hidden ancestor in one history cannot carry its cell.

    The greatest still breaks ties.
    """
    return np.sort(folds, 0)[: max(len(folds) - 1, 1)].mean(0) + 1e-3 * folds.max(0)


def _held_out(halves: Sequence[np.ndarray], cells: int) -> np.ndarray:
    """The finds to expect at each rank.

    The best cells are partly those that were lucky in the histories that chose them, so each half ranks and the other
    scores. The noise of that is pooled by making it fall with the rank.
    """
    scores = np.zeros(2 * cells)
    for ranks, scored in zip(halves, halves[::-1], strict=True):
        order = best(steady(ranks), len(scores))
        scores[: len(order)] += scored.mean(0).ravel()[order] / len(halves)
    return optimize.isotonic_regression(scores, increasing=False).x[:cells] if cells else scores


def _in_histories(fitted: Fitted, cells: np.ndarray, efficacy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cell the histories with a findable nest in it, and for each history the finds in all the cells."""
    nests, position = fitted.nests, np.full(fitted.land.size, -1)
    position[cells] = np.arange(len(cells))
    rows = np.flatnonzero(nests.standing(fitted.last) & (nests.fate > SEARCH))
    history, position = fitted.history_of[rows], position[fitted.cells(nests.x[rows], nests.y[rows])]
    chance = search_chance(fitted, efficacy[history], fitted.calendar.steps - nests.founded[rows]) * (position >= 0)
    pairs = np.unique(np.column_stack([position, history])[chance > 0], axis=0)
    return np.bincount(pairs[:, 0], minlength=len(cells)), np.bincount(history, chance, len(efficacy))


def rank_cells(fitted: Fitted, cells: int, efficacy: np.ndarray) -> Ranking:
    """`efficacy` is the chance of a search find in each history."""
    expected = expected_in_folds(fitted)
    folds = np.array([*map(expected.tiles.by_cell, findable(expected, expected.unfound, efficacy.mean()))])
    score, halves = steady(folds), np.array_split(folds, min(len(folds), 2))
    chosen = best(score, cells)
    draws, finds = _in_histories(fitted, chosen, efficacy)
    x, y = fitted.grid.centres(*np.divmod(chosen, fitted.grid.ny))
    own = np.array([half.mean(0).ravel()[chosen] for half in halves])
    table = {
        "rank": np.arange(1, len(chosen) + 1),
        "x": x,
        "y": y,
        "expected_finds": _held_out(halves, len(chosen)),
        "chance": draws / len(efficacy),
        "draws": draws,
        "few_draws": own.max(0) > 2 * own.min(0),
    }
    return Ranking(pd.DataFrame(table), chosen, finds, folds.mean(0), score)
