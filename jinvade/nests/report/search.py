"""Where to look next: the words and the figure of a nest forecast."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jinvade.io.forecasts import Forecast
from jinvade.io.messages import count
from jinvade.io.results import Result
from jinvade.io.words import number
from jinvade.nests.report.heat import heat_map
from jinvade.report import style
from jinvade.report.page import Answer, Panel, Section
from jinvade.report.slider import distance


def answer(forecast: Forecast, finds_stand: bool) -> Answer:
    question, best = "Where should crews look next?", forecast.run["next_search"]
    known = " Finds that still stand are known already, and are left out." * finds_stand
    if not best["cells"]:
        return Answer(question, "No history has a nest that a search could find in the next step." + known)
    text = f"Searching the best {count(best['cells'], 'cell')} of {distance(best['cell'])}"
    text += f" should find {number(best['expected_finds'])} nests"
    text += "." if best["assumed_chance"] is None else f", if a search works with chance {best['assumed_chance']:g}."
    text += " No other cell is near a nest in any history." * (best["cells"] < best["cells_asked"])
    if best["few_draws"]:
        text += f" Of those cells, {best['few_draws']:,} rest on few draws, so their order is rough."
    return Answer(question, text + known)


def next_search(result: Result, forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """The best cells to search next, over the expected mature nests."""
    ax, cells = heat_map(result, ax=ax), forecast.tables["next-search"]
    ax.scatter(
        cells.x / 1000, cells.y / 1000, s=9, marker="s", facecolors="none", edgecolors=style.BLUE, linewidths=0.6
    )
    return style.prepared(ax, "Cells to search next, in blue")


def section(result: Result, forecast: Forecast) -> Section:
    cells = forecast.tables["next-search"].head(10)
    best = {
        "Rank": cells["rank"],
        "x": cells.x.map(number),
        "y": cells.y.map(number),
        "Expected finds": cells.expected_finds.map(number),
        "Few draws": np.where(cells.few_draws, "yes", "no"),
    }
    search = Panel(partial(next_search, result, forecast), "The best cells to search")
    return Section("Where to look next", [[search], pd.DataFrame(best), "The whole list is in next-search.csv."])
