"""The way in to each model's study: open one, check one, or write an example."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from jinvade.errors import InputError
from jinvade.inference.devices import memory, natural_batch
from jinvade.io.folders import atomic_path, claim
from jinvade.io.results import write_table
from jinvade.io.study import Study, load_study
from jinvade.studies.models import EXAMPLES, Case, model_of

StudyLike = str | Path | Mapping[str, Any]
_PROGRAM = 1.3e9  # the bytes of the libraries and the compiler


def open_study(study: StudyLike, priors: Mapping[str, Any] | None = None) -> tuple[Study, Case]:
    """The study as given, with its notes and hashes, and as understood. `priors` replace entries of its own."""
    given = load_study(study)
    if priors:
        given.change("priors", priors)
    return given, model_of(given.content.get("model", "nests"), f"{given.source}: model").open_case(given)


def check_seed(seed: int) -> None:
    if not 0 <= seed < 2**32:
        raise InputError(f"--seed: {seed} is out of range. Give a whole number from 0 to {2**32 - 1}.")


def default_chains(case: Case) -> int:
    """Enough to keep the hardware busy, as far as half its memory allows, and at least four."""
    chains = natural_batch()
    while chains > 4 and _PROGRAM + case.memory(chains) > memory() / 2:
        chains //= 2
    return max(chains, 4)


def check_memory(given: Study, case: Case, chains: int) -> None:
    if (needed := _PROGRAM + case.memory(chains)) > memory():
        raise InputError(
            f"{given.source}: a fit with {chains} chains needs about {needed / 2**30:,.1f} GB, and there are "
            f"{memory() / 2**30:,.1f}. Use fewer --chains, or a smaller study."
        )


def check(study: StudyLike, *, tidy: str | Path | None = None, figure: str | Path | None = None) -> str:
    """Read a study without fitting it, and say what was understood and what was left out.

    Args:
        study: A study file, or a mapping of the same shape whose tables may be data frames.
        tidy: A new file for the main table as it was understood.
        figure: A PNG, PDF or SVG file for a drawing of the inputs. One that exists is replaced.
    """
    if tidy is not None and Path(tidy).exists():
        raise InputError(f"{tidy} exists already. Name a new file for --tidy, or remove that one.")
    if figure is not None and Path(figure).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--figure: {figure} does not say what kind of picture it is. End it in .png, .pdf or .svg.")
    case = open_study(study)[1]
    if tidy is not None:
        write_table(case.tidy, Path(tidy))
    if figure is not None:
        drawing = Figure(figsize=(7, 6), layout="constrained")
        case.draw(drawing.add_subplot())
        with atomic_path(Path(figure)) as temporary:
            drawing.savefig(temporary, dpi=130, bbox_inches="tight")
    chains = default_chains(case)
    gigabytes = (_PROGRAM + case.memory(chains)) / 2**30
    return f"{case.describe()}\n\nA fit with {chains} chains needs about {gigabytes:,.1f} GB."


def example(name: str, folder: str | Path, *, seed: int = 0, overwrite: bool = False) -> Path:
    """Write a simulated study and its truth into a folder, and return the path of the study file."""
    if name not in EXAMPLES:
        raise InputError(f'There is no example "{name}". Choose one of: {", ".join(EXAMPLES)}.')
    check_seed(seed)
    with claim(Path(folder), resume=False, overwrite=overwrite, resumable=False) as claimed:
        return model_of(EXAMPLES[name]).write_example(name, claimed, seed)
