"""Limits that depend on earlier coordinates, and batches of limits."""

import math

import numpy as np
import pytest
from numpy import inf
from scipy import special

from benchmarks.domains import normal
from qmcpy_median import NonFiniteValueError, integrate

from .support import solved


def first(x):
    return x[..., 0]


def one(x):
    return np.ones(x.shape[:-1])


def rim(x):
    return np.sqrt(1 - (x**2).sum(-1))


@pytest.mark.parametrize(
    ("f", "a", "b", "exact"),
    [
        (one, [-1, lambda x: -rim(x), lambda x: -rim(x)], [1, rim, rim], 4 * np.pi / 3),
        (one, [0, 0.25], [1, first], 0.25),  # The limits cross, and the sign flips there.
        (one, [1, first], [0, 0], 0.5),
        (lambda x: np.exp(1j * x[:, 1]), [0, 0], [np.pi, first], 2 + 1j * np.pi),
        (lambda x: x[:, 1] * np.exp(-x[:, 0] / 1e5), [0, 0], [inf, first], 1e15),
        (lambda x: np.exp(-x[:, 0] - 1e6 * np.diff(x)[:, 0]), [0, first], [inf, inf], 1e-6),
        (lambda x: normal(x[:, 1], 500, 10), [-inf, first], [inf, lambda x: x[:, 0] + 1], 1),
        (
            lambda x: normal(x[:, 1], 0, 1e-9),
            [0, 0],
            [1, lambda x: np.where(x[:, 0] < 0.25, -inf, inf)],
            0.25,
        ),
    ],
)
def test_dependent_limits(f, a, b, exact):
    solved(f, a, b, exact)


def test_a_limit_gets_points_as_f_does():
    solved(lambda x: x[1], [0, 0], [1, lambda x: math.sqrt(x[0])], 1 / 4, vectorized=False)


def test_a_limit_may_fail_where_only_the_survey_goes():
    def limit(x):
        if (x > 1e20).any():
            raise OverflowError
        return x[:, 0]

    solved(lambda x: np.exp(-x[:, 0]), [0, 0], [inf, limit], 1)


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        (lambda x: x, r"b\[1\] must return real numbers, shape \(7,\)"),
        (lambda x: None, r"b\[1\] must return"),
        (lambda x: 1j * x[:, 0], r"b\[1\] must return real numbers, but it returned complex"),
        (lambda x: np.sqrt(x[:, 0] - 0.5), r"b\[1\] returned NaN at \[0\.[0-4]"),
        (lambda x: np.where(x[:, 0] > 0.99, np.nan, 1), r"b\[1\] returned NaN at \[0\.99"),
        (lambda x: x[:, 1], r"b\[1\] raised IndexError"),
    ],
)
def test_a_bad_limit_is_named(limit, message):
    with pytest.raises(ValueError, match=message):
        integrate(first, [0, 0], [1, limit], seed=7)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ([first, 0], [1, 1], r"a\[0\] must be a number"),
        (0, [1, 2, 3], r"shape \(count, 1\)"),
        (np.zeros((2, 1)), np.ones((3, 1)), "must broadcast"),
        ([0, 0], [[1, first], [1, 2]], r"b\[..., 1\] must be the same function"),
    ],
)
def test_bad_limits(a, b, message):
    with pytest.raises(ValueError, match=message):
        integrate(first, a, b)


@pytest.mark.parametrize(
    "b",
    [[[1.0] * 2**15] * 2**15, [np.ones(2**15)] * 2**15, [[1]] * (2**15 + 1), np.ones((2**13, 32))],
)
def test_too_many_limits_are_refused_before_they_are_copied(b):
    with pytest.raises(ValueError, match="b may hold at most"):
        integrate(first, 0, b)


class Metres(float):
    """A quantity, with the attributes of pint's."""

    units = "meter"

    def to(self, unit):
        raise TypeError


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"a": [Metres(0.5), 0]}, "a"),
        ({"b": [Metres(2), first]}, "b"),
        ({"b": [1, lambda x: Metres(2)]}, r"What the limit b\[1\] returned"),
        ({"points": [[0.5, Metres(0.5)]]}, "points"),
    ],
)
def test_units_are_refused(change, name):
    with pytest.raises(ValueError, match=rf"{name} has units \(meter\)"):
        integrate(**{"f": first, "a": [0, 0], "b": [1, 1]} | change)


def test_a_batch_of_every_kind_of_range():
    means, deviations = np.array([[3e-7, 2e14, 5, 0, -40], [1e-9, 1e12, 1, 1, 0.1]])
    a, b = np.array([[-inf, inf, 4, 3, -inf], [inf, -inf, 6, 3, -40]])[..., None]
    exact = [1, -1, special.erf(0.5**0.5), 0, 0.5]
    solved(lambda x: normal(x[..., 0], means, deviations), a, b, exact)


def test_a_batch_with_parameters_and_complex_vectors():
    scales = np.geomspace(1e-9, 1e9, 6).reshape(2, 3, 1) / np.array([1, 1 + 1j])
    result = solved(lambda x: np.exp(-x / scales), np.zeros((2, 3, 1)), inf, scales)
    assert result.error.shape == (2, 3, 2)


def test_a_batch_with_a_dependent_limit():
    solved(one, [0, 0], [[1, first], [2, first]], [0.5, 2])


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("ends", [[0, 1, 2], [0, 0]])
def test_f_need_not_exist_on_an_empty_range(ends, vectorized):
    def f(x):
        return np.sin(x[..., 0]) / x[..., 0] if vectorized else math.sin(x) / float(x)

    result = solved(f, 0, np.c_[ends], special.sici(ends)[0], vectorized=vectorized)
    assert result.error[0] == 0


def test_a_nan_is_located_in_its_member():
    with pytest.raises(NonFiniteValueError) as caught:
        integrate(lambda x: np.where(x[..., 0] > 5, np.nan, 1), 0, [[1], [6]], seed=7)
    assert caught.value.output == (1,)
    assert 5 < caught.value.point[0] < 6
