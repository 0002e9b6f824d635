"""Fast measure transforms."""

from functools import partial

import mpmath
import numpy as np
import pytest
import qmcpy as qp

from qmcpy_median import CubQMCMedian, ScrambledSobol
from qmcpy_median.integrands.normal import EXP_RANGE, exp_of_shifted, to_normal
from qmcpy_median.integrands.qmcpy_models import integrand_models
from qmcpy_median.integrands.transforms import fast_transform


def test_the_inverse_normal_is_good_to_a_few_ulps():
    rng = np.random.default_rng(1)
    small = 2.0 ** np.append(rng.uniform(-53, -1, 700), -53)
    p = np.concatenate([rng.random(700), small, 1 - small, 0.5 + small / 2])
    z = p.copy()
    to_normal(z)
    with mpmath.workdps(40):
        exact = np.array([float(mpmath.sqrt(2) * mpmath.erfinv(2 * mpmath.mpf(v) - 1)) for v in p])
    assert (abs(z - exact) <= 5 * np.spacing(abs(exact))).all()


def test_the_exponential_is_good_to_a_few_ulps():
    x = np.random.default_rng(1).uniform(-1, 1, (3, 10_000)) * [[EXP_RANGE], [10], [1e-3]]
    shifts = np.array([0.0, 3.0, 0.0])
    expected = np.exp(x + shifts[:, None])
    exp_of_shifted(x, shifts)
    assert (abs(x - expected) <= 3 * np.spacing(expected)).all()


COVARIANCE = np.eye(4) + np.outer([1, 2, 3, 4], [1, 2, 3, 4])
FAST = [
    qp.Uniform,
    partial(qp.Uniform, lower_bound=[-1, 0, 1, 2], upper_bound=5),
    partial(qp.Gaussian, mean=[1, 2, 3, 4], covariance=[1, 3, 2, 4]),
    *[partial(qp.Gaussian, covariance=COVARIANCE, decomp_type=k) for k in ("PCA", "Cholesky")],
    *[
        partial(kind, t_final=2, initial_value=3, drift=0.1, diffusion=0.3, decomp_type=k)
        for kind in (qp.BrownianMotion, qp.GeometricBrownianMotion)
        for k in ("PCA", "Cholesky", "BrownianBridge")
    ],
    partial(
        qp.BrownianMotion,
        drift=1,
        decomp_type="BrownianBridge",
        monitoring_times=[0.9, 0.2, 0.5, 0.3],
        bridge_output_order="input",
    ),
]


def g(t):
    return np.cos(t @ [0.4, 0.3, 0.2, 0.1])


def assert_agrees_with_f(integrand, fast):
    assert (integrand_models([integrand])[0].transform is not None) == fast
    level = CubQMCMedian(integrand, abs_tol=100).integrate()[1].history[-1]
    expected = integrand.f(ScrambledSobol(4, 13, seed=7)(level.n)).mean(-1)
    np.testing.assert_allclose(level.replicate_estimates, expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("make", FAST)
def test_known_measures_take_the_fast_path(make):
    measure = make(ScrambledSobol(4, seed=7))
    integrand = qp.CustomFun(measure, g)
    assert_agrees_with_f(integrand, fast=True)
    x, transform = ScrambledSobol(4, seed=1)(8), integrand_models([integrand])[0].transform
    for order in "CF":
        np.testing.assert_allclose(transform(x.copy(order)), measure._transform(x), atol=1e-13)


def test_paths_that_underflow_are_zero():
    measure = qp.GeometricBrownianMotion(ScrambledSobol(4, seed=7), diffusion=1600)
    x, transform = ScrambledSobol(4, seed=1)(8), fast_transform(measure)
    np.testing.assert_allclose(
        transform(x.copy("F")), measure._transform(x), rtol=1e-10, atol=1e-320
    )


class Shifted(qp.Gaussian):
    def _transform(self, x):
        return super()._transform(x) + (x > 0.999)


class Doubled(qp.CustomFun):
    def f(self, x, **options):
        return 2 * super().f(x, **options)


def test_everything_else_goes_through_f():
    sampler = ScrambledSobol(4, seed=7)
    patched = qp.Gaussian(sampler)
    patched._transform = lambda x: x
    for integrand in [
        qp.CustomFun(Shifted(sampler), g),
        qp.CustomFun(patched, g),
        qp.CustomFun(qp.Gaussian(qp.Gaussian(sampler, covariance=2)), g),
        qp.CustomFun(qp.Gaussian(qp.Gaussian(qp.Kumaraswamy(sampler))), g),
        qp.CustomFun(qp.Lebesgue(qp.Uniform(sampler, 0, 2)), g),
        Doubled(qp.Gaussian(sampler), g),
    ]:
        assert_agrees_with_f(integrand, fast=False)
