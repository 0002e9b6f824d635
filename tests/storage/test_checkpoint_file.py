"""The checkpoint as a file: its lock, its permissions, and saves that fail."""

import os
import stat

import pytest

from qmcpy_median import integrate
from qmcpy_median.storage import checkpoint

from ..engine.support import stored
from ..support import Recorder, assert_same_run, smooth, solve


def test_a_path_that_cannot_be_written_fails_before_any_work(tmp_path):
    recorder = Recorder()
    for bad in (tmp_path, tmp_path / "absent" / "run.npz"):
        with pytest.raises(OSError, match="checkpoint must be a writable file"):
            integrate(recorder, 0, 1, checkpoint=bad)
    assert not recorder.calls


def test_a_second_run_on_the_same_path_is_refused(path):
    recorder, refusals = Recorder(), []

    def starts_another(x):
        with pytest.raises(ValueError, match=r"run\.npz is in use") as caught:
            integrate(recorder, 0, 1, checkpoint=path.parent / ".." / path.parent.name / path.name)
        refusals.append(caught)
        return smooth(x)

    first = integrate(starts_another, 0, 1, seed=7, checkpoint=path)
    assert refusals and not recorder.calls
    assert_same_run(integrate(smooth, 0, 1, checkpoint=path), first)
    assert list(path.parent.iterdir()) == [path]


def test_a_disk_without_locks_gives_a_warning(path, monkeypatch):
    def no_locks(*_):
        raise OSError(37, "No locks available")

    monkeypatch.setattr(checkpoint.filelock.FileLock, "acquire", no_locks)
    with pytest.warns(UserWarning, match="could not be locked"):
        result = integrate(smooth, 0, 1, checkpoint=path)
    assert stored(path).spent == result.n_total


@pytest.mark.skipif(os.name != "posix", reason="needs modes and links")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_keeps_the_permissions_and_a_link(path, mode):
    link = path.with_name("link.npz")
    link.symlink_to(path)
    solve(smooth, 2, checkpoint=link)
    path.chmod(mode)
    _, data = solve(smooth, 2, abs_tol=1e-5, checkpoint=link)
    assert link.is_symlink() and stored(path).spent == data.n_total
    assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_full_disk_warns_once_and_leaves_the_previous_save(path, monkeypatch):
    solve(smooth, 2, checkpoint=path)
    before = path.read_bytes()

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(checkpoint.os, "fsync", full_disk)
    with pytest.warns(UserWarning, match="could not be saved.*No space") as caught:
        _, data = solve(smooth, 2, abs_tol=1e-5, checkpoint=path)
    assert [warning.filename.endswith("support.py") for warning in caught] == [True]
    assert_same_run(data, solve(smooth, 2, abs_tol=1e-5)[1])
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="moves a folder that has an open file")
@pytest.mark.parametrize("returns", [False, True])
def test_a_moved_folder_warns_and_saving_goes_on_if_it_returns(tmp_path, returns):
    folder, moved, recorder = tmp_path / "runs", tmp_path / "moved", Recorder()
    folder.mkdir()

    def moves_it(x):
        if len(recorder.calls) == 3:
            folder.rename(moved)
        if len(recorder.calls) == 8 and returns:
            moved.rename(folder)
        return recorder(x)

    with pytest.warns(UserWarning, match="could not be saved"):
        _, data = solve(moves_it, 3, abs_tol=1e-4, checkpoint=folder / "run.npz")
    assert data.comb_flags and folder.exists() == returns
    assert not returns or stored(folder / "run.npz").spent == data.n_total
