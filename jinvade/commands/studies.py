"""What the commands share: open a study and an output folder, and check a seed and the memory that a fit needs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from numbers import Integral
from pathlib import Path
from typing import Any

import equinox as eqx
import jax

from jinvade.commands.models import study_of
from jinvade.commands.saved_runs import READING
from jinvade.errors import InputError
from jinvade.inference.devices import natural_batch
from jinvade.inference.fitting import Fitting
from jinvade.inference.memory import demands
from jinvade.io.folders import claim
from jinvade.io.progress import ProgressLog
from jinvade.io.study import Study, load_study
from jinvade.study.analysis import Analysis

StudyLike = str | Path | Mapping[str, Any]


def open_study(
    study: StudyLike, priors: Mapping[str, Any] | None = None, *, reading: int = READING, until: str | None = None
) -> tuple[Study, Analysis]:
    """The study as given, with its notes and hashes, and as understood. `priors` replace entries of its own."""
    given = load_study(study)
    given.literal, given.effort_of_all_rows, given.moves_finds = reading < 2, reading < 3, reading < 4
    if until is not None:
        given.end_at(until)
    if priors:
        given.change("priors", priors)
    return given, study_of(given.content.get("model", "nests"), f"{given.source}: model").read_analysis(given)


def open_as_begun(
    study: StudyLike, priors: Mapping[str, Any] | None, reading: int, until: str | None = None
) -> tuple[Study, Analysis]:
    """By the reading that a run's draws are of. It warns if the files would be read otherwise today."""
    given, analysis = open_study(study, priors, reading=reading, until=until)
    if reading == READING:
        return given, analysis
    try:
        now = open_study(study, priors, until=until)[1].problem.data
        changed = "" if eqx.tree_equal(now, analysis.problem.data) else "jinvade check shows how they are read now."
    except InputError as error:
        changed = f"A new run would be refused: {error}"
    if changed:
        given.notes.append(
            "Warning: this run began under an earlier release, which read the files differently. To keep its draws, "
            f"they are read as they were then. Fit again with --overwrite to correct that. {changed}"
        )
    return given, analysis


def check_seed(seed: int, dashes: str = "--") -> None:
    if not (isinstance(seed, Integral) and 0 <= seed < 2**32):
        raise InputError(f"{dashes}seed: {seed} is out of range. Give a whole number from 0 to {2**32 - 1}.")


def default_chains(analysis: Fitting) -> int:
    """Enough to keep the hardware busy, as far as half its memory allows, and at least four."""
    chains = natural_batch()
    while chains > 4 and not fits_in_memory(analysis, chains, 1):
        chains //= 2
    return max(chains, 4)


def fits_in_memory(analysis: Fitting, chains: int, fits: int) -> bool:
    """Whether a batch of this many such fits leaves half of the memory free."""
    return all(demand.needed <= demand.available / 2 for demand in demands(analysis.memory, chains, fits))


def check_memory(source: str, analysis: Fitting, chains: int) -> None:
    for demand in demands(analysis.memory, chains):
        if demand.needed > demand.available:
            raise InputError(
                f"{source}: a fit with {chains} chains needs about {demand}, and there are "
                f"{demand.available / 2**30:,.1f}. Use fewer --chains, or a smaller study."
            )


@contextmanager
def output(out: str | Path | None, progress: bool, **claiming: bool) -> Iterator[tuple[Path | None, ProgressLog]]:
    """The claimed folder, if any, and the log. With several hosts all take part, but only the first has either."""
    first = jax.process_index() == 0
    folder = Path(out) if out is not None and first else None
    with ProgressLog(progress and first) as log, claim(folder, **claiming) if folder else nullcontext():
        yield folder, log
