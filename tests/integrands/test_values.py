"""How integrands are called, and what they may return."""

import ctypes

import numba
import numpy as np
import pytest
import qmcpy as qp

from qmcpy_median import CubQMCMedian, NonFiniteValueError, ScrambledSobol

from ..support import Recorder, smooth, solve


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, complex(0, np.nan)])
@pytest.mark.parametrize("edge", [0.5, 1e-4])
def test_a_value_that_is_not_finite_is_named_at_once(bad, edge):
    def g(x):
        y = np.stack([smooth(x), np.where(x[..., 1] < edge, bad, smooth(x))])
        x[:] = 0.75
        return y

    recorder = Recorder(g)
    with pytest.raises(NonFiniteValueError, match=r"output \[1\] at the point \[") as caught:
        solve(recorder, 2, 2, abs_tol=1e-9)
    assert caught.value.point[1] < edge
    assert caught.value.output == (1,)
    assert len(recorder.points) <= 13 * 2**14


def test_masked_values_are_not_summed():
    with pytest.raises(NonFiniteValueError):
        solve(lambda x: np.ma.log(x[..., 0] - 0.5))


def test_values_that_turn_complex_are_not_truncated():
    with pytest.raises(ValueError, match="complex"):
        solve(lambda x: np.emath.sqrt(x[..., 0] - 1e-4), abs_tol=1e-9)


@pytest.mark.parametrize("dtype", [bool, np.int8, int, np.float16, np.float32, object, list])
def test_other_types_are_summed_in_doubles(dtype):
    def g(x):
        return (x**2).sum(-1) < 1

    def converted(x):
        return g(x).tolist() if dtype is list else g(x).astype(dtype)

    assert solve(converted, 2, abs_tol=3e-3)[0] == solve(lambda x: 1.0 * g(x), 2, abs_tol=3e-3)[0]


def test_an_integrand_that_overwrites_its_argument():
    def g(x):
        x *= np.exp(x)
        return x.prod(-1)

    assert solve(g, 3, abs_tol=1e-4)[0] == solve(smooth, 3, abs_tol=1e-4)[0]


def test_compiled_integrands_that_assume_c_order():
    def raw(x):
        memory = ctypes.cast(x.ctypes.data, ctypes.POINTER(ctypes.c_double))
        return smooth(np.ctypeslib.as_array(memory, x.shape))

    typed = numba.njit("float64[::1](float64[:, ::1])")(lambda x: x[:, 0] * x[:, 1])
    assert solve(raw, 2, abs_tol=1e-5)[0] == pytest.approx(1, abs=1e-5)
    assert solve(typed, 2, abs_tol=1e-5)[0] == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize(
    "g", [lambda x: x, lambda x: None, lambda x: 5.0, lambda x: x[0], lambda x: "1"]
)
@pytest.mark.parametrize("measure", [qp.Uniform, qp.Kumaraswamy])
def test_the_wrong_shape(g, measure):
    with pytest.raises(ValueError, match=r"must return an array of shape \(52,\)"):
        CubQMCMedian(qp.CustomFun(measure(ScrambledSobol(2)), g)).integrate()


def test_the_integrands_own_errors_pass_through():
    with pytest.raises(AttributeError, match="missing"):
        CubQMCMedian(
            qp.CustomFun(qp.Kumaraswamy(ScrambledSobol(2)), lambda x: x.missing)
        ).integrate()
