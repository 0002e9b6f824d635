"""The three families of densities that a component's factors come from, with centre 0 and scale 1.

Each has a tail index b. Distribution functions are scaled to run from −1 to 1, which keeps the
digits near the centre.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

Formula = Callable[[np.ndarray, np.ndarray], np.ndarray]  # Of a number and b.


class Shape(NamedTuple):
    distribution: Formula
    quantile: Formula
    log_density: Formula  # At a distance from the centre.


def _log_logistic(x: np.ndarray, b: np.ndarray) -> np.ndarray:
    tail = -abs(x) / b
    return tail - 2 * np.log1p(np.exp(tail)) - np.log(b)


def _log_sinh_logistic(size: np.ndarray, b: np.ndarray) -> np.ndarray:
    stretch = np.arcsinh(size)
    return _log_logistic(stretch, b) - stretch - np.log1p(np.exp(-2 * stretch)) + np.log(2)


def _log_log_logistic(size: np.ndarray, b: np.ndarray) -> np.ndarray:
    stretch = np.log(size + 1e-320)
    return _log_logistic(stretch, b) - stretch - np.log(2)


NORMAL = Shape(
    lambda y, b: special.erf(y / np.sqrt(2)),
    lambda w, b: np.copysign(special.ndtri((1 - abs(w)) / 2), w),
    lambda size, b: -(size**2 + np.log(2 * np.pi)) / 2,
)
# asinh y is logistic: flat at the centre, with tails like |y|^(−1 − 1/b).
SINH_LOGISTIC = Shape(
    lambda y, b: np.tanh(np.arcsinh(y) / (2 * b)),
    lambda w, b: np.sinh(2 * b * np.arctanh(w)),
    _log_sinh_logistic,
)
# log |y| is logistic: the same tails, and like |y|^(1/b − 1) at the centre.
LOG_LOGISTIC = Shape(
    lambda y, b: np.sign(y) / (1 + abs(y) ** (-1 / b)),
    lambda w, b: np.copysign((abs(w) / (1 - abs(w))) ** b, w),
    _log_log_logistic,
)


class Densities(NamedTuple):
    """Densities of any family: arrays that broadcast against points of shape (n, members)."""

    centre: np.ndarray
    scale: np.ndarray
    tail_index: np.ndarray  # 0 for a normal one.
    singular: np.ndarray

    def _each(self, formula: Callable[[Shape], Formula], x: np.ndarray) -> np.ndarray:
        b, normal = self.tail_index, self.tail_index == 0
        kinds = (
            (LOG_LOGISTIC, self.singular),
            (NORMAL, normal),
            (SINH_LOGISTIC, ~normal & ~self.singular),
        )
        for family, flags in kinds:
            if flags.all():
                return formula(family)(x, b)
        x = np.broadcast_to(x, np.broadcast_shapes(x.shape, kinds[-1][1].shape))
        found = np.empty(x.shape)
        for family, flags in kinds:
            own = np.broadcast_to(flags, np.broadcast_shapes(flags.shape, b.shape))
            found[..., own] = formula(family)(x[..., own], np.broadcast_to(b, own.shape)[own])
        return found

    def distribution(self, t: np.ndarray) -> np.ndarray:
        return self._each(lambda family: family.distribution, (t - self.centre) / self.scale)

    def quantile(self, w: np.ndarray) -> np.ndarray:
        offsets = self.scale * self._each(lambda family: family.quantile, w)
        if self.singular.any():
            least = self.singular * least_distance(self.centre)
            offsets = np.copysign(np.maximum(abs(offsets), least), w)
        return self.centre + offsets

    def log_density(self, t: np.ndarray) -> np.ndarray:
        sizes = abs(t - self.centre) / self.scale
        return self._each(lambda family: family.log_density, sizes) - np.log(self.scale)


def least_distance(centre: np.ndarray) -> np.ndarray:
    """The nearest that a point comes to a singular centre, where f may be infinite."""
    return np.maximum(np.spacing(abs(centre)), 1e-290)
