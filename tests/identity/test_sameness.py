"""The test that tells a noisy integrand from another one, on plain arrays."""

import numpy as np
import pytest
from scipy import stats

from qmcpy_median.identity import sameness

from ..support import FALSE_ALARM

POINTS, TRIALS = 39, 300
NOISES = {
    "normal": lambda rng: rng.normal(size=(3, POINTS)),
    "heavy": lambda rng: rng.standard_cauchy((3, POINTS)),
    "uneven": lambda rng: rng.exponential(size=(3, POINTS)) * np.logspace(-6, 0, POINTS),
    "counts": lambda rng: rng.poisson(0.7, (3, POINTS)).astype(float),
}


def refusals(noise, shift=0.0):
    rng = np.random.default_rng(7)
    draws = (noise(rng) + np.array([[0], [0], [shift]]) for _ in range(TRIALS))
    return sum(not sameness.agree_in_noise(*three) for three in draws)


@pytest.mark.parametrize("kind", NOISES)
def test_any_noise_is_refused_no_more_often_than_stated(kind, monkeypatch):
    monkeypatch.setattr(sameness, "_FALSE_ALARM", 0.05)  # Large enough to be measured.
    most = stats.binom.isf(FALSE_ALARM, TRIALS, 0.05)
    assert refusals(NOISES[kind]) <= most < refusals(NOISES[kind], shift=2.0)


def test_a_shift_of_three_deviations_is_noticed():
    assert refusals(NOISES["normal"], shift=3.0) > 0.99 * TRIALS
