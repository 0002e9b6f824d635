"""expect(f, distribution)."""

import math

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.domains import normal
from qmcpy_median import NonFiniteValueError, expect

from .support import solved

COVARIANCE = np.array([[1, 0.5], [0.5, 2]])
newer = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="This SciPy has no newer classes.")


def expected(f, distribution, exact, **options):
    def solver(f, distribution, _, **options):
        return expect(f, distribution, **options)

    return solved(f, distribution, None, exact, solver=solver, **options)


def moments(x):
    return np.c_[x, x[:, 0] * x[:, -1]]


@pytest.mark.parametrize(
    ("distribution", "exact"),
    [
        (stats.norm(2, 3), [2, 13]),
        (stats.gamma(3, scale=1e-9), [3e-9, 12e-18]),
        (stats.uniform, [1 / 2, 1 / 3]),
        (stats.poisson(4), [4, 20]),
        (stats.rv_discrete(values=([1, 5], [0.3, 0.7])), [3.8, 17.8]),
        (stats.norm([1, 2], [1, 3]), [1, 2, 2]),
        ([stats.expon(), stats.binom(4, 0.5)], [1, 2, 2]),
        (stats.multivariate_normal([1, 2], COVARIANCE), [1, 2, 2.5]),
        (stats.multivariate_normal([1, 2], np.ones((2, 2)), allow_singular=True), [1, 2, 3]),
        (stats.multivariate_t([1, 2], COVARIANCE, df=12), [1, 2, 2.6]),
        ([stats.multivariate_t([1], df=12), stats.multivariate_normal([3], 2)], [1, 3, 3]),
    ],
)
def test_moments(distribution, exact):
    expected(moments, distribution, exact)


@newer
def test_the_newer_classes():
    expected(moments, stats.Normal(mu=2, sigma=3), [2, 13])
    half = stats.truncate(stats.Normal(), lb=0)
    expected(
        moments,
        [half, stats.Uniform(a=0, b=2)],
        np.array([1, np.sqrt(np.pi / 2), 1]) * np.sqrt(2 / np.pi),
    )
    with pytest.raises(ValueError, match="Normal has no parameters yet"):
        expect(moments, stats.Normal)


def test_complex_values_args_and_single_points():
    expected(lambda x, k: np.exp(1j * k * x[:, 0]), stats.expon(), 1 / (1 - 2j), args=(2,))
    expected(math.cos, stats.norm(), np.exp(-0.5), vectorized=False)


def test_points_find_a_peak_and_a_rare_event():
    law = stats.multivariate_normal([0, 0], COVARIANCE)
    expected(lambda x: 1 + normal(x, 1, 1e-5).prod(1), law, 1 + law.pdf([1, 1]), points=[[1, 1]])
    expected(lambda x: x[:, 0] > 5, stats.norm(), special.ndtr(-5), rel_tol=0.01, points=[5])


def test_a_nan_is_located_among_the_values_of_x():
    with pytest.raises(NonFiniteValueError) as caught:
        expect(lambda x: np.where(x[:, 0] > 102, np.nan, 1), stats.norm(100), seed=7)
    assert caught.value.point[0] > 102


@pytest.mark.parametrize(
    ("distribution", "points", "message"),
    [
        (stats.gamma, None, "gamma has no parameters yet"),
        (stats.multivariate_normal, None, "multivariate_normal has no parameters yet"),
        (stats.dirichlet([1, 2]), None, "distribution must be .* not dirichlet"),
        (stats.norm(0, -1), None, "norm must have valid parameters"),
        ([], None, "empty list"),
        (3, None, "not int"),
        (stats.expon(), [-1], "outside the support"),
        (
            stats.multivariate_normal([0, 0], np.ones((2, 2)), allow_singular=True),
            [[0, 1]],
            "outside the support",
        ),
        (stats.norm(), [9], "too little for its quantiles"),
        (stats.multivariate_t([0, 0]), [[1, 1]], "under multivariate_t"),
    ],
)
def test_refusals(distribution, points, message):
    with pytest.raises(ValueError, match=message):
        expect(moments, distribution, points=points)
