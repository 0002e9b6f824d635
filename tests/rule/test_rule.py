"""The rule, on plain arrays."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qmcpy_median.rule.bound import Evidence, error_bounds
from qmcpy_median.rule.replicates import miss_probability, r_for, trim_for
from qmcpy_median.rule.verdict import Goal, judge

LEVELS = np.arange(11)[:, None, None]
OFFSETS = np.linspace(-1, 2, 13)


def evidence(estimates, highest=1.0, ceiling=np.inf):
    shape = (11, 1, estimates.shape[-1])
    fields = (np.broadcast_to(a, shape) for a in (estimates, 1.0, 0.0, highest))
    return Evidence(*fields, np.broadcast_to([ceiling, np.inf], (11, 1, 2)))


def test_the_bound_is_the_distance_to_the_farthest_replicate():
    bounds = error_bounds(evidence(OFFSETS**3 / 2.0**LEVELS), 0.01)
    assert bounds.median[10, 0] == 0.125 / 2**10
    assert bounds.error[10, 0] == (8 - 0.125) / 2**10


def test_many_replicates_let_an_outlier_be_ignored():
    estimates = np.append(np.linspace(-1, 1, 24), 1e6)
    assert error_bounds(evidence(estimates, ceiling=0), 0.01).error[10, 0] < 1
    # It could be a rare step, if that replicate has met a value that the others have not.
    highest = np.append(np.ones(24), 1e6 * 2**10)
    assert error_bounds(evidence(estimates, highest), 0.01).error[10, 0] > 1e5
    assert error_bounds(evidence(estimates, ceiling=0), 1e-4).error[10, 0] > 1e5


@given(alpha=st.floats(1e-30, 1 / 64, exclude_max=True), extra=st.integers(0, 200))
def test_the_union_bound_holds_at_every_small_alpha(alpha, extra):
    count = 2 * r_for(alpha) - 1 + extra
    trim = trim_for(count, alpha)
    exact = Fraction(2 * sum(math.comb(count, k) for k in range(trim + 1)), 2**count)
    assert 32 * exact <= alpha * (1 + 1e-9)
    assert miss_probability(count, trim) == pytest.approx(float(exact))


def test_a_jump_keeps_the_bound_from_collapsing():
    collapsing = OFFSETS * 8.0**-LEVELS
    assert error_bounds(evidence(collapsing, ceiling=1), 0.01).error[10, 0] == 0.35 / 2**10
    assert error_bounds(evidence(collapsing, ceiling=0), 0.01).error[10, 0] < 4 / 8**10
    assert error_bounds(evidence(OFFSETS * 4.0**-LEVELS, ceiling=0), 0.01).error[10, 0] < 2 / 4**10
    assert error_bounds(evidence(0 * collapsing, ceiling=0), 0.01).error[10, 0] == 0.35 / 2**10


def test_a_range_that_grows_like_n_allows_no_bound():
    def error(xi):
        highest = 2.0 ** (xi * LEVELS) * np.linspace(1, 9, 13)
        return error_bounds(evidence(OFFSETS / 2.0**LEVELS, highest), 0.01).error[10, 0] * 2**10

    assert error(0.1) == 1.5
    assert 20 < error(0.5) < 40
    assert error(0.9) == np.inf


def test_a_relative_tolerance_holds_at_the_end_nearest_zero():
    bounds = error_bounds(evidence(10 + np.linspace(-1, 1, 13)), 0.01)
    last = bounds._make(field[-1] for field in bounds)
    for rel_tol, met in [(0.105, False), (0.112, True)]:
        assert judge(last, np.array(3328), Goal(np.array(0), np.array(rel_tol), 0.01)).met == met
