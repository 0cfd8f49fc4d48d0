"""Where to look next: the words, the figure and the tables of a nest forecast."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jinvade.io.forecasts import Forecast
from jinvade.io.messages import count
from jinvade.io.results import Result
from jinvade.io.words import number
from jinvade.nests.report.heat import heat_map
from jinvade.report import style
from jinvade.report.page import Answer, Panel, Section
from jinvade.report.slider import distance

_LISTED = 10


def _finds(expected: float) -> str:
    if expected < 0.01:
        return "next to nothing"
    rounded = number(float(f"{expected:.2g}"))
    return f"{rounded} nest{'s' * (rounded != '1')}"


def answer(forecast: Forecast, finds_stand: bool) -> Answer:
    question, best = "Where should crews look next?", forecast.run["next_search"]
    known = " Finds that still stand are known already, and are left out." * finds_stand
    if not best["cells"]:
        return Answer(question, "The fit expects no nest that a search could find in the next step." + known)
    areas = forecast.tables["search-areas"]
    text = f"In {count(len(areas), 'compact area')}, of {number(areas.hectares.sum())} hectares in all."
    text += f" A search there should find {_finds(areas.expected_finds.sum())} on average"
    text += "." if best["assumed_chance"] is None else f", if it works with chance {best['assumed_chance']:g}."
    text += f" The best {count(best['cells'], 'single cell')} of {distance(best['cell'])}, wherever they lie,"
    text += f" should give {_finds(best['expected_finds'])}."
    text += f" Searching everywhere would give {_finds(best['anywhere'])}."
    text += " No other cell has any real chance." * (best["cells"] < best["cells_asked"])
    if best["few_draws"] > best["cells"] / 5:
        text += f" The order of {best['few_draws']:,} of those cells is rough: a longer fit would steady it."
    return Answer(question, text + known)


def next_search(result: Result, forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """The areas to search next, over the expected mature nests."""
    import shapely

    ax, areas = heat_map(result, ax=ax), shapely.from_wkt(forecast.tables["search-areas"].outline.to_numpy(object))
    rings = [np.array(ring.coords) / 1000 for ring in shapely.get_rings(areas)]
    ax.add_collection(LineCollection(rings, colors=style.BLUE, linewidths=0.9, zorder=4), autolim=False)
    return style.prepared(ax, "Areas to search next, in blue")


def section(result: Result, forecast: Forecast) -> Section:
    areas = forecast.tables["search-areas"].head(_LISTED)
    columns = {"Area": "rank", "x": "x", "y": "y", "Hectares": "hectares", "Expected finds": "expected_finds"}
    table = pd.DataFrame({title: areas[name].map(number) for title, name in columns.items()})
    for_crews = ", and for a GIS or a receiver in search-areas.geojson and .gpx" * ("search-areas" in forecast.shapes)
    files = (
        f"x and y are the best cell of each area. All areas are in search-areas.csv{for_crews}. "
        "next-search.csv ranks single cells."
    )
    figure = Panel(partial(next_search, result, forecast), "The best areas to search")
    return Section("Where to look next", [[figure], table, files])
