"""Bases, tensor trains and their fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri
from scipy.stats import mannwhitneyu

from qmcpy_median.integrands.normal import scores
from qmcpy_median.surrogates import cross
from qmcpy_median.surrogates.bases import HERMITE, LEGENDRE, WARPS, axis_of, interpolation
from qmcpy_median.surrogates.fitting import Fitting
from qmcpy_median.surrogates.lines import choose_warps
from qmcpy_median.surrogates.train import Train

from ..planning.support import net, rows_of, wave, wave_integral
from ..support import Recorder


def test_polynomials_are_orthonormal_on_the_unit_interval():
    z = np.linspace(-8, 8, 4001)  # The trapezoidal rule in the normal score.
    weights = np.exp(-z * z / 2) * (z[1] - z[0]) / np.sqrt(2 * np.pi)
    for warp in WARPS:
        u = np.clip(ndtr(z), 1e-14, 1 - 1e-14)
        values = axis_of(warp).polynomials(u, 4)
        np.testing.assert_allclose((values.T * weights) @ values, np.eye(4), atol=1e-5)


@pytest.mark.parametrize("count", [1, 5, 24])
def test_interpolation_recovers_coefficients(count):
    coefficients = np.random.default_rng(count).normal(size=count)
    for warp in WARPS:
        axis = axis_of(warp)
        values = axis.polynomials(axis.nodes[:count], count) @ coefficients
        np.testing.assert_allclose(interpolation(warp, count) @ values, coefficients, atol=1e-8)


@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(1, 3))
def test_a_train_is_the_product_of_its_cores(seed, d, rows):
    rng = np.random.default_rng(seed)
    ranks, counts = [1, *rng.integers(1, 6, d)], rng.integers(1, 9, d)
    warps = [WARPS[k] for k in rng.integers(len(WARPS), size=d)]
    cores = [rng.normal(size=(ranks[j], counts[j], ranks[j + 1])) for j in range(d)]
    last, x = rng.normal(size=(ranks[-1], rows, 1)), rng.random((d, 131))
    values, integral = np.ones((131, 1)), np.ones(1)
    for warp, core, u in zip(warps, cores, x, strict=True):
        polynomials = axis_of(warp).polynomials(u, core.shape[1])
        values, integral = (
            np.einsum("nr,np,rps->ns", values, polynomials, core),
            integral @ core[:, 0],
        )
    train, expected = Train.of(warps, [*cores, last], np.ones(rows), 0.0), values @ last[..., 0]
    slack = 1e-10 * max(1, abs(expected).max())
    np.testing.assert_allclose(train(x), expected.T, atol=slack)
    np.testing.assert_allclose(train.integral, integral @ last[..., 0], atol=slack)
    np.testing.assert_array_equal(train(x[:, 129:]), train(x)[:, 129:])
    np.testing.assert_array_equal(train(x, [None, *scores(x[1:])]), train(x))


def fitted(functions, d, target, budget=2000, rounds=2):
    evaluate, x = Recorder(rows_of(*functions)), net(d, 8)
    fitting = Fitting(evaluate, np.random.default_rng(1))
    for _ in range(rounds):
        train = fitting.refine(x, evaluate.g(x), np.full(len(functions), target), budget, 1.0)
    fresh = net(d, 10, seed=2)
    return train, (train(fresh.T) - evaluate.g(fresh)).std(1) / target, evaluate.points


def test_a_fit_finds_the_rank_and_the_integral():
    train, misfit, points = fitted([wave], 6, 1e-9)
    assert train.rank == 2 and misfit < 2 and len(points) < 1000
    assert train.integral[0] == pytest.approx(wave_integral(6), abs=2e-9)


def test_one_fit_serves_several_rows():
    _, misfits, _ = fitted([wave, lambda x: np.exp(x.prod(-1)), lambda x: 0 * x[:, 0]], 3, 1e-7)
    assert (misfits < 3).all()


def test_a_rank_is_carried_past_coordinates_that_hardly_matter():
    def f(x):
        return 1 / (1 + x[:, 0] * x[:, 5] + x[:, 1] * x[:, 4]) + 1e-4 * x[:, 2] * x[:, 3]

    assert fitted([f], 6, 1e-5, budget=10_000)[1] < 3


def test_no_seed_gives_a_fit_that_magnifies_its_errors(monkeypatch):
    steps = np.tril(np.ones((12, 12))) / np.sqrt(12)
    axes, sizes, _ = np.linalg.svd(steps)
    x, fresh = net(12, 8), net(12, 10, seed=2)

    def average(x):
        return np.exp(0.5 * ndtri(x) @ (axes * sizes).T).mean(1)[None]

    def misfit(seed):
        fitting = Fitting(average, np.random.default_rng(seed))
        train = fitting.refine(x, average(x), np.full(1, 1e-7), 3000, 1.0)
        return (train(fresh.T) - average(fresh)).std()

    stable = [misfit(seed) for seed in range(20)]
    monkeypatch.setattr(cross, "_MOST_LEVERAGE", np.inf)
    square = [misfit(seed) for seed in range(20)]
    assert mannwhitneyu(stable, square, alternative="less").pvalue < 0.01


def test_a_fit_keeps_to_its_budget():
    _, misfit, points = fitted([lambda x: abs(x.sum(-1) - 3)], 6, 1e-9, rounds=1)
    assert misfit > 1e3 and 2000 < len(points) < 3500


def test_each_coordinate_gets_polynomials_that_suit_its_ends():
    def f(x):
        truncated = ndtri(0.001 + 0.998 * x[:, 2])
        return np.exp(x[:, 0]) + np.exp(ndtri(x[:, 1])) + truncated + np.sqrt(x[:, 3])

    warps, _ = choose_warps(lambda x: 1e9 * f(x)[None], np.full((4, 4), 0.4), 1.0)
    assert warps[:3] == [LEGENDRE, HERMITE, (0.001, 0.999)]
    assert warps[3].low == 0


def test_arrays_that_would_take_the_kernel_out_of_bounds_are_refused():
    arrays = fitted([wave], 3, 1e-6)[0].arrays()
    assert Train.from_arrays(arrays).rank == 2
    for damage in {"numbers": arrays["numbers"][:-2]}, {"sizes": arrays["sizes"][::-1]}:
        with pytest.raises(ValueError, match="do not fit"):
            Train.from_arrays(arrays | damage)
