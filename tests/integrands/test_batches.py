"""The warning for a function whose value at a point depends on the other points."""

import warnings

import numpy as np
import pytest
from qmcpy.util import CubatureWarning
from scipy import stats

from qmcpy_median import expect, integrate

from ..support import Recorder, smooth, solve

ENTRY_POINTS = {
    "criterion": lambda f, **options: solve(f, 2, **options),
    "threads": lambda f, **options: solve(f, 2, workers=2, **options),
    "integrate": lambda f, **options: integrate(f, [0, 0], [1, 0.7], **options),
    "surveyed": lambda f, **options: integrate(
        lambda x: f(x / (1 + x)) * np.exp(-x.sum(1)), [0, 0], [np.inf] * 2, **options
    ),
    "expect": lambda f, **options: expect(f, [stats.beta(2, 2), stats.uniform()], **options),
}


def warns_of_mixing(entry, f, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ENTRY_POINTS[entry](f, seed=seed, n_init=16, n_limit=300)
    found = [warning for warning in caught if "other points" in str(warning.message)]
    assert all(warning.category is CubatureWarning for warning in found)
    assert len(found) <= 1
    return bool(found)


MISTAKES = {
    "mean": lambda x: x[:, 0] * np.mean(x[:, :1] * np.array([0.5, 1, 2]) ** 2),
    "sum": lambda x: x[:, 0] + np.sum(x**2),
    "small sum": lambda x: x[:, 0] + 1e-4 * x.sum(),
    "underflowing sum": lambda x: x[:, 0] * np.exp(-100 * x.sum()),
    "product": lambda x: x[:, 0] + x.prod(),
    "norm": lambda x: x[:, 0] / np.linalg.norm(x),
    "max": lambda x: x[:, 0] / x[:, 0].max(),
    "max of values": lambda x: smooth(x) / smooth(x).max(),
    "min": lambda x: 1 - x[:, 0] + x.min(),
    "standardized": lambda x: (x[:, 0] - x[:, 0].mean()) / x[:, 0].std(),
    "comparison": lambda x: x[:, 0] > x[:, 0].mean(),
    "length": lambda x: x.sum(1) / len(x),
    "complex": lambda x: x[:, 0] + 1j * x.mean(),
}


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("name", MISTAKES)
def test_a_reduction_over_the_batch_is_caught(entry, name):
    assert all(warns_of_mixing(entry, MISTAKES[name], seed) for seed in range(2))


def test_a_large_constant_does_not_hide_it():
    assert warns_of_mixing("integrate", lambda x: 1e6 + x[:, 0] * x.mean(), 7)


def test_one_output_of_several_is_enough():
    with pytest.warns(CubatureWarning, match="give it an axis"):
        solve(lambda x: [1e9 * smooth(x), x[:, 0] * x.mean()], 2, 2, abs_tol=1e9)


def rounded_by_batch_size(dtype):
    """As a matrix product does, it adds in another order when there is one row."""

    def f(x):
        terms = (x[:, :1] * np.linspace(1, 2, 64) + x[:, 1:]).astype(dtype)
        terms = terms[:, ::-1] if len(x) == 1 else terms
        return np.pi * terms.cumsum(1)[:, -1].astype(float)

    return f


def sound_functions():
    rng = np.random.default_rng(7)
    weights = rng.normal(size=(2, 300)).astype(np.float32)
    return {
        "product": lambda x: np.sin(np.tanh(x.astype(np.float32) @ weights) @ weights[0]),
        "single": rounded_by_batch_size(np.float32),
        "half": rounded_by_batch_size(np.float16),
        "last digits": lambda x: 1e3 + 1e-3 * smooth(x) + 1e-4 * (len(x) == 1),
        "noise": lambda x: smooth(x) + rng.normal(size=len(x)),
        "faint noise": lambda x: smooth(x) + 1e-5 * rng.normal(size=len(x)),
        "noise of a call": lambda x: smooth(x) + rng.normal(),
        "reseeded noise": lambda x: smooth(x) + np.random.default_rng(0).normal(size=len(x)),
        "coin": lambda x: rng.random(len(x)) < 0.5,
        "rare coin": lambda x: smooth(x) + (rng.random(len(x)) < 0.1),
        "squeezed": lambda x: stats.multivariate_normal([0, 0]).pdf(x),
        "sorted inside": lambda x: np.sort(x[:, 0])[x[:, 0].argsort().argsort()],
        "shifted for range": lambda x: np.exp(x[:, 0] - x.max()) * np.exp(x.max()),
    }


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("name", sound_functions())
def test_rounding_and_noise_are_not_taken_for_it(entry, name):
    f = sound_functions()[name]
    assert not any(warns_of_mixing(entry, f, seed) for seed in range(2))


def test_noise_costs_one_evaluation_more():
    recorder = Recorder(sound_functions()["noise"])
    _, data = solve(recorder, 2, abs_tol=1)
    assert len(recorder.points) == data.n_total + 2
