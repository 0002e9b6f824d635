"""Each kind of map is found, and does what it is for."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from qmcpy_median.importance.peaks import peak_map
from qmcpy_median.maps.affine import FOLD, MOST_WEIGHT, Map
from qmcpy_median.maps.rotation import rotation
from qmcpy_median.planning.branch import Branch
from qmcpy_median.planning.kinks import flat_value
from qmcpy_median.planning.proposals import Kind, Proposer

from .support import net, option, peak, pilots, rows_of, wave


def piloted(f, d, plain=None, map_=None):
    branch = Branch(rows_of(f), pilots(d)[0], np.random.default_rng(1), plain, map_)
    branch.extend(8)
    return branch


def proposals(f, d, tolerance=1e-4):
    proposer = Proposer(rows_of(f), piloted(f, d), np.random.default_rng(1))
    return {proposal.kind: proposal for proposal in proposer.proposals(np.array([tolerance]))}


@pytest.mark.parametrize(
    ("f", "evident"),
    [(wave, set()), (option, {Kind.FOLD}), (lambda x: peak(x, 0.5, 0.3), {Kind.PEAK})],
)
def test_a_map_for_a_feature_is_proposed_only_where_f_has_it(f, evident):
    assert {kind for kind in proposals(f, 4) if kind.is_evident} == evident


def test_a_rotation_puts_a_ridge_first():
    direction, x = np.array([1, -2, 2, 4]) / 5, net(4, 7)
    evaluate = rows_of(lambda x: np.exp(ndtri(x) @ direction))
    matrix = rotation(evaluate, ndtri(x), evaluate(x))
    np.testing.assert_allclose(matrix[:, 0], direction, atol=1e-3)
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(4), atol=1e-14)


def test_a_peak_map_covers_the_peak():
    evaluate, x = rows_of(peak), net(3, 8)
    with np.errstate(all="ignore"):
        map_ = peak_map(evaluate, ndtri(x), evaluate(x), np.ones(1), np.random.default_rng(1))
    widths = np.linalg.svd(map_.matrix, compute_uv=False)
    np.testing.assert_allclose(map_.shift, 1.5, atol=0.02)
    assert 0.1 < widths.min() <= widths.max() < 0.15


def test_no_peak_map_is_fitted_to_a_few_hits():
    x = net(3, 8)
    evaluate = rows_of(lambda points: 1.0 * (abs(points - x[5]) < 1e-6).all(1))
    assert peak_map(evaluate, ndtri(x), evaluate(x), np.ones(1), np.random.default_rng(1)) is None


def test_a_fold_puts_the_kink_on_one_plane():
    def f(x):  # Its kink is curved.
        return np.maximum(np.exp(0.3 * ndtri(x)).mean(1) - 1.1, 0)

    map_, u = proposals(f, 3, 1e-7)[Kind.FOLD].make(), 0.05 + 0.9 * net(3, 6).T
    for side in -1, 1:
        u[0] = FOLD + side * 0.01
        assert ((f(map_.moved(u)[0].T) > 0) == (side > 0)).all()


def test_only_a_value_that_many_samples_share_is_flat():
    x = net(4, 8)
    assert flat_value(option(x)[None] + 3) == 3
    assert flat_value(wave(x)[None]) is None
    assert flat_value(1.0 * (x[None, :, 0] < 0.3)) is None  # A step has no kink.
    tail = np.exp(-((x[None, :, 0] / (1 - x[:, 0])) ** 2))
    assert (tail == 0).sum() > 3 and flat_value(tail) is None  # Nor has one that underflows.


@pytest.mark.parametrize(("shift", "width"), [(0, 1), (0, 1.3), (1, 1.2), (3, 1), (2, 0.01)])
def test_weights_are_bounded(shift, width):
    map_ = Map.bounded("a map", np.full(2, float(shift)), width * np.eye(2), np.zeros(1))
    weights = map_.moved(ndtr(16 * net(2, 12).T - 8))[1]
    assert np.max(weights) <= MOST_WEIGHT
    assert bool(map_.channel) == (width < 1 or shift == 3)


def test_a_map_that_has_collapsed_is_told_from_one_that_finds_more():
    def narrow(f, make):
        map_ = make("a map", np.full(2, 1.5), 0.12 * np.eye(2), np.zeros(1))
        return piloted(f, 2, piloted(f, 2), map_).misses_mass(np.zeros(1))

    assert narrow(wave, Map)
    assert not narrow(wave, Map.bounded)
    assert not narrow(peak, Map)
