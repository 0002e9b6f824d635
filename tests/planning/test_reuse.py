"""A plan that is passed in: sweeps and calibration."""

import numpy as np
import pytest
from scipy import optimize, stats

from qmcpy_median import expect

ASSETS = stats.norm(np.zeros(6))


def call(z, volatility):
    """On a geometric mean, whose price is `black_scholes`."""
    return np.maximum(100 * np.exp(volatility * z.mean(1)) - 100, 0)


def black_scholes(volatility):
    s = volatility / 6**0.5
    return 100 * np.exp(s**2 / 2) * stats.norm.cdf(s) - 50


def same_fit(plan, other):
    one, two = plan._arrays(), other._arrays()
    return all(
        np.array_equal(one.get(name), two[name]) for name in ("map_vectors", "train_numbers")
    )


@pytest.fixture(scope="module")
def first():
    return expect(call, ASSETS, args=(0.4,), rel_tol=1e-3, adapt=True, seed=0)


def test_a_plan_that_serves_is_kept_without_a_search(first):
    near = expect(call, ASSETS, args=(0.41,), rel_tol=1e-3, adapt=first.plan, seed=1)
    assert same_fit(near.plan, first.plan) and near.plan.n_total < first.plan.n_total
    assert abs(near.estimate - black_scholes(0.41)) <= near.error


def test_a_plan_that_does_not_serve_is_replaced(first):
    def other(z):
        return call(z * [1, -1, 1, -1, 1, -1], 0.4)

    far = expect(other, ASSETS, rel_tol=1e-4, adapt=first.plan, seed=1)
    assert not same_fit(far.plan, first.plan)
    assert abs(far.estimate - black_scholes(0.4)) <= far.error


def test_one_plan_and_one_seed_give_an_optimizer_a_continuous_function(first):
    options = {"rel_tol": 0.1, "n_init": 512, "adapt": first.plan, "seed": 1}

    def price(volatility):
        return expect(call, ASSETS, args=(volatility,), **options).estimate

    slope = (price(0.420001) - price(0.42)) / (black_scholes(0.420001) - black_scholes(0.42))
    assert slope == pytest.approx(1, abs=0.01)
    root = optimize.brentq(lambda v: price(v) - black_scholes(0.42), 0.35, 0.45, xtol=1e-7)
    assert root == pytest.approx(0.42, rel=1e-3)
