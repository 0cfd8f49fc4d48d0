"""The result of a fit, and the folder that holds it."""

import json
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jinvade.errors import InputError
from jinvade.io.folders import atomic_path, write_text

FORMAT = 1
FILES = ("parameters.csv", "trajectory.csv", "posterior.nc", "run.json")


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A fit. Printing it gives the summary in plain words, and a notebook shows it with figures and tables.

    Attributes:
        parameters: name, mean, sd, low, median, high, rhat, ess. Low and high are the 2.5% and 97.5% points.
        trajectory: date, quantity and the same columns. For nests, `no_nests` is the share of draws with none.
        posterior: The draws, whole histories and data, as an ArviZ DataTree.
        run: How the fit was made, and whether it converged.
    """

    parameters: pd.DataFrame
    trajectory: pd.DataFrame
    posterior: xr.DataTree
    run: dict[str, Any]

    @property
    def converged(self) -> bool:
        return self.run["converged"]

    @cached_property
    def parents(self) -> pd.DataFrame:
        """For a nest fit, the table of `parents.csv`: find, parent and chance."""
        # Found by name, as the models lie above io.
        family, fitted = (import_module(f"jinvade.nests.study.{name}") for name in ("family", "fitted"))
        return family.parents(fitted.opened(self))

    def __repr__(self) -> str:
        return self.run["summary"]

    def _repr_html_(self) -> str:
        return import_module("jinvade.commands.display").result_html(self)


def group(result: Result, name: str) -> xr.Dataset:
    return result.posterior.children[name].to_dataset()


def pooled(result: Result, name: str) -> np.ndarray:
    """A quantity's draws, one chain after another."""
    values = group(result, "posterior")[name].values
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def at_histories(result: Result, name: str) -> np.ndarray:
    """A quantity's draws that go with the stored histories."""
    stored = group(result, "histories")
    return group(result, "posterior")[name].values[stored.of_chain.values, stored.of_draw.values]


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a label that begins like a formula. An apostrophe before it keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def write_table(table: pd.DataFrame, path: Path) -> None:
    labels = {name: table[name].map(_as_text) for name in table if table[name].dtype.kind == "O"}
    with atomic_path(path) as temporary:
        table.assign(**labels).to_csv(temporary, index=False, float_format="%.9g")


def write_json(content: dict[str, Any], path: Path) -> None:
    write_text(path, json.dumps({"format": FORMAT} | content, indent=2, allow_nan=False) + "\n")


def write(result: Result, folder: Path) -> None:
    """Write each file whole, and run.json last."""
    tree = result.posterior.copy()
    tree.attrs["format"] = FORMAT
    encoding = {
        node.path: {
            name: {"zlib": True, "complevel": 1} for name, values in node.data_vars.items() if values.size > 1000
        }
        for node in tree.subtree
    }
    # Made in memory, because HDF5 reports a full disk badly.
    content = tree.to_netcdf(engine="h5netcdf", encoding=encoding)
    with atomic_path(folder / "posterior.nc") as temporary:
        temporary.write_bytes(content)
    write_table(result.parameters, folder / "parameters.csv")
    write_table(result.trajectory, folder / "trajectory.csv")
    write_json(result.run, folder / "run.json")


def load(folder: str | Path) -> Result:
    """Open the folder that a fit wrote."""
    folder = Path(folder)
    if missing := [name for name in FILES if not (folder / name).is_file()]:
        raise InputError(f"{folder} has no {missing[0]}. Name a folder that a fit has finished writing.")
    try:
        run = json.loads((folder / "run.json").read_text("utf-8"))
        if run["format"] > FORMAT:
            raise InputError(f"{folder} was written by a newer jinvade (format {run['format']}). Upgrade to open it.")
        with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as tree:
            posterior = tree.load()
        tables = pd.read_csv(folder / "parameters.csv"), pd.read_csv(folder / "trajectory.csv", dtype={"date": str})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} holds a damaged file ({error}). Write it again with fit --resume.") from error
    return Result(*tables, posterior, run)
