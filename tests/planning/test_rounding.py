"""The bound covers the rounding that is left in a plan, which all replicates share."""

import warnings

import mpmath
import numpy as np
import pytest

from qmcpy_median import integrate
from qmcpy_median.surrogates.bases import _gauss_legendre

from .support import over_cube


def test_the_quadrature_is_exact_to_rounding():
    t, weights = _gauss_legendre()
    powers = np.arange(0, 500, 20)
    np.testing.assert_allclose(t ** powers[:, None] @ weights, 2 / (powers + 1), 0, 1e-15)


@pytest.mark.parametrize(
    ("f", "exact", "rel_tol", "adapt"),
    [
        (lambda x: -np.log1p(-x) - 0.999, 1 - 0.999, 1e-10, "auto"),
        (np.sqrt, 2 / 3, 1e-12, "auto"),
        (lambda x: 21 * x**20, 1, 1e-12, True),
        (lambda x: x**-0.2, 1.25, 1e-12, True),
        (lambda x: (1 - x) ** -0.2, 1.25, 1e-12, True),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_tight_tolerances_are_met(f, exact, rel_tol, adapt, seed):
    result = integrate(lambda x: f(x[:, 0]), 0, 1, rel_tol=rel_tol, adapt=adapt, seed=seed)
    assert result.converged and abs(result.estimate - exact) <= result.error <= rel_tol * exact


def random_factor(rng):
    """A function of one coordinate, and its integral to 30 digits."""
    a, kind = float(rng.uniform(0.1, 1)), rng.integers(5)
    exact = mpmath.mpf
    if kind == 0:
        return lambda x: np.exp(8 * a * x), mpmath.expm1(8 * exact(a)) / (8 * exact(a))
    if kind == 1:
        return lambda x: np.cos(32 * a * x), mpmath.sin(32 * exact(a)) / (32 * exact(a))
    if kind == 2:
        return lambda x: x ** (32 * a), 1 / (32 * exact(a) + 1)
    power = 2 * a - 0.4
    return lambda x: (x if kind == 3 else 1 - x) ** power, 1 / (exact(power) + 1)


def error_over_bound(seed):
    rng = np.random.default_rng(seed)
    with mpmath.workdps(30), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The tolerance is often out of reach.
        factors, integrals = zip(*(random_factor(rng) for _ in range(1 + seed % 3)), strict=True)

        def f(x):
            return np.prod([one(column) for one, column in zip(factors, x.T, strict=True)], 0)

        result = over_cube(f, len(factors), 0, rel_tol=1e-13, n_limit=2**14, seed=seed)
        return float(abs(result.estimate - mpmath.fprod(integrals))) / result.error


def test_random_products_stay_within_their_bounds():
    ratios = [error_over_bound(seed) for seed in range(24)]
    assert 0.01 < max(ratios) <= 1
