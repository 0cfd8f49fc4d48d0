"""What a model's hindcast hands over: its forecasts and its rivals', beside what was really found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from jinvade.io.grids import Grid
from jinvade.io.progress import ProgressLog
from jinvade.io.results import Result

MODEL = "the model"
"""The first key of any mapping of forecasts. The others are its rivals."""


class Numbers(NamedTuple):
    """How many of `what` came in each later step, and for each forecast, how many did in each run and step."""

    what: str
    observed: np.ndarray
    forecasts: dict[str, np.ndarray]


class Map(NamedTuple):
    """The model's forecast by column and row, with NaN where there is none, and the places of the real events."""

    grid: Grid
    values: np.ndarray
    label: str
    x: np.ndarray
    y: np.ndarray


@dataclass(frozen=True)
class Hindcast:
    """All that the verdict rests on.

    Attributes:
        until, dates: The last step that was fitted, and those after it.
        numbers: The verdict goes by the first.
        places: A row for each thing that is scored in place, and a column for each forecast.
        scores: From `scores.of_chances` or `scores.of_densities`.
        scoring, effort: How places were scored, and how the later effort was used, in words.
        settings: For the record.
        meaning: What the first of the `numbers` counts, where its name does not say.
    """

    until: str
    dates: list[str]
    numbers: list[Numbers]
    places: pd.DataFrame
    scores: pd.DataFrame
    scoring: str
    effort: Sequence[str]
    cautions: Sequence[str]
    settings: dict
    map: Map | None = None
    meaning: str = ""


class Later(Protocol):
    """The later part of a study, read and checked before any time goes into the fit."""

    def hindcast(self, result: Result, seed: int, draws: int, log: ProgressLog) -> Hindcast: ...
