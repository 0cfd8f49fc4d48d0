"""The report of a nest forecast."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from jinvade.io.forecasts import Forecast
from jinvade.io.results import Result
from jinvade.io.words import chance, interval, number, percent
from jinvade.nests.report import search
from jinvade.nests.sampler import EDGES
from jinvade.nests.study.fitted import opened
from jinvade.nests.study.forecast_removals import nothing_destroyed
from jinvade.report import forecasts, style
from jinvade.report.forecasts import absence, bounded
from jinvade.report.page import Answer, Opening, Page, Panel, Section


def _ends(forecast: Forecast) -> dict[str, dict[str, Any]]:
    """The last row of each quantity, by plan."""
    last = forecast.trajectory[forecast.trajectory.date == forecast.trajectory.date.iloc[-1]]
    return {str(plan): rows.set_index("quantity").to_dict("index") for plan, rows in last.groupby("plan", sort=False)}


def _plans(forecast: Forecast) -> Answer:
    lines, pairs = [], forecast.tables["comparison"]
    for name, end in _ends(forecast).items():
        line = f"{name}: {bounded(end['mature'])} mature nests."
        line += f" The chance that nothing is left is {absence(end['absent'])}."
        if end["area"]["high"] != 0:
            cost = f", at a cost of {bounded(end['cost'])}" if "cost" in end else ""
            line += f" Hectares worked: {bounded(end['area'])}{cost}."
        for row in pairs[(pairs.plan == name) & (pairs.against != "stop") & (name != "stop")].itertuples():
            share = "at least " * bool(row.unknown) + percent(row.fewer_nests)
            line += f" It leaves fewer nests than {row.against} in {share} of runs."
        lines.append(line)
    return Answer("What would each plan achieve?", f"At the end of {forecast.trajectory.date.iloc[-1]}:", tuple(lines))


def _finds_stand(forecast: Forecast) -> bool:
    return forecast.run["today"].get("standing_finds", {"high": 0})["high"] > 0


def _absence(forecast: Forecast) -> Answer:
    run, level, lines = forecast.run, f"{100 * forecast.run['chance']:g}%", []
    for name, plan in run["plans"].items():
        if quiet := plan.get("if_nothing_found"):
            if quiet["date"]:
                lines.append(f"{name}: if nothing more were found, it would pass {level} in {quiet['date']}.")
            elif quiet["followed_to"]:
                lines.append(
                    f"{name}: even if nothing more were found, it would not pass {level} by {quiet['followed_to']}."
                )
            else:
                lines.append(f"{name}: more finds are so nearly certain that no date can be given for passing {level}.")
    text = f"The chance that nothing is left at the end of {run['today']['date']} is {chance(run['today']['absent'])}."
    if _finds_stand(forecast):
        text += f" That counts the finds that still stand, which number {interval(run['today']['standing_finds'])}."
    return Answer("Is it gone?", text, tuple(lines) if run["today"]["absent"] <= run["chance"] else ())


def _containment(forecast: Forecast) -> Answer:
    run, area, level = forecast.run, forecast.tables["area"], f"{100 * forecast.run['chance']:g}%"
    if area.empty:
        text = f"The fit's {run['histories']} histories are too few for an area with chance {level}."
    elif area.square_km[0] == 0:
        text = f"With chance {level} or more there is no nest to contain."
    else:
        text = (
            f"With chance {level}, all nests now lie in {number(area.square_km[0])} square km: within "
            f"{number(area.margin[0])} m of {area.around[0]}."
        )
    if "outside" not in run["today"]:
        return Answer("Where is it contained?", text)
    lines = [
        f"{name}: {'at least ' * bool(plan['outgrown'] and share <= 0.99)}{chance(share)} by the end."
        for name, plan in run["plans"].items()
        for share in [plan["outside"]]
    ]
    text += f" The chance that a nest lies outside the given boundary is {chance(run['today']['outside'])} now."
    return Answer("Where is it contained?", text, tuple(lines))


def _without(result: Result, forecast: Forecast) -> Answer:
    question = "What did the programme achieve?"
    if nothing_destroyed(opened(result)):
        return Answer(question, "No find was removed and no cell was treated, so there is nothing to compare.")
    would, was = (t[t.quantity == "mature"].iloc[-1] for t in (forecast.tables["without-programme"], result.trajectory))
    return Answer(
        question,
        f"Had no nest been destroyed, there would now be {bounded(would)} mature nests, against {interval(was)}. "
        "The model has no crowding, so a vast figure means only unchecked growth.",
    )


def opening(result: Result, forecast: Forecast) -> Opening:
    plans = forecast.run["plans"]
    cautions = [
        f"Under {name}, {percent(plan['outgrown'])} of runs outgrew the room for {forecast.run['most_nests']:,} "
        f"nests, the first in {plan['first_outgrown']}. Figures that they could change are given as bounds. "
        "Raise --most-nests or lower --years."
        for name, plan in plans.items()
        if plan["outgrown"]
    ]
    descriptions = tuple(f"{name}: {plan['description']}" for name, plan in plans.items())
    answers = [
        _plans(forecast),
        _absence(forecast),
        _containment(forecast),
        search.answer(forecast, _finds_stand(forecast)),
    ]
    return Opening(
        [], [Answer("What are the plans?", "", descriptions), *answers, _without(result, forecast)], cautions
    )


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
    method = (
        f"Each plan was run {forecast.run['runs']:,} times, from {forecast.run['histories']:,} histories, with the "
        "same luck for every plan. Lines are medians, bands are 95% intervals, and a dashed line is only a bound. "
        f"By luck alone, a chance can be out by {100 * forecast.run['histories'] ** -0.5:.0f} percentage points."
    )
    priced = forecast.trajectory.query("quantity == 'cost'").high.any()
    without = Panel(partial(without_programme, result, forecast), "Mature nests with and without control")
    sections = [
        Section("Numbers", [method, panels("mature", "immature", "absent", "finds")]),
        Section("The four edges", ["Runs with no mature nest have no edge, and play no part here.", panels(*EDGES)]),
        Section("Work", [panels("area", "cost") if priced else panels("area")]),
        search.section(result, forecast),
        *([] if nothing_destroyed(opened(result)) else [Section("Without the programme", [[without]])]),
        *([Section("Notes", forecast.run["notes"])] if forecast.run["notes"] else []),
    ]
    first, last = opened(result).calendar.labels[-1], forecast.trajectory.date.iloc[-1]
    subtitle = f"{result.run['study']}: from {first} to {last}."
    return Page("The forecast", subtitle, forecast.run["alarm"], opening(result, forecast), sections)
