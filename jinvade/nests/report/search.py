"""Where to look next: the words, the map and the tables of a nest forecast."""

import pandas as pd
import shapely

from jinvade.io.forecasts import Forecast
from jinvade.io.messages import count
from jinvade.io.results import Result
from jinvade.io.words import amount, number, rough
from jinvade.nests.report.timelapse import latest
from jinvade.nests.study.fitted import opened
from jinvade.report import style
from jinvade.report.ground import distance
from jinvade.report.layers import Areas
from jinvade.report.page import Answer, Section

_LISTED = 10


def _finds(expected: float) -> str:
    return "next to nothing" if expected < 0.01 else amount(rough(expected), "nests")


def answer(forecast: Forecast, finds_stand: bool) -> Answer:
    question, best = "Where should crews look next?", forecast.run["next_search"]
    known = " Finds that still stand are known already, and are left out." * finds_stand
    if not best["cells"]:
        return Answer(question, "The fit expects no nest that a search could find in the next step." + known)
    areas = forecast.tables["search-areas"]
    text = f"In {count(len(areas), 'compact area')}, of {number(areas.hectares.sum())} hectares in all."
    text += f" A search there should find {_finds(areas.expected_finds.sum())} on average"
    text += (
        "." if best["assumed_chance"] is None else f", if it finds {100 * best['assumed_chance']:g}% of those there."
    )
    text += f" The best {count(best['cells'], 'single cell')} of {distance(best['cell'])}, wherever they lie,"
    text += f" should give {_finds(best['expected_finds'])}."
    text += f" Searching everywhere would give {_finds(best['anywhere'])}."
    text += " No other cell has any real chance." * (best["cells"] < best["cells_asked"])
    if best["few_draws"] > best["cells"] / 5:
        text += f" The order of {best['few_draws']:,} of those cells is rough: a longer fit would steady it."
    return Answer(question, text + known)


def section(result: Result, forecast: Forecast) -> Section:
    areas = forecast.tables["search-areas"]
    names = [f"Area {row.rank}: {_finds(row.expected_finds)} to find" for row in areas.itertuples()]
    shapes = Areas("Areas to search", shapely.from_wkt(areas.outline.to_numpy(object)), names, style.BLUE)
    columns = {"Area": "rank", "x": "x", "y": "y", "Hectares": "hectares", "Expected finds": "expected_finds"}
    table = pd.DataFrame({title: areas[name].head(_LISTED).map(number) for title, name in columns.items()})
    for_crews = ", and for a GIS or a receiver in search-areas.geojson and .gpx" * ("search-areas" in forecast.shapes)
    files = (
        f"x and y are the best cell of each area. All areas are in search-areas.csv{for_crews}. "
        "next-search.csv ranks single cells."
    )
    return Section("Where to look next", [latest(opened(result), shapes), *([table, files] if len(areas) else [])])
