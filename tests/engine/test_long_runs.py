"""Checkpoints, Ctrl-C and the progress bar."""

import json
import pickle
import re
import shutil
import signal
import time

import numpy as np
import pytest
import qmcpy as qp
import tqdm.auto
import tqdm.notebook
from qmcpy.util.data import Data

from qmcpy_median import CubQMCMedian, ScrambledNet, ScrambledSobol, integrate
from qmcpy_median.engine import checkpoint

from ..support import FIXTURES, Recorder, assert_same_run, on_cube, smooth, solve, start_python

PROBES = 4 * 13


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def interrupted_after(points, g=smooth):
    seen = [0]

    def interrupted(x):
        seen[0] += len(x)
        if seen[0] > points:
            raise KeyboardInterrupt
        return g(x)

    return interrupted


def test_a_tighter_tolerance_reuses_the_work(path):
    _, loose = solve(smooth, 3, abs_tol=1e-3, checkpoint=path)
    recorder = Recorder()
    _, tight = solve(recorder, 3, abs_tol=1e-4, checkpoint=path)
    assert len(recorder.points) == tight.n_total - loose.n_total + PROBES
    assert_same_run(tight, solve(smooth, 3, abs_tol=1e-4)[1])
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("make", [ScrambledSobol, qp.DigitalNetB2, qp.Lattice, qp.IIDStdUniform])
@pytest.mark.parametrize("replications", [None, 13])
def test_without_a_seed_the_stored_one_is_adopted(path, make, replications):
    first = make(2, replications)
    solve(smooth, sampler=first, abs_tol=1, checkpoint=path)
    options = {"abs_tol": 0.1, "n_init": 1024}
    _, data = solve(smooth, sampler=make(2, replications), checkpoint=path, **options)
    assert_same_run(data, solve(smooth, sampler=first, **options)[1])


@pytest.mark.parametrize("entropy", [np.int64(3), 2**100, [1, 2**70], np.arange(3)])
def test_every_kind_of_seed_is_stored(path, entropy):
    sampler = qp.DigitalNetB2(2, seed=np.random.SeedSequence(entropy, spawn_key=[np.int64(1)]))
    assert_same_run(*(solve(smooth, sampler=sampler, checkpoint=path)[1] for _ in range(2)))


@pytest.mark.parametrize("points", [100, 5000, 20_000, 100_000])
def test_ctrl_c_saves_even_part_of_a_level(path, points):
    with pytest.raises(KeyboardInterrupt):
        solve(interrupted_after(points), 3, abs_tol=1e-4, checkpoint=path)
    assert_same_run(
        solve(smooth, 3, abs_tol=1e-4, checkpoint=path)[1], solve(smooth, 3, abs_tol=1e-4)[1]
    )


@pytest.mark.parametrize("workers", [1, 2])
def test_after_ctrl_c_the_last_level_can_be_had_and_resumed(workers):
    criterion = CubQMCMedian(on_cube(interrupted_after(80_000), 3), 1e-4, workers=workers)
    with pytest.raises(KeyboardInterrupt):
        criterion.integrate()
    assert (criterion.data.n_total, criterion.data.comb_flags) == (13 * 2**12, False)
    fresh = CubQMCMedian(on_cube(smooth, 3), 1e-4)
    assert_same_run(fresh.integrate(resume=criterion.data)[1], fresh.integrate()[1])
    with pytest.raises(KeyboardInterrupt) as caught:
        integrate(interrupted_after(80_000), [0] * 3, [1] * 3, seed=7, workers=workers)
    assert caught.value.result.estimate == criterion.data.solution


SCRIPT = """
import signal, sys, time
import numpy as np
from qmcpy_median import integrate

def f(x):
    time.sleep(float(sys.argv[2]))
    return np.prod(x * np.exp(x), axis=-1)

signal.signal(signal.SIGINT, signal.default_int_handler)
integrate(f, [0] * 4, [1] * 4, rel_tol=1e-5, seed=7, workers=2, checkpoint=sys.argv[1])
"""


def wait_for(path, process, condition):
    while process.poll() is None:
        if path.exists() and condition(checkpoint.decode(path.read_bytes(), "").state):
            return
        time.sleep(0.003)
    pytest.fail(f"The run ended first: {process.communicate()}")


def test_real_signals_at_any_moment_change_no_bit(path):
    moments = [
        (signal.SIGKILL, 0.02, lambda state: True),
        (signal.SIGKILL, 0.02, lambda state: state.level >= 11),
        (signal.SIGINT, 0.02, lambda state: state.level >= 13),
        (signal.SIGKILL, 0.3, lambda state: state.level >= 13 and state.partial is not None),
        (signal.SIGKILL, 0.02, lambda state: state.level >= 16),
    ]
    for number, pause, condition in moments:
        before = path.read_bytes() if path.exists() else None
        process = start_python("-c", SCRIPT, path, pause)
        wait_for(path, process, lambda s, c=condition, b=before: c(s) and path.read_bytes() != b)
        process.send_signal(number)
        process.communicate(timeout=60)
        assert process.returncode == -number
    options = {"f": smooth, "a": [0] * 4, "b": [1] * 4, "rel_tol": 1e-5, "seed": 7}
    assert_same_run(integrate(**options, checkpoint=path), integrate(**options))


def test_a_save_that_fails_leaves_the_previous_one(path, monkeypatch):
    solve(smooth, 2, checkpoint=path)
    before = path.read_bytes()

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(checkpoint.os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        solve(smooth, 2, abs_tol=1e-6, checkpoint=path)
    assert path.read_bytes() == before


def assert_refused(path, message, **problem):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=rf"run\.npz.*{message}"):
        solve(**{"g": smooth, "d": 2, "checkpoint": path} | problem)
    assert path.read_bytes() == before


def test_damaged_and_foreign_files_are_refused_and_kept(path):
    solve(smooth, 2, checkpoint=path)
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 1
    cuts = [whole[:n] for n in (0, 3, 100, len(whole) // 2, len(whole) - 1)]
    for contents in [*cuts, flipped, b"my notes", pickle.dumps({"version": 1})]:
        path.write_bytes(contents)
        assert_refused(path, "truncated, damaged or not a checkpoint")
    np.savez(path, version=2)
    assert_refused(path, "version 2, from a newer release")


def test_another_problems_file_is_refused_and_kept(path):
    solve(smooth, 2, checkpoint=path)
    assert_refused(path, "seed", seed=8)
    assert_refused(path, "dimension", d=3)
    assert_refused(path, "replicates", alpha=0.1)
    assert_refused(path, "integrand has changed", g=lambda x: smooth(x) * (1 + 1e-9))
    path.unlink()
    solve(smooth, sampler=ScrambledNet([[2**k for k in range(9, -1, -1)]], seed=7), checkpoint=path)
    other = ScrambledNet([[2**k for k in range(9, 0, -1)] + [3]], seed=7)
    assert_refused(path, "matrices_fingerprint", sampler=other)
    path.unlink()
    integrate(smooth, 0, 1, checkpoint=path)
    with pytest.raises(ValueError, match=r"its b is \[1.0\], not \[2.0\]"):
        integrate(smooth, 0, 2, checkpoint=path)


def test_a_path_that_cannot_be_written_fails_before_any_work(tmp_path):
    recorder = Recorder()
    for bad in (tmp_path, tmp_path / "absent" / "run.npz"):
        with pytest.raises(OSError, match="checkpoint must be a writable file"):
            integrate(recorder, 0, 1, checkpoint=bad)
    assert not recorder.calls


def test_version_1_files_still_resume(path):
    """The checkpoint was interrupted within a level. Never regenerate either fixture."""
    shutil.copy(FIXTURES / "checkpoint_v1.npz", path)
    with np.load(path, allow_pickle=False) as archive:
        assert json.loads(str(archive["header"]))["partial"]["blocks"] > 0
    expected, whole = solve(smooth, 3, abs_tol=1e-4)
    recorder = Recorder()
    solution, _ = solve(recorder, 3, abs_tol=1e-4, checkpoint=path)
    assert solution == pytest.approx(expected, abs=1e-14)
    assert len(recorder.points) < whole.n_total - 13 * 2**12

    saved = Data.load(FIXTURES / "data_v1.pickle")
    assert (saved.status, saved.history[0].n) == ("converged", 256)
    solution, _ = CubQMCMedian(on_cube(smooth, 3), 1e-4).integrate(resume=saved)
    assert solution == pytest.approx(expected, abs=1e-14)


def test_the_bar_shows_the_bound_and_moves_within_a_level(capsys):
    def slow(x):
        time.sleep(0.06)
        return smooth(x)

    solve(smooth, 3, abs_tol=1e-3)
    assert capsys.readouterr().err == ""
    _, data = solve(slow, 3, abs_tol=5e-4, progress=True)
    shown = capsys.readouterr().err
    assert f"{data.solution:.9g} ± {data.error_bound:.1e} (tol 5.0e-04) 100%" in shown
    assert len(set(re.findall(r"\| (\S+)/~", shown))) > len(data.history) + 1


def test_the_notebook_widget_follows_the_forecast(monkeypatch):
    bars = []

    def widget(**options):
        bars.append(tqdm.notebook.tqdm(**options))
        return bars[0]

    monkeypatch.setattr(tqdm.auto, "tqdm", widget)
    _, data = solve(smooth, 3, abs_tol=1e-4, progress=True)
    label, bar, _ = bars[0].container.children
    assert bar.value == bar.max == data.n_total
    assert f"{data.solution:.9g}" in label.value
