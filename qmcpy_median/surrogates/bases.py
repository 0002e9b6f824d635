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
from ..integrands.normal import to_normal


class Warp(NamedTuple):
    low: float
    high: float

    @property
    def is_plain(self) -> bool:
        return self.low == self.high

    def variable(self, u: np.ndarray) -> np.ndarray:
        """t, computed from the end that is cut less, where it needs all of u's digits."""
        if self.is_plain:
            return u
        if self.low + self.high > 1:
            return -Warp(1 - self.high, 1 - self.low).variable(1 - u)
        t = np.array(u * (self.high - self.low) + self.low, order="C")
        to_normal(t.reshape(-1))
        return t


LEGENDRE, HERMITE = Warp(0.5, 0.5), Warp(0.0, 1.0)
_CUTS = (0.0, 2e-5, 1e-3, 3e-2, 0.5)
WARPS = (
    LEGENDRE,
    *(Warp(low, 1 - cut) for low in _CUTS for cut in _CUTS if min(low, cut) < 0.5),
    Warp(0.95, 1.0),
)
_GRID = 256  # Gauss-Legendre nodes, on which the polynomials are orthonormalized.


@cache
def _gauss_legendre() -> tuple[np.ndarray, np.ndarray]:
    """SciPy's nodes. Its weights are off by up to 1e-10, which would bias every replicate alike."""
    t = roots_legendre(_GRID)[0]
    before, last, squares = np.zeros(_GRID), np.ones(_GRID), np.zeros(_GRID)
    for k in range(_GRID):  # A weight is the Christoffel function at its node.
        squares += (k + 0.5) * last**2
        before, last = last, ((2 * k + 1) * t * last - k * before) / (k + 1)
    return t, 1 / squares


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
        edge = EDGE * (warp.high - warp.low)  # The variable spans just what the points can reach.
        ends = (0, 1) if warp.is_plain else (ndtri(warp.low + edge), -ndtri(1 - warp.high + edge))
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

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """The points u and the weights on which the polynomials are orthonormal."""
        low, high = self.warp
        u = self._t if self.warp.is_plain else (ndtr(self._t) - low) / (high - low)
        return np.clip(u, EDGE, 1 - EDGE), self._roots**2

    @cached_property
    def nodes(self) -> np.ndarray:
        """Weighted Leja points: any leading few interpolate well, so none is ever wasted."""
        (low, high), u = self.warp, self.quadrature()[0]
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
