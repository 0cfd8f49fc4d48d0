"""What each model offers to the commands, and where to find it."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from jinvade.errors import InputError
from jinvade.inference.calibration import Schedule
from jinvade.inference.chains import Run
from jinvade.inference.sampler import Sampler
from jinvade.io.forecasts import Forecast
from jinvade.io.results import Result
from jinvade.io.study import Study
from jinvade.report.page import Opening, Page
from jinvade.studies.progress import Reporter

MODELS = ("nests", "grid", "patches", "counts")
EXAMPLES = {"fire-ants": "nests", "hornets": "nests", "ragweed": "grid", "frogs": "patches", "queens": "counts"}


class Case(Protocol):
    """One study, read and checked. `problem` is what the samplers are given."""

    model: str
    problem: Any
    schedule: Schedule
    most_rows: float  # in all stored histories, where their size is not known beforehand

    @property
    def least_capacity(self) -> Any: ...

    @property
    def sampler(self) -> Sampler: ...

    @property
    def capacity(self) -> Any: ...

    @property
    def tidy(self) -> pd.DataFrame:
        """The main table as it was understood."""

    def for_fit(self, chains: int) -> Sampler: ...

    @property
    def method(self) -> dict[str, Any]:
        """How it is fitted, as run.json and the checkpoint record it."""

    def by_method(self, method: Mapping[str, Any]) -> "Case":
        """The same study, to be fitted as recorded."""

    def error(self, draws: dict[str, np.ndarray]) -> float:
        """The most that the method shifts a headline mean, in posterior standard deviations."""

    def sharper(self, run: Run) -> "Case | None":
        """The same study by a more accurate method, if the run shows that this one will not do."""

    def for_calibration(self) -> tuple[Sampler, Any]:
        """A sampler and its problem. It refuses priors that cannot be simulated from.

        A model may take options of its own, as keywords.
        """

    def histories(self, chains: int) -> int:
        """The most whole histories to hold of each chain: an even number."""

    def memory(self, chains: int) -> float:
        """Roughly the bytes that a fit's own arrays take at the start."""

    def check_map_cell(self, cell: float | None) -> None: ...

    def describe(self) -> str: ...

    def draw(self, ax: Axes) -> None:
        """The inputs as they were understood."""

    def label(
        self, draws: dict[str, np.ndarray], histories: dict[int, list]
    ) -> tuple[pd.DataFrame, pd.DataFrame, xr.DataTree]:
        """The parameters, the trajectory and the DataTree."""


class Model(Protocol):
    """The module `model` in each model's package of `jinvade.studies`."""

    FORECAST_OPTIONS: tuple[str, ...]

    def open_case(self, study: Study) -> Case: ...

    def draft(self, study: Study, table: dict[str, Any]) -> list[str]:
        """The lines of a commented study for a table, which is given by its entry."""

    def write_example(self, name: str, folder: Path, seed: int) -> Path: ...

    def opening(self, result: Result) -> Opening: ...

    def page(self, result: Result) -> Page: ...

    def write_files(self, result: Result, folder: Path, map_cell: float | None) -> None:
        """The maps, and any tables of the model's own."""

    def forecast(
        self, result: Result, plans: Sequence[str | Path | Mapping], seed: int, reporter: Reporter, **options: Any
    ) -> Forecast: ...

    def forecast_page(self, result: Result, forecast: Forecast) -> Page: ...


def model_of(name: Any, where: str = "model") -> Model:
    if name not in MODELS:
        raise InputError(f'{where}: there is no model "{name}". Choose one of: {", ".join(MODELS)}.')
    return cast(Model, import_module(f"jinvade.studies.{name}.model"))
