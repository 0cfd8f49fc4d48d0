"""Reconstruct a hidden population from imperfect surveillance.

The functions here do what the commands do, and `read_study` and `sample` lead to arrays and back.
The models themselves are JAX functions in `jinvade.nests`, `jinvade.grid`, `jinvade.patches` and `jinvade.counts`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jinvade.errors import InputError, RunError

if TYPE_CHECKING:
    from jinvade import counts as counts
    from jinvade import grid as grid
    from jinvade import nests as nests
    from jinvade import patches as patches
    from jinvade import plot
    from jinvade.commands.arrays import read_study
    from jinvade.commands.calibrate import calibrate
    from jinvade.commands.check import check
    from jinvade.commands.compare import compare
    from jinvade.commands.example import example
    from jinvade.commands.fit import fit
    from jinvade.commands.forecast import forecast
    from jinvade.commands.init import init
    from jinvade.commands.optimise import optimise
    from jinvade.commands.report import write_report
    from jinvade.commands.sample import sample
    from jinvade.commands.validate import validate
    from jinvade.io.forecasts import Forecast
    from jinvade.io.results import Result, load

__version__ = "0.1.0"

# Imported on first use, so that `jinvade --help` need not wait for JAX.
_HOMES = {
    "Forecast": "jinvade.io.forecasts",
    "Result": "jinvade.io.results",
    "calibrate": "jinvade.commands.calibrate",
    "check": "jinvade.commands.check",
    "compare": "jinvade.commands.compare",
    "example": "jinvade.commands.example",
    "fit": "jinvade.commands.fit",
    "forecast": "jinvade.commands.forecast",
    "init": "jinvade.commands.init",
    "load": "jinvade.io.results",
    "optimise": "jinvade.commands.optimise",
    "read_study": "jinvade.commands.arrays",
    "sample": "jinvade.commands.sample",
    "validate": "jinvade.commands.validate",
    "write_report": "jinvade.commands.report",
}
__all__ = [
    "Forecast",
    "InputError",
    "Result",
    "RunError",
    "calibrate",
    "check",
    "compare",
    "example",
    "fit",
    "forecast",
    "init",
    "load",
    "optimise",
    "plot",
    "read_study",
    "sample",
    "validate",
    "write_report",
]


if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name in ("plot", "nests", "grid", "patches", "counts"):
            return import_module(f"jinvade.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'jinvade' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
