"""From a grid study to arrays, and from its draws to results and forecasts. See `commands.models.StudyPackage`."""

from jinvade.grid.study.analysis import GridAnalysis as read_analysis
from jinvade.grid.study.draft import draft_study
from jinvade.grid.study.examples import write_example
from jinvade.grid.study.forecast import FORECAST_OPTIONS, run_forecast
from jinvade.grid.study.hindcast import LaterRecords as read_later

__all__ = ["FORECAST_OPTIONS", "draft_study", "read_analysis", "read_later", "run_forecast", "write_example"]
