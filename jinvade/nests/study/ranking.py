"""The cells in which a search in the next step would find the most nests."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from jinvade.nests.state import SEARCH
from jinvade.nests.study.fitted import Fitted

FEW_DRAWS = 10
_BORROWED = 2.0  # histories' worth of weight on a cell's surroundings


class Ranking(NamedTuple):
    """The best cells, their flat indices, and by history the finds in cells that were chosen without that history."""

    table: pd.DataFrame
    cells: np.ndarray
    finds: np.ndarray


def findable(fitted: Fitted, efficacy: np.ndarray) -> sparse.csr_array:
    """By history and cell, the hidden nests that a search in the next step could find.

    Each counts by its chance of that, 1 - (1 - efficacy)^detection_by_age(age), as a multiple of the efficacy.
    """
    step, cells, weights = fitted.calendar.steps, [], []
    for history, chance in zip(fitted.histories, efficacy, strict=True):
        by_age = fitted.findable_at(step - history.founded)
        there = history.standing(fitted.last) & (history.fate > SEARCH) & (by_age > 0)
        cells.append(fitted.cells(history.x[there], history.y[there]))
        by_age = by_age[there]
        weights.append(np.where(by_age == 1, 1, (1 - (1 - chance) ** by_age) / chance) if chance else by_age)
    owner = np.repeat(np.arange(len(cells)), [len(own) for own in cells])
    return sparse.csr_array((np.concatenate(weights), (owner, np.concatenate(cells))), (len(cells), fitted.land.size))


def _best(fitted: Fitted, finds: sparse.csr_array, cells: int) -> np.ndarray:
    """Cells that few histories tell apart are ordered by their surroundings."""
    total = finds.sum(0)
    around = ndimage.gaussian_filter(total.reshape(fitted.land.shape), 1.0, mode="constant").ravel()
    score = np.where(fitted.land.ravel() > 0, total + _BORROWED * around, 0)
    hopeful = np.flatnonzero(score > 0)
    return hopeful[np.argsort(-score[hopeful], kind="stable")[:cells]]


def rank_cells(fitted: Fitted, cells: int, efficacy: np.ndarray) -> Ranking:
    """`efficacy` is the chance of a search find in each history. Cells near no history's nests are not listed."""
    nests = findable(fitted, efficacy)
    finds = sparse.csr_array(nests * efficacy[:, None])
    best, histories = _best(fitted, nests, cells), len(efficacy)
    # The best cells are partly those that were lucky in these histories, so their own total would be too high.
    fold, held_out = np.arange(histories) * 5 // histories, np.zeros(histories)
    for k in np.unique(fold):
        chosen = _best(fitted, nests[np.flatnonzero(fold != k)], cells)
        held_out[fold == k] = finds[np.flatnonzero(fold == k)][:, chosen].sum(1)
    x, y = fitted.grid.centres(*np.divmod(best, fitted.grid.ny))
    draws = (nests[:, best] > 0).sum(0)
    table = {
        "rank": np.arange(1, len(best) + 1),
        "x": x,
        "y": y,
        "expected_finds": finds[:, best].sum(0) / histories,
        "chance": draws / histories,
        "draws": draws,
        "few_draws": draws < FEW_DRAWS,
    }
    return Ranking(pd.DataFrame(table), best, held_out)
