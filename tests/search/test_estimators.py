"""Flows, mixtures and lines keep the integral however badly they suit it; fits find the truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from qmcpy_median.maps.flow import Flow, log_normal
from qmcpy_median.maps.lines import Family, LineMixture
from qmcpy_median.maps.mixture import dyadic_shares
from qmcpy_median.search.regression import Sample, refine_flow

from ..support import FALSE_ALARM
from .support import random_flow, random_mixture

N, SEEDS = 20_000, range(6)


def is_biased(values, mean):
    return abs(values.mean() - mean) > stats.norm.isf(FALSE_ALARM / 40) * stats.sem(values)


def random_lines(rng, d):
    ways = rng.normal(size=(2, d))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    families = [Family(None, 1.0), *(Family(way, rng.uniform(0, 2), -1.0) for way in ways)]
    families[1] = replace(families[1], across=random_flow(rng, d - 1))
    shares, masses = np.array([1 / 4, 1 / 4, 1 / 2]), 0.05 * rng.uniform(0.5, 1, 3)
    return LineMixture(d, tuple(families), shares, masses, int(rng.integers(4)), rng.random() < 0.7)


def slabs(z, weights):
    """A line may cross this event several times, or never."""
    return np.minimum(1.5 - z[0], abs(z[1] + 1) - 0.1)


SLABS = 1 - ndtr(1.5) * (1 - ndtr(-0.9) + ndtr(-1.1))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_flow_is_inverted_and_has_its_jacobian(seed):
    rng = np.random.default_rng(seed)
    flow, w = random_flow(rng, 4), rng.normal(size=(4, 1))
    y, log_jacobian = flow.forward(w + np.c_[np.zeros(4), 1e-6 * np.eye(4)])
    assert np.linalg.slogdet((y[:, 1:] - y[:, :1]) / 1e-6)[1] == pytest.approx(
        log_jacobian[0], abs=1e-4
    )
    back, again = flow.backward(y[:, :1])
    assert back == pytest.approx(w) and again == pytest.approx(log_jacobian[0])


def test_a_stored_flow_that_would_read_out_of_bounds_is_refused():
    arrays = random_flow(np.random.default_rng(0), 3).arrays("")
    with pytest.raises(ValueError, match="do not fit"):
        Flow.from_arrays(arrays | {"terms": arrays["terms"] + 50})


@pytest.mark.parametrize("seed", SEEDS)
def test_capped_weights_keep_the_integral(seed):
    rng = np.random.default_rng(seed)
    mixture = random_mixture(rng, 3)
    drawn = mixture.draw(rng.random(N), rng.normal(size=(2, N)))
    assert not is_biased(mixture.average(drawn.weights(log_normal(drawn.y))), 1)
    without_excess = drawn._replace(log_all=np.inf).weights(log_normal(drawn.y))
    assert is_biased(mixture.average(without_excess), 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_lines_keep_the_probability_in_any_batch(seed):
    rng = np.random.default_rng(seed)
    lines, u, z = random_lines(rng, 3), rng.random(N), rng.normal(size=(2, N))
    traced = lines.trace(slabs, u, z)
    assert not is_biased(traced.values, SLABS)
    assert is_biased(traced.terms[N:], SLABS)  # Without the points beyond the roots.
    copy = LineMixture.from_arrays(lines.arrays())
    alone = [copy.trace(slabs, u[[i]], z[:, [i]]).values[0] for i in range(20)]
    np.testing.assert_array_equal(alone, traced.values[:20])


def test_a_fit_finds_a_bent_density_from_points_of_another():
    y = np.random.default_rng(1).normal(size=(2, 2000))
    target = log_normal(np.array([y[0], (y[1] - 0.3 * y[0] ** 2) / 0.7]))
    sample = Sample(y, target, log_normal(y))
    flow, _ = refine_flow(refine_flow(Flow.standard(2), sample)[0], sample)
    inner = (y**2).sum(0) < 4
    assert (flow.log_density(y) - target)[inner].std() < 0.02 < (log_normal(y) - target).std()


@pytest.mark.parametrize("count", [1, 3, 40, 200])
def test_shares_are_exact(count):
    shares = dyadic_shares(np.random.default_rng(count).random(count) ** 8, 7 / 8)
    assert shares.sum() == 7 / 8 and shares.min() > 0 and not (shares * 1024 % 1).any()
