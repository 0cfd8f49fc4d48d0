"""How far the jumps of a fit go."""

import numpy as np
import pandas as pd

from jinvade.nests.distances import PERCENTILES, Along, percentiles
from jinvade.nests.study.fitted import Fitted
from jinvade.study.summaries import summarise

DIRECTIONS: dict[Along, str] = {"line": "in a straight line", "x": "east or west", "y": "north or south"}
_PERCENTS = tuple(sorted((*PERCENTILES, 50, 99)))
_DRAWS = 500


def jump_draws(fitted: Fitted) -> dict[str, np.ndarray]:
    """Evenly spaced draws of the jump parameters."""
    stride = max(fitted.draws["rate"].size // _DRAWS, 1)
    return {name: fitted.pooled(name)[::stride].astype(float) for name in fitted.draws if name.startswith("jump_")}


def jump_table(fitted: Fitted, percents: tuple[float, ...] = _PERCENTS) -> pd.DataFrame:
    """The metres within which each percentage of jumps ends, in a straight line and along each axis."""
    draws = jump_draws(fitted)
    rows = [
        {"along": along, "percent": percent} | summarise(metres, diagnose=False)
        for along in DIRECTIONS
        for percent, metres in zip(percents, percentiles(percents, draws, along), strict=True)
    ]
    return pd.DataFrame(rows).drop(columns=["rhat", "ess"])
