"""Stored runs of format 3 still open and resume. Never regenerate a released file."""

import pickle
import shutil
import time
from functools import partial

import numpy as np
import pytest
import qmcpy as qp
from scipy import stats

from qmcpy_median import CubQMCMedian, ScrambledSobol, expect, integrate, probability

from ..search.support import normals, skewed
from ..support import FIXTURES, Recorder
from .support import interrupted_after


def digital(z):
    return 1.0 + (z.sum(1) + 0.1 * z[:, 0] ** 2 > 0.5)


def ridge(z):
    return np.hypot(1, z @ np.linspace(1, 2, 12) / 5)


def peak(z):
    return np.exp(-4 * (z.sum(1) - 2) ** 2 - 20 * (z[:, 0] - z[:, 1]) ** 2)


def corner_or_plane(z):
    return np.minimum(np.maximum(2.5 - z[:, 0], 2.5 - z[:, 1]), 4 + z[:, 2] + 0.1 * z[:, 0] ** 2)


def _criterion(f, rel_tol, **options):
    integrand = qp.CustomFun(qp.Gaussian(ScrambledSobol(2, seed=options.pop("seed"))), f)
    return CubQMCMedian(integrand, 0, rel_tol, adapt=True, **options).integrate()[1].history[-1]


def _weighted(f, **options):
    return expect(lambda z: z + 3, normals(2), log_weight=f, **options)


# Each has its entry point, its function, its tolerance, and words that its plan has.
RUNS = {
    "splitting": (partial(expect, distribution=normals(4), adapt=True), digital, 1e-4, "splitting"),
    "rotation": (partial(expect, distribution=normals(12), adapt=True), ridge, 1e-4, "a rotation"),
    "mixture": (_criterion, peak, 1e-4, "mixture"),
    "event": (partial(probability, distribution=normals(3)), corner_or_plane, 2e-2, "line"),
    "posterior": (_weighted, skewed, 2e-3, "mixture"),
    "rare_values": (
        partial(expect, distribution=[stats.bernoulli(1e-5), stats.vonmises(3)]),
        lambda x: 1e5 * x[:, 0] + np.cos(x[:, 1]),
        1e-2,
        "",
    ),
}


POLE = {"rel_tol": 1e-3, "seed": 7, "adapt": False}


def write_fixtures():
    """How the files were made."""
    results = {}
    for name, (entry, f, rel_tol, _) in RUNS.items():
        path = FIXTURES / f"checkpoint_v3_{name}.npz"
        results[name] = entry(f, rel_tol=rel_tol, seed=7, checkpoint=path)
    (FIXTURES / "results_v3.pickle").write_bytes(pickle.dumps(results, 4))


def pole(x):
    return abs(x[:, 0] - 0.3) ** -0.5 + 20 * (x[:, 0] > 0.6)


def write_interrupted(path=FIXTURES / "checkpoint_v3_interrupted.npz"):
    """How the file was made: it stops within a level, after a search for spikes."""

    def slow(x):
        time.sleep(0.15)  # So that each block is saved.
        return pole(x)

    with pytest.raises(KeyboardInterrupt):
        integrate(interrupted_after(180_000, slow), 0, 1, **POLE, checkpoint=path)


def test_an_interrupted_run_with_spikes_goes_on(path):
    shutil.copy(FIXTURES / "checkpoint_v3_interrupted.npz", path)
    with np.load(path) as archive:
        assert np.nanmax(archive["stage0.spikes"]) > 0 and "stage0.partial_wanted" in archive
    result = integrate(recorder := Recorder(pole), 0, 1, **POLE, checkpoint=path)
    assert len(recorder.points) < result.n_total - 130_000
    assert abs(result.estimate - 8 - 2 * (0.3**0.5 + 0.7**0.5)) < result.error


def answer(result):
    last = getattr(result, "history", [result])[-1]
    return last.median, last.error_bound


@pytest.mark.skipif(np.__version__ < "2", reason="The pickle holds arrays of NumPy 2")
@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_ends_as_it_did_and_goes_on(name, path):
    entry, f, rel_tol, words = RUNS[name]
    stored = pickle.loads((FIXTURES / "results_v3.pickle").read_bytes())[name]
    assert words in str(stored.plan) and repr(stored)
    shutil.copy(FIXTURES / f"checkpoint_v3_{name}.npz", path)
    same = entry(recorder := Recorder(f), rel_tol=rel_tol, seed=7, checkpoint=path)
    assert same.plan == stored.plan and len(recorder.points) < stored.n_total / 2
    # A weighted mean was the ratio of two medians, and is now the median of the ratios.
    moved = answer(stored)[1] / 2 if name == "posterior" else 0
    assert np.allclose(answer(same)[0], answer(stored)[0], 1e-12, moved)
    assert same.n_total == stored.n_total

    tighter = entry(f, rel_tol=rel_tol / 20, seed=7, checkpoint=path)
    (before, error), (after, smaller) = answer(stored), answer(tighter)
    assert tighter.n_total > stored.n_total and (abs(after - before) <= error + smaller).all()
