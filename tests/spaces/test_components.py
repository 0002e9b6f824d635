"""Components keep every integral, whatever their numbers."""

import numpy as np
import pytest
from scipy import integrate, special

from qmcpy_median.spaces.limits import components, families
from qmcpy_median.spaces.limits.mixture import OverMixture
from qmcpy_median.spaces.limits.ranges import Limits

INF = np.inf


@pytest.mark.parametrize("family", [families.NORMAL, families.SINH_LOGISTIC, families.LOG_LOGISTIC])
@pytest.mark.parametrize("b", [0.25, 1.0, 3.0])
def test_a_familys_three_formulas_agree(family, b):
    w = np.array([-0.99, -0.4, 0.1, 0.7])
    y = family.quantile(w, b)
    np.testing.assert_allclose(family.distribution(y, b), w, 1e-12)
    mass = integrate.quad(lambda size: np.exp(family.log_density(size, b)), y[2], y[3])[0]
    assert mass == pytest.approx((w[3] - w[2]) / 2, 1e-7)


def test_members_of_different_families_get_their_own():
    mixed = families.Densities(
        *np.array([[0, 1, 2], [1, 2, 3], [0, 0.5, 2]]), np.array([0, 0, 1], bool)
    )
    t = np.array([[0.3], [5.0]])
    for k in range(3):
        alone = families.Densities._make(array[k : k + 1] for array in mixed)
        np.testing.assert_array_equal(mixed.log_density(t)[:, [k]], alone.log_density(t))


@pytest.mark.parametrize("far", [False, True])
def test_a_mixture_keeps_the_integral(far):
    """With `far`, a normal factor has next to no mass in its range, and gives way."""
    limits = Limits.checked([0, lambda x: x[:, 0]], [INF, INF], True)
    numbers = components.default_factors(3, 1, 2)
    numbers[1, 0, :, : components.MODE] = [[1, 2, 0.5, 0, 0], [0, 1.5, 2, 1, -1]]
    numbers[2, 0, :, : components.MODE] = [[0.5, 1, 1, 0, 0], [-100 * far, 3, 0, 0, 0]]
    numbers[2, 0, 1, components.SLOPES] = 1.0
    mixture = OverMixture(None, limits, numbers)
    nodes, weights = special.roots_sh_legendre(200)
    u = np.stack(np.meshgrid(nodes, nodes), -1).reshape(-1, 2)
    parts = [
        np.outer(weights, weights).ravel() @ (np.exp(-t[..., 1]) * weight)[:, 0]
        for t, weight in (mixture.weighted_points(k, u) for k in range(3))
    ]
    assert sum(parts) == pytest.approx(1, 1e-4)
    assert min(parts) > 1e-3


class Pole:
    by_columns = True

    def values(self, x, wanted=None):
        return abs(x[:, 0] - 0.3) ** -0.5


def test_a_point_that_falls_on_a_pole_moves_to_the_next_double():
    numbers = components.default_factors(1, 1, 1)
    numbers[0, 0, 0, :2] = 0.3, 1e-15
    mixture, u = OverMixture(Pole(), Limits.checked(0, 1, True), numbers), np.array([[0.5], [0.9]])
    assert mixture.weighted_points(0, u)[0][0] == 0.3
    assert np.isfinite(mixture.values(u)).all()
