"""integrate(f, a, b)."""

import math

import numpy as np
import pytest
from qmcpy.util import MaxSamplesWarning

from qmcpy_median import NonFiniteValueError, integrate

from .support import Recorder, smooth, solve

INF = np.inf


def gauss(x):
    return np.exp(-(x**2).sum(1))


@pytest.mark.parametrize("net", ["sobol", "niederreiter", "crd"])
@pytest.mark.parametrize(
    ("f", "a", "b", "exact"),
    [
        (gauss, [-INF] * 3, [INF] * 3, np.pi**1.5),
        (gauss, [0, INF, -INF], [INF, -INF, 0], -(np.pi**1.5) / 4),
        (lambda x: np.exp(x[:, 0]), -INF, 1, np.e),
        (lambda x: np.exp(x[:, 0]), 1, -INF, -np.e),
        (lambda x: 1 / (1 + x[:, 0] ** 2), -INF, INF, np.pi),
        (lambda x: x[:, 0] ** -2.0, 2, INF, 0.5),
        (lambda x: x.prod(1), [2, 1], [0, 3], -8),
        (lambda x: x.prod(1), [2, 3], [0, 1], 8),
        (lambda x: np.exp(1j * x[:, 0]), 0, np.pi, 2j),
        (lambda x: np.log(x[:, 0] - 1e12), 1e12, 1e12 + 1, -1),
    ],
)
def test_known_integrals(f, a, b, exact, net):
    result = integrate(f, a, b, rel_tol=1e-3, net=net, seed=7)
    assert result.estimate == pytest.approx(exact, rel=1e-3)
    assert result.converged
    assert result.error <= 1e-3 * abs(exact)


def test_it_shares_the_criterions_rule():
    recorder = Recorder()
    result = integrate(recorder, [0, 0], [1, 1], abs_tol=1e-5, rel_tol=0, seed=7, adapt=False)
    solution, data = solve(smooth, 2, abs_tol=1e-5)
    assert (result.estimate, result.error) == (solution, data.error_bound)
    assert result.n_total == data.n_total == len(recorder.points) - 1  # One point is repeated.


@pytest.mark.parametrize(
    ("b", "options"), [(1, {"adapt": True}), (1, {"rel_tol": 1e-7}), (INF, {"rel_tol": 1e-2})]
)
def test_a_run_that_plans_or_surveys_counts_every_evaluation(b, options):
    recorder = Recorder(gauss)
    result = integrate(recorder, [0, 0], [b, b], seed=7, **options)
    assert result.n_total == len(recorder.points) != 13 * result.history[-1].n


def test_array_outputs_and_args():
    powers = np.arange(1, 7).reshape(2, 3)
    result = integrate(lambda x, p: x[..., None] ** p, 0, 1, args=(powers,), seed=7)
    np.testing.assert_allclose(result.estimate, 1 / (powers + 1), rtol=1e-4)
    assert result.error.shape == (2, 3)


def test_one_point_at_a_time():
    out = np.empty(2)

    def f(x, scale):
        out[:] = scale * math.sin(x[0]), x[1]
        return out

    result = integrate(f, [0, 0], [np.pi, 1], args=(3,), vectorized=False, seed=7)
    np.testing.assert_allclose(result.estimate, [6, np.pi / 2], rtol=1e-4)
    with pytest.raises(ValueError, match="returned None"):
        integrate(lambda x: None, 0, 1, vectorized=False)


@pytest.mark.filterwarnings("error::DeprecationWarning")  # Older NumPy converts, and warns.
def test_a_function_of_a_float():
    assert integrate(math.sin, 0, np.pi, vectorized=False, seed=7).estimate == pytest.approx(
        2, 1e-4
    )
    with pytest.raises(ValueError, match="vectorized=False"):
        integrate(math.sin, 0, np.pi)


@pytest.mark.parametrize("d", [2, 52])  # The first block has 52 points.
@pytest.mark.parametrize(
    "f", [lambda x: x[0] * x[1], lambda x: math.exp(x[0]), lambda x: np.sum(x**2), lambda x: x @ x]
)
def test_a_function_of_one_point_is_told_so(f, d):
    with pytest.raises(ValueError, match="vectorized=False"):
        integrate(f, [0] * d, [1] * d)


def test_a_first_block_with_n_equal_to_d():
    result = integrate(lambda x: x.sum(1), [1] * 52, [2] * 52, seed=7)
    assert result.estimate == pytest.approx(78, rel=1e-4)


def test_an_error_that_is_not_about_shape_passes_through():
    with pytest.raises(IndexError):
        integrate(lambda x: x[..., 5], 0, 1)


@pytest.mark.parametrize(("a", "b"), [(0, 0), (INF, INF), ([0, -INF], [0, INF])])
def test_equal_limits(a, b):
    result = integrate(lambda x: np.stack([1 / x[:, 0]] * 3, 1), a, b)
    assert (result.estimate.tolist(), result.converged) == ([0, 0, 0], True)


def test_a_nan_is_located_between_the_limits():
    with pytest.raises(NonFiniteValueError) as caught:
        integrate(lambda x: np.where(x[:, 0] > 19, np.nan, 1), 10, 20, seed=7)
    assert 19 < caught.value.point[0] < 20


def test_a_small_budget():
    with pytest.warns(MaxSamplesWarning):
        result = integrate(smooth, [0, 0], [1, 1], n_limit=1000, seed=7, adapt=False)
    assert (result.status, result.converged, result.n_total) == ("n_limit", False, 832)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": np.nan}, "a contains NaN"),
        ({"b": [1, 1]}, "same length"),
        ({"b": "one"}, "b must be"),
        ({"a": [], "b": []}, "a must be"),
        ({"a": [0] * 400, "b": [10] * 400}, "volume"),
        ({"f": 3}, "f must be"),
        ({"net": "halton"}, "net must be"),
        ({"args": 3}, "args"),
        ({"rel_tol": 0}, "both 0"),
        ({"abs_tol": [1, 2]}, "abs_tol"),
        ({"alpha": 1}, "alpha"),
        ({"n_limit": 10}, "n_limit"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        integrate(**{"f": smooth, "a": 0, "b": 1} | change)
