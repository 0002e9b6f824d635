"""Values that fail: kept out where they cannot matter, and raised where they could."""

import math

import numpy as np
import pytest
from numpy import exp, inf, pi
from qmcpy.util import CubatureWarning

from benchmarks.domains import normal, spread
from qmcpy_median import NonFiniteValueError, integrate

from .support import solved

SCALES = np.array([1, 1e6])


@pytest.mark.parametrize(
    ("f", "a", "b", "exact"),
    [
        (spread(lambda t: exp(12e6 * t) * normal(t, 0, 1e-6)), -inf, inf, exp(72)),
        (spread(lambda t: exp(t) / (1 + exp(t)) ** 2), -1e9, 1e9, 1),
        # Also infinite near 0, where the difference rounds to nothing.
        (spread(lambda t: t**3 / (exp(t / 1e15) - 1)), 0, inf, 1e60 * pi**4 / 15),
        (lambda x: exp(x / SCALES) * normal(x, 0, SCALES), -inf, inf, exp([0.5, 0.5])),
        (lambda x: exp(x.sum(1) / 2) * normal(x).prod(1), [-inf] * 3, [inf] * 3, exp(3 / 8)),
        (lambda x: exp(x.prod(1) / 2) * normal(x).prod(1), [-inf] * 2, [inf] * 2, 0.75**-0.5),
        (spread(lambda t: exp(t) * normal(t)), [[-inf], [1]], inf, exp(0.5) * np.array([1, 0.5])),
    ],
)
def test_a_failure_in_an_empty_tail(f, a, b, exact):
    solved(f, a, b, exact)


@pytest.mark.parametrize(
    ("f", "exact"),
    [
        (lambda t: 1 / math.cosh(t), pi / 2),
        (lambda t: 1 / (math.exp(t / 4e-21) + 1), 4e-21 * math.log(2)),
    ],
)
def test_an_exception_in_an_empty_tail(f, exact):
    solved(f, 0, inf, exact, vectorized=False)


def test_numpys_errors_are_not_raised_by_the_survey():
    with np.errstate(all="raise"):
        solved(spread(lambda t: exp(t) * normal(t)), -inf, inf, exp(0.5))


def test_what_is_cut_off_is_in_the_bound():
    f = spread(lambda t: np.where(t > 1e15, np.nan, (2 + t) ** -2))
    with pytest.warns(CubatureWarning, match="than doubles can reach"):
        result = integrate(f, 0, inf, rel_tol=1e-14, seed=7)
    assert result.error > 1e-14


@pytest.mark.parametrize(
    "f",
    [
        lambda t: np.where(t > 6, np.nan, normal(t)),
        lambda t: np.where(t > 1001, np.nan, normal(t) + normal(t, 1000)),
        lambda t: np.where(abs(t - 25) < 5, np.nan, normal(t) + normal(t, 50)),
        lambda t: exp(abs(t)) * exp(-1.01 * abs(t)),
        lambda t: np.sqrt(t) * normal(t),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_failure_that_could_matter_raises(f):
    with pytest.raises(NonFiniteValueError):
        integrate(spread(f), -inf, inf, seed=7)


def test_an_exception_that_could_matter_passes_through():
    with pytest.raises(ValueError, match=r"math domain error|nonnegative"):
        integrate(lambda t: math.sqrt(3 - t) * math.exp(-t), 0, inf, vectorized=False, seed=7)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_plain_rule_cuts_nothing():
    with pytest.raises(NonFiniteValueError):
        integrate(spread(lambda t: exp(t) * normal(t)), -inf, inf, adapt=False, seed=7)
