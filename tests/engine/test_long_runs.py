"""Resuming, Ctrl-C and the progress bar."""

import math
import re
import sys
import time
import warnings
from itertools import pairwise

import numpy as np
import pytest
import qmcpy as qp
import tqdm.auto
import tqdm.notebook
from scipy import stats

from qmcpy_median import CubQMCMedian, ScrambledSobol, integrate, probability
from qmcpy_median.engine.report.progress import Bar
from qmcpy_median.storage.checkpoint import Checkpoint

from ..support import Recorder, assert_same_run, on_cube, smooth, solve
from .support import interrupted_after, stored


def test_a_tighter_tolerance_reuses_the_work(path):
    _, loose = solve(smooth, 3, abs_tol=1e-3, checkpoint=path)
    recorder = Recorder()
    _, tight = solve(recorder, 3, abs_tol=1e-4, checkpoint=path)
    repeated = len(recorder.points) - (tight.n_total - loose.n_total)
    assert 52 < repeated <= 52 + 32 + 6  # The first block, the extremes and the trial.
    assert_same_run(tight, solve(smooth, 3, abs_tol=1e-4)[1])
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("make", [ScrambledSobol, qp.DigitalNetB2, qp.Lattice, qp.IIDStdUniform])
@pytest.mark.parametrize("replications", [None, 13])
def test_without_a_seed_the_stored_one_is_adopted(path, make, replications):
    first = make(2, replications)
    solve(smooth, sampler=first, abs_tol=10, checkpoint=path)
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
        integrate(interrupted_after(80_000), [0] * 3, [1] * 3, adapt=False, seed=7, workers=workers)
    assert caught.value.result.estimate == criterion.data.solution


def test_an_error_in_f_saves_the_work_too(path, clock):
    f = interrupted_after(100_000, clock.costing(1e-5), OSError("licence"))
    with pytest.raises(OSError, match="licence"):
        solve(f, 3, abs_tol=1e-4, checkpoint=path)
    assert stored(path).spent > 85_000


@pytest.mark.parametrize(
    ("seconds", "points", "longest"),
    [(1e-5, 500_000, 1.0), (0.005, 3000, 1.0), (0.2, 300, 1.0), (0.4, 100, 1.0), (3.0, 70, 3.0)],
)
@pytest.mark.parametrize("adapt", [False, True])
def test_saves_and_the_bar_keep_pace_at_any_cost(
    path, clock, monkeypatch, seconds, points, longest, adapt
):
    saves, moves = [], []
    monkeypatch.setattr(Checkpoint, "_write", lambda *_: saves.append(clock.now))
    monkeypatch.setattr(Bar, "show_spent", lambda *_: moves.append(clock.now))
    f = interrupted_after(points, clock.costing(seconds, lambda x: abs(x.sum(1) - 1)))
    with pytest.raises(KeyboardInterrupt):
        integrate(f, [0] * 3, [1] * 3, rel_tol=1e-12, adapt=adapt, progress=True, checkpoint=path)
    for times in saves, moves:
        assert times[0] <= max(5.01 * seconds, 0.1)  # The trial: four points, then one alone.
        assert max(b - a for a, b in pairwise([*times, clock.now])) <= 1.01 * longest


def test_ctrl_c_keeps_all_but_the_last_piece_of_an_expensive_run(path, clock):
    options = {"a": [0] * 3, "b": [1] * 3, "rel_tol": 1e-2, "seed": 7}
    with pytest.raises(KeyboardInterrupt):
        integrate(interrupted_after(600, clock.costing(0.005)), **options, checkpoint=path)
    assert (kept := stored(path).spent) >= 600 - 0.2 / 0.005
    recorder = Recorder()
    result = integrate(recorder, **options, checkpoint=path)
    assert len(recorder.points) < result.n_total - kept + 100
    assert_same_run(result, integrate(smooth, **options))


def test_the_bar_shows_the_bound_and_moves_within_a_level(capsys):
    def slow(x):
        time.sleep(0.06)
        return smooth(x)

    solve(smooth, 3, abs_tol=1e-3)
    assert capsys.readouterr().err == ""
    _, data = solve(slow, 3, abs_tol=2e-5, progress=True)
    shown = capsys.readouterr().err
    assert f"{data.solution:.9g} ± {data.error_bound:.1e} (tol 2.0e-05) 100%" in shown
    assert len(set(re.findall(r"\| (\S+)/~", shown))) > len(data.history) + 1


@pytest.mark.parametrize("is_terminal", [False, True])
@pytest.mark.parametrize("progress", [None, False])
@pytest.mark.parametrize("seconds", [1e-5, 1e-2])
def test_by_default_a_long_run_shows_the_bar_in_a_terminal(
    seconds, progress, is_terminal, clock, monkeypatch, capsys
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    f = clock.costing(seconds, lambda x: 3 - x[:, 0])
    probability(f, stats.norm(), rel_tol=0.1, seed=7, progress=progress)
    assert bool(capsys.readouterr().err) == (is_terminal and progress is None and clock.now > 5)
    assert (clock.now > 5) == (seconds > 1e-3)


@pytest.mark.parametrize("points, words", [(100, "no estimate yet"), (5000, r"the estimate \d")])
def test_ctrl_c_says_what_was_known(points, words):
    with pytest.raises(KeyboardInterrupt, match=f"Interrupted after .* with {words}"):
        integrate(interrupted_after(points), [0] * 3, [1] * 3, rel_tol=1e-9, adapt=False)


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


@pytest.mark.parametrize("vectorized", [True, False])
def test_the_trial_before_a_survey_finds_a_scale_at_which_f_is_finite(vectorized):
    def fermi(energy):
        return (
            1 / (np.exp(energy[:, 0] / 4e-21) + 1)
            if vectorized
            else 1 / (math.exp(energy[0] / 4e-21) + 1)
        )

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = integrate(fermi, 0, np.inf, rel_tol=1e-2, seed=7, vectorized=vectorized)
    assert result.estimate == pytest.approx(4e-21 * np.log(2), rel=1e-2, abs=0)
