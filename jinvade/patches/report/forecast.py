"""The page of a patch forecast."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from jinvade.io.forecasts import Forecast
from jinvade.io.results import Result
from jinvade.io.words import chance
from jinvade.patches.report import decline
from jinvade.patches.report.timelapse import timelapse
from jinvade.patches.study.fitted import patches_of
from jinvade.report import style
from jinvade.report.page import Answer, Opening, Page, Panel, Section

_KEYS = ["enlarge", "size", "distance"]
_MEASURES = {"extinct": "chance of having died out", "absent": "chance of being empty"}
_FROM = {"all": " from every patch", "first": " beyond the first patch", "last": " beyond the last patch"}
_MAX_LEGEND = 10


def _where(table: pd.DataFrame, name: str) -> str:
    """If there are several groups, the last is all of them together."""
    return "" if table.group.nunique() == 1 else " everywhere" if name == table.group.iloc[-1] else f" in {name}"


def _setting(enlarge: float, size: float, distance: float, *, position: str | list | None = None) -> str:
    source = f"a source of {size:g}" + (f" at {distance:g} m" + _FROM.get(str(position), "")) * bool(distance)
    return ", ".join([f"sizes x{enlarge:g}"] * bool(enlarge != 1) + [source] * bool(size)) or "as it is"


def _curves(rows: pd.DataFrame, title: str, measure: str, *, ax: Axes) -> Axes:
    style.prepared(ax, title, ylim=(-0.02, 1.02), ylabel=_MEASURES[measure])
    settings = rows.groupby(_KEYS, sort=False)
    # Of many settings, the legend names things as they are, the first, the last, and some between.
    named = {0, *np.linspace(1, len(settings) - 1, _MAX_LEGEND - 1).round()}
    for k, (key, own) in enumerate(settings):
        colour = colormaps["viridis"](k / len(settings)) if k else style.RED
        ax.plot(own.date, own[measure], color=colour, linewidth=1.2 if k else 2, label=_setting(*key) * (k in named))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.year_axis(ax)
    style.legend(ax, fontsize=6.5, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _measure(years: pd.DataFrame) -> str:
    """No plan can undo an extinction, so plans for an empty group are judged by whether they refill it."""
    return "absent" if years.extinct.iloc[0] > 0.5 else "extinct"


def _panels(years: pd.DataFrame, where: str = "") -> list[Panel]:
    """For one group, each plan beside things as they are."""
    measure, (present, *plans) = _measure(years), years.plan.unique()
    return [
        Panel(
            partial(_curves, years[years.plan.isin([present, plan])], plan + where, measure),
            f"The {_MEASURES[measure]} under {plan}",
        )
        for plan in plans
    ]


def forecast_figures(forecast: Forecast) -> list[Panel]:
    """Of the last group, which is all the groups together if there are several."""
    table = forecast.tables["extinction"]
    name = table.group.iloc[-1]
    return _panels(table[table.group == name], _where(table, name))


def _plan_line(plan: str, rows: pd.DataFrame, measure: str, positions: dict) -> str:
    """Of the settings that read alike at the best chance, it names the one that asks least."""
    words = rows[measure].map(chance)
    best, worst = words[rows[measure].idxmin()], words[rows[measure].idxmax()]
    if best == worst and len(rows) > 1:
        return f"{plan}: {best} with every setting tried."
    least = rows[words == best].sort_values(_KEYS, ascending=[True, True, False]).iloc[0]
    text = f"{plan}: {best} with {_setting(*least[_KEYS], position=positions.get(plan))}"
    return text + f"; {worst} with the weakest setting" * (len(rows) > 1) + "."


def _answer(years: pd.DataFrame, where: str, positions: dict) -> Answer:
    """For one group."""
    measure, first, end = _measure(years), years.iloc[0], years.date.max()
    last = years[years.date == end]
    details = [_plan_line(str(plan), own, measure, positions) for plan, own in last[1:].groupby("plan", sort=False)]
    if measure == "absent":
        text = f"The chance that it was already gone in {first.date} is {chance(first.extinct)}."
        text += f" So these are the chances that it is still empty in {end}:"
        details.insert(0, f"as it is: {chance(last.absent.iloc[0])}.")
    else:
        text = f"As things are, the chance is {chance(last.extinct.iloc[0])}"
        text += f", which includes the {chance(first.extinct)} that it already has" * bool(first.extinct >= 0.01) + "."
    return Answer(f"Will it die out{where} by {end}?", text, tuple(details))


def forecast_page(result: Result, forecast: Forecast) -> Page:
    table, answers, sections = forecast.tables["extinction"], [], []
    positions, end = forecast.run.get("positions", {}), table.date.max()
    for name, years in table.groupby("group", sort=False):
        answers.append(_answer(years, _where(table, str(name)), positions))
        cells = [
            (r.plan, _setting(*r[_KEYS], position=positions.get(r.plan)), chance(r.extinct), chance(r.absent))
            for _, r in years[years.date == end].iterrows()
        ]
        shown = pd.DataFrame(cells, columns=["Plan", "Setting", f"Has been empty by {end}", f"Is empty in {end}"])
        sections.append(Section(f"The chance of extinction{_where(table, str(name))}", [_panels(years), shown]))
    if "x" in patches_of(result):
        sections.append(Section("The patches so far", [timelapse(result)]))
    text = (
        "Every year is taken to be like those surveyed, with patches failing independently. A drought or a disease "
        "that strikes many at once would make extinction likelier."
    )
    text += " Where a source refills patches that have all been empty, they have still died out." * bool(
        table["size"].any()
    )
    examples = "No plan was given, so these are examples. Write your own in a plan file, and give it to forecast."
    cautions = [*decline.cautions(result), text, *[examples] * forecast.run.get("examples", False)]
    subtitle = f"{result.run['study']}: {forecast.run['draws']:,} runs of each setting."
    return Page(
        "Which action would save it?", subtitle, forecast.run["alarm"], Opening([], answers, cautions), sections
    )
