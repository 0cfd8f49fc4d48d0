"""What a notebook shows for a fit, a forecast or a hindcast. Their classes lie below this, and find it by name."""

import pandas as pd

from jinvade.commands.models import report_of
from jinvade.io.forecasts import Forecast
from jinvade.io.results import Result
from jinvade.io.validations import Validation
from jinvade.report import notebook


def result_html(result: Result) -> str:
    return notebook.of_fit(result, report_of(result.run["model"]).fit_figures(result))


def forecast_html(forecast: Forecast) -> str:
    return notebook.of_forecast(forecast, report_of(forecast.run["model"]).forecast_figures(forecast))


def validation_html(validation: Validation) -> str:
    return notebook.of_forecast(Forecast(pd.DataFrame(), validation.tables, validation.run), [])
