"""Figures and words for the trajectory of a forecast, in which some values may be only bounds."""

from collections.abc import Mapping
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from jinvade.errors import InputError
from jinvade.io.forecasts import Forecast
from jinvade.io.messages import suggest
from jinvade.io.words import amount, chance_between, interval, number, rounded
from jinvade.report import style
from jinvade.report.page import Panel

_LEVELS = {"low": 0.025, "median": 0.5, "high": 0.975}
EDGES = ("north", "south", "east", "west")
_FALLING = ("south", "west")  # as they move outward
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


def known(row: Mapping[Any, Any]) -> list[float]:
    """The low, median and high points. Where runs outgrew the simulation, a point may be a bound, or NaN.

    If so many outgrew it that one of those runs could be the point, its bound would tell only of --most-nests.
    """
    outgrown = row.get("outgrown", 0)
    if outgrown and row["quantity"] in EDGES:
        outgrown /= 1 - row["no_nests"]
    outward = -1 if row.get("quantity") in _FALLING else 1
    return [
        row[f"{name}_bound"] if np.isnan(row[name]) and 0 < outgrown < 1 - level else row[name]
        for name, level in zip(_LEVELS, [*_LEVELS.values()][::outward], strict=True)
    ]


def is_known(row: Mapping[Any, Any]) -> bool:
    """Whether a count has a median, or a bound on it that says something."""
    return bool(np.isfinite(row["median"]) or known(row)[1] > 0)


def bounded(row: Mapping[Any, Any], unit: str = "") -> str:
    """A median and its interval, saying what is only a bound and what is not known."""
    if not row.get("outgrown"):
        return interval(row, unit) if np.isfinite(row["median"]) else "none"
    if not is_known(row):
        return "unknown"
    values = known(row)
    least, middle, most = (rounded(value, np.nan_to_num(values[2] - values[0], nan=np.inf)) for value in values)
    text, exact = amount(number(middle), unit), np.isfinite(row["median"])
    if np.isnan(most):
        return f"{text} ({number(least)} or more, with no known upper limit)" if exact else f"{text} (or far more)"
    ends = f"{number(least)} to {number(most)}" + " or more" * bool(np.isnan(row["high"]))
    return f"{'' if exact else 'about '}{text} ({ends})"


def _chances(row: Mapping[Any, Any]) -> tuple[float, float]:
    """The least and the most that the chance in a row of "absent" can be."""
    return (row["mean_bound"], row["mean_bound"] + row["outgrown"]) if row.get("outgrown") else (row["mean"],) * 2


def absence(row: Mapping[Any, Any]) -> str:
    """The chance that nothing is left, from a row of "absent"."""
    return chance_between(*_chances(row))


def _draw_plan(ax: Axes, rows: pd.DataFrame, dates: np.ndarray, colour: str) -> np.ndarray:
    """Returns the near end of the band at the dates where its far end is not known, and elsewhere NaN."""
    quantity, records = rows.quantity.iloc[0], rows.to_dict("records")
    if quantity == "absent":
        low, median, high = np.transpose([*map(_chances, records)])[[0, 0, 1]]
    else:
        low, median, high = np.transpose([*map(known, records)]) / (1000 if quantity in EDGES else 1)
    exact = rows["mean" if quantity == "absent" else "median"].notna()
    # The blank keeps a name that begins with an underscore in the legend.
    style.band(ax, dates, np.array([low, np.where(exact, median, np.nan), high]), colour, f" {rows.plan.iloc[0]}")
    shown = np.isfinite(median)
    if (shown & ~exact).any():
        ax.plot(dates, median, "--", color=colour, linewidth=1)
    if shown.any() and not shown[-1] and records[-1].get("outgrown"):
        last = dates[shown][-1], median[shown][-1]
        ax.plot(*last, "^", color=colour, label=" then too many to simulate", clip_on=False)
    endless = shown & np.isnan(low + high)
    return np.where(endless | np.append(endless[1:], False), high if quantity in _FALLING else low, np.nan)


def forecast(result: Forecast, quantity: str = "mature", *, ax: Axes | None = None) -> Axes:
    """One quantity under each plan.

    Where runs outgrew the simulation, a dashed line is a bound on the median, and a band with no known end runs off
    the figure. Once most runs have outgrown it, the line ends in an arrowhead.
    """
    rows = result.trajectory[result.trajectory.quantity == quantity]
    if rows.empty:
        raise InputError(f'The forecast has no "{quantity}". {suggest(quantity, result.trajectory.quantity.unique())}')
    ax = style.prepared(ax, TITLES.get(quantity, quantity.title()))
    yearly, open_bands = rows.date.str.isdigit().all(), []
    for (_, own), colour in zip(rows.groupby("plan", sort=False), cycle(style.COLOURS)):
        dates = own.date.to_numpy(int) if yearly else pd.to_datetime(own.date).to_numpy()
        open_bands.append((dates, _draw_plan(ax, own, dates, colour), colour))
    style.plain_numbers(ax.yaxis)
    if quantity in ("mature", "immature"):
        style.count_axis(ax)
    elif quantity == "absent":
        ax.set_ylim(-0.02, 1.02)
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.yaxis.set_inverted(quantity in _FALLING)
    top = ax.set_ylim(ax.get_ylim())[1]
    for dates, near, colour in open_bands:
        ax.fill_between(dates, near, top, color=colour, alpha=0.22, linewidth=0)
    (style.year_axis if yearly else style.date_axis)(ax)
    style.legend(ax)
    return ax


def panels(result: Forecast, *quantities: str) -> list[Panel]:
    """Of those quantities that the forecast has."""
    shown = [name for name in quantities if (result.trajectory.quantity == name).any()]
    return [Panel(partial(forecast, result, name), f"{TITLES.get(name, name)}, under each plan") for name in shown]
