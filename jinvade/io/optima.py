"""The result of a search for the best plan, and the folder that holds it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jinvade.io.folders import write_text
from jinvade.io.forecasts import write_tables
from jinvade.io.messages import as_toml
from jinvade.io.results import write_json, write_table

FORMAT = 1


@dataclass(frozen=True, repr=False, eq=False)
class Optimum:
    """The best plan that was found. Printing it gives the summary in plain words.

    Attributes:
        plan: The plan, which `forecast` takes.
        curve: The best plan and its rivals at each budget, scored on fresh runs.
        tables: The other tables, by the names of their files.
        run: The settings, and the summary.
        shapes: For the tables that are also maps, the GeoJSON geometry of each row.
    """

    plan: dict[str, Any]
    curve: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    run: dict[str, Any]
    shapes: dict[str, np.ndarray]

    def __repr__(self) -> str:
        return self.run["summary"]


def _write_plan(plan: dict[str, Any], folder: Path) -> None:
    effort = plan.get("effort")
    entry = effort if isinstance(effort, dict) else {"file": effort}
    if isinstance(frame := entry["file"], pd.DataFrame):
        write_table(frame, folder / "effort.csv")
        plan = plan | {"effort": entry | {"file": "effort.csv"}}
    sections = {name: keys for name, keys in plan.items() if isinstance(keys, dict) and name != "effort"}
    lines = [f"{key} = {as_toml(value)}" for key, value in plan.items() if key not in sections]
    for name, keys in sections.items():
        lines += ["", f"[{name}]", *(f"{key} = {as_toml(value)}" for key, value in keys.items())]
    write_text(folder / "plan.toml", "\n".join(lines) + "\n")


def write(optimum: Optimum, folder: Path) -> None:
    """Write each file whole, and optimise.json last."""
    _write_plan(optimum.plan, folder)
    write_tables({"curve": optimum.curve} | optimum.tables, optimum.shapes, folder)
    write_json(optimum.run, folder / "optimise.json")
