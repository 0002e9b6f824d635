"""The rule, on plain arrays."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qmcpy_median.rule.bound import Evidence, error_bounds
from qmcpy_median.rule.jumps import NO_PROFILE, SLABS, jump_heights
from qmcpy_median.rule.replicates import miss_probability, r_for, trim_for
from qmcpy_median.rule.verdict import Goal, judge
from qmcpy_median.tally.slabs import add_to_slabs

LEVELS = np.arange(11)[:, None, None]
OFFSETS = np.linspace(-1, 2, 13)


def evidence(estimates, highest=1.0, jumps=NO_PROFILE):
    shape = (11, 1, estimates.shape[-1])
    fields = (np.broadcast_to(a, shape) for a in (estimates, 1.0, 0.0, highest))
    return Evidence(*fields, np.broadcast_to(jumps, (11, 1, 2)))


def test_the_bound_is_the_distance_to_the_farthest_replicate():
    bounds = error_bounds(evidence(OFFSETS**3 / 2.0**LEVELS), 0.01)
    assert bounds.median[10, 0] == 0.125 / 2**10
    assert bounds.error[10, 0] == (8 - 0.125) / 2**10


def test_many_replicates_let_an_outlier_be_ignored():
    estimates = np.append(np.linspace(-1, 1, 24), 1e6)
    assert error_bounds(evidence(estimates, jumps=(0, 0)), 0.01).error[10, 0] < 1
    assert error_bounds(evidence(estimates), 0.01).error[10, 0] > 1e5  # It could be a jump.
    assert error_bounds(evidence(estimates, jumps=(0, 0)), 1e-4).error[10, 0] > 1e5


@given(alpha=st.floats(1e-30, 1 / 64, exclude_max=True), extra=st.integers(0, 200))
def test_the_union_bound_holds_at_every_small_alpha(alpha, extra):
    count = 2 * r_for(alpha) - 1 + extra
    trim = trim_for(count, alpha)
    exact = Fraction(2 * sum(math.comb(count, k) for k in range(trim + 1)), 2**count)
    assert 32 * exact <= alpha * (1 + 1e-9)
    assert miss_probability(count, trim) == pytest.approx(float(exact))


def test_a_jump_keeps_the_bound_from_collapsing():
    collapsing = OFFSETS * 8.0**-LEVELS
    assert error_bounds(evidence(collapsing, jumps=(1, 1)), 0.01).error[10, 0] == 0.35 / 2**10
    assert error_bounds(evidence(collapsing, jumps=(0, 0)), 0.01).error[10, 0] == 1.5 / 8**10
    assert error_bounds(evidence(0 * collapsing, jumps=(0, 0)), 0.01).error[10, 0] == 0.35 / 2**10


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


@pytest.mark.parametrize(
    ("f", "height"),
    [
        (lambda x: 2 * (x < 0.5) + np.exp(x), 2),
        (lambda x: (x < 0.3137) - x**2, 1),
        (np.exp, 0),
        (lambda x: abs(x - 0.3), 0),
    ],
)
def test_slab_means_show_jumps_and_nothing_else(f, height):
    x = (np.arange(1024) + np.random.default_rng(1).random((13, 1024))) / 1024
    profile = np.zeros((2, 1, 1, 13, SLABS))
    add_to_slabs((x[None] * SLABS).astype(np.uint8), f(x)[None], profile)
    assert jump_heights(profile)[0, 0] == pytest.approx(height, rel=0.05)
