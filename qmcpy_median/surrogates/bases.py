"""Orthonormal polynomials for one coordinate, in a variable that suits its ends.

The variable is t = Φ⁻¹(low + (high − low) · u). With (0, 1) that gives Hermite polynomials in
the normal score, which suit a singular end. An end that is cut short suits a singularity just
beyond it, as in a truncated normal. With low = high it is u itself, and gives Legendre's.
"""

from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import ndtr, ndtri, roots_legendre

from ..integrands.cube import EDGE


class Warp(NamedTuple):
    low: float
    high: float

    @property
    def is_plain(self) -> bool:
        return self.low == self.high

    def variable(self, u: np.ndarray) -> np.ndarray:
        return u if self.is_plain else ndtri(self.low + (self.high - self.low) * u)


LEGENDRE, HERMITE = Warp(0.5, 0.5), Warp(0.0, 1.0)
_CUTS = (0.0, 2e-5, 1e-3, 3e-2, 0.5)
WARPS = (
    LEGENDRE,
    *(Warp(low, 1 - cut) for low in _CUTS for cut in _CUTS if min(low, cut) < 0.5),
    Warp(0.95, 1.0),
)
_GRID = 256


@cache
def _gauss_legendre() -> tuple[np.ndarray, np.ndarray]:
    return roots_legendre(_GRID)


class Axis:
    """The polynomials of one warp, and nested nodes at which to interpolate.

    Attributes:
        most: The most polynomials. Nodes for more would lie too near an end for doubles.
        recurrence: Polynomial k is (a·t + b) times the last plus c times the one before.
    """

    def __init__(self, warp: Warp) -> None:
        self.warp = warp
        self.most = 96 if warp.is_plain else 40
        t, weights = _gauss_legendre()
        ends = (0.0, 1.0) if warp.is_plain else ndtri(np.clip(warp, EDGE, 1 - EDGE))
        self._t = t = ends[0] + (ends[1] - ends[0]) * (t + 1) / 2
        weights = weights if warp.is_plain else weights * np.exp(-t * t / 2)
        self._roots = np.sqrt(weights / weights.sum())
        # The Stieltjes procedure, on a quadrature rule that is exact to rounding.
        self.recurrence = np.zeros((self.most, 3))
        before, last, step = np.zeros(_GRID), self._roots, 0.0
        for k in range(1, self.most):
            centre = (t * last) @ last
            new = (t - centre) * last - step * before
            size = np.sqrt(new @ new)
            self.recurrence[k] = np.array([1, -centre, -step]) / size
            before, last, step = last, new / size, size

    def polynomials(self, u: np.ndarray, count: int) -> np.ndarray:
        """The first `count` polynomials, of shape (n, count)."""
        return self._at(self.warp.variable(u), count)

    def _at(self, t: np.ndarray, count: int) -> np.ndarray:
        out = np.ones((count, len(t)))
        for k, (a, b, c) in enumerate(self.recurrence[1:count], 1):
            out[k] = (a * t + b) * out[k - 1] + c * out[max(k - 2, 0)]
        return out.T

    @cached_property
    def nodes(self) -> np.ndarray:
        """Weighted Leja points: any leading few interpolate well, so none is ever wasted."""
        low, high = self.warp
        u = self._t if self.warp.is_plain else (ndtr(self._t) - low) / (high - low)
        usable = np.flatnonzero(np.minimum(u, 1 - u) > 4 * EDGE / (high - low or 1))
        weighted = (self._roots[:, None] * self._at(self._t, self.most))[usable]
        order = np.arange(len(usable))
        for k, pivot in enumerate(linalg.lapack.dgetrf(weighted)[1]):
            order[[k, pivot]] = order[[pivot, k]]
        return u[usable[order[: self.most]]]

    @cached_property
    def _at_nodes(self) -> np.ndarray:
        return self.polynomials(self.nodes, self.most)


@cache
def axis_of(warp: Warp) -> Axis:
    return Axis(warp)


@lru_cache(512)
def interpolation(warp: Warp, count: int) -> np.ndarray:
    """The matrix from values at the first `count` nodes to coefficients."""
    polynomials = axis_of(warp)._at_nodes[:count, :count]
    sizes = np.linalg.norm(polynomials, axis=1)
    return np.linalg.inv(polynomials / sizes[:, None]) / sizes
