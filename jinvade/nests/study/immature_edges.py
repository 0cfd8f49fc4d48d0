"""The edges of the immature nests (the paper's Fig. S3). No draw holds them, so they come from the stored histories."""

from functools import lru_cache

import numpy as np
import pandas as pd

from jinvade.nests.sampler import EDGES
from jinvade.nests.study.fitted import Fitted, History
from jinvade.study.summaries import summarise


def _edges(history: History, maturation: int, steps: int) -> np.ndarray:
    """By edge and step, in local metres, and NaN where no nest is immature. It is `boundary`, without compiling."""
    span = min(maturation, steps + 1)
    # Steps count from -1 here, in which the initial nests are founded.
    index = history.founded + 1, np.minimum(history.ended - history.founded, span)
    furthest = np.full((len(EDGES), steps + 1, span + 1), -np.inf)
    for own, outward in zip(furthest, (history.y, -history.y, history.x, -history.x), strict=True):
        np.maximum.at(own, index, outward)
    edges, standing = np.full((2, len(EDGES), steps + 1), -np.inf)
    for age in reversed(range(span)):
        standing = np.maximum(standing, furthest[..., age + 1])
        edges[:, age:] = np.maximum(edges[:, age:], standing[:, : steps + 1 - age])
    return np.where(np.isfinite(edges), edges * [[1], [-1], [1], [-1]], np.nan)[:, 1:]


@lru_cache(maxsize=1)
def immature_edges(fitted: Fitted) -> pd.DataFrame:
    """Rows like those of trajectory.csv, in the working system."""
    values = np.array([_edges(history, fitted.maturation, fitted.calendar.steps) for history in fitted.histories])
    values += np.repeat([fitted.grid.south, fitted.grid.west], 2)[:, None]
    rows = [
        {"date": date, "quantity": edge} | summarise(own, diagnose=False) | {"no_nests": np.isnan(own).mean()}
        for date, by_edge in zip(fitted.calendar.labels, values.T, strict=True)
        for edge, own in zip(EDGES, by_edge, strict=True)
    ]
    return pd.DataFrame(rows).drop(columns=["rhat", "ess"])
