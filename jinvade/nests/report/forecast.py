"""The report of a nest forecast."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jinvade.io.forecasts import Forecast
from jinvade.io.results import Result
from jinvade.io.words import (
    alike,
    chance,
    chance_between,
    interval,
    joined,
    number,
    percent,
    period,
    rounded,
    yes_or_no,
)
from jinvade.nests.report import search
from jinvade.nests.sampler import EDGES
from jinvade.nests.study.fitted import opened
from jinvade.nests.study.forecast_removals import nothing_destroyed
from jinvade.report import forecasts, style
from jinvade.report.forecasts import absence, bounded, is_known
from jinvade.report.page import Answer, Opening, Page, Panel, Section

_VAST = 10  # times the mature nests that there were


def _quoted(names: Iterable[str]) -> str:
    return joined([f'"{name}"' for name in names])


def _by_plan(texts: Mapping[str, str]) -> tuple[str, ...]:
    """A line for each different text, after the plans that it holds for."""
    return tuple(f"{joined(names)}: {text}" for text, names in alike(texts).items())


def _last(rows: pd.DataFrame) -> dict[str, dict[Any, Any]]:
    """The last row of each quantity."""
    return {row["quantity"]: row for row in rows[rows.date == rows.date.iloc[-1]].to_dict("records")}


def _nests(rows: pd.DataFrame) -> str:
    """Those at the end of a trajectory, or else the most that it reached while it could still be simulated."""
    end = _last(rows)
    if is_known(end["mature"]):
        # Between its seasons, an annual species has only immature nests.
        young = bounded(end["immature"], "immature") if is_known(end["immature"]) else "an unknown number immature"
        return f"{bounded(end['mature'], 'mature nests')} and {young}"
    if end["mature"]["outgrown"] < 0.5:
        return "an unknown number of nests"
    text = "growth past what can be simulated"
    for most in rows.query("quantity == 'mature' and median > 1").nlargest(1, "median").to_dict("records"):
        text += f", after about {number(rounded(most['median'], np.inf))} mature nests in {period(most['date'])}"
    return text


def _odds(pair: Mapping[Any, Any]) -> str:
    """Where plans often tie, as when both leave nothing, the chance of fewer nests alone would pass for a loss."""
    fewer, more = (chance_between(pair[key], pair[key] + pair["unknown"]) for key in ("fewer_nests", "more_nests"))
    return fewer + f", and of more, {more}" * (pair["fewer_nests"] + pair["more_nests"] + pair["unknown"] < 0.99)


def _outcome(rows: pd.DataFrame, beaten: pd.DataFrame) -> str:
    end = _last(rows)
    text = f"{_nests(rows)}. The chance that nothing is left is {absence(end['absent'])}."
    if end["area"]["high"] != 0:
        text += f" Hectares worked, over all visits: {bounded(end['area'])}."
        text += f" Cost: {bounded(end['cost'])}." if "cost" in end else ""
    rivals = {row["against"]: _odds(row) for row in beaten[beaten.against != "stop"].to_dict("records")}
    for odds, names in alike(rivals).items():
        text += f" The chance that it leaves fewer nests than {_quoted(names)} is {odds}."
    return text


def _plans(forecast: Forecast) -> Answer:
    """Each pair is compared once, from the side of the plan that more often does better."""
    plans, pairs = dict(iter(forecast.trajectory.groupby("plan", sort=False))), forecast.tables["comparison"]
    wins = pairs[pairs.fewer_nests > pairs.more_nests]
    lines = tuple(f"{name}: {_outcome(rows, wins[wins.plan == name])}" for name, rows in plans.items())
    # A sign test, in which the repeats of a history count once.
    luck = 2 * np.sqrt((wins.fewer_nests + wins.more_nests) / forecast.run["histories"])
    clear = wins.plan[wins.fewer_nests - wins.more_nests - wins.unknown > luck].value_counts()
    best = clear.index[clear == len(plans) - 1]
    text = f"The plan {_quoted(best)} tends to leave" if len(best) else "No plan clearly leaves"
    text = (
        f"{text} the fewest nests. " * (len(plans) > 1) + f"At the end of {period(forecast.trajectory.date.iloc[-1])}:"
    )
    return Answer("What would each plan achieve?", text, lines)


def _finds_stand(forecast: Forecast) -> bool:
    return forecast.run["today"].get("standing_finds", {"high": 0})["high"] > 0


def _quiet(outcome: Mapping[str, Any], level: str) -> str:
    if outcome["date"]:
        return f"if nothing more were found, that chance would pass {level} in {period(outcome['date'])}."
    if outcome["followed_to"]:
        return (
            f"even if nothing more were found, that chance would not pass {level} by {period(outcome['followed_to'])}."
        )
    if outcome.get("few_histories"):
        return f"too few histories have a nest to say when that chance could pass {level}. Fit with more --chains."
    return f"too few of the simulated futures go without a find to say when that chance could pass {level}."


def _absence(forecast: Forecast) -> Answer:
    run, today = forecast.run, forecast.run["today"]
    text = (
        f"{yes_or_no(today['absent'], max(run['chance'], 0.95))}. The chance that nothing is left at the end of "
        f"{period(today['date'])} is {chance(today['absent'])}."
    )
    if _finds_stand(forecast):
        text += f" That counts the finds that still stand, which number {interval(today['standing_finds'])}."
    quiet = {name: plan["if_nothing_found"] for name, plan in run["plans"].items() if plan.get("if_nothing_found")}
    lines = _by_plan({name: _quiet(outcome, f"{100 * run['chance']:g}%") for name, outcome in quiet.items()})
    return Answer("Is it gone?", text, lines if today["absent"] <= run["chance"] else ())


def _containment(forecast: Forecast) -> Answer:
    run, area, level = forecast.run, forecast.tables["area"], f"{100 * forecast.run['chance']:g}%"
    if area.empty:
        text = (
            f"No area can be drawn that holds every nest with a chance of {level}: the fit kept too few possible "
            f"histories ({run['histories']:,}) to be that sure."
        )
    elif area.square_km[0] == 0:
        text = f"There is no nest to contain, with a chance of {level} or more."
    else:
        around = area.around[0].replace("the hull of", "the outline around")
        text = (
            f"Within {number(area.margin[0] / 1000)} km of {around}. The chance is {level} that those "
            f"{number(rounded(area.square_km[0], np.inf))} square km now hold every nest."
        )
    if "outside" not in run["today"]:
        return Answer("Where is it contained?", text)
    text += f" The chance that a nest lies outside the given boundary is {chance(run['today']['outside'])} now."
    later = {
        name: f"by the end it is {chance_between(plan['outside'], plan['outside'] + plan['outgrown'])}."
        for name, plan in run["plans"].items()
    }
    return Answer("Where is it contained?", text, _by_plan(later))


def _without(result: Result, forecast: Forecast) -> Answer:
    question, rows = "What did the programme achieve?", forecast.tables["without-programme"]
    if nothing_destroyed(opened(result)):
        return Answer(question, "No find was removed and no cell was treated, so there is nothing to compare.")
    text = (
        f"With it, the study ended with {_nests(result.trajectory)}. Had no nest been destroyed, there would have been "
        f"{_nests(rows)}."
    )
    if not _last(rows)["mature"]["median"] < _VAST * max(_last(result.trajectory)["mature"]["median"], 10):
        text += " Nests never crowd each other in the model, so read that only as unchecked growth."
    return Answer(question, text)


def _outgrown(run: Mapping[str, Any]) -> list[str]:
    plans = [
        f"{_quoted([name])} ({percent(plan['outgrown'])} of runs, from {period(plan['first_outgrown'])})"
        for name, plan in run["plans"].items()
        if plan["outgrown"]
    ]
    text = (
        f"The nests outgrew the simulation under {joined(plans)}, so some figures are unknown or only bounds. To see "
        f"further, raise --most-nests from {run['most_nests']:,}, or else lower --years."
    )
    return [text] * bool(plans)


def opening(result: Result, forecast: Forecast) -> Opening:
    descriptions = tuple(f"{name}: {plan['description']}" for name, plan in forecast.run["plans"].items())
    answers = [
        _plans(forecast),
        _absence(forecast),
        _containment(forecast),
        search.answer(forecast, _finds_stand(forecast)),
        _without(result, forecast),
    ]
    return Opening([], [Answer("What are the plans?", "", descriptions), *answers], _outgrown(forecast.run))


def without_programme(result: Result, forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """The mature nests as they were, and as they would have been had none been destroyed."""
    both = {"as it was": result.trajectory, "without it": forecast.tables["without-programme"]}
    rows = pd.concat(both, names=["plan", None]).reset_index(0)
    ax = forecasts.forecast(Forecast(rows, {}, {}), "mature", ax=ax)
    return style.prepared(ax, "Mature nests, with the programme and without")


def forecast_figures(forecast: Forecast) -> list[Panel]:
    return forecasts.panels(forecast, "mature", "absent")


def forecast_page(result: Result, forecast: Forecast) -> Page:
    panels = partial(forecasts.panels, forecast)
    run = forecast.run
    method = (
        f"Each plan was simulated {run['runs']:,} times, from {run['histories']:,} possible histories of the invasion "
        "so far, with the same luck for every plan. By luck alone, a chance can be out by "
        f"{100 * run['histories'] ** -0.5:.0f} percentage points. Lines are medians, and bands are 95% intervals."
    )
    if any(table.outgrown.any() for table in (forecast.trajectory, forecast.tables["without-programme"])):
        method += " A band that runs off the top has no known end, and a dashed line is only a bound."
    priced = forecast.trajectory.query("quantity == 'cost'").high.any()
    without = Panel(partial(without_programme, result, forecast), "Mature nests with and without control")
    sections = [
        Section("Numbers", [method, panels("mature", "immature", "absent", "finds")]),
        Section("The four edges", ["An edge is the furthest mature nest, in the runs that have one.", panels(*EDGES)]),
        Section("Work", [panels("area", "cost") if priced else panels("area")]),
        search.section(result, forecast),
        *([] if nothing_destroyed(opened(result)) else [Section("Without the programme", [[without]])]),
        *([Section("Notes", forecast.run["notes"])] if forecast.run["notes"] else []),
    ]
    first, last = opened(result).calendar.labels[-1], forecast.trajectory.date.iloc[-1]
    subtitle = f"{result.run['study']}: from {first} to {last}."
    return Page("The forecast", subtitle, forecast.run["alarm"], opening(result, forecast), sections)
