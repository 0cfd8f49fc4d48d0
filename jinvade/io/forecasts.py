"""The result of a forecast, and the folder that holds it."""

from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jinvade.io.gpx import write_areas
from jinvade.io.maps import write_features
from jinvade.io.results import write_json, write_table


@dataclass(frozen=True, repr=False, eq=False)
class Forecast:
    """A forecast. Printing it gives the summary in plain words, and a notebook shows it with figures and tables.

    Attributes:
        trajectory: plan, date, quantity, and the columns of a fit's trajectory.
        tables: The other tables, by the names of their files.
        run: The settings, and the answers that are single numbers.
        shapes: For the tables that are also maps, the GeoJSON geometry of each row.
    """

    trajectory: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    run: dict[str, Any]
    shapes: dict[str, np.ndarray] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self.run["summary"]

    def _repr_html_(self) -> str:
        return import_module("jinvade.commands.display").forecast_html(self)


def write_tables(tables: dict[str, pd.DataFrame], shapes: dict[str, np.ndarray], folder: Path) -> None:
    """Each as CSV, and those with shapes as GeoJSON too. What an earlier run left of the others is removed."""
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")
        if name in shapes:
            write_features(folder / f"{name}.geojson", shapes[name], table.drop(columns="outline", errors="ignore"))
        else:
            (folder / f"{name}.geojson").unlink(missing_ok=True)


def write(forecast: Forecast, folder: Path) -> None:
    """Write each file whole, and forecast.json last."""
    write_tables({"trajectory": forecast.trajectory} | forecast.tables, forecast.shapes, folder)
    if "search-areas" in forecast.shapes:
        write_areas(folder / "search-areas.gpx", forecast.shapes["search-areas"], forecast.tables["search-areas"])
    else:
        (folder / "search-areas.gpx").unlink(missing_ok=True)
    write_json(forecast.run, folder / "forecast.json")
