"""The page of a grid forecast."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jinvade.grid.report.figures import CHANCE, CHANCES, fitted_map, ground
from jinvade.grid.study.fitted import Fitted
from jinvade.io.forecasts import Forecast
from jinvade.io.messages import count
from jinvade.io.results import Result
from jinvade.io.words import interval, number
from jinvade.report import forecasts, style
from jinvade.report.layers import Layer, Marked, Shaded
from jinvade.report.page import Answer, Opening, Page, Panel, Section
from jinvade.report.slider import SliderMap


def _chances(fitted: Fitted, cells: pd.DataFrame, column: str) -> np.ndarray:
    values = np.full(fitted.area.shape, np.nan)
    values[fitted.grid.index(cells.x.to_numpy(), cells.y.to_numpy())] = cells[column]
    return values


def _map(fitted: Fitted, cells: pd.DataFrame, column: str, title: str, *, ax: Axes) -> Axes:
    return fitted_map(style.prepared(ax, title), fitted, _chances(fitted, cells, column), CHANCE)


def _explorer(fitted: Fitted, cells: pd.DataFrame, end: str) -> SliderMap:
    frames = {
        f"{plan}: {column} by {end}": _chances(fitted, own, column)
        for plan, own in cells.groupby("plan", sort=False)
        for column in ("invaded", "recorded")
    }
    recorded = [fitted.last < len(fitted.years)] * len(frames)
    layers: list[Layer] = [
        Shaded("The chance", fitted.grid, np.array([*frames.values()]), CHANCES),
        Marked("Has a record already", fitted.grid, recorded, "#52606d"),
    ]
    captions = [f"Expected, of the cells with no record yet: {np.nansum(own):,.0f}." for own in frames.values()]
    return SliderMap(ground(fitted), [*frames], captions, layers, menu=True)


def _formatted(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.map(lambda v: v if isinstance(v, str) else "" if np.isnan(v) else number(v))
    return shown.rename(columns=lambda name: "AUC" if name == "auc" else name.title())


def forecast_figures(forecast: Forecast) -> list[Panel]:
    return forecasts.panels(forecast, "invaded", "unrecorded", "recorded")


def forecast_page(result: Result, forecast: Forecast) -> Page:
    fitted, rows, cells = Fitted(result), forecast.trajectory, forecast.tables["cells"]
    end = rows.date.iloc[-1]
    last = rows[rows.date == end]
    invaded, unrecorded = (
        tuple(f"{row['plan']}: {interval(row)}." for row in last[last.quantity == name].to_dict("records"))
        for name in ("invaded", "unrecorded")
    )
    recorded = tuple(f"{plan}: about {n:,.0f}." for plan, n in cells.groupby("plan", sort=False).recorded.sum().items())
    span = min(forecast.run["years"], len(fitted.years))
    lately = ((len(fitted.years) - span <= fitted.last) & (fitted.last < len(fitted.years))).sum()
    pace = f"For comparison, {count(lately, 'cell')} did in the study's last {f'{span} years' if span > 1 else 'year'}."
    answers = [
        Answer(f"How many cells will be invaded by {end}?", "Whether or not anyone finds it there:", invaded),
        Answer("How many of those will have no record?", "By plan:", unrecorded),
        Answer("How many will get their first record?", "Counting those that are invaded already:", (*recorded, pace)),
    ]

    def maps(column: str) -> list[Panel]:
        return [
            Panel(
                partial(_map, fitted, own, column, f"{plan}: {column} by {end}"),
                f"The chance of being {column}, {plan}",
            )
            for plan, own in cells.groupby("plan", sort=False)
        ]

    where = "Where the species will be, found or not. Grey cells have a record already."
    seen = "Where it will be found. That needs an invasion, and then a survey or a chance sighting, so it lags behind."
    sections = [
        Section("Invaded", [where, forecasts.panels(forecast, "invaded") + maps("invaded")]),
        Section("Recorded", [seen, forecasts.panels(forecast, "recorded", "unrecorded") + maps("recorded")]),
    ]
    if len(cells):
        sections.append(Section("A closer look", [_explorer(fitted, cells, end)]))
    if "scores" in forecast.tables:
        scores = forecast.tables["scores"]
        ranked = scores[:-1].dropna(subset="auc")
        details = tuple(f"{r.forecast}: {r.auc:.1%}." for r in ranked.itertuples())
        outcome = (
            f"{count(scores.observed[0], 'cell')} got a first record, where it expected {scores.expected[0]:,.0f}."
        )
        outcome += " How often such a cell was ranked above one that got none (the AUC; 50% is a guess):" * bool(
            details
        )
        answers.append(Answer("How did the forecast do?", outcome, details))
        text = (
            "These score the chance of a record, since no one can see the invasion itself. "
            "AUC is the chance that a cell which got a record was ranked above one which did not. The Brier score is "
            "the mean squared error of the chances, so lower is better. The second table groups the cells by their "
            "chance of a record, which should match the share observed to get one."
        )
        tables = _formatted(scores), _formatted(forecast.tables["reliability"])
        sections.append(Section("Against the later records", [text, *tables]))
    held = ["Any map (covariate) that a plan does not give is taken to stay as it was in the study's last year."]
    opening = Opening([], answers, held * any(fitted.covariates.values()) + forecast.run["notes"])
    return Page("Where will it be next?", f"{result.run['study']}.", forecast.run["alarm"], opening, sections)
