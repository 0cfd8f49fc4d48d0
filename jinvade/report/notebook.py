"""A fit or a forecast as a piece of HTML for a notebook: the verdict, the answers, a few figures and the tables.

The words are those of the stored summary, so they are what `print` gives, and no answer is worked out again.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinvade.io.forecasts import Forecast
from jinvade.io.results import Result
from jinvade.io.words import chance, number
from jinvade.report.forecasts import EDGES, TITLES, absence, bounded
from jinvade.report.page import Opening, Panel, template

_MOST = {"rows": 20, "details": 12, "panels": 4}
_FOLDED_ROWS, _DPI = 10, 120
# Rounding would turn these into other places or dates.
_EXACT = ("x", "y", "longitude", "latitude", "date")


class Table(NamedTuple):
    """The first rows of a table, as text. `whole` is the attribute that holds all `length` of them."""

    title: str
    shown: pd.DataFrame
    length: int
    whole: str
    folded: bool = False


def _estimate(row: Mapping[Any, Any]) -> str:
    if row.get("quantity") in EDGES and 0 < row["no_nests"] < 1:
        return f"{bounded(row)}, if there is a mature nest (chance {chance(1 - row['no_nests'])})"
    return bounded(row)


def _estimates(title: str, rows: pd.DataFrame, label: str, whole: str) -> Table:
    def measure(value: float, form: str) -> str:
        return "" if np.isnan(value) else format(value, form)

    cells = [
        (row[label], _estimate(row), measure(row["rhat"], ".3f"), measure(row["ess"], ",.0f"))
        for row in rows.head(_MOST["rows"]).to_dict("records")
    ]
    shown = pd.DataFrame(cells, columns=[label.title(), "Estimate", "R-hat", "Effective draws"])
    return Table(title, shown.loc[:, (shown != "").any()], len(rows), whole)


def _at_the_end(trajectory: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    end = trajectory.date.iloc[-1]
    return f"At the end of {end}", trajectory[trajectory.date == end]


def _plans(trajectory: pd.DataFrame) -> Table:
    title, rows = _at_the_end(trajectory)
    cells: dict[str, dict[str, str]] = {}
    for row in rows[~rows.quantity.isin(EDGES)].to_dict("records"):
        own, name = cells.setdefault(row["plan"], {"Plan": row["plan"]}), row["quantity"]
        own[TITLES.get(name, name)] = absence(row) if name == "absent" else bounded(row)
    return Table(title, pd.DataFrame([*cells.values()][: _MOST["rows"]]).fillna(""), len(cells), ".trajectory")


def _cell(value: Any, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:.9g}" if column in _EXACT else number(value)
    return str(value)


def _other(name: str, table: pd.DataFrame, folded: bool) -> Table:
    rows = table.drop(columns="outline", errors="ignore").head(_FOLDED_ROWS if folded else _MOST["rows"])
    shown = pd.DataFrame({column: [_cell(value, column) for value in rows[column].tolist()] for column in rows})
    return Table(name, shown, len(table), f'.tables["{name}"]', folded)


def _html(verdict: str, sound: bool, summary: str, panels: Sequence[Panel], tables: Sequence[Table]) -> str:
    opening = Opening.parse(summary.removeprefix(verdict))
    return template("notebook.html").render(
        verdict=verdict, sound=sound, opening=opening, panels=panels, tables=tables, most=_MOST, dpi=_DPI
    )


def of_fit(result: Result, panels: Sequence[Panel]) -> str:
    tables = [_estimates("Parameters", result.parameters, "name", ".parameters")]
    if len(result.trajectory):
        tables.append(_estimates(*_at_the_end(result.trajectory), "quantity", ".trajectory"))
    return _html(result.run["verdict"], result.converged, result.run["summary"], panels, tables)


def of_forecast(forecast: Forecast, panels: Sequence[Panel]) -> str:
    tables = [_plans(forecast.trajectory)] if len(forecast.trajectory) else []
    tables += [_other(name, table, folded=bool(tables)) for name, table in forecast.tables.items() if len(table)]
    verdict = forecast.run["alarm"] or "The fit behind this forecast has converged."
    return _html(verdict, not forecast.run["alarm"], forecast.run["summary"], panels, tables)
