"""expect(f, distribution)."""

import math
import pickle

import cloudpickle
import numpy as np
import pytest
from scipy import special, stats

from benchmarks.domains import normal
from qmcpy_median import NonFiniteValueError, expect
from qmcpy_median.spaces.distributions.base import Independent
from qmcpy_median.spaces.distributions.elliptical import principal_root
from qmcpy_median.spaces.distributions.parsing import checked_distribution

from .support import solved

COVARIANCE = np.array([[1, 0.5], [0.5, 2]])
newer = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="This SciPy has no newer classes.")


def expected(f, distribution, exact, **options):
    def solver(f, distribution, _, **options):
        return expect(f, distribution, **options)

    return solved(f, distribution, None, exact, solver=solver, **options)


def moments(x):
    return np.c_[x, x[:, 0] * x[:, -1]]


@pytest.mark.parametrize(
    ("distribution", "exact"),
    [
        (stats.norm(2, 3), [2, 13]),
        (stats.gamma(3, scale=1e-9), [3e-9, 12e-18]),
        (stats.uniform, [1 / 2, 1 / 3]),
        (stats.poisson(4), [4, 20]),
        (stats.rv_discrete(values=([1, 5], [0.3, 0.7])), [3.8, 17.8]),
        (stats.norm([1, 2], [1, 3]), [1, 2, 2]),
        ([stats.expon(), stats.binom(4, 0.5)], [1, 2, 2]),
        (stats.multivariate_normal([1, 2], COVARIANCE), [1, 2, 2.5]),
        (stats.multivariate_normal([1, 2], np.ones((2, 2)), allow_singular=True), [1, 2, 3]),
        (stats.multivariate_t([1, 2], COVARIANCE, df=12), [1, 2, 2.6]),
        ([stats.multivariate_t([1], df=12), stats.multivariate_normal([3], 2)], [1, 3, 3]),
    ],
)
def test_moments(distribution, exact):
    expected(moments, distribution, exact)


@newer
def test_the_newer_classes():
    expected(moments, stats.Normal(mu=2, sigma=3), [2, 13])
    half = stats.truncate(stats.Normal(), lb=0)
    expected(
        moments,
        [half, stats.Uniform(a=0, b=2)],
        np.array([1, np.sqrt(np.pi / 2), 1]) * np.sqrt(2 / np.pi),
    )
    with pytest.raises(ValueError, match="Normal has no parameters yet"):
        expect(moments, stats.Normal)


def test_complex_values_args_and_single_points():
    expected(lambda x, k: np.exp(1j * k * x[:, 0]), stats.expon(), 1 / (1 - 2j), args=(2,))
    expected(math.cos, stats.norm(), np.exp(-0.5), vectorized=False)


def test_points_find_a_peak_and_a_rare_event():
    law = stats.multivariate_normal([0, 0], COVARIANCE)
    expected(lambda x: 1 + normal(x, 1, 1e-5).prod(1), law, 1 + law.pdf([1, 1]), points=[[1, 1]])
    expected(lambda x: x[:, 0] > 5, stats.norm(), special.ndtr(-5), rel_tol=0.01, points=[5])


def test_a_nan_is_located_among_the_values_of_x():
    with pytest.raises(NonFiniteValueError) as caught:
        expect(lambda x: np.where(x[:, 0] > 102, np.nan, 1), stats.norm(100), seed=7)
    assert caught.value.point[0] > 102


@pytest.mark.parametrize(
    ("distribution", "points", "message"),
    [
        (stats.gamma, None, "gamma has no parameters yet"),
        (stats.multivariate_normal, None, "multivariate_normal has no parameters yet"),
        (stats.wishart(3, np.eye(2)), None, "distribution must be .* not wishart"),
        (stats.norm(0, -1), None, "norm must have valid parameters"),
        ([stats.gamma(1), stats.gamma(-1)], None, "gamma must have valid parameters"),
        (stats.poisson(-1), None, "poisson must have valid parameters"),
        (stats.vonmises(1, scale=-1), None, "vonmises must have valid parameters"),
        (stats.norm(np.zeros((2, 2))), None, "norm must have valid parameters"),
        (stats.norm(np.zeros(2**20 + 1)), None, "distribution may have at most"),
        ([], None, "empty list"),
        (3, None, "something random in it, not 3"),
        (stats.expon(), [-1], "outside the support"),
        (
            stats.multivariate_normal([0, 0], np.ones((2, 2)), allow_singular=True),
            [[0, 1]],
            "outside the support",
        ),
        (stats.norm(), [9], "too little for its quantiles"),
        (stats.multivariate_t([0, 0]), [[1, 1]], "under multivariate_t"),
    ],
)
def test_refusals(distribution, points, message):
    with pytest.raises(ValueError, match=message):
        expect(moments, distribution, points=points)


@pytest.mark.parametrize("scale", [1e-161, 1e-300, 1e161, 1e300])
def test_any_scale(scale):
    laws = [stats.norm(0, scale), stats.norm([0], [scale]), stats.exponnorm(1e-3, 0, scale)]
    for law in [*laws, stats.Normal(sigma=scale)] if hasattr(stats, "Normal") else laws:
        expected(lambda x: abs(x[:, 0]) / scale, law, np.sqrt(2 / np.pi))


@pytest.mark.parametrize("scales", [[2.0**-530] * 2, [2.0**510] * 2, [2.0**-530, 2.0**510]])
def test_vectors_of_any_scale(scales):
    root = principal_root(COVARIANCE * np.outer(scales, scales)) / np.c_[scales]
    assert root @ root.T == pytest.approx(COVARIANCE, 1e-14)


@pytest.mark.parametrize("rel_tol", [0.05, 1e-4])
def test_a_heavy_tail_is_surveyed(rel_tol):
    expected(lambda x: x[:, 0], stats.lognorm(3), np.exp(4.5), rel_tol=rel_tol, n_limit=2**17)


def mixed_list(copies, rng):
    def items(a):
        yield from [stats.norm(a), stats.gamma(a), stats.gamma(a=[a, 2], scale=a), stats.expon]
        yield from [stats.poisson(a, loc=-1), stats.geom(a * 1e-9), stats.vonmises(2, loc=a)]
        yield stats.multivariate_normal([a, 0], a * COVARIANCE)
        yield stats.multivariate_t([a, 0], COVARIANCE, df=a)
        yield stats.rv_discrete(values=([0, a], [0.4, 0.6]))
        if hasattr(stats, "Normal"):
            yield from [stats.Normal(mu=a), stats.Uniform(a=0, b=a), stats.exp(stats.Normal(mu=a))]
            yield stats.truncate(a * stats.Normal(), lb=-a)

    return [item for a in rng.uniform(1, 3, copies) for item in items(a)]


def test_a_list_has_a_part_for_each_family_and_the_quantiles_of_its_items():
    rng = np.random.default_rng(7)
    items = mixed_list(3, rng)
    whole, alone = checked_distribution(items), [*map(checked_distribution, items)]
    assert len(whole.parts) == len(checked_distribution(mixed_list(1, rng)).parts)
    u = rng.random((50, whole.cube_d))
    pieces = np.split(u, np.cumsum([one.cube_d for one in alone])[:-1], 1)
    x = whole.draw(u)
    assert x == pytest.approx(np.hstack([*map(Independent.draw, alone, pieces)]), 1e-12)
    assert x == pytest.approx(checked_distribution(items, by_scipy=True).draw(u), 1e-9)
    assert x == pytest.approx(whole.from_scores(special.ndtri(u)), 1e-9)
    assert x == pytest.approx(whole.from_scores(whole.to_scores(x)), 1e-8)


@newer
def test_the_newer_classes_keep_their_parameters_on_workers():
    laws = [stats.exp(stats.Normal(mu=2)), stats.truncate(stats.Normal(sigma=3), lb=-1)]
    law, u = checked_distribution(laws), np.array([[0.2, 0.9]])
    assert np.array_equal(pickle.loads(cloudpickle.dumps(law)).draw(u), law.draw(u))


def test_instances_of_one_class_with_other_data_are_not_joined():
    laws = [stats.rv_histogram(([1], [0, b]), density=True)() for b in (1, 4)]
    assert checked_distribution(laws).draw(np.full((1, 2), 0.5)).tolist() == [[0.5, 2]]


@pytest.mark.parametrize(
    ("law", "above"),
    [
        (stats.norm(), lambda x: special.ndtr(-x)),
        (stats.gamma(3), lambda x: special.gammaincc(3, x)),
        (stats.f(4, 6), lambda x: special.fdtrc(4, 6, x)),
        (stats.moyal(), lambda x: special.erf(np.exp(-x / 2) / np.sqrt(2))),
        (stats.weibull_max(2), lambda x: -np.expm1(-(x**2))),
        (stats.foldnorm(1), lambda x: special.ndtr(1 - x) + special.ndtr(-1 - x)),
        (stats.multivariate_normal([0], 4), lambda x: special.ndtr(-x / 2)),
    ],
)
def test_scores_reach_the_far_tail(law, above):
    z = np.array([[5.0], [8], [11.5], [20]])
    distribution = checked_distribution(law)
    assert above(distribution.from_scores(z)) == pytest.approx(special.ndtr(-z), 1e-6, 0)
    deepest = distribution.from_scores(np.array([[-37.0], [37]]))
    assert np.isfinite(deepest).all()
    assert special.ndtri(above(deepest[1])) < -33  # A density can underflow before its tail does.


@pytest.mark.parametrize("law", [stats.poisson(4), stats.poisson(1e9), stats.binom(500, 0.5)])
def test_scores_reach_the_far_tails_of_discrete_laws(law):
    low, high = checked_distribution(law).from_scores(np.array([[-11.5], [11.5]]))[:, 0]
    assert law.cdf(low - 1) < special.ndtr(-11.5) <= law.cdf(low)
    assert law.sf(high) <= special.ndtr(-11.5) < law.sf(high - 1)


@pytest.mark.parametrize("a", [1.2, 3])
def test_the_far_tail_of_a_zipf_law_takes_no_long_sums(a):
    z = np.array([[1.0], [7], [8], [11.5]])
    x = checked_distribution(stats.zipf(a)).from_scores(z)
    tails = special.zeta(a, np.stack([x + 1, x])) / special.zeta(a) / special.ndtr(-z)
    assert (tails[0] < 1 + 1e-8).all()
    assert (tails[1] > 1 - 1e-8).all()


def test_a_plan_for_a_zipf_law():
    exact = 1 / special.zeta(3) + 1
    expected(
        lambda x: (x[:, 0] == 1) + x[:, 1] ** 2,
        [stats.zipf(3), stats.norm()],
        exact,
        adapt=True,
        rel_tol=1e-3,
    )
