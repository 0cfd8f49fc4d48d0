"""Figures and words for the trajectory of a forecast, in which some values may be only bounds."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from jinvade.errors import InputError
from jinvade.io.forecasts import Forecast
from jinvade.io.messages import suggest
from jinvade.io.words import chance, interval, number, percent
from jinvade.report import style
from jinvade.report.page import Panel

_POINTS = ["low", "median", "high"]
EDGES = ("north", "south", "east", "west")
TITLES = {
    "mature": "Mature nests",
    "immature": "Immature nests",
    "absent": "The chance that nothing is left",
    "invaded": "Invaded cells",
    "recorded": "Cells with a record",
    "unrecorded": "Cells invaded but not recorded",
    "occupied": "The share of patches occupied",
    "finds": "Finds so far",
    "area": "Hectares worked so far",
    "cost": "Cost so far",
    **{side: f"{side.title()} edge, in km (up is outward)" for side in EDGES},
}


def bounded(row: Mapping[Any, Any]) -> str:
    """A median and its interval, saying which are only bounds."""
    if not row.get("outgrown"):
        return interval(row) if np.isfinite(row["median"]) else "none"
    low, median, high = (
        number(row[name]) if np.isfinite(row[name]) else f"at least {number(row[f'{name}_bound'])}" for name in _POINTS
    )
    return f"{median} ({low} to {high})" if np.isfinite(row["low"]) else median


def absence(row: Mapping[Any, Any]) -> str:
    """The chance that nothing is left, from a row of "absent"."""
    if not row.get("outgrown"):
        return chance(row["mean"])
    return f"between {percent(row['mean_bound'])} and {percent(row['mean_bound'] + row['outgrown'])}"


def forecast(result: Forecast, quantity: str = "mature", *, ax: Axes | None = None) -> Axes:
    """One quantity under each plan. Where runs outgrew their capacity, a dashed line shows a bound on the median."""
    rows = result.trajectory[result.trajectory.quantity == quantity]
    if rows.empty:
        raise InputError(f'The forecast has no "{quantity}". {suggest(quantity, result.trajectory.quantity.unique())}')
    ax = style.prepared(ax, TITLES.get(quantity, quantity.title()))
    scale = 1000 if quantity in EDGES else 1
    yearly = rows.date.str.isdigit().all()
    for k, (plan, own) in enumerate(rows.groupby("plan", sort=False)):
        dates = own.date.astype(int) if yearly else pd.to_datetime(own.date).to_numpy()
        colour = style.COLOURS[k % len(style.COLOURS)]
        if quantity == "absent":
            ax.plot(dates, own["mean"], color=colour, label=f" {plan}")
        else:
            # The blank keeps a name that begins with an underscore in the legend.
            style.band(ax, dates, own[_POINTS].to_numpy().T / scale, colour, f" {plan}")
        if "outgrown" in own:
            point = "mean" if quantity == "absent" else "median"
            ax.plot(dates, own[f"{point}_bound"].where(own[point].isna()) / scale, "--", color=colour)
    style.plain_numbers(ax.yaxis)
    if quantity in ("mature", "immature"):
        style.count_axis(ax)
    elif quantity == "absent":
        ax.set_ylim(-0.02, 1.02)
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.yaxis.set_inverted(quantity in ("south", "west"))
    (style.year_axis if yearly else style.date_axis)(ax)
    style.legend(ax)
    return ax


def panels(result: Forecast, *quantities: str) -> list[Panel]:
    """Of those quantities that the forecast has."""
    shown = [name for name in quantities if (result.trajectory.quantity == name).any()]
    return [Panel(partial(forecast, result, name), f"{name} under each plan") for name in shown]
