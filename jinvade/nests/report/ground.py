"""The ground beneath the maps of a nest fit."""

from functools import lru_cache
from typing import Any

from jinvade.io.outlines import Box
from jinvade.io.results import group
from jinvade.nests.study.fitted import Fitted
from jinvade.report.ground import Ground
from jinvade.study import outline


@lru_cache(maxsize=1)
def study_area(fitted: Fitted) -> Any:
    return outline.study_area(group(fitted.result, "constant_data"), fitted.grid, fitted.land > 0)


def ground(fitted: Fitted, box: Box) -> Ground:
    return Ground(fitted.grid.crs, box, study_area(fitted))
