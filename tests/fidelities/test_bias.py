"""The estimate of the bias, on plain arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qmcpy_median.engine.fidelities.bias import remaining_bias

LEVELS = np.arange(1, 400)


def estimate(corrections, count, errors=0.0, **options):
    return remaining_bias(corrections[:count], np.full(count, errors), **options)


@given(st.floats(0.05, 4), st.integers(2, 10), st.sampled_from([1, -1]))
def test_it_covers_the_rest_of_a_geometric_series(rate, count, sign):
    corrections = (sign * 2**-rate) ** LEVELS
    assert estimate(corrections, count) >= abs(corrections[count:].sum())


@pytest.mark.parametrize("rate", [0.5, 1, 2])
def test_it_is_not_wasteful_on_a_steady_rate(rate):
    corrections = 2.0 ** (-rate * LEVELS)
    assert estimate(corrections, 5) < 1.6 * corrections[5:].sum()
    assert estimate(corrections, 5, known=rate) == pytest.approx(corrections[5:].sum())


@pytest.mark.parametrize("sign", [1, -1])
def test_it_covers_a_slow_term_that_overtakes_or_cancels_a_fast_one(sign):
    too_small_by_the_last_two = 0
    for crossing in np.arange(1, 7, 0.25):
        corrections = 4.0**-LEVELS + sign * 2**-crossing * 2.0**-LEVELS
        for count in range(2, 10):
            rest, (before, last) = (
                abs(corrections[count:].sum()),
                abs(corrections[count - 2 : count]),
            )
            assert estimate(corrections, count) >= 0.9 * rest
            too_small_by_the_last_two += last**2 < 0.9 * rest * (before - last)
    assert too_small_by_the_last_two > 10


@pytest.mark.parametrize("known", [None, 1.0])
@pytest.mark.parametrize("corrections", [[1, 1, 1], [1, 2, 4], [1, -1, 1], [1, 0.1, 0.2]])
def test_corrections_that_do_not_shrink_leave_it_unknown(corrections, known):
    assert estimate(1e-6 * np.array(corrections), 3, known=known) == np.inf


def test_noise_around_zero_corrections_is_not_taken_for_growth():
    assert 5e-4 < estimate(np.array([1e-5, -2e-4, 4e-4]), 3, errors=1e-3) < 3e-3


def test_two_corrections_within_rounding_end_the_sequence_but_one_does_not():
    assert estimate(np.array([1.0, 0, 0]), 3) == 0
    assert estimate(np.array([1.0, 1e-16, 2e-16]), 3, negligible=1e-15) == 2e-16
    assert estimate(np.array([1.0, 0.5, 0]), 3) > 0.5
