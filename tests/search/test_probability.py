"""`probability`, against probabilities that are known."""

import math
import pickle
import warnings

import numpy as np
import pytest
from qmcpy.util import CubatureWarning
from scipy import stats
from scipy.special import ndtr

from benchmarks.event_problems import KINDS, NAMED, drawn
from qmcpy_median import NonFiniteValueError, Result, expect, probability
from qmcpy_median.search.failures import regions

from ..support import Recorder
from .support import normals


def plane(distance):
    return lambda z: distance - z.sum(1) / z.shape[1] ** 0.5


def two_regions(z):
    """The second matters as much as the first, but its margin is the larger almost everywhere."""
    return np.minimum(4 - z[:, 0], 1000 * (4.1 + z[:, 1]))


TWO_REGIONS = 1 - ndtr(4) * ndtr(4.1)


def assert_right(result, exact, tolerance=0.01):
    assert (
        result.converged
        and abs(result.estimate - exact) <= result.error <= tolerance * exact * 1.02
    )


@pytest.mark.parametrize(
    "name",
    [
        "RP25",
        "RP28",
        "RP110",
        "RP111",
        "sphere_10",
        "series_50",
        "far_10",
        "boolean_10",
        "island_2",
    ],
)
def test_known_problems(name):
    margin, distribution, exact = NAMED[name]
    assert_right(probability(margin, distribution, rel_tol=0.02, seed=1), exact(), 0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_a_random_problem_of_each_kind(kind):
    margin, distribution, exact = drawn(kind, 0)
    assert_right(probability(margin, distribution, rel_tol=0.05, seed=0), exact(), 0.05)


@pytest.mark.parametrize("seed", range(1, 6))
def test_a_corner_of_flat_faces(seed):
    margin, distribution, exact = drawn("parallel systems", seed)
    assert_right(probability(margin, distribution, seed=seed), exact())


def test_a_region_that_the_margin_hides_is_found_by_widening(monkeypatch):
    assert_right(probability(two_regions, normals(20), seed=1), TWO_REGIONS)
    monkeypatch.setattr(regions, "width_that_fails", lambda *_, **__: None)
    monkeypatch.setattr(
        regions, "failures_by_subsets", lambda *_: (4.2 * np.eye(100, 1), -np.ones(1))
    )
    monkeypatch.setattr(regions, "batches", lambda *_: ())
    blind = probability(two_regions, normals(100), seed=1)
    assert blind.estimate + blind.error < 0.7 * TWO_REGIONS
    failure = np.r_[0, -4.5, np.zeros(98)]
    assert_right(probability(two_regions, normals(100), points=[failure], seed=1), TWO_REGIONS)


@pytest.mark.parametrize(
    "changed",
    [lambda g: np.maximum(g, 0), lambda g: np.clip(g, -1, 1), np.sign, lambda g: g <= 0, np.sinh],
)
def test_only_the_sign_of_a_margin_matters(changed):
    assert_right(probability(lambda z: changed(plane(4)(z)), normals(3), seed=2), ndtr(-4))


def test_design_points_and_the_table():
    inputs = [stats.norm(15, 2), stats.lognorm(0.25, scale=4)]
    result = probability(lambda x: x[:, 0] - x[:, 1], inputs, seed=1)
    ((strength, load),) = result.design_points
    z = np.array([(strength - 15) / 2, np.log(load / 4) / 0.25])
    assert strength == pytest.approx(load, rel=1e-3)
    assert z[1] / z[0] == pytest.approx(-0.25 * load / 2, rel=0.02)  # Along the gradient.
    assert ndtr(-result.reliability_index) == pytest.approx(result.estimate)
    assert result.interval == (result.estimate - result.error, result.estimate + result.error)
    for label in ("probability", "interval", "reliability index", "design points"):
        assert label in str(result) and label in result._repr_html_()
    copy = pickle.loads(pickle.dumps(result))
    assert isinstance(copy, Result) and (str(copy), copy.plan) == (str(result), result.plan)


@pytest.mark.parametrize(("d", "distance"), [(1, 0.0), (1, 0.3), (2, 0.0), (10, -0.3)])
def test_a_common_event_costs_no_more_than_its_indicator(d, distance):
    result = probability(plane(distance), normals(d), seed=1)
    indicator = expect(lambda z: plane(distance)(z) <= 0, normals(d), rel_tol=0.01, seed=1)
    assert_right(result, ndtr(-distance))
    assert result.n_total <= indicator.n_total


@pytest.mark.parametrize("margin", [lambda z: 1 + z[:, 0] ** 2, lambda z: z[:, 0] > 1e3])
@pytest.mark.parametrize("options", [{}, {"abs_tol": 0.1}, {"adapt": False}])
def test_no_failure_is_not_convergence(margin, options):
    with pytest.warns(Warning) as caught:
        result = probability(margin, normals(2), n_limit=2**16, seed=1, **options)
    assert any("No failure was found" in str(one.message) for one in caught)
    assert not result.converged and result.estimate == 0 < result.error
    assert result.design_points.shape == (0, 2) and "no failure was found" in str(result)


def test_a_certain_failure_suggests_the_sign():
    with pytest.warns(CubatureWarning, match="margin's sign"):
        assert probability(lambda z: z[:, 0] - 50, normals(1), abs_tol=0.01, seed=1).estimate == 1


def test_nan_is_an_error_unless_it_is_of_no_consequence():
    def margin(z, beyond):
        return np.where(z[:, 0] > beyond, np.nan, 3 - z[:, 0])

    with pytest.raises(NonFiniteValueError, match="margin returned nan at the point") as caught:
        probability(margin, normals(2), args=(3.5,), seed=1)
    assert caught.value.point[0] > 3.5
    assert_right(probability(margin, normals(2), args=(8,), seed=1), ndtr(-3))


def test_a_margin_of_one_point_that_raises_far_out():
    result = probability(
        lambda x: math.sqrt(x[0] + 7) - 2, normals(2), vectorized=False, rel_tol=0.1, seed=1
    )
    assert_right(result, ndtr(-3), 0.1)


@pytest.mark.parametrize("n_limit", [300, 1000, 3000, 6000, 10_000, 10**6])
def test_evaluations_are_counted_and_limited(n_limit):
    margin = Recorder(two_regions)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = probability(margin, normals(4), n_limit=n_limit, seed=1)
    assert len(margin.points) == result.n_total <= n_limit
    assert caught or abs(result.estimate - TWO_REGIONS) <= result.error


def test_a_plan_is_reused_and_tested():
    first = probability(plane(4), normals(30), seed=1)
    near = probability(plane(4.2), normals(30), adapt=first.plan, seed=2)
    assert_right(near, ndtr(-4.2))
    assert near.plan.n_total < first.plan.n_total and len(near.design_points) == 1
    both = probability(
        lambda z: np.minimum(plane(4)(z), plane(4)(-z)), normals(30), adapt=first.plan, seed=2
    )
    assert_right(both, 2 * ndtr(-4))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"margin": 3}, "margin must be a function"),
        ({"margin": lambda z: z}, "their minimum"),
        ({"margin": lambda z: 1j * z[:, 0]}, "real numbers"),
        ({"points": [[1, 2]], "adapt": False}, "adapt=False"),
        ({"points": [[-1, 2]], "distribution": [stats.expon()] * 2}, "outside the support"),
        ({"rel_tol": [0.1, 0.2]}, "rel_tol must be"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        probability(**{"margin": plane(3), "distribution": normals(2)} | change)
