"""The paper's bounds, against its formulas summed directly over subsets."""

from functools import partial
from itertools import combinations
from math import factorial, isnan, prod

import numpy as np
import pytest

from qmcpy_median import CompletelyRandomNet, ScrambledNiederreiter, convergence
from qmcpy_median.study import (
    PanProduct,
    crd_error_bound,
    net_error_bound,
    niederreiter_t_values,
    predicted_rate,
    smallest_m,
)

WEIGHTS, T = [1, 0.3, 0.02, 0], [0, 1, 2.5, 3]
SUBSETS = [
    (size, prod(WEIGHTS[j] for j in u), sum(T[j] for j in u))
    for size in range(1, 5)
    for u in combinations(range(4), size)
]


def term(k, exponent):
    return 1 / (factorial(k) * (2**exponent - 1) ** k)


def direct(m, a, lam, theta, d=None, theta2=None):
    b = a + lam
    c = 4**-a * term(a, 2 - 2 * theta) / (4 ** (b * (1 - theta)) - 1)
    c += sum(4 ** (1 - k) * term(k, 2 - 2 * theta) for k in range(a + 1))
    count = term(a, 1 / b) * m + sum(term(k, 1 / b) for k in range(1, a + 1))
    gamma = 1 + sum(g ** (1 / (b + 0.5)) * count**size for size, g, _ in SUBSETS)
    rate = 2 * theta * b + 1
    if d is None:
        total = sum(
            g ** ((1 + 2 * (1 - theta) * b) / (b + 0.5)) * c**size for size, g, _ in SUBSETS
        )
        square = 16**rate * total * gamma ** (2 * theta * b)
    elif d >= b:
        square = 16 * sum(g**2 * c**size * 2 ** (t * rate) for size, g, t in SUBSETS)
    else:
        low = (1 - theta2) / (b - d)
        big_d = term(d, low) * sum(term(k, 1 / (b - d)) for k in range(1, a - d + 1))
        big_d += sum(term(k, low) for k in range(1, d + 1))
        gamma += sum(
            g ** (1 / (b + 0.5)) * 2 ** (low * d * m) * big_d**size for size, g, _ in SUBSETS
        )
        power = (1 + 2 * theta * d + 2 * (1 - theta) * b) / (b + 0.5)
        total = sum(g**power * c**size * 2 ** (t * rate) for size, g, t in SUBSETS)
        square = 16 ** (2 * theta * (b - d) + 1) * total * gamma ** (2 * theta * (b - d))
    return (square / 2 ** (rate * m)) ** 0.5


@pytest.mark.parametrize(("alpha", "lam"), [(0, 1), (0, 0.4), (1, 1), (1, 0.5), (3, 0.7)])
@pytest.mark.parametrize("theta", [0.2, 0.9])
def test_against_direct_sums(alpha, lam, theta):
    options = {"alpha": alpha, "lam": lam, "theta": theta, "norm": 3}
    crd = crd_error_bound(12, WEIGHTS, **options)
    assert crd == pytest.approx(3 * direct(12, alpha, lam, theta), rel=1e-10)
    assert crd_error_bound(12, WEIGHTS, **options | {"theta": None}) <= crd * (1 + 1e-12)
    for order in (1, 2):
        ours = net_error_bound(12, WEIGHTS, T, order=order, theta_prime=0.6, **options)
        assert ours == pytest.approx(3 * direct(12, alpha, lam, theta, order, 0.6), rel=1e-10)


@pytest.mark.parametrize("alpha", [0, 1])
def test_they_hold_for_the_observed_errors(alpha):
    weights = np.arange(1.0, 4) ** -4
    for make, bound in [
        (CompletelyRandomNet, partial(crd_error_bound, weights=weights)),
        (ScrambledNiederreiter, partial(net_error_bound, weights=weights, t_values=[0, 1, 2])),
    ]:
        errors = convergence(PanProduct(make(3, seed=7), 4, alpha), m_max=14).errors(1)
        assert all(errors[m] < bound(m, alpha=alpha) for m in range(1, 15))
        assert bound(14, alpha=alpha) < errors[1] * 1e3


def test_ten_thousand_dimensions():
    j = np.arange(1.0, 10_001)
    assert crd_error_bound(40, j**-4) == pytest.approx(
        crd_error_bound(40, j[:5000] ** -4), rel=1e-3
    )
    flat = partial(net_error_bound, 20, j**0, niederreiter_t_values(10_000), alpha=1)
    assert flat() == np.inf
    assert 1024 < flat(log2=True) < np.inf


def test_the_smallest_m():
    bound = partial(crd_error_bound, weights=np.arange(1.0, 101) ** -3)
    m, r = smallest_m(bound, 1e-3, 0.001)
    assert r == 10
    assert bound(m) <= 1e-3 < min(map(bound, range(1, m)))
    with pytest.raises(ValueError, match="epsilon"):
        smallest_m(lambda m: 1, 0.5, 0.1)


def test_predicted_rates():
    assert [predicted_rate(p) for p in (2, 3, 4)] == [1.5, 2, 2.5]
    assert predicted_rate(2, q=0, order=0) == 2
    assert predicted_rate(1.5) == 1
    assert isnan(predicted_rate(0.5))


@pytest.mark.parametrize(
    "change",
    [{"m": 0}, {"weights": [-1]}, {"lam": 2}, {"alpha": 0.5}, {"theta": 1}, {"t_values": [1, 2]}],
)
def test_bad_arguments(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        net_error_bound(**{"m": 5, "weights": [1], "t_values": [0]} | change)
