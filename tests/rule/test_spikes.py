"""Poles and narrow peaks inside the cube, beside larger features."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import features, replay
from qmcpy_median import integrate
from qmcpy_median.engine import inspection
from qmcpy_median.rule.spikes import search_cost, spike_masses

from ..support import FALSE_ALARM, assert_same_run, solve

SEEDS = 120


def masses(f, d, seed, level=8):
    """Those of one search, which must stay within its stated cost."""
    sizes = []

    def values_at(x):
        sizes.append(len(x))
        return f(x)[None]

    found = spike_masses(values_at, np.random.default_rng(seed).random(d), np.ones(1), level)
    assert sum(sizes) <= search_cost(level)
    return found[:, 0]


def company(x):
    return 30 * (x[:, 0] > 0.61) + 9 * np.floor(7 * x[:, -1]) + 100 * np.sin(3 * x.sum(1))


@pytest.mark.parametrize("level", [8, 13])
@pytest.mark.parametrize(("sign", "xi"), [(1, 0.7), (-1, 0.7), (1, 0.5)])
def test_a_poles_mass_covers_the_medians_bias_at_each_level(sign, xi, level):
    def f(x):
        return company(x) + sign * abs(x[:, 1] - 0.3) ** -xi

    # The nearest point is uniform within half a cell, so its median lies at a quarter.
    n = 2.0 ** np.arange(level, level + 3)
    bias = (2 * n) ** xi * (1 / (1 - xi) - 2**xi) / n
    ratios = np.median([masses(f, 3, seed, level) for seed in range(9)], 0) / bias
    assert (ratios > 1.2).all() and (ratios < 3.5).all()


def test_a_narrow_peak_has_its_whole_mass():
    found = masses(lambda x: 8 * np.exp(-(((x[:, 0] - 0.2047) / 2e-4) ** 2)), 1, seed=0)
    assert 1 < found[0] / (8 * 2e-4 * np.pi**0.5) < 2.4


@pytest.mark.parametrize(("f", "error"), [(company, 30 / 256), (lambda x: x[:, 0] ** -0.7, 0.3)])
def test_steps_and_poles_at_faces_have_little_beside_their_own_errors(f, error):
    assert np.median([masses(f, 3, seed)[0] for seed in range(9)]) < error / 20


def drawn_pole(number):
    rng = np.random.default_rng(number)
    d, place, kind = (
        1 + number % 2,
        features.place(rng),
        (features.step, features.smooth)[number % 2],
    )
    other, height = kind(rng, 0, d), 10 ** rng.uniform(1, 2)
    exact = (place**0.3 + (1 - place) ** 0.3) / 0.3 + height * other.exact
    return d, lambda x: abs(x[:, -1] - place) ** -0.7 + height * other.f(x), exact


def too_many_misses(case):
    runs = replay.DeepRuns(case, "sobol", range(SEEDS))
    tolerances = np.geomspace(0.1, 2, 12)
    missed = runs.median(0.01, tolerances[0], last=10).results(case[2], tolerances)[0]
    return missed.sum(0).max() > stats.binom.isf(FALSE_ALARM, SEEDS, 0.01)


@pytest.mark.parametrize("number", range(4))
def test_a_pole_beside_other_features_is_not_missed(number):
    assert not too_many_misses(drawn_pole(number))


def test_it_is_without_the_guard(monkeypatch):
    monkeypatch.setattr(inspection, "search_cost", lambda level: np.inf)
    assert any(too_many_misses(drawn_pole(number)) for number in range(4))


def test_a_search_is_counted_and_survives_a_resume(tmp_path):
    d, pole, _ = drawn_pole(0)
    sizes, path = [], tmp_path / "run.npz"

    def f(x):
        sizes.append(len(x))
        return pole(x)

    options = {"seed": 1, "adapt": False}
    _, fresh = solve(f, d, abs_tol=0.4, **options)
    assert fresh.n < fresh.n_total and 0 <= sum(sizes) - fresh.n_total <= 2
    for tolerance in 20, 1, 0.4:
        _, resumed = solve(pole, d, abs_tol=tolerance, checkpoint=path, **options)
    assert_same_run(resumed, fresh)


def test_a_small_output_is_not_charged_for_the_pole_of_a_large_one():
    d, pole, _ = drawn_pole(0)
    sizes = np.r_[1, np.full(199, 1e-9)]

    def f(x):
        return np.c_[pole(x), np.outer(x[:, 0] > 0.3, sizes[1:])]

    result = integrate(f, [0] * d, [1] * d, abs_tol=0.7 * sizes, rel_tol=0, seed=0, adapt=False)
    assert result.converged
