"""What the user is told when f is written for another way of calling, or fails."""

import math
import re
from functools import partial, wraps

import numpy as np
import pytest
from qmcpy.util import CubatureWarning
from scipy import stats

from qmcpy_median import NonFiniteValueError, expect, integrate

from ..support import solve


def point_in(error):
    text = "\n".join([str(error), *getattr(error, "__notes__", [])])
    (point,) = re.findall(r"raised this at the point \[(.*?)\]", text)
    return np.array(point.split(","), float)


class Refusal(Exception):
    def __init__(self, code, reason):
        super().__init__(code, reason)


def refuse(t):
    raise Refusal(3, "too far")


def each(g):
    return lambda x: np.array([g(point) for point in x])


CALLS = {
    "points": lambda g: integrate(g, 0, 1, vectorized=False, rel_tol=1e-9, seed=7),
    "arrays": lambda g: integrate(each(g), 0, 1, rel_tol=1e-9, seed=7),
    "threads": lambda g: integrate(each(g), 0, 1, rel_tol=1e-9, seed=7, workers=2),
    "expect": lambda g: expect(each(g), stats.uniform(), rel_tol=1e-9, seed=7),
    "criterion": lambda g: solve(each(g), abs_tol=1e-9),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("edge", [0.5, 0.9999])
@pytest.mark.parametrize(
    ("fail", "kind"),
    [
        (lambda t: math.exp(1e3), OverflowError),
        (lambda t: math.sqrt(-t), ValueError),
        (lambda t: {}["key"], KeyError),
        (refuse, Refusal),
    ],
)
def test_an_exception_says_where_and_keeps_its_type(call, edge, fail, kind):
    with pytest.raises(kind) as caught:
        CALLS[call](lambda x: fail(x[0]) if x[0] > edge else math.sqrt(x[0]))
    assert type(caught.value) is kind
    assert edge < point_in(caught.value)[0] < 1
    assert kind is not Refusal or caught.value.args == (3, "too far")


def test_the_point_is_between_the_limits():
    with pytest.raises(OverflowError) as caught:
        integrate(math.exp, 700, 720, vectorized=False, seed=7)
    assert math.log(np.finfo(float).max) < point_in(caught.value)[0] < 720


def masked(x):
    return np.ma.log(x[..., 0] - 0.01)


@pytest.mark.parametrize(
    "call",
    [
        lambda: integrate(masked, 0, 2, seed=7),
        lambda: integrate(masked, 0, 2, seed=7, vectorized=False),
        lambda: integrate(lambda x: [1.0, masked(x)], 0, 2, seed=7, vectorized=False),
        lambda: integrate(lambda x: 1j * masked(x), 0, 2, seed=7),
        lambda: integrate(lambda x: masked(x) * np.exp(-x[:, 0]), 0, np.inf, seed=7),
        lambda: expect(masked, stats.norm(), seed=7),
        lambda: solve(masked),
        lambda: solve(masked, ptransform="C1"),
        lambda: solve(lambda x: [x[:, 0], masked(x)], 1, 2),
    ],
)
def test_masked_values_are_called_masked(call):
    with pytest.raises(NonFiniteValueError, match="a masked value") as caught:
        call()
    assert "nan" not in str(caught.value).lower()


def test_a_nan_is_not_called_masked():
    with pytest.raises(NonFiniteValueError, match="returned nan"):
        integrate(lambda x: np.ma.array(np.where(x[:, 0] < 0.5, np.nan, 1)), 0, 1)


@pytest.mark.parametrize("out", [[0, 0], [[0], [0]], np.zeros(2), np.zeros(2, object)])
def test_a_function_that_fills_the_same_container(out):
    def f(x):
        for k in range(2):
            row, place = (out[k], 0) if isinstance(out[k], list) else (out, k)
            row[place] = x[0] ** (k + 1)
        return out

    result = integrate(f, 0, 1, vectorized=False, rel_tol=1e-3, seed=7)
    np.testing.assert_allclose(result.estimate.ravel(), [1 / 2, 1 / 3], rtol=1e-3)


def opaque(f):
    return wraps(f)(lambda *args: f(*args))


def scalars(x, y, power=2):
    return x * y**power


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    ("f", "args"),
    [
        (scalars, ()),
        (lambda x, y, power: scalars(x, y, power), (2,)),
        (opaque(scalars), ()),
        (np.vectorize(scalars, [float]), ()),
    ],
)
def test_the_wrappers_for_separate_numbers_work(f, args, vectorized):
    options = {"args": args, "vectorized": vectorized, "rel_tol": 1e-2, "seed": 7}
    with pytest.raises(TypeError, match="separate numbers") as caught:
        integrate(f, [0, 0], [1, 2], **options)
    wrappers = [eval(code, {"f": f}) for code in re.findall("`(.*?)`", str(caught.value))]
    estimates = [integrate(wrapper, [0, 0], [1, 2], **options).estimate for wrapper in wrappers]
    assert estimates == pytest.approx([4 / 3, 2 / 3], rel=1e-2)


def test_a_missing_argument_and_a_missing_axis():
    with pytest.raises(TypeError, match="go in args"):
        integrate(lambda x, k: k * x, 0, 1)
    with pytest.raises(ValueError, match="needs an axis"):
        integrate(lambda x: np.exp(-np.sum(x**2)), [0, 0], [1, 1])


def ramp(t):
    return 0 if t < 0.5 else t - 0.5


untyped = np.vectorize(ramp)


@pytest.mark.parametrize("seed", range(3))
def test_an_untyped_vectorize_keeps_its_fractions(seed):
    with pytest.warns(CubatureWarning, match=r"otypes=\[float\]"):
        result = integrate(untyped, 0, 1, rel_tol=1e-3, seed=seed)
    assert result.estimate == pytest.approx([1 / 8], rel=1e-3)
    assert untyped.otypes is None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("run", [partial(integrate, a=0, b=1, seed=7), solve])
@pytest.mark.parametrize(
    "f",
    [
        lambda x: untyped(x[:, 0] * 0.51),
        lambda x: np.vectorize(ramp)(x[:, 0] * 0.51),
        partial(lambda g, x: g(x[:, 0] * 0.51), untyped),
        (lambda g: lambda x: g(x[:, 0] * 0.51))(untyped),
        type("Model", (), {"g": untyped, "__call__": lambda self, x: self.g(x[:, 0] * 0.51)})(),
    ],
)
def test_an_untyped_vectorize_inside_the_function_is_named(run, f):
    with pytest.warns(CubatureWarning, match=r"may be wrong: .*otypes=\[float\]"):
        run(f, n_limit=4000)


@pytest.mark.parametrize(
    "f",
    [
        np.vectorize(ramp, otypes=[float]),
        np.vectorize(lambda t: int(t > 0.5)),
        lambda x: np.vectorize(math.exp)(x),
        lambda x: np.vectorize(lambda t: t > 0.5)(x),
        lambda x: np.vectorize(round, otypes=[int])(x),
        lambda x: (3 * x).astype(int),
    ],
)
def test_values_that_were_not_truncated_give_no_warning(f):
    assert integrate(f, 0, 1, rel_tol=0.1, seed=7).converged
