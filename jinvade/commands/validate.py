"""Fit a study to a date, run the fit on, and score it against what was found later."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from jinvade.commands.fit import Request, fit_all, open_request
from jinvade.commands.forecast import MAX_DRAWS, provenance
from jinvade.commands.models import study_of
from jinvade.commands.saved_runs import CHECKPOINT
from jinvade.commands.studies import StudyLike, open_study, output
from jinvade.errors import InputError, RunError
from jinvade.io import results, validations
from jinvade.io.folders import write_text
from jinvade.io.study import load_study
from jinvade.report import hindcasts
from jinvade.study import scores
from jinvade.study.hindcast import Later

FIT = "fit"
_UNCONVERGED = (
    "The fit has NOT CONVERGED, so this verdict may be wrong either way. Run the same command with --resume and more "
    "--minutes."
)


def _read(request: Request, until: str, resume: bool, reach: float | None) -> tuple[Request, Later]:
    """The request with its study opened up to the date, and the rest of that study."""
    whole = load_study(request.study)
    model = whole.content.get("model", "nests")
    if not (read_later := getattr(study_of(model, f"{whole.source}: model"), "read_later", None)):
        raise InputError(
            f"{whole.source}: a {model} study has no spread in time and place to forecast, so it cannot be validated "
            "on later data. Use jinvade calibrate to test its fit on simulated data."
        )
    if reach is not None and model != "nests":
        raise InputError(f"--reach: has no meaning for a {model} study. Leave it out.")
    try:
        opened = open_request(request, resume, until)
    except InputError as error:
        if not str(error).startswith("--"):
            open_study(request.study, request.priors)  # a fault of the whole study is not the date's
            raise InputError(f"With only the data up to {until}: {error} Or give a later --until.") from None
        raise
    if request.priors:
        whole.change("priors", request.priors)
    options = {} if reach is None else {"reach": reach}
    return request._replace(opened=opened), read_later(whole, opened[1], **options)


def validate(
    study: StudyLike,
    until: str | int | date,
    out: str | Path | None = None,
    *,
    draws: int = 1000,
    reach: float | None = None,
    priors: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    **options: Any,
) -> validations.Validation:
    """Fit a study to a date, run on under the later effort, and score the later finds beside simple rivals.

    Args:
        study: A study of nests, a grid or patches: a file, or a mapping whose tables may be data frames.
        until: A day, a month or a year. Only the steps that have ended by its last day are fitted.
        out: The folder for the tables and the report, with the fit in its folder `fit`.
        draws: The fewest runs from that date to the end of the study.
        reach: For nests, the metres within which later work may have been sent out to a later find. By default the
            effort shows it. 0 says that all work was planned beforehand.
        options: Those of `fit`, as `priors`, `resume`, `overwrite` and `progress` are.
    """
    if not 100 <= draws <= MAX_DRAWS:
        raise InputError(f"--draws: {draws} is out of range. Give a number from 100 to {MAX_DRAWS:,}.")
    if out is not None and any((Path(out) / name).exists() for name in ("run.json", CHECKPOINT, "forecast.json")):
        raise InputError(f"{out} holds a fit or a forecast, whose report this would replace. Choose another folder.")
    day = until.isoformat()[:10] if isinstance(until, date) else str(until).strip()
    request, later = _read(Request(study, None if out is None else Path(out) / FIT, priors), day, resume, reach)
    with output(out, False, resume=resume, overwrite=overwrite) as (folder, _):
        ((_, result),) = fit_all([request], resume=resume, overwrite=overwrite, progress=progress, **options)
        if isinstance(result, RunError):
            raise result
        if folder:  # any earlier verdict is not of this fit
            (folder / validations.RECORD).unlink(missing_ok=True)
        with output(None, progress) as (_, log):
            hindcast = later.hindcast(result, result.run["seed"], draws, log)
        numbers = scores.of_numbers(hindcast.numbers, hindcast.dates)
        run: dict[str, Any] = provenance(result, result.run["seed"])
        run |= {"format": results.FORMAT, "study": result.run["study"]}
        run |= {"until": hindcast.until, "end": hindcast.dates[-1], **hindcasts.verdicts(numbers, hindcast.scores)}
        run |= hindcast.settings | {"alarm": None if result.converged else _UNCONVERGED}
        page = hindcasts.page(hindcast, numbers, run)
        run["summary"] = page.summary
        tables = {"numbers": numbers, "scores": hindcast.scores, "places": hindcast.places}
        validation = validations.Validation(result, tables, run)
        if folder:
            write_text(folder / "report.html", page.html())
            validations.write(validation, folder)
    return validation
