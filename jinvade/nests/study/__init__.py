"""From a nest study to arrays, and from its draws to results and forecasts. See `commands.models.StudyPackage`."""

from jinvade.nests.study.analysis import NestAnalysis as read_analysis
from jinvade.nests.study.draft import draft_study
from jinvade.nests.study.examples import write_example
from jinvade.nests.study.forecast import FORECAST_OPTIONS, run_forecast
from jinvade.nests.study.hindcast import LaterFinds as read_later
from jinvade.nests.study.optimise import run_optimise

__all__ = [
    "FORECAST_OPTIONS",
    "draft_study",
    "read_analysis",
    "read_later",
    "run_forecast",
    "run_optimise",
    "write_example",
]
