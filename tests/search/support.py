"""What the tests of searches share."""

import numpy as np
from scipy import stats

from qmcpy_median.maps.flow import FUNCTIONS, PARAMETERS, Flow
from qmcpy_median.maps.mixture import Mixture


def normals(d):
    return stats.norm(np.zeros(d))


def random_flow(rng, d):
    """A flow that has nothing to do with any f."""
    owners = rng.integers(d, size=3 * d)
    rows = rng.integers(FUNCTIONS * owners[:, None] + 1, size=(3 * d, 2))
    terms = np.c_[PARAMETERS * owners + rng.integers(PARAMETERS, size=3 * d), rows]
    root = np.linalg.qr(rng.normal(size=(d, d)))[0] * rng.uniform(0.3, 1.5, d)
    return Flow(rng.normal(size=d), root, terms, 0.1 * rng.normal(size=3 * d))


def random_mixture(rng, d):
    flows = [random_flow(rng, d) for _ in range(rng.integers(1, 4))]
    heavy, antithetic = (rng.random(2) < 0.5).tolist()
    shares = Mixture.of(flows, rng.random(len(flows)), 1 / 8).shares
    return Mixture(tuple(flows), shares, heavy, antithetic, rng.normal(size=1))


def parabola(z):
    return 4 - z[:, 0] - 0.1 * z[:, 1] ** 2


def skewed(z):
    return (3 * z - np.exp(z + 1)).sum(1)
