"""A checkpoint names each array by its path in the state, so renaming a field must not strand a stored run.

The folders `result-1` have the arrays and the header that release 5627429 writes. These tests only trace a state.
tests/commands resumes each run in full.
"""

import shutil
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest

import jinvade
from jinvade.commands import saved_runs
from jinvade.commands.models import MODELS
from jinvade.commands.studies import open_study
from jinvade.inference.chains import Runner
from jinvade.io import checkpoints

STORED = Path(__file__).parents[1] / "stored"
SAMPLES = sorted(path.parent.relative_to(STORED).as_posix() for path in STORED.glob("*/*/checkpoint.npz"))
# Where a program finds the array today. It is written out so that a wrong entry of STORED_NAMES cannot hide itself.
MOVED = {"state/needed/roster": "state/needed/parent_index", "state/tuning/fruitful": "state/tuning/skeleton_share"}
# What a state has gained since a sample was written. It comes from a cold start, so it must be no more than tuning,
# or a parameter that the run does not use.
GAINED = {"nests/result-1": {"state/tuning/regrafts", "state/tuning/skeleton_share"}}
GEOMETRY = {
    f"state/geometry/{name}" for name in ("coupling", "quadratic/slopes", "quadratic/weight", "quadratic/shared")
}
GAINED |= {f"counts/{name}": GEOMETRY for name in ("result-1", "misread-2", "checkpoint-3")}
CARRIED = {"state/carried", "state/params/jumps", "state/params/attraction"}
GAINED |= {f"grid/{name}": CARRIED for name in ("result-1", "checkpoint-4")}
UNSET = 77

pytestmark = pytest.mark.xdist_group("stored checkpoints")


class TracedRunner(Runner):
    """Its cold start is a mark in every array, which spares compiling one."""

    blank_state = cache(Runner.blank_state)

    def cold_states(self):
        blank = self.blank_state()
        return self.as_batch(jax.tree.map(lambda leaf: np.full((self.chains, *leaf.shape), UNSET, leaf.dtype), blank))


def opened(sample):
    arrays, meta = checkpoints.load(STORED / sample / "checkpoint.npz")
    if (own := STORED / sample / "study.toml").exists():
        analysis = open_study(own, reading=meta.get("reading", 1))[1]
    else:
        analysis = open_study((STORED / sample).parent / "study" / "study.toml")[1]
    analysis = analysis.by_method(meta.get("method", {"name": "exact"}))
    runner = TracedRunner(analysis.sampler, analysis.problem, analysis.capacity, seed=0, chains=meta["chains"])
    return runner, arrays, meta


def by_path(state):
    paths = jax.tree.leaves_with_path(state)
    return {f"state/{jax.tree_util.keystr(path, simple=True, separator='/')}": leaf for path, leaf in paths}


def contents(folder):
    """Every run leaves the empty file by which it locked the folder."""
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


def test_each_model_has_a_sample_of_the_release():
    assert {f"{model}/result-1" for model in MODELS} <= set(SAMPLES)


@pytest.mark.parametrize("sample", SAMPLES)
def test_every_stored_array_is_restored_to_its_place_and_saved_under_its_name(sample, tmp_path):
    runner, arrays, meta = opened(sample)
    saved_runs.restore_run(runner, arrays, meta)
    stored = {MOVED.get(name, name): values for name, values in arrays.items() if name.startswith("state/")}
    restored, blank = by_path(runner.run.states), by_path(runner.blank_state())
    assert restored.keys() == stored.keys() | GAINED.get(sample, set())
    for name, leaf in blank.items():
        assert (restored[name].shape, restored[name].dtype) == ((meta["chains"], *leaf.shape), leaf.dtype), name
        np.testing.assert_array_equal(restored[name], stored.get(name, UNSET), name, strict=name in stored)
    assert list(runner.run.capacity) == list(meta["capacity"].values())

    saved_runs.save_run(tmp_path, runner.run, {})
    again, header = checkpoints.load(tmp_path / "checkpoint.npz")
    for name, values in arrays.items():
        np.testing.assert_array_equal(again[name], values, name, strict=True)
    assert header.keys() >= {"sweeps", "thin", "spacing", "seconds", "capacity", "history_sizes"}
    assert header.items() <= meta.items()


def test_a_rename_that_keeps_no_stored_name_is_refused(monkeypatch):
    runner, arrays, meta = opened("nests/result-1")
    monkeypatch.setattr(saved_runs, "STORED_NAMES", {})
    with pytest.raises(jinvade.RunError, match="state/needed/roster"):
        saved_runs.restore_run(runner, arrays, meta)
    assert runner.run is None


def test_a_fit_refuses_an_array_that_has_no_place_and_changes_no_file(tmp_path):
    folder = shutil.copytree(STORED / "counts" / "result-1", tmp_path / "fit")
    arrays, meta = checkpoints.load(folder / "checkpoint.npz")
    arrays["state/params/catchability"] = arrays.pop("state/params/capture")
    checkpoints.save(folder / "checkpoint.npz", arrays, meta)
    before = contents(folder)
    with pytest.raises(jinvade.RunError, match=r"state/params/catchability.*Nothing was changed"):
        jinvade.fit(STORED / "counts" / "study" / "study.toml", folder, resume=True, sweeps=32)
    assert contents(folder) == before
