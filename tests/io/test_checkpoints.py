import errno
import os
import shutil

import numpy as np
import pytest

from jinvade.errors import InputError, RunError
from jinvade.io import checkpoints
from jinvade.io.checkpoints import load, previous, save


def write(path, sweep):
    save(path, {"x": np.full(3, sweep), "key": np.array([7, sweep], np.uint32)}, {"sweep": sweep})


def sweep_in(path):
    arrays, meta = load(path)
    assert {name: array.tolist() for name, array in arrays.items()} == {
        "x": [meta["sweep"]] * 3,
        "key": [7, meta["sweep"]],
    }
    return meta["sweep"]


def fail(code):
    def raiser(*args, **kwargs):
        raise OSError(code, os.strerror(code))

    return raiser


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "checkpoint.npz"
    write(path, 1)
    write(path, 2)
    return path


def test_round_trip(path):
    arrays = {"file": np.float32([np.nan, 1]), "state/mask": np.zeros((0, 2), bool), "n": np.array(3, np.int8)}
    save(path, arrays, {"seed": np.int64(4), "names": ["Zoë"], "format": None})
    loaded, meta = load(path)
    assert meta == {"seed": 4, "names": ["Zoë"], "format": None}
    assert list(loaded) == list(arrays)
    with np.load(path, allow_pickle=False) as plain:
        for name, array in arrays.items():
            np.testing.assert_array_equal(loaded[name], array, strict=True)
            np.testing.assert_array_equal(plain[name], array, strict=True)


def test_objects_are_refused_not_pickled(path):
    with pytest.raises(ValueError, match="pickle"):
        save(path, {"x": np.array([{}])}, {})
    assert sweep_in(path) == 2


@pytest.mark.parametrize("links", [True, False])
def test_the_previous_checkpoint_is_kept(path, monkeypatch, links):
    if not links:
        monkeypatch.setattr(os, "link", fail(errno.EPERM))
    write(path, 3)
    assert (sweep_in(previous(path)), sweep_in(path)) == (2, 3)
    assert len(list(path.parent.iterdir())) == 2


def test_a_kill_at_any_moment_leaves_a_checkpoint_to_go_on_from(path, monkeypatch, tmp_path_factory):
    snapshots = []

    def watched(function):
        def call(*args, **kwargs):
            snapshots.append(shutil.copytree(path.parent, tmp_path_factory.mktemp("kill"), dirs_exist_ok=True))
            return function(*args, **kwargs)

        return call

    for owner, name in [(os, "replace"), (os, "link"), (os, "fsync"), (np.lib.format, "write_array")]:
        monkeypatch.setattr(owner, name, watched(getattr(owner, name)))
    write(path, 3)
    monkeypatch.undo()
    assert {sweep_in(folder / path.name) for folder in snapshots} == {2, 3}
    for folder in snapshots:
        write(folder / path.name, 4)
        assert sweep_in(folder / path.name) == 4
        assert len(list(folder.iterdir())) == 2


@pytest.mark.parametrize(("owner", "name"), [(np.lib.format, "write_array"), (os, "fsync")])
def test_a_full_disk_leaves_the_older_checkpoint(path, monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, fail(errno.ENOSPC))
    with pytest.raises(RunError, match="disk is full"):
        write(path, 3)
    assert (sweep_in(previous(path)), sweep_in(path)) == (1, 2)
    assert len(list(path.parent.iterdir())) == 2


def test_a_flipped_bit_is_reported_or_harmless(path):
    whole, reported = path.read_bytes(), 0
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        try:
            assert sweep_in(path) == 2
        except InputError as error:
            assert "is damaged" in str(error)
            reported += 1
    assert reported > len(whole) / 2


@pytest.mark.parametrize("kept", [0, 100, -1])
def test_a_truncated_file_points_to_the_previous_one_only_if_that_is_whole(path, kept):
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"damaged.*rename .*checkpoint\.previous\.npz to checkpoint\.npz"):
        load(path)
    previous(path).write_bytes(b"")
    with pytest.raises(InputError, match=r"damaged.*--overwrite"):
        load(path)


def test_a_newer_format(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "FORMAT", 99)
        write(path, 3)
    with pytest.raises(InputError, match=r"newer jinvade \(format 99"):
        load(path)


def test_a_missing_checkpoint(tmp_path):
    with pytest.raises(InputError, match="no checkpoint at"):
        load(tmp_path / "checkpoint.npz")
