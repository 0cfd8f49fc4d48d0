"""From a patch study to arrays, and from its draws to results and forecasts. See `commands.models.StudyPackage`."""

from jinvade.patches.study.analysis import PatchAnalysis as read_analysis
from jinvade.patches.study.draft import draft_study
from jinvade.patches.study.examples import write_example
from jinvade.patches.study.forecast import FORECAST_OPTIONS, run_forecast
from jinvade.patches.study.hindcast import LaterVisits as read_later

__all__ = ["FORECAST_OPTIONS", "draft_study", "read_analysis", "read_later", "run_forecast", "write_example"]
