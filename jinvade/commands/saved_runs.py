"""A run as a checkpoint, and back."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jinvade.errors import InputError, RunError
from jinvade.inference.batches import row, stack
from jinvade.inference.chains import Runner
from jinvade.inference.runs import Run
from jinvade.inference.sampler import ChainState
from jinvade.io import checkpoints, results
from jinvade.io.messages import listing

CHECKPOINT = "checkpoint.npz"
READING = 4
"""The version of the rules by which a run's files were read. A checkpoint without it has 1, the literal reading.

Until 3, the effort of a grid study counted its presences too. Until 4, a find was moved once within its position error.
"""
TUNING = 2
"""The version of the coordinates in which the moves were tuned. Until 2, a grid's `detection_level` went by its log."""
_COUNTERS = ("sweeps", "thin", "spacing", "seconds")
STORED_NAMES = {"needed/parent_index": "needed/roster", "tuning/skeleton_share": "tuning/fruitful"}
"""A checkpoint names each array by its path in the state. For a field that is renamed, this keeps the stored name."""


def _state_name(path: tuple) -> str:
    name = jax.tree_util.keystr(path, simple=True, separator="/")
    return f"state/{STORED_NAMES.get(name, name)}"


def _named(states: ChainState) -> dict[str, np.ndarray]:
    return {_state_name(path): leaf for path, leaf in jax.tree.leaves_with_path(states)}


def save_run(folder: Path, run: Run, identity: Mapping[str, Any]) -> None:
    """`identity` holds the seed, the number of chains, the inputs' hashes and reading, the method and the padding."""
    arrays = _named(run.states)
    arrays |= {f"draws/{name}": values for name, values in stack(list(run.draws)).items()}
    histories = [history for chains in run.histories for history in chains]
    arrays |= {f"histories/{name}": np.concatenate([h[name] for h in histories]) for name in histories[0]}
    meta = {name: getattr(run, name) for name in _COUNTERS} | {"capacity": run.capacity._asdict()}
    checkpoints.save(folder / CHECKPOINT, arrays, meta | {"history_sizes": run.history_sizes, **identity})


def read_run(folder: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]] | None:
    """The checkpoint in a folder, or None if its run was stopped before it wrote anything."""
    path = folder / CHECKPOINT
    written = path, checkpoints.previous(path), *(folder / name for name in results.FILES)
    return checkpoints.load(path) if any(file.exists() for file in written) else None


def reading_of(folder: Path) -> int:
    """That of the run in a folder, or else today's. A fault in its checkpoint is left for `read_run` to report."""
    try:
        stored = read_run(folder)
    except (InputError, RunError):
        return READING
    return READING if stored is None else stored[1].get("reading", 1)


def check_same(folder: Path, stored: Mapping[str, Any], identity: Mapping[str, Any]) -> None:
    remedy = "or fit into another folder. Nothing was changed."
    for option in ("seed", "chains"):
        if stored[option] != identity[option]:
            raise InputError(f"The run in {folder} has --{option} {stored[option]}. Resume it with that, {remedy}")
    before, now = stored["inputs"], identity["inputs"]
    # The study goes by its contents, since it may be named by another path.
    if changed := [name for name, digest in now.items() if digest not in before.values()]:
        raise InputError(f"{', '.join(changed)}: changed since the run in {folder} began. Put that back, {remedy}")
    if dropped := [name for name, digest in before.items() if digest not in now.values()]:
        raise InputError(f"The run in {folder} also used {', '.join(dropped)}. Give that again, {remedy}")


def restore_run(runner: Runner, arrays: Mapping[str, np.ndarray], meta: Mapping[str, Any]) -> None:
    def group(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}

    runner.capacity = runner.capacity._replace(**meta["capacity"])
    places = _named(blank := runner.blank_state())
    if unknown := [name for name in arrays if name.startswith("state/") and name not in places]:
        raise RunError(
            f"The checkpoint holds {listing(unknown)}, which this jinvade cannot place. Nothing was changed."
        )
    # What a state has gained since the checkpoint's format is tuning, for which the values of a cold start will do.
    if places.keys() - arrays.keys():
        arrays = _named(runner.cold_states().fetched()) | dict(arrays)
    states = jax.tree.map_with_path(lambda path, leaf: arrays[_state_name(path)].astype(leaf.dtype), blank)
    draws, columns, ends = group("draws/"), group("histories/"), np.cumsum([0, *meta["history_sizes"]])
    histories = [row(columns, slice(*ends[k : k + 2])) for k in range(len(ends) - 1)]
    run = Run(
        runner.as_batch(states),
        draws=tuple(row(draws, k) for k in range(meta["sweeps"] // meta["thin"])),
        histories=tuple(histories[k : k + runner.chains] for k in range(0, len(histories), runner.chains)),
        **{name: meta[name] for name in _COUNTERS},
    )
    runner.run = runner.judged(run)
