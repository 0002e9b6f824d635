"""The Gaussian fit and the mixture weights, which the survey shares with importance sampling."""

import numpy as np
import pytest

from qmcpy_median.maps import gaussian, sharing


@pytest.mark.parametrize("power", [1, 2, 4])
def test_weights_times_densities_sum_to_one(power):
    logs = np.random.default_rng(0).normal(size=(3, 50))
    logs[1, :5] = -np.inf
    weights = np.array([sharing.weight(logs, k, power) for k in range(3)])
    shares = np.exp(power * logs) / np.exp(power * logs).sum(0)
    np.testing.assert_allclose(weights * np.exp(logs), shares)
    np.testing.assert_allclose(np.exp(sharing.log_shares(logs, power)), shares)
    np.testing.assert_allclose(np.exp(sharing.log_shares(logs - 5000, power)), shares)


@pytest.mark.parametrize("d", [1, 4])
def test_laplaces_approximation_of_a_gaussian_is_exact(d):
    rng = np.random.default_rng(d)
    mean, (root, steps) = rng.normal(size=d), rng.normal(size=(2, d, d))

    def log_density(x):
        return -(np.linalg.solve(root, (x - mean).T) ** 2).sum(0) / 2

    fit = gaussian.laplace(log_density, np.zeros(d), steps / 10, 100)
    np.testing.assert_allclose(fit.mean, mean, 1e-6)
    np.testing.assert_allclose(fit.root @ fit.root.T, root @ root.T, 1e-6)


def test_a_convex_axis_gets_the_longest_deviation_and_a_wall_gets_no_fit():
    fit = gaussian.laplace(lambda x: x**2 @ [-2, 1], np.zeros(2), np.eye(2), 3)
    np.testing.assert_allclose(abs(fit.root), [[0, 0.5], [3, 0]])
    wall = gaussian.laplace(lambda x: np.where(x[:, 0] < 0, -np.inf, 0), np.zeros(2), np.eye(2), 3)
    assert wall is None
