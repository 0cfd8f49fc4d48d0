"""Fit a study: run its chains, keep checkpoints, and label and write the results."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jinvade.commands import saved_runs
from jinvade.commands.models import check_map_cell, report_of
from jinvade.commands.report import write_pages
from jinvade.commands.sampling import MAX_CHAINS, Job, Sampling, check_options
from jinvade.commands.studies import (
    StudyLike,
    check_memory,
    default_chains,
    open_as_begun,
    output,
)
from jinvade.errors import InputError, RunError
from jinvade.inference.devices import workers
from jinvade.inference.moves import DIVERGENCES
from jinvade.inference.runs import Run
from jinvade.io import results
from jinvade.io.study import Study
from jinvade.study.analysis import Analysis
from jinvade.study.summaries import approximation, judged

_GOING_ON = " To go on from here, run the same fit with --resume and more --minutes."


def labelled(
    given: Study, analysis: Analysis, draws: dict[str, np.ndarray], histories: dict[int, list], record: dict[str, Any]
) -> results.Result:
    """The result of some draws. `record` says how they were made, and the study's part of run.json is added to it."""
    parameters, trajectory, posterior = analysis.label(draws, histories)
    posterior.attrs = {"model": analysis.model, "study": given.text, "inference_library": "jinvade"}
    record = {"format": results.FORMAT, "model": analysis.model, "study": Path(given.source).name} | record
    record |= {"notes": given.notes, "understood": analysis.describe()}
    result = results.Result(parameters, trajectory, posterior, record)
    record["summary"] = f"{record['verdict']}\n\n{report_of(analysis.model).opening(result)}"
    return result


def _result(given: Study, job: Job[Analysis], run: Run, ess: float, interrupted: bool) -> results.Result:
    analysis, warm_up = job.fitting, job.fitting.sampler.warm_up
    draws = analysis.unpadded(run.kept(warm_up))
    verdict, error = judged(analysis.sampler, run, ess), analysis.error(draws)
    headline = {
        name: {key: value if np.isfinite(value) else None for key, value in mixing._asdict().items()}
        | {"trusted": name in verdict.sound}
        for name, mixing in run.mixing.items()
    }
    record = {
        "converged": verdict.converged,
        "interrupted": interrupted,
        "seconds": round(run.seconds, 1),
        "sweeps": run.sweeps,
        "burn_in": run.burn_in(warm_up) // run.thin * run.thin,
        "thin": run.thin,
        **job.identity,
        "method": analysis.method | {"error": round(error, 4)},
        "ess": ess,
        "headline": headline,
        "divergences": int(np.nansum(draws.get(DIVERGENCES, 0))),
        "capacity": run.capacity._asdict(),
        "precision": np.dtype(jax.dtypes.canonicalize_dtype(float)).name,
        "versions": {name: version(name) for name in ("jinvade", "jax", "jaxlib", "numpyro", "numpy")},
        "devices": [f"{device.device_kind} {device.id}" for device in jax.devices()],
        "workers": workers(),
        "verdict": verdict.text + _GOING_ON * (not verdict.converged) + approximation(error) * run.trusted(warm_up),
    }
    return labelled(given, analysis, draws, run.kept_histories(warm_up), record)


class Request(NamedTuple):
    """One fit of several. `name` goes before its notes. `opened` is from `open_request`, if that has been called."""

    study: StudyLike
    out: str | Path | None
    priors: Mapping[str, Any] | None
    name: str = ""
    opened: tuple[Study, Analysis, int] | None = None


def open_request(request: Request, resume: bool, until: str | None = None) -> tuple[Study, Analysis, int]:
    """The study as given and as understood, and the reading by which its run goes."""
    reading = saved_runs.reading_of(Path(str(request.out))) if resume else saved_runs.READING
    return *open_as_begun(request.study, request.priors, reading, until), reading


def fit_all(
    requests: Sequence[Request],
    *,
    seed: int | None = None,
    chains: int | None = None,
    ess: float = 400,
    minutes: float | None = None,
    sweeps: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    map_cell: float | None = None,
    save_every: float = 30,
    progress: bool = False,
) -> Iterator[tuple[int, results.Result | RunError]]:
    """The number and the outcome of each, as they finish. The options are those of `fit`, and all are checked first."""
    began, studies = time.monotonic(), []
    for request in requests:
        if resume and (overwrite or request.out is None):
            raise InputError("--resume needs the --out folder of an earlier run, and cannot go with --overwrite.")
        given, analysis, reading = request.opened or open_request(request, resume)
        # Before the folder is made, and again once a checkpoint has said how many chains there are.
        likely = MAX_CHAINS if resume else default_chains(analysis)
        check_options(seed or 0, likely if chains is None else chains, ess, minutes)
        check_map_cell(analysis.model, map_cell, analysis)
        studies.append((given, analysis, reading))
    with ExitStack() as held:
        log, jobs = held.enter_context(output(None, progress))[1], []
        for (_, out, _, name, _), (given, analysis, reading) in zip(requests, studies, strict=True):
            folder = held.enter_context(output(out, False, resume=resume, overwrite=overwrite))[0]
            stored = saved_runs.read_run(Path(out)) if resume and out is not None else None
            usual = stored[1] if stored else {"seed": 0, "chains": default_chains(analysis)}
            identity = {"seed": usual["seed"] if seed is None else seed, "chains": chains or usual["chains"]}
            check_options(identity["seed"], identity["chains"], ess, minutes)
            check_memory(given.source, analysis, identity["chains"])
            job = Job(analysis, identity | {"inputs": given.hashes, "reading": reading}, folder=folder, name=name)
            if stored:
                saved_runs.check_same(Path(str(out)), stored[1], job.identity)
                job.fitting = analysis.by_method(stored[1].get("method", {"name": "exact"}))
                job.stored, job.padding = stored, stored[1].get("padding")
            elif resume:
                log.note(f"{out} holds no checkpoint yet, so the run starts from the beginning.")
            for note in given.notes:
                log.note(f"{name}Note: {note}")
            jobs.append(job)
        for job in jobs:
            job.seconds = 60 * (minutes or np.inf) - (time.monotonic() - began) / len(jobs)
        for job, run, interrupted in Sampling(ess, log, sweeps, save_every)(jobs):
            if isinstance(run, RunError):
                yield jobs.index(job), run
                continue
            log.update(f"{job.name}Summarising")
            result = _result(studies[jobs.index(job)][0], job, run, ess, interrupted)
            if job.folder:
                results.write(result, job.folder)
                write_pages(result, job.folder, map_cell)
            yield jobs.index(job), result


def fit(
    study: StudyLike,
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    chains: int | None = None,
    ess: float = 400,
    minutes: float | None = None,
    sweeps: int | None = None,
    priors: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    map_cell: float | None = None,
    save_every: float = 30,
    progress: bool = False,
) -> results.Result:
    """Fit a study until every headline quantity has R-hat < 1.01 and `ess` effective draws, in bulk and tails.

    Check `converged`. After Ctrl-C it returns what was drawn, with `run["interrupted"]` set.

    Args:
        study: A study file, or a mapping of the same shape whose tables may be data frames.
        out: The folder for the results and the checkpoints. Without one, nothing is written.
        seed, chains: By default those of the run that is resumed, or else 0 and enough to keep the hardware busy.
        minutes: Stop sampling after this long, converged or not.
        sweeps: Stop when each chain has made this many sweeps, converged or not.
        priors: Entries that replace those of the study's `[priors]`.
        resume: Go on from the checkpoint in `out`. The result is exactly that of an unbroken run.
        overwrite: Replace the results in `out`.
        map_cell: The side of a map's cell, in metres.
        save_every: The seconds between checkpoints.
        progress: Show notes and progress on standard error.
    """
    options: dict[str, Any] = {"seed": seed, "chains": chains, "ess": ess, "minutes": minutes, "sweeps": sweeps}
    options |= {"resume": resume, "overwrite": overwrite, "map_cell": map_cell, "save_every": save_every}
    ((_, outcome),) = fit_all([Request(study, out, priors)], progress=progress, **options)
    if isinstance(outcome, RunError):
        raise outcome
    return outcome
