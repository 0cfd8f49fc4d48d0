"""Run a fit forward under plans, and write the outcome."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinvade.commands.models import report_of, study_of
from jinvade.commands.studies import StudyLike, check_seed
from jinvade.errors import InputError
from jinvade.io import forecasts, results
from jinvade.io.folders import claim, write_text
from jinvade.io.progress import ProgressLog

MAX_DRAWS = 100_000


def check_ranges(seed: int, years: float | None, draws: int | None) -> None:
    check_seed(seed)
    if draws is not None and not 1 <= draws <= MAX_DRAWS:
        raise InputError(f"--draws: {draws} is out of range. Give a number from 1 to {MAX_DRAWS:,}.")
    if years is not None and not 0 < years < 10_000:
        raise InputError(f"--years: {years:g} is out of range. Give a number above 0.")


def writing_to(folder: Path | None, overwrite: bool) -> AbstractContextManager:
    if folder is None:
        return nullcontext()
    if any((folder / name).exists() for name in ("run.json", "checkpoint.npz")):
        raise InputError(f"{folder} holds a fit, whose files a forecast would replace. Choose another folder.")
    return claim(folder, resume=False, overwrite=overwrite, resumable=False)


def provenance(result: results.Result, seed: int) -> dict[str, Any]:
    alarm = "The fit behind this forecast has NOT CONVERGED, so all of it may be wrong. Resume that fit first."
    return {
        "model": result.run["model"],
        "seed": seed,
        "fit": {name: result.run[name] for name in ("converged", "seed", "sweeps", "inputs")},
        "versions": {name: version(name) for name in ("jinvade", "jax")},
        "alarm": None if result.converged else alarm,
    }


def forecast(
    fit: results.Result | str | Path,
    plans: StudyLike | Sequence[StudyLike] = (),
    out: str | Path | None = None,
    *,
    seed: int = 0,
    years: float | None = None,
    draws: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **options: Any,
) -> forecasts.Forecast:
    """Continue a fit's own histories under each plan, and compare the plans.

    Args:
        fit: A result, or its folder.
        plans: Plan files, or mappings of the same shape. Without any, the model's default plans are used.
        out: The folder for the tables, the maps and the report. Without one, nothing is written.
        years: How far to run. The default is 3 for nests and grid, and 50 for patches.
        draws: The fewest runs of each plan: 400 for nests and grid, 2,000 for patches, and 100 for counts.
        options: For nests: `chance` (0.95), for the date of absence and the area that holds all nests; `boundary`, a
            file of polygons; `search_cells` (100) or `search_budget`; `search_area`, the most hectares in one
            area of that search; and `most_nests` (1,000,000) in one run.
    """
    check_ranges(seed, years, draws)
    result = fit if isinstance(fit, results.Result) else results.load(fit)
    model, folder = study_of(result.run["model"]), None if out is None else Path(out)
    given = {name: value for name, value in (options | {"years": years, "draws": draws}).items() if value is not None}
    if unknown := [name for name in given if name not in model.FORECAST_OPTIONS]:
        raise InputError(
            f"--{unknown[0].replace('_', '-')}: has no meaning for a {result.run['model']} fit. Leave it out."
        )
    plans = [plans] if isinstance(plans, str | Path | Mapping) else list(plans)
    with ProgressLog(progress) as log, writing_to(folder, overwrite):
        outcome = model.run_forecast(result, plans, seed, log, **given)
        outcome.run.update(provenance(result, seed), format=results.FORMAT)
        page = report_of(result.run["model"]).forecast_page(result, outcome)
        outcome.run["summary"] = page.summary
        if folder:
            write_text(folder / "report.html", page.html())
            forecasts.write(outcome, folder)
    return outcome
