"""Maps and surrogates of every kind, drawn at random, so that they have nothing to do with f."""

from itertools import pairwise

import numpy as np
from scipy import stats

from qmcpy_median.maps.affine import Affine
from qmcpy_median.maps.boundary import Boundary
from qmcpy_median.maps.rotation import Rotation
from qmcpy_median.maps.splitting import LineSplitting
from qmcpy_median.surrogates.bases import HERMITE, WARPS
from qmcpy_median.surrogates.expansion import LeastSquares
from qmcpy_median.surrogates.least_squares import fitted_expansion
from qmcpy_median.surrogates.train import Train

from ..search.support import random_mixture


def random_train(rng, d, size=1.0, warps=None):
    warps = warps or [WARPS[k] for k in rng.integers(len(WARPS), size=d)]
    ranks = [1, *rng.integers(1, 4, d - 1), 1]
    shapes = [(r, rng.integers(1, 4), s) for r, s in pairwise(ranks)]
    cores = [rng.normal(size=shape) / np.sqrt(shape[0] * shape[1]) for shape in shapes]
    return Train.of(warps, [*cores, np.ones((1, 1, 1))], np.array([size]), 0.0)


def random_rotation(rng, d):
    return Rotation.onto(rng.normal(size=(d, rng.integers(1, d + 1))))


def random_affine(rng, d):
    turn, centre = stats.ortho_group.rvs(d, random_state=rng), rng.normal(size=1)
    if rng.random() < 0.5:
        kink = random_train(rng, d - 1, 0.5, [HERMITE] * (d - 1))
        return Affine("a map", np.zeros(d), turn, centre, kink)
    widths = rng.uniform(0.05, 1.5, d)
    return Affine("a map", rng.normal(size=d), turn * widths, centre, None, 1 / 32)


def random_splitting(rng, d):
    k, (highest, is_flat, curved, bracket) = rng.integers(1, d), rng.random(4) < 0.5
    polynomial = random_train(rng, k, 0.5, [HERMITE] * k) if curved else None
    boundary = Boundary(0.5 * rng.normal(size=(rng.integers(1, 4), d)), bool(highest), polynomial)
    settings = (True, rng.uniform(0.01, 0.3), int(rng.integers(4))) if bracket else ()
    numbers = 1.0 * rng.integers(2, size=1), np.ones(1)
    return LineSplitting(random_rotation(rng, d), boundary, *numbers, bool(is_flat), *settings)


RANDOM_MAPS = {
    "affine": random_affine,
    "rotation": random_rotation,
    "splitting": random_splitting,
    "mixture": random_mixture,
}


def random_least_squares(rng, d):
    """Of a product or of a sum, with a discrete first coordinate."""
    u, slopes, shape = rng.random((d, 80)), rng.normal(size=d), rng.choice([np.exp, np.sin])
    values = shape(slopes @ np.r_[np.floor(3 * u[:1]) / 3, u[1:]])
    return LeastSquares((fitted_expansion(u, values, {0: np.array([1, 2]) / 3}),))


RANDOM_SURROGATES = {"train": random_train, "least squares": random_least_squares}
