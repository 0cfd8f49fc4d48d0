"""The paper's question of the past: how much more area would have had to be worked, to reach every nest?"""

import numpy as np
import pandas as pd
from scipy import ndimage

from jinvade.io.words import points
from jinvade.nests.study.fitted import Fitted

COLUMNS = ["year", "worked", "missed", "hindsight", "margin", "extra_low", "extra", "extra_high"]


def shortfall(fitted: Fitted) -> pd.DataFrame:
    """For each year that has work in it or a find by its end, with areas in hectares and medians over the histories.

    `missed` are the nests that stood at the year's end in cells that it never worked, and `hindsight` is those cells.
    Nobody could have known them, so `extra` is the area that is added by widening the worked cells, and those of all
    finds so far, by the `margin` in metres that takes in every such nest.
    """
    rows, years, nests, histories = [], fitted.calendar.years, fitted.nests, len(fitted.owners)
    for year in np.unique(years[fitted.surveillance :]):
        first, stop = np.searchsorted(years, [year, year + 1])
        worked = np.zeros(fitted.land.size, bool)
        worked[np.append(fitted.worked("search", first, stop), fitted.worked("treatment", first, stop))] = True
        known = worked.copy()
        known[fitted.cells(fitted.x, fitted.y)[fitted.step < stop]] = True
        if not known.any():
            continue
        away = ndimage.distance_transform_edt(~known.reshape(fitted.land.shape)).ravel()  # type: ignore[union-attr]
        standing = np.flatnonzero(nests.standing(stop - 1))
        cell = fitted.cells(nests.x[standing], nests.y[standing])
        cell, history = cell[~worked[cell]], fitted.history_of[standing][~worked[cell]]
        margin = np.full(histories, -1.0)
        np.maximum.at(margin, history, away[cell])
        extra = fitted.hectares * np.searchsorted(np.sort(away[~worked & (fitted.land.ravel() > 0)]), margin, "right")
        missed = np.bincount(history, minlength=histories)
        cells = np.bincount(np.unique(cell * histories + history) % histories, minlength=histories)
        medians = (points(v)[1] for v in (missed, fitted.hectares * cells, fitted.grid.cell * np.maximum(margin, 0)))
        rows.append((year, fitted.hectares * worked.sum(), *medians, *points(extra)))
    return pd.DataFrame(rows, columns=COLUMNS)
