"""Arrays of other libraries. PyTorch and JAX are tested where they are installed."""

import pickle
from typing import Any, NamedTuple

import array_api_compat as compat
import array_api_strict as strict
import cloudpickle
import numpy as np
import pytest
from qmcpy.util import CubatureWarning
from scipy import stats

from qmcpy_median import expect, integrate
from qmcpy_median.integrands.arrays import piece_sizes, pieces
from qmcpy_median.integrands.floats import FloatFormat
from qmcpy_median.integrands.functions import UserFunction

SECOND = strict.Device("device1")


class Library(NamedTuple):
    xp: Any
    device: Any = None

    def array(self, value, dtype="float32"):
        return self.xp.asarray(value, dtype=getattr(self.xp, dtype), device=self.device)


@pytest.fixture(params=["array_api_strict", "torch", "jax.numpy"])
def library(request):
    module = pytest.importorskip(request.param)
    return Library(compat.array_namespace(module.zeros(1)), SECOND if module is strict else None)


def watched(f, like):
    """f, which checks the kind of its points and keeps their shapes."""

    def checked(x, *args):
        assert (type(x), x.dtype, compat.device(x)) == (type(like), like.dtype, compat.device(like))
        checked.shapes.append(tuple(x.shape))
        return f(x, *args)

    checked.shapes = []
    return checked


def assert_right(result, exact):
    assert result.converged
    assert (abs(result.estimate - exact) <= result.error).all()


def test_the_limits_or_like_say_what_f_takes(library):
    xp, like = library.xp, library.array([0, 0])
    f = watched(lambda x: xp.exp(x[:, 0]) * x[:, 1], like)
    assert_right(integrate(f, like, library.array([1, 2]), seed=7), 2 * (np.e - 1))
    assert_right(integrate(f, [0, 0], [1, library.array(2)], seed=7), 2 * (np.e - 1))
    assert_right(integrate(f, [0, 0], [1, 2], like=like, seed=7), 2 * (np.e - 1))
    assert_right(expect(f, [stats.uniform(), stats.norm(2)], like=like, seed=7), 2 * (np.e - 1))
    assert integrate(f, like, like).estimate == 0


def test_integer_limits_give_the_default_float_and_like_overrides_limits(library):
    a, b = library.array([0], "int32"), library.array([2], "int32")
    f = watched(lambda x: x[:, 0], library.xp.asarray(0.5, device=library.device))
    assert_right(integrate(f, a, b, seed=7), 2)
    assert_right(integrate(watched(np.cos, np.ones(1)), a, b, like=np.ones(1), seed=7), np.sin(2))


def test_numpys_single_precision_is_only_given_on_request():
    single = np.ones(1, np.float32)
    assert_right(integrate(watched(np.cos, np.ones(1)), 0, single, seed=7), np.sin(1))
    assert_right(integrate(watched(np.cos, single), 0, 1, like=single, seed=7), np.sin(1))


def test_batches_limit_functions_points_and_single_points():
    library = Library(strict, SECOND)
    like = library.array([0, 0], "float64")
    upper = watched(lambda x: strict.sqrt(1 - x[..., 0] ** 2), like)
    assert_right(integrate(watched(lambda x: x[:, 1], like), like, [1, upper], seed=7), 1 / 3)
    ends = library.array([[1], [2]], "float64")
    assert_right(integrate(watched(lambda x: x[..., 0], like), 0, ends, seed=7), [0.5, 2])
    peak = watched(lambda x: strict.exp(-(((x[:, 0] - 0.3) / 1e-6) ** 2)), like)
    result = integrate(peak, 0, 1, like=like, points=library.array([0.3], "float64"), seed=7)
    assert_right(result, 1e-6 * np.sqrt(np.pi))
    one = watched(lambda x: [x[0], x[1] ** 2], like)
    result = integrate(one, like, [1, 1], vectorized=False, rel_tol=0.1, n_init=8, seed=7)
    assert_right(result, [1 / 2, 1 / 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"like": strict}, "like must be an array"),
        ({"like": "torch"}, "like must be an array"),
        ({"like": np.float32}, "like must be an array"),
        ({"like": strict.asarray([1])}, "like must have a real floating dtype"),
        ({"like": np.ones(1, complex)}, "like must have a real floating dtype"),
        ({"a": strict.asarray(0.0, device=SECOND)}, "one library on one device"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        integrate(**{"f": abs, "a": 0, "b": strict.asarray(1.0), **options})


def test_a_survey_and_a_plan_use_few_shapes():
    like = strict.asarray([0.0] * 3)
    f = watched(lambda x: strict.exp(-strict.sum((x - 3) ** 2, axis=1)), like)
    result = integrate(f, like - 1e4, like + 1e4, adapt=True, seed=7)
    assert_right(result, np.pi**1.5)
    assert len(set(f.shapes)) <= 5
    assert sum(n for n, _ in f.shapes) == result.n_total


@pytest.mark.parametrize("d", [1, 4, 64, 3000])
def test_pieces_cover_any_number_of_points(d):
    sizes = piece_sizes(128, d)
    assert d == 1 or d not in sizes
    for n in 1, 3, 64, 1000:
        assert [i for piece in pieces(n, sizes) for i in range(n)[piece]] == list(range(n))


def test_a_function_may_squeeze_or_reuse_its_result_but_not_mix_points():
    like, buffer = strict.asarray([0.0]), np.empty(2**14)

    def reusing(x):
        buffer[: x.shape[0]] = np.asarray(x)[:, 0] ** 2
        return buffer[: x.shape[0]].squeeze()

    assert_right(integrate(reusing, like, 1, adapt=True, rel_tol=1e-9, seed=7), 1 / 3)
    with pytest.warns(CubatureWarning, match="depends on the other points"):
        integrate(lambda x: x[:, 0] + strict.mean(x), like, 1, rel_tol=0.1, workers=2, seed=7)


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_a_format_rounds_as_numpy_does(dtype):
    info, rng = np.finfo(dtype), np.random.default_rng(7)
    own = FloatFormat(float(info.eps), float(info.tiny), float(info.max))
    x = rng.choice([-1, 1], 1000) * np.exp(rng.uniform(-8, 8, 1000))
    assert np.array_equal(own.nearest(x), x.astype(dtype))
    first, last = own.between(x, x + abs(x))
    assert ((x < first) & (x.astype(dtype) < first) & (last < (x + abs(x)).astype(dtype))).all()
    assert np.array_equal(first, first.astype(dtype))


def test_single_precision_points_stay_inside(library):
    like, seen = library.array(0), []

    def f(x):
        seen.append(bool(library.xp.all((x[:, 0] > 100) & (x[:, 0] < x[:, 1]) & (x[:, 1] < 102))))
        return x[:, 0] - 100

    result = integrate(f, [100, lambda x: x[:, 0]], [101, 102], like=like, rel_tol=1e-3, seed=7)
    assert_right(result, 2 / 3)
    assert all(seen)


def test_single_precision_points_stay_inside_the_support():
    like = np.ones(1, np.float32)
    result = expect(
        lambda x: (x > 0) & (x < 0.5), stats.beta(0.02, 1), like=like, rel_tol=1e-2, seed=7
    )
    assert_right(result, 0.5**0.02)
    assert_right(
        expect(lambda x: x == 0, stats.bernoulli(0.3), like=like, rel_tol=0.01, seed=7), 0.7
    )


@pytest.mark.parametrize(
    ("f", "a", "b", "rel_tol", "exact"),
    [
        (np.exp, 0, 1, 1e-9, np.e - 1),
        (lambda x: np.exp(-1e4 * (x - 0.3) ** 2), 0, 1, 1e-9, np.sqrt(np.pi) / 100),
        (lambda x: (1 - x) ** -0.5, 0, 1, 1e-5, 2),
        (lambda x: (1 - x) ** -0.75, 0, 1, 1e-3, 4),
        (lambda x: x > 1e4 + 0.3, 1e4, 1e4 + 1, 1e-5, 0.7),
    ],
)
def test_a_tolerance_below_single_precision_ends_as_rounding(f, a, b, rel_tol, exact):
    with pytest.warns(CubatureWarning) as caught:
        result = integrate(f, a, b, like=np.ones(1, np.float32), rel_tol=rel_tol, seed=7)
    assert result.status == "rounding"
    assert any("single precision" in str(warning.message) for warning in caught)
    assert abs(result.estimate - exact) <= result.error


def test_single_precision_values_alone_set_a_floor_and_noise_does_not_raise_it():
    with pytest.warns(CubatureWarning, match="rounding"):
        integrate(lambda x: np.exp(x).astype(np.float32), 0, 1, rel_tol=1e-9, seed=7)
    like, rng = np.ones(1, np.float32), np.random.default_rng(7)
    assert_right(integrate(np.exp, 0, 1, like=like, rel_tol=1e-6, seed=7), np.e - 1)
    noisy = integrate(lambda x: x + rng.normal(size=x.shape), 0, 1, like=like, abs_tol=0.05, seed=7)
    assert_right(noisy, 0.5)


def test_workers_and_checkpoints(library, tmp_path):
    like, path = library.array([0, 0]), tmp_path / "run.npz"

    def f(x):
        return x[:, 0] * x[:, 1] ** 2

    alone = integrate(f, like, [1, 1], rel_tol=1e-5, seed=7)
    integrate(f, like, [1, 1], rel_tol=1e-3, seed=7, checkpoint=path)
    resumed = integrate(f, like, [1, 1], rel_tol=1e-5, seed=7, checkpoint=path, workers=2)
    assert (resumed.estimate, resumed.error) == (alone.estimate, alone.error)
    with pytest.raises(ValueError, match="precision of the points is 24 bits, not 53"):
        integrate(f, [0, 0], [1, 1], seed=7, checkpoint=path)
    sent = pickle.loads(cloudpickle.dumps(UserFunction.checked(f, (), True, like).kind))
    watched(f, like)(sent.convert(np.ones((3, 2))))


def test_gradients_are_detached_and_f_may_take_its_own():
    torch = pytest.importorskip("torch")
    weight = torch.tensor(3.0, requires_grad=True)

    def slope(x):
        assert not x.requires_grad
        x.requires_grad_()
        return torch.autograd.grad((weight * x**2).sum(), x, create_graph=True)[0]

    assert_right(integrate(slope, 0, weight, seed=7), 27)
    assert weight.grad is None
    half = torch.ones(1, dtype=torch.bfloat16)
    assert_right(integrate(lambda x: (weight * x).to(half), 0, half, rel_tol=0.1, seed=7), 1.5)
