"""What every kind of map and of surrogate must do, however badly it suits f."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri

from qmcpy_median.maps.affine import Affine
from qmcpy_median.planning.plan import MAPS, SURROGATES

from ..planning.support import net, wave, wave_integral
from ..support import FALSE_ALARM
from .support import RANDOM_MAPS, RANDOM_SURROGATES, random_splitting

REPLICATES, EXAMPLES = 32, 40
SEEDS, DIMENSIONS = st.integers(0, 2**32), st.integers(2, 4)
every_map = pytest.mark.parametrize("kind", MAPS, ids=lambda kind: kind.kind)
every_surrogate = pytest.mark.parametrize("kind", SURROGATES, ids=lambda kind: kind.kind)

# Each is a function of scores (d, n), with its mean. A line crosses the slab twice or not at all.
FUNCTIONS = {
    "smooth": (lambda z: wave(ndtr(z.T))[None], wave_integral),
    "jump": (lambda z: 1.0 * (z[:1] + z[1:2] > 0.5), lambda d: ndtr(-0.5 / 2**0.5)),
    "slab": (lambda z: 1.0 * (abs(z[:1]) < 0.7), lambda d: 2 * ndtr(0.7) - 1),
}


def is_biased(values_at, d, mean):
    """A t-test of the mean of independent nets."""
    means = values_at(net(d, 10, REPLICATES).reshape(-1, d).T).reshape(REPLICATES, -1).mean(1)
    limit = stats.t.isf(FALSE_ALARM / EXAMPLES / 2, REPLICATES - 1)
    return abs(means.mean() - mean) > limit * stats.sem(means) + 1e-14


def is_map_biased(map_, name):
    f, mean = FUNCTIONS[name]
    return is_biased(lambda u: map_.apply(f, ndtri(u, order="C")), map_.d, mean(map_.d))


@every_map
@given(SEEDS, DIMENSIONS, st.sampled_from(list(FUNCTIONS)))
def test_a_map_keeps_the_integral(kind, seed, d, name):
    assert not is_map_biased(RANDOM_MAPS[kind.kind](np.random.default_rng(seed), d), name)


def test_a_narrow_map_without_its_defensive_component_is_detected():
    map_ = Affine("a peak", np.ones(3), 0.1 * np.eye(3), np.zeros(1), None, 1 / 32)
    assert not is_map_biased(map_, "slab")
    assert is_map_biased(replace(map_, channel=0.0), "slab")


def test_a_line_splitting_that_leaves_out_its_bracket_is_detected(monkeypatch):
    map_ = replace(random_splitting(np.random.default_rng(1), 3), width=0.2, steps=2)
    assert not is_map_biased(map_, "jump")
    bracket = type(map_)._bracket
    monkeypatch.setattr(type(map_), "_bracket", lambda *given: (*bracket(*given)[:2], 0.0))
    assert is_map_biased(map_, "jump")


@every_map
@given(SEEDS, DIMENSIONS)
def test_a_stored_map_gives_the_same_bits_in_any_batch_at_its_stated_cost(kind, seed, d):
    map_, z = RANDOM_MAPS[kind.kind](np.random.default_rng(seed), d), ndtri(net(d, 8).T)
    points = []

    def f(z):
        points.append(z.shape[1])
        return FUNCTIONS["jump"][0](z) * z[-1]

    values, copy = map_.apply(f, z.copy("C")), kind.from_arrays(map_.arrays())
    assert sum(points) == map_.cost * z.shape[1] and (copy.name, copy.d) == (map_.name, d)
    parts = [copy.apply(f, part.copy("C")) for part in np.split(z, [1, 130], 1)]
    np.testing.assert_array_equal(np.concatenate(parts, 1), values)
    assert map_.move(z.copy("C")).shape == z.shape
    wider = map_.for_rows(np.zeros(2)).apply(lambda z: z[:2] ** 2, z.copy("C"))
    assert wider.shape == (2, z.shape[1])


@every_surrogate
@given(SEEDS, DIMENSIONS)
def test_a_surrogate_knows_its_integral_and_can_be_stored(kind, seed, d):
    surrogate, x = RANDOM_SURROGATES[kind.kind](np.random.default_rng(seed), d), net(d + 1, 8).T
    assert not is_biased(surrogate, d + 1, surrogate.integral[0])
    assert is_biased(surrogate, d + 1, surrogate.integral[0] + 1)
    copy = kind.from_arrays(surrogate.arrays())
    np.testing.assert_array_equal(np.c_[copy(x[:, :3]), copy(x[:, 3:])], surrogate(x))
    np.testing.assert_array_equal(copy.integral, surrogate.integral)
