"""The report of a search for the best plan."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from jinvade.io.optima import Optimum
from jinvade.io.results import Result
from jinvade.io.words import chance, number, percent, period, rough, with_interval
from jinvade.report import style
from jinvade.report.ground import distance
from jinvade.report.page import Answer, Opening, Page, Panel, Section

_RIVALS = {"default": "The default plan", "given": "Your own settings"}


def _row(optimum: Optimum, plan: str) -> Any:
    return optimum.curve[(optimum.curve.multiple == 1) & (optimum.curve.plan == plan)].iloc[0]


def _best(optimum: Optimum) -> pd.DataFrame:
    return optimum.curve[optimum.curve.plan == "optimised"]


def _chance(row: Any) -> str:
    return f"{chance(row.chance)} ({row.chance_low:.0%} to {row.chance_high:.0%})"


def _left(row: Any) -> str:
    if np.isnan(row.nests):
        return "too many to follow"
    if np.isnan(row.nests_high):
        return f"{rough(row.nests)} ({rough(row.nests_low)} or more, with no known upper limit)"
    return with_interval(row.nests_low, row.nests, row.nests_high)


def _outcome(optimum: Optimum) -> Answer:
    run, row, lines = optimum.run, _row(optimum, "optimised"), []
    if run["hopeless"]:
        text = f"This budget is very unlikely to get rid of it by {period(run['end'])},"
        text += " so the plan aims for the fewest nests."
    else:
        text = f"The chance that nothing is left at the end of {period(run['end'])} is {_chance(row)}."
    text += f" Nests left then: {_left(row)}."
    text += (
        f" On average it spends {rough(row.cost)} of {number(row.budget)}, and works {rough(row.hectares)} hectares."
    )
    for name, title in _RIVALS.items():
        if name not in {*optimum.curve.plan}:
            continue
        rival = _row(optimum, name)
        line = f"{title}, with the same money: a chance of {chance(rival.chance)}."
        line += f" Nests left: {_left(rival)}."
        if abs(rival.gain) > 2 * rival.gain_error and not run["hopeless"]:
            line += f" That chance is {abs(100 * rival.gain):.0f} points {'lower' if rival.gain > 0 else 'higher'},"
            line += f" give or take {max(200 * rival.gain_error, 1):.0f}."
        elif not run["hopeless"]:
            line += " The runs cannot tell the two chances apart."
        if rival.fewer_nests or rival.more_nests:
            line += f" The plan above leaves fewer in {percent(rival.fewer_nests)} of runs, and more in"
            line += f" {percent(rival.more_nests)}."
        lines.append(line)
    return Answer("What would it achieve?", text, tuple(lines))


def _more_money(optimum: Optimum) -> Answer:
    run, best, level = optimum.run, _best(optimum), f"{100 * optimum.run['chance']:g}%"
    question, enough = f"What would a chance of {level} take?", best[best.chance >= run["chance"]]
    if enough.empty:
        top = best.loc[best.chance.idxmax()]
        text = (
            f"No budget up to {number(best.budget.max())} reaches it by {period(run['end'])} with crews of this kind."
        )
        if top.chance >= 0.01:
            text += f" The best chance is {_chance(top)}, with a budget of {number(top.budget)}."
        why = (
            "Nests also keep arriving from outside." if run["arrivals"] else "More time, or surer work, may be needed."
        )
        return Answer(question, f"{text} {why}")
    row = enough.iloc[0]
    times = "this budget" if row.multiple == 1 else f"{row.multiple:g} times this budget"
    text = f"The least that was tried and reaches it is {times}, or {number(row.budget)}, for {_chance(row)}."
    text += f" On average it spends {rough(row.cost)} of that."
    text += f" Crews would work about {rough(row.hectares / run['years'])} hectares a year, counting each visit."
    if run["visited_last_year"]:
        text += f" In the study's last year they worked {rough(run['visited_last_year'])}."
    return Answer(question, text)


def _past(optimum: Optimum) -> Answer:
    question, table = "How much more area would have had to be worked?", optimum.tables["extra-area"]
    if table.empty:
        return Answer(question, "The study has no finds and no work from which to judge.")
    row = table.loc[table.extra.iloc[::-1].idxmin()] if table.extra.iloc[-1] else table[table.extra == 0].iloc[0]
    lines = []
    for label, own in {"In the best year": row, "In the last year": table.iloc[-1]}.items():
        extra = with_interval(own.extra_low, own.extra, own.extra_high, "hectares")
        line = f"{label}, {own.year:.0f}: {extra}."
        if own.margin:
            line += f" That is all land within {distance(float(f'{own.margin:.2g}'))} of any work or find."
        line += f" Crews worked {number(own.worked)}." if own.worked else " Crews worked none."
        lines.append(line)
    text = "This is what it would have taken to reach every nest that stood at a year's end, if not to kill them all."
    return Answer(question, text, tuple(lines[int(row.year == table.year.iloc[-1]) :]))


def opening(optimum: Optimum) -> Opening:
    run, cautions = optimum.run, []
    if run["absent_today"] >= 0.5:
        cautions.append(
            f"The chance that nothing is left today is already {chance(run['absent_today'])}, so the plans differ in "
            "few runs, and the choice among them is rough."
        )
    if run["arrivals"] and not run["hopeless"]:
        cautions.append("Nests keep arriving from outside, so it can come back after it is gone.")
    answers = [Answer("What is the best plan?", run["description"]), _outcome(optimum)]
    return Opening([], [*answers, _more_money(optimum), _past(optimum)], cautions)


def curve(optimum: Optimum, quantity: str, *, ax: Axes | None = None) -> Axes:
    """The chance of eradication, or the nests left, against the budget."""
    title = "The chance that nothing is left" if quantity == "chance" else "Nests left"
    ax = style.prepared(ax, f"{title}, {optimum.run['end']}", xlabel="times the budget")
    for plan, colour in (("default", style.ORANGE), ("optimised", style.BLUE)):
        rows = optimum.curve[optimum.curve.plan == plan]
        values = rows[[f"{quantity}_low", quantity, f"{quantity}_high"]].to_numpy().T
        style.band(ax, rows.multiple.to_numpy(), values, colour, plan)
        ax.scatter(rows.multiple, values[1], s=12, color=colour)
    ax.set_xscale("log", base=2)
    ax.set_xticks(_best(optimum).multiple, [f"{multiple:g}" for multiple in _best(optimum).multiple])
    if quantity == "chance":
        ax.set_ylim(-0.02, 1.02)
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    else:
        style.count_axis(ax)
    style.legend(ax)
    return ax


def extra_area(optimum: Optimum, *, ax: Axes | None = None) -> Axes:
    """The area that was worked in each year, and the further area that would have reached every nest."""
    ax, table = style.prepared(ax, "Area worked, and missing", ylabel="hectares"), optimum.tables["extra-area"]
    values = table[["extra_low", "extra", "extra_high"]].to_numpy().T
    ax.bar(table.year, table.worked, color=style.GREY, label="worked")
    ax.errorbar(table.year, values[1], abs(values[::2] - values[1]), fmt="o", color=style.RED, label="still needed")
    style.count_axis(ax)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
    style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2)
    return ax


def _by_budget(optimum: Optimum) -> pd.DataFrame:
    def metres(radius: float | None) -> str:
        return "none" if pd.isna(radius) else distance(radius)  # type: ignore[arg-type]

    rows: dict[str, Callable[[Any], str]] = {
        "Budget": lambda row: number(row.budget),
        "Chance": _chance,
        "Nests left": _left,
        "Spent": lambda row: rough(row.cost),
        "Search within": lambda row: metres(row.search_radius),
        "Treat within": lambda row: metres(row.treat_radius),
        "Visits after": lambda row: row.follow_up.replace(" ", ", "),
        "Ranked share": lambda row: percent(row.share),
    }
    return pd.DataFrame({title: [*map(text, _best(optimum).itertuples())] for title, text in rows.items()})


def optimum_page(result: Result, optimum: Optimum) -> Page:
    run, past = optimum.run, optimum.tables["extra-area"]
    method = (
        f"The best plan at each budget was chosen on half of the fit's histories. It was then run on the other half, "
        f"up to {run['runs']:,} times and with new luck, so its score is not flattered by the choice. "
        "The brackets of a chance show only the luck of those runs, and a dip in the curve is luck too."
    )
    figures = [Panel(partial(curve, optimum, name), f"{name} against the budget") for name in ("chance", "nests")]
    names = {"year": "Year", "worked": "Worked", "extra": "Still needed", "missed": "Nests missed"}
    years = past[[*names]].map(number).assign(year=past.year.astype(str)).rename(columns=names)
    meaning = (
        "Areas are in hectares, and a cell counts once a year. The area still needed widens the year's work, and the "
        "finds so far, until it takes in every nest that was missed."
    )
    missing = [meaning, [Panel(partial(extra_area, optimum), "The area that was missing in each year")], years]
    sections = [
        Section("What more or less money buys", [method, figures, _by_budget(optimum)]),
        *([Section("The area that was missing", missing)] if len(past) else []),  # type: ignore[arg-type]
        *([Section("Notes", run["notes"])] if run["notes"] else []),
    ]
    subtitle = (
        f"{result.run['study']}: to {period(run['end'])}. The plan is in plan.toml, which jinvade forecast accepts."
    )
    return Page("The best plan", subtitle, run["alarm"], opening(optimum), sections)
