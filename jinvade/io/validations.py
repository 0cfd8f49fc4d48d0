"""The result of a hindcast, and the folder that holds it."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from jinvade.io.results import Result, write_json, write_table

RECORD = "validation.json"


@dataclass(frozen=True, repr=False, eq=False)
class Validation:
    """A hindcast. Printing it gives the verdict in plain words, and a notebook shows it with its tables.

    Attributes:
        fit: The fit to the earlier data, which `forecast` accepts.
        tables: "numbers", "scores" and "places", as in the files of those names.
        run: The settings, and the verdicts under "number" and "place".
    """

    fit: Result
    tables: dict[str, pd.DataFrame]
    run: dict[str, Any]

    def __repr__(self) -> str:
        return self.run["summary"]

    def _repr_html_(self) -> str:
        return import_module("jinvade.commands.display").validation_html(self)


def write(validation: Validation, folder: Path) -> None:
    """Write each file whole, and validation.json last."""
    for name, table in validation.tables.items():
        write_table(table, folder / f"{name}.csv")
    write_json(validation.run, folder / RECORD)
