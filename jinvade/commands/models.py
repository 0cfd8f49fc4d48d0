"""What each model's `study` and `report` packages offer to the commands, and where to find them."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

from matplotlib.axes import Axes

from jinvade.errors import InputError
from jinvade.inference.fitting import Fitting
from jinvade.io.forecasts import Forecast
from jinvade.io.progress import ProgressLog
from jinvade.io.results import Result
from jinvade.io.study import Study
from jinvade.report.page import Opening, Page, Panel
from jinvade.study.analysis import Analysis

MODELS = ("nests", "grid", "patches", "counts")
EXAMPLES = {"fire-ants": "nests", "hornets": "nests", "ragweed": "grid", "frogs": "patches", "queens": "counts"}


class StudyPackage(Protocol):
    """A model that can be validated also has `read_later(study, earlier_analysis)`, which gives a `hindcast.Later`."""

    FORECAST_OPTIONS: tuple[str, ...]

    def read_analysis(self, study: Study) -> Analysis: ...

    def draft_study(self, study: Study, entry: dict[str, Any]) -> list[str]:
        """The lines of a commented study for a table, which is given by its entry."""

    def write_example(self, name: str, folder: Path, seed: int) -> Path: ...

    def run_forecast(
        self, result: Result, plans: Sequence[str | Path | Mapping], seed: int, log: ProgressLog, **options: Any
    ) -> Forecast: ...


class ReportPackage(Protocol):
    """A model whose maps may have any cell size also has `check_map_cell(analysis, cell)`."""

    def draw_inputs(self, analysis: Analysis, ax: Axes) -> None: ...

    def opening(self, result: Result) -> Opening: ...

    def fit_page(self, result: Result) -> Page: ...

    def fit_figures(self, result: Result) -> list[Panel]:
        """The figures of the page that a notebook shows too."""

    def write_files(self, result: Result, folder: Path, map_cell: float | None) -> None:
        """The maps, and any tables of the model's own."""

    def forecast_page(self, result: Result, forecast: Forecast) -> Page: ...

    def forecast_figures(self, forecast: Forecast) -> list[Panel]:
        """The figures of the page that a notebook shows too."""


def _package(model: Any, part: str, where: str) -> object:
    if model not in MODELS:
        raise InputError(f'{where}: there is no model "{model}". Choose one of: {", ".join(MODELS)}.')
    return import_module(f"jinvade.{model}.{part}")


def study_of(model: Any, where: str = "model") -> StudyPackage:
    return cast(StudyPackage, _package(model, "study", where))


def fitting_of(data: object, priors: object) -> type[Fitting]:
    """That of the model whose `Data` and `Priors` these are."""
    model = next((m for m in MODELS if type(data).__module__.startswith(f"jinvade.{m}.")), None)
    if model is None or not isinstance(data, (package := import_module(f"jinvade.{model}")).Data):
        raise InputError(
            f"data: is a {type(data).__name__}, and not the Data of a model, such as jinvade.nests.Data. "
            "read_study gives that from a study."
        )
    if not isinstance(priors, package.Priors):
        kind = f"{type(priors).__module__.removesuffix('.parameters')}.{type(priors).__name__}"
        raise InputError(f"priors: is a {kind.removeprefix('builtins.')}, but these data need jinvade.{model}.Priors.")
    return import_module(f"jinvade.{model}.fitting").FITTING


def report_of(model: str) -> ReportPackage:
    return cast(ReportPackage, _package(model, "report", "model"))


def check_map_cell(model: str, cell: float | None, analysis: Analysis | None = None) -> None:
    """With the `analysis`, its size is checked too, so that no fit runs in vain."""
    if cell is None:
        return
    if not (check := getattr(report_of(model), "check_map_cell", None)):
        raise InputError(f"--map-cell: has no meaning for a {model} study. Leave it out.")
    if analysis:
        check(analysis, cell)
