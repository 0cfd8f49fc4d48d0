"""Fit a study: run its chains, keep checkpoints, and label and write the results."""

import time
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jinvade.commands import saved_runs
from jinvade.commands.models import check_map_cell, report_of
from jinvade.commands.report import write_pages
from jinvade.commands.sampling import Sampling
from jinvade.commands.studies import (
    StudyLike,
    check_memory,
    check_seed,
    default_chains,
    open_as_begun,
    open_study,
    output,
)
from jinvade.errors import InputError
from jinvade.inference.chains import Run
from jinvade.inference.devices import workers
from jinvade.inference.diagnostics import dependable
from jinvade.io import results
from jinvade.io.study import Study
from jinvade.study.analysis import Analysis
from jinvade.study.summaries import approximation, convergence

MAX_CHAINS = 4096
_STARTING_AGAIN = {
    "lattice": "The lattice is too coarse for this study, so the chains start again on a finer one.",
    "exact": "No affordable lattice is fine enough for this study, so the chains start again by the exact method. That "
    'can take many times as long. [sampler] method = "lattice" would keep the lattice, and report its error.',
}


def _check_options(seed: int, chains: int, ess: float, minutes: float | None) -> None:
    check_seed(seed)
    if not 1 <= chains <= MAX_CHAINS:
        raise InputError(f"--chains: {chains} is out of range. Give a number from 1 to {MAX_CHAINS}.")
    # A run holds at least 800 draws of each chain, however long it goes on.
    if not 0 < ess <= 600 * chains:
        remedy = f"For {ess:g}, use more --chains."
        raise InputError(f"--ess: give a number above 0, and at most 600 for each chain. {remedy}")
    if minutes is not None and not minutes > 0:
        raise InputError(f"--minutes: {minutes:g} is no time at all. Give a number above 0.")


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


def _result(
    given: Study, analysis: Analysis, run: Run, identity: dict[str, Any], ess: float, interrupted: bool
) -> results.Result:
    warm_up = analysis.sampler.warm_up
    converged, burn_in = run.converged(warm_up, ess), run.burn_in(warm_up)
    first = burn_in // run.thin
    histories = {
        (k + 1) * run.spacing // run.thin - 1 - first: chains
        for k, chains in enumerate(run.histories)
        if (k + 1) * run.spacing > (first * run.thin)
    }
    draws, trusted = run.kept(warm_up), run.trusted(warm_up)
    sound = dependable(analysis.sampler.headline(draws), run.mixing, ess) if trusted else []
    verdict = convergence(run.mixing, ess, sound, converged=converged, trusted=trusted, seconds=run.seconds)
    error = analysis.error(draws)
    headline = {
        name: {key: value if np.isfinite(value) else None for key, value in mixing._asdict().items()}
        | {"trusted": name in sound}
        for name, mixing in run.mixing.items()
    }
    record = {
        "converged": converged,
        "interrupted": interrupted,
        "seconds": round(run.seconds, 1),
        "sweeps": run.sweeps,
        "burn_in": first * run.thin,
        "thin": run.thin,
        **identity,
        "method": analysis.method | {"error": round(error, 4)},
        "ess": ess,
        "headline": headline,
        "capacity": run.capacity._asdict(),
        "precision": np.dtype(jax.dtypes.canonicalize_dtype(float)).name,
        "versions": {name: version(name) for name in ("jinvade", "jax", "jaxlib", "numpyro", "numpy")},
        "devices": [f"{device.device_kind} {device.id}" for device in jax.devices()],
        "workers": workers(),
        "verdict": verdict + approximation(error) * trusted,
    }
    return labelled(given, analysis, draws, histories, record)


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
    began = time.monotonic()
    if resume and (overwrite or out is None):
        raise InputError("--resume needs the --out folder of an earlier run, and cannot go with --overwrite.")
    literal = resume and saved_runs.is_literal(Path(str(out)))
    given, analysis = (open_as_begun if literal else open_study)(study, priors)
    usual = default_chains(analysis)
    # Before the folder is made, and again once a checkpoint has said how many chains there are.
    _check_options(seed or 0, (MAX_CHAINS if resume else usual) if chains is None else chains, ess, minutes)
    check_map_cell(analysis.model, map_cell, analysis)
    with output(out, progress, resume=resume, overwrite=overwrite) as (folder, log):
        stored = saved_runs.read_run(Path(out)) if resume and out is not None else None
        defaults = stored[1] if stored else {"seed": 0, "chains": usual}
        seed, chains = defaults["seed"] if seed is None else seed, defaults["chains"] if chains is None else chains
        _check_options(seed, chains, ess, minutes)
        check_memory(given, analysis, chains)
        identity = {
            "seed": seed,
            "chains": chains,
            "inputs": given.hashes,
            "reading": 1 if literal else saved_runs.READING,
        }
        if stored:
            saved_runs.check_same(Path(str(out)), stored[1], identity)
            analysis = analysis.by_method(stored[1].get("method", {"name": "exact"}))
        elif resume:
            log.note(f"{out} holds no checkpoint yet, so the run starts from the beginning.")
        for note in given.notes:
            log.note(f"Note: {note}")

        deadline = np.inf if minutes is None else began + 60 * minutes
        sampling, spent = Sampling(identity, ess, deadline, sweeps, folder, save_every, log), 0.0
        while True:
            run, interrupted, refined = sampling(analysis, stored, spent)
            if interrupted or refined is None:
                break
            log.note(_STARTING_AGAIN[refined.method["name"]])
            analysis, stored, spent = refined, None, run.seconds
        log.update("Summarising")
        result = _result(given, analysis, run, identity, ess, interrupted)
        if folder:
            results.write(result, folder)
            write_pages(result, folder, map_cell)
    return result
