"""Singularities that the range of f does not show."""

import numpy as np
import pytest

from benchmarks import replay
from benchmarks.integrands import hidden_singularity, power
from benchmarks.reliability import measure
from qmcpy_median import ScrambledSobol, integrate
from qmcpy_median.nets.replication import seed_of, source_for
from qmcpy_median.rule.faces import NEAREST, face_guard
from qmcpy_median.tally.faces import face_distances

from .test_reliability import too_many

HIDDEN = hidden_singularity(0.75, 3000, end=1)


def stratified(xi, rng, nearest_first=0.0):
    """Estimates of x^-xi on (0, 1), from nested points with one in each cell, and distances."""
    x = rng.uniform(nearest_first / 2**10, 2.0**-10, (13, 1))
    x = np.c_[x, (np.arange(1, 2**10) + rng.random((13, 2**10 - 1))) / 2**10]
    estimates, distances = [], []
    for _ in range(11):
        estimates.append((x**-xi).mean(1))
        distances.append(np.c_[x, np.ones((13, NEAREST))][:, :NEAREST])
        pairs = x.reshape(13, -1, min(2, x.shape[1]))
        kept = rng.integers(pairs.shape[2], size=(*pairs.shape[:2], 1))
        x = np.take_along_axis(pairs, kept, 2)[..., 0]
    return np.array(estimates[::-1])[:, None], np.array(distances[::-1])[:, None, None]


@pytest.mark.parametrize("xi", [0.4, 0.6, 0.85])
def test_it_covers_the_error_when_every_replicate_has_stayed_away(xi):
    estimates, distances = stratified(xi, np.random.default_rng(1), nearest_first=0.45)
    median = np.median(estimates, -1)
    error = 1 / (1 - xi) - median[-1, 0]
    assert error > abs(estimates[-1] - median[-1]).max()
    with np.errstate(all="ignore"):
        assert error < face_guard(estimates, median, distances)[-1, 0] < 5 * error


def test_it_rarely_charges_errors_that_have_nothing_to_do_with_a_face():
    rng = np.random.default_rng(2)
    estimates = rng.normal(size=(11, 2000, 13))
    with np.errstate(all="ignore"):
        bias = face_guard(estimates, np.median(estimates, -1), stratified(0.5, rng)[1])
    assert 0 < (bias[-1] > 0).mean() < 0.02  # It is set to 0.008, with a deviation of 0.002.


@pytest.mark.parametrize(
    ("case", "net", "seeds"),
    [
        (hidden_singularity(0.5, 30), "sobol", 200),
        (HIDDEN, "sobol", 120),
        (power(0.9), "crd", 80),
    ],
)
def test_silent_misses_stay_within_alpha(case, net, seeds):
    assert not too_many(measure(case, net, seeds, alphas=[0.01])["0.01"], 0.01)


def test_they_do_not_without_the_guard(monkeypatch):
    monkeypatch.setattr("qmcpy_median.rule.bound.face_guard", lambda *arguments: 0.0)
    assert too_many(measure(HIDDEN, "sobol", 120, alphas=[0.01])["0.01"], 0.01)


def test_the_last_levels_alone_get_the_same_guard():
    sampler = ScrambledSobol(1, 13, seed=0)
    source = source_for(sampler, 13, seed_of(sampler))
    values = source.rows(range(13), 0, 2**14).reshape(13, -1) ** -0.5
    estimates = np.array([[values[:, : 2**m].mean(1)] for m in range(15)])
    whole, last = (
        face_guard(estimates, np.median(estimates, -1), face_distances(source, 14, 1, since))
        for since in (0, 12)
    )
    assert whole[8:].all() and not last[:12].any() and np.array_equal(last[12:], whole[12:])


def test_real_runs_have_the_guard():
    d, f, exact = HIDDEN
    track = replay.DeepRuns(HIDDEN, "sobol", range(30)).median(0.01, 100)
    guarded = 0
    for seed in range(30):
        result = integrate(f, [0] * d, [1] * d, abs_tol=100, seed=seed)
        assert result.error == pytest.approx(track.bound[-1, seed])
        assert abs(result.estimate - exact) < result.error
        guarded += result.error > abs(result.history[0].replicate_estimates - result.estimate).max()
    assert guarded
