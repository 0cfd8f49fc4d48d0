"""The page of a count forecast."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jinvade.io.forecasts import Forecast
from jinvade.io.messages import listing
from jinvade.io.results import Result
from jinvade.io.words import joined
from jinvade.report import style
from jinvade.report.page import Answer, Opening, Page, Panel, Section

_FEW_DRAWS = 20


def narrowing(forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """The expected sd of the size after more censuses, for the six colonies that gain the most from one.

    Args:
        forecast: A forecast of the count model.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    table = forecast.tables["narrowing"]
    ax = style.prepared(ax, "How further censuses narrow a size", xlabel="more censuses", ylabel="typical error (sd)")
    for colour, colony in zip(style.COLOURS, table[table.censuses == 1].nlargest(6, "gain").colony, strict=False):
        own = table[table.colony == colony]
        ax.plot(own.censuses, own.sd, "o-", color=colour, markersize=3, label=f" {colony}")
    ax.set_ylim(0)
    style.legend(ax, ncols=2)
    return ax


def forecast_figures(forecast: Forecast) -> list[Panel]:
    return [Panel(partial(narrowing, forecast), "The expected sd against further censuses")]


def _next_colony(table: pd.DataFrame) -> Answer:
    question = "Which colony should be opened next?"
    best = table.query("censuses == 1 and gain > 0").nlargest(5, "gain")
    if best.empty:
        return Answer(question, "None stands out: one more census is not expected to narrow any size.")
    first = best.iloc[0]
    tied = best.colony[first.gain - best.gain <= 2 * np.hypot(first.sd_error, best.sd_error)]
    text = joined([*map(str, tied)], "or") + ", which are too close to tell apart" * (len(tied) > 1)
    text += ". One more census should do most for these sizes, by cutting their typical error (sd):"
    lines = [f"{r.colony}: from {r.sd + r.gain:.1f} to {r.sd:.1f} individuals." for r in best.itertuples()]
    return Answer(question, text, tuple(lines))


def forecast_page(result: Result, forecast: Forecast) -> Page:
    table = forecast.tables["narrowing"]
    best = table[table.censuses == 1].sort_values("gain", ascending=False).colony
    sds = table.pivot(index="colony", columns="censuses", values="sd").loc[best]
    sds = sds.map(lambda sd: "unknown" if np.isnan(sd) else f"{sd:.1f}")
    few = table.colony[table.effective_draws < _FEW_DRAWS].unique()
    rough = f"The forecast for {listing(few, 8)} rests on few simulations, so it may promise too much."
    shown = {"Colony": sds.index} | {f"+{k}" if k else "Now": sds[k].values for k in sds}
    parts = [
        "Each figure is the typical error (standard deviation) that the size is expected to have, in individuals. "
        "Nothing more is removed, unless every catch so far was.",
        forecast_figures(forecast),
        pd.DataFrame(shown),
    ]
    opening = Opening([], [_next_colony(table)], [rough] * bool(len(few)))
    sections = [Section("With one to five more censuses", parts)]
    return Page("Which colony to open next", f"{result.run['study']}.", forecast.run["alarm"], opening, sections)
