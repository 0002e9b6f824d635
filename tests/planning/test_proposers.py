"""Each kind of map is found, and does what it is for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from qmcpy_median import ScrambledSobol
from qmcpy_median.maps.affine import Affine
from qmcpy_median.maps.rotation import Rotation
from qmcpy_median.maps.splitting import FLAT_SHARE
from qmcpy_median.planning.branch import Branch
from qmcpy_median.planning.proposers import proposers
from qmcpy_median.planning.proposers.base import PlainSample
from qmcpy_median.planning.proposers.directions import slope
from qmcpy_median.planning.proposers.peaks import PeakProposer

from .support import brief_for, net, option, peak, rows_of, wave

AT_FLAT, PEAK, ROTATION, AT_JUMP = range(4)


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):  # As the engine calls them.
        yield


def pilot_of(f, d, tolerance=1e-4):
    """For a function from scores (d, n) to values (n,) or (rows, n)."""
    z = ndtri(net(d, 8, 2).reshape(-1, d).T, order="C")
    values = np.atleast_2d(f(z))
    return PlainSample(z, values, np.full(len(values), tolerance), 8)


def proposal(which, f, d, tolerance=1e-4):
    def rows(z):
        return np.atleast_2d(f(z))

    return proposers()[which].propose(pilot_of(f, d, tolerance), rows, np.random.default_rng(1))


def of_scores(f):
    return lambda z: f(ndtr(z.T))


def deviation(map_, f):
    """Of the mapped function, but for the part that depends on the first coordinate alone."""
    z = np.random.default_rng(2).normal(size=(map_.d, 4096))
    z[0] = 0.3
    return map_.apply(lambda z: np.atleast_2d(f(z)), z).std()


@pytest.mark.parametrize(
    ("f", "evident"), [(wave, []), (option, [AT_FLAT]), (lambda x: peak(x, 0.5, 0.3), [PEAK])]
)
def test_a_map_for_a_feature_is_proposed_only_where_f_has_it(f, evident):
    pilot = pilot_of(of_scores(f), 4)
    applies = [one.is_evident and one.cost(pilot) is not None for one in proposers()]
    assert np.flatnonzero(applies).tolist() == evident


@pytest.mark.parametrize(("d", "k"), [(2, 1), (2, 2), (5, 3), (300, 16)])
def test_reflections_make_the_rotation_that_was_asked_for(d, k):
    directions = np.random.default_rng(d).normal(size=(d, k))
    rotation = Rotation.onto(directions)
    matrix = rotation.move(np.eye(d))
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(d), atol=1e-14)
    np.testing.assert_allclose(np.tril(matrix.T @ directions, -1), 0, atol=1e-13)
    np.testing.assert_allclose(rotation.inverse().move(matrix.copy()), np.eye(d), atol=1e-14)
    assert rotation.first_axis @ directions[:, 0] > 0 and len(rotation.vectors) <= k + 1


@pytest.mark.parametrize("d", [4, 1000])
def test_a_rotation_puts_a_ridge_first(d):
    direction = np.random.default_rng(1).normal(size=d)
    direction /= np.linalg.norm(direction)
    rotation = proposal(ROTATION, lambda z: np.exp(direction @ z), d)
    np.testing.assert_allclose(rotation.first_axis, direction, atol=1e-3)


@pytest.mark.parametrize("shape", [(96, 1), (48, 2), (40, 5), (3, 64)])
def test_a_rotation_finds_the_brownian_paths_in_any_layout(shape):
    def f(z):
        steps = z.reshape(*shape, -1) / np.sqrt(max(shape))
        return np.exp(0.3 * steps.cumsum(np.argmax(shape))).mean((0, 1))

    d = np.prod(shape)
    rotation, z = proposal(ROTATION, f, d), np.random.default_rng(1).normal(size=(d, 200))
    leading = z * (np.arange(d) < 16)[:, None]
    assert (f(rotation.move(z)) - f(rotation.move(leading))).std() < 0.03 * f(z).std()


def test_kink_alignment_puts_the_kink_on_one_plane():
    def f(z):  # Its kink is curved.
        return np.maximum(np.exp(0.3 * z).mean(0) - 1.1, 0)

    map_, u = proposal(AT_FLAT, f, 3, 1e-7), 0.05 + 0.9 * net(3, 6).T
    assert (map_.cost, map_.at_jump) == (1, False)
    for side in -1, 1:
        u[0] = FLAT_SHARE + side * 0.01
        assert ((f(map_.move(ndtri(u, order="C"))) > 0) == (side > 0)).all()


@pytest.mark.parametrize(
    ("which", "below", "above"),
    [(AT_FLAT, 0, 1), (AT_FLAT, 5, -2), (AT_JUMP, 0.05, 1), (AT_JUMP, 3, 0.2)],
)
@pytest.mark.parametrize("d", [6, 200])
def test_splitting_takes_away_a_jump_of_any_kind(which, below, above, d):
    def f(z):
        level = np.exp(0.3 * z.cumsum(0) / np.sqrt(d)).mean(0)
        return np.where(level > 1.05, above, below) * (level if which == AT_JUMP else 1)

    map_ = proposal(which, f, d, 1e-4)
    assert map_.at_jump and deviation(map_, f) < 0.05 * abs(above - below)


def test_a_smooth_function_has_no_jump_to_split_at():
    assert proposal(AT_JUMP, lambda z: np.tanh(3 * z.sum(0)), 4) is None


def test_only_a_value_that_many_samples_share_is_flat():
    def flat(*rows):
        return PlainSample(x.T, np.array(rows), np.ones(len(rows)), 8).flat

    x = net(4, 8)
    assert flat(option(x) + 3) == 3 and flat(1.0 * (x[:, 0] < 0.3)) == 0 and flat(wave(x)) is None
    np.testing.assert_array_equal(flat(wave(x), option(x)), [np.nan, 0])
    tail = np.exp(-((x[:, 0] / (1 - x[:, 0])) ** 2))
    assert (tail == 0).sum() > 3 and flat(tail) is None  # It only underflows.


def test_a_map_that_has_collapsed_is_told_from_one_that_finds_more():
    def misses_mass(f, map_):
        brief, rng = brief_for(rows_of(f), 2, 1e-3), np.random.default_rng(1)
        plain = Branch(brief, rng)
        mapped = Branch(brief, rng, plain, map_)
        plain.extend(8)
        mapped.extend(8)
        return mapped.misses_mass(np.zeros(1))

    def skewed(x):
        return np.maximum(0.45 - x[:, 0], 0)

    narrow = Affine("a map", np.full(2, 1.5), 0.12 * np.eye(2), np.zeros(1))
    assert misses_mass(skewed, narrow)
    assert not misses_mass(skewed, replace(narrow, channel=1 / 32))
    assert not misses_mass(peak, narrow)


@pytest.mark.parametrize("seed", range(3))
def test_a_slope_in_far_more_dimensions_than_points_is_not_noise(seed):
    d = 8192
    z, weights = ndtri(ScrambledSobol(d, 2, seed)(128)).reshape(-1, d).T, np.arange(d, 0, -1.0)
    found = slope(z, 1.0 * (weights @ z > 0)[None])
    assert found.direction @ weights > 0.9 * np.linalg.norm(weights)


@pytest.mark.parametrize(("d", "applies"), [(20, True), (1000, False)])
def test_a_peak_is_not_fitted_in_very_many_dimensions(d, applies):
    z = np.random.default_rng(0).normal(size=(d, 256))
    pilot = PlainSample(z, np.exp(3 * z[:1]), np.ones(1), 8)
    assert (PeakProposer().cost(pilot) is not None) == applies
