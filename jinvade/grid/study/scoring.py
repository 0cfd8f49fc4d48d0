"""Score a forecast of first records against those that came."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.ndimage import distance_transform_edt

from jinvade.grid.study.fitted import Fitted
from jinvade.grid.study.records import FirstRecords
from jinvade.io.messages import count
from jinvade.study.scores import auc, reliability


def nearness(recorded: np.ndarray, metres: tuple[float, float]) -> np.ndarray:
    """Minus each cell's distance to the nearest record: the plain rival of any forecast."""
    return -distance_transform_edt(~recorded, sampling=metres)


def scored_cells(fitted: Fitted, later: FirstRecords, end: int) -> tuple[np.ndarray, list[str]]:
    """The cells with no record in the fit that clearly did or did not get one by `end`, and notes on the others."""
    start, open_ = fitted.years[-1], (fitted.area > 0) & (fitted.last >= len(fitted.years))
    earlier, vague = open_ & (later.first <= start), open_ & (later.first <= end) & (later.last > end)
    reasons = {
        f"a first record that is dated to {start} or before, or may be, although the fit did not have it": earlier,
        f"a first record whose dates lie on both sides of the end of {end}": vague & ~earlier,
    }
    notes = [f"Not scored: {count(own.sum(), 'cell')} with {reason}." for reason, own in reasons.items() if own.any()]
    return open_ & ~earlier & ~vague, notes


def scores(chances: Mapping[str, np.ndarray], nearness: np.ndarray, observed: np.ndarray) -> dict[str, pd.DataFrame]:
    """Each array covers the cells that had no record. Distance only ranks them, so it has no Brier score."""
    rows = [(name, auc(p, observed), np.mean((p - observed) ** 2), p.sum()) for name, p in chances.items()]
    rows.append(("distance to the nearest record", auc(nearness, observed), np.nan, np.nan))
    rows.append(("the same chance everywhere, with hindsight", 0.5, observed.var(), observed.sum()))
    table = pd.DataFrame(rows, columns=["forecast", "auc", "brier", "expected"])
    table = table.assign(observed=observed.sum(), cells=len(observed))
    return {"scores": table, "reliability": reliability(chances, observed)}
