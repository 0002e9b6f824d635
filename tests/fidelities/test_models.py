"""The benchmark's continuous limits, each against another way to find it."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import solve
from scipy.stats import norm

from benchmarks import multilevel_models as models
from qmcpy_median import CubMLQMCMedian, ScrambledSobol


def test_the_lookback_limit_follows_from_the_law_of_the_minimum():
    sigma = models.VOLATILITY
    drift = -(sigma**2) / 2

    def below(m):
        return norm.cdf((m - drift) / sigma) + np.exp(-m) * norm.cdf((m + drift) / sigma)

    price = models.START * quad(lambda m: np.exp(m) * below(m), -12, 0)[0]
    assert models.lookback_limit() == pytest.approx(price)


def test_the_barrier_limit_is_the_call_less_the_paths_that_stay_below():
    sigma, b = models.VOLATILITY, np.log(models.BARRIER / models.START)
    strike = np.log(models.STRIKE / models.START)
    free, image = norm(-(sigma**2) / 2, sigma).pdf, norm(2 * b - sigma**2 / 2, sigma).pdf

    def price(density, end):
        return quad(lambda x: (models.START * np.exp(x) - models.STRIKE) * density(x), strike, end)

    out = price(lambda x: free(x) - np.exp(-b) * image(x), b)[0]
    assert models.barrier_limit() == pytest.approx(price(free, 8)[0] - out)


def test_the_elliptic_value_solves_the_finite_element_system():
    model, cells = models.Elliptic(ScrambledSobol(16)), 8
    z = np.random.default_rng(0).normal(size=16)
    a = np.exp(model.modes((np.arange(cells) + 0.5) / cells) @ z)
    slopes = np.eye(cells) - np.eye(cells, k=-1)
    load = np.r_[np.ones(cells - 1), 0.5] / cells
    u = solve(cells * slopes.T @ (a[:, None] * slopes), load)
    assert model.value(z, cells) == pytest.approx(u[-1])


@pytest.mark.parametrize(("name", "tolerance"), [("Heston", 0.3), ("elliptic", 0.005)])
def test_the_schemes_approach_their_limits(name, tolerance):
    case = models.cases()[name]
    solution, data = CubMLQMCMedian(case.make(ScrambledSobol(seed=7)), tolerance).integrate()
    assert abs(solution - case.limit) <= data.error_bound <= tolerance
