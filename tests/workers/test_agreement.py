"""Workers in other processes must have the caller's function."""

import itertools
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import pytest
from qmcpy.util import CubatureWarning

from qmcpy_median import integrate
from qmcpy_median.workers.pace import Pace

from ..support import assert_same_run
from . import model

CUBE = {"a": [0] * 3, "b": [1] * 3, "seed": 7, "rel_tol": 0.1, "adapt": False}
STALE = "a worker's values of the integrand differ.*restart the workers"


@pytest.mark.parametrize(
    ("f", "K"),
    [
        (model.scaled, 2.0),
        (model.call, 2.9),
        (model.call, 2.7),
        (model.digital, 2.9),
        (model.digital, 2.7),  # Every point that the workers report is right.
        (lambda x: model.digital(x), 2.7),
    ],
)
def test_a_stale_global_stops_the_run(remote, monkeypatch, f, K):
    monkeypatch.setattr(model, "K", K)
    with pytest.raises(ValueError, match=STALE):
        integrate(f, **CUBE, workers=remote)


def test_the_extremes_expose_a_change_that_no_variable_shows(remote, monkeypatch):
    assert_same_run(*(integrate(model.sealed_call, **CUBE, workers=w) for w in (1, remote)))
    monkeypatch.setitem(model.SEALED, 0.0, 2.9)
    with pytest.raises(ValueError, match=STALE):
        integrate(model.sealed_call, **CUBE, workers=remote)


def test_a_stale_worker_is_found_while_planning_and_surveying(processes, monkeypatch):
    monkeypatch.setattr(model, "K", 2.7)
    for options in {"adapt": True}, {"adapt": "auto", "points": [[0.95] * 3]}:
        with pytest.raises(ValueError, match=STALE):
            integrate(model.call, **CUBE | options, workers=processes)


def test_stale_sums_stay_out_of_the_checkpoint(processes, monkeypatch, tmp_path):
    monkeypatch.setattr(model, "K", 2.7)
    options = CUBE | {"checkpoint": tmp_path / "run.npz", "n_init": 2**12}
    with pytest.raises(ValueError, match=STALE):
        integrate(model.digital, **options, workers=processes)
    fresh = integrate(model.digital, **options | {"checkpoint": None})
    assert_same_run(integrate(model.digital, **options), fresh)


@pytest.mark.parametrize(("f", "K"), [(model.call, 2.9), (model.digital, 2.7)])
def test_stale_workers_cannot_vouch_for_a_stale_checkpoint(processes, monkeypatch, tmp_path, f, K):
    options = CUBE | {"checkpoint": tmp_path / "run.npz", "workers": processes}
    integrate(f, **options)
    monkeypatch.setattr(model, "K", K)
    monkeypatch.setattr(Pace, "seconds", lambda _, points: 0.001 * points)  # Worth sending.
    with pytest.raises(ValueError, match="is from a different problem"):
        integrate(f, **options)


def test_variables_that_differ_harmlessly_are_no_error(remote):
    assert_same_run(*(integrate(model.harmless, **CUBE, workers=w) for w in (1, remote)))


def test_a_batch_that_shares_a_solver_is_no_error(remote):
    def f(x):
        return np.exp(x.sum(-1)) * (1 + 1e-6 * np.sin(1e3 * x.sum()))

    result = integrate(f, **CUBE | {"rel_tol": 1e-4}, workers=remote)
    assert result.estimate == pytest.approx((np.e - 1) ** 3, rel=1e-4)


def test_noise_is_no_error_and_each_copy_draws_its_own(remote):
    rng = np.random.default_rng(0)
    options = CUBE | {"rel_tol": 0, "abs_tol": 0.01, "workers": remote}
    result = integrate(lambda x: x[:, 0] + rng.normal(size=len(x)), **options)
    assert abs(result.estimate - 0.5) < 6 * np.sqrt(np.pi / 2 / result.n_total)

    # Noise that no probe shows at first.
    result = integrate(lambda x: rng.random(len(x)) < 2e-3, **options | {"abs_tol": 2e-4})
    assert abs(result.estimate - 2e-3) < 6 * np.sqrt(np.pi / 2 * 2e-3 / result.n_total)


@pytest.mark.parametrize("chance", [1e-9, 0.5])
def test_copies_of_a_generator_never_repeat_each_other(chance):
    rng = np.random.default_rng(0)

    def f(x):
        model.drawn.append((noise := rng.random(len(x)))[0])
        return x[:, 0] + (noise < chance)

    model.drawn.clear()
    with Turns() as pool:
        integrate(f, **CUBE | {"n_init": 2**12}, workers=pool)
    assert len(set(model.drawn)) == len(model.drawn)


def test_a_stale_noisy_worker_is_found(remote, monkeypatch):
    rng = np.random.default_rng(0)
    monkeypatch.setattr(model, "K", 8.0)
    with pytest.raises(ValueError, match=STALE):
        integrate(
            lambda x: model.scaled(x) + 0.01 * rng.normal(size=len(x)), **CUBE, workers=remote
        )


class Turns(Executor):
    """Three workers that take turns, so that each has a share."""

    _max_workers = 3

    def __init__(self):
        self.threads = [ThreadPoolExecutor(1) for _ in range(self._max_workers)]
        self.turns = itertools.cycle(self.threads)

    def submit(self, *arguments):
        return next(self.turns).submit(*arguments)

    def shutdown(self, wait=True):
        for thread in self.threads:
            thread.shutdown(wait)


def test_workers_that_share_their_noise_get_a_warning():
    with Turns() as pool, pytest.warns(CubatureWarning, match="the very same noise"):
        integrate(model.seeded_alike, **CUBE | {"n_init": 2**12}, workers=pool)
