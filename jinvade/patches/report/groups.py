"""Each group's number of occupied patches and its likeliest state, year by year (the paper's Fig. S17)."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from jinvade.io.results import Result, group
from jinvade.io.words import chance
from jinvade.patches.study.fitted import occupied_table, patches_of
from jinvade.report import style
from jinvade.report.page import Panel, Section

_MAX_GROUPS = 12


def _by_year(ax: Axes, years: np.ndarray, values: np.ndarray, least: int, **shades: object) -> None:
    rows = least - 0.5 + np.arange(values.shape[1] + 1)
    ax.pcolormesh(np.append(years, years[-1] + 1) - 0.5, rows, values.T, **shades)  # type: ignore[arg-type]
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))


def _numbers(rows: pd.DataFrame, column: str, title: str, *, ax: Axes) -> Axes:
    chances = rows.pivot(index="date", columns="occupied", values=column)
    style.prepared(ax, title, ylabel="patches occupied")
    _by_year(ax, chances.index.to_numpy(), chances.to_numpy(), 0, cmap="Blues", norm=colors.PowerNorm(0.5, 0, 1))
    ax.figure.colorbar(ax.collections[0], ax=ax, format=ticker.PercentFormatter(1), ticks=[0, 0.1, 0.5, 1])
    return ax


def _likeliest(years: np.ndarray, states: np.ndarray, title: str, *, ax: Axes) -> Axes:
    style.prepared(ax, title, ylabel="patches, in order")
    shades = colors.ListedColormap(["#f2f5f8", style.BLUE]).with_extremes(bad=style.GREY)
    _by_year(ax, years, states, 1, cmap=shades, vmin=0, vmax=1)
    ax.invert_yaxis()
    return ax


def section(result: Result) -> Section:
    constants, table, patches = group(result, "constant_data"), occupied_table(result), patches_of(result)
    groups, years, filtering = list(patches.groupby(["g", "group"])), constants.year.values, "filtered" in table
    text = "The shade is the chance that just so many patches were occupied in that year, given all visits."
    if filtering:
        least = chance(float(constants.likeliest_chance.min()))
        text += (
            " Beside it are the same chances from the visits so far alone, at the parameters' medians, and then each "
            "year's likeliest pattern from those visits, with its occupied patches in blue. Other patterns are "
            f"possible: in the least certain year this one has a chance of {least}."
        )
    text += f" The first {_MAX_GROUPS} groups of {len(groups)} are shown." * (len(groups) > _MAX_GROUPS)
    panels = []
    for (_, name), own in groups[:_MAX_GROUPS]:
        rows, of = table[table.group == name], f"{name}: " * (len(groups) > 1)
        drawn = {f"{of}all visits": partial(_numbers, rows, "chance")}
        if filtering:
            drawn[f"{of}visits so far"] = partial(_numbers, rows, "filtered")
            drawn[f"{of}likeliest pattern"] = partial(_likeliest, years, constants.likeliest.values[:, own.index])
        panels.append(
            [Panel(partial(draw, title), f"Occupancy by year, {title}", True) for title, draw in drawn.items()]
        )
    return Section("The number of occupied patches", [text, *(panels if filtering else [[own[0] for own in panels]])])
