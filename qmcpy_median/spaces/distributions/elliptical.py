"""Normal marginals, and the multivariate normal and Student-t distributions."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._arguments import ArgumentError
from .base import DEEPEST_SCORE, in_cube_from_scores, reachable, scores_inside

# In standard deviations: a principal axis that is only rounding, and a point that is off the rest.
_SINGULAR, _OFF_SUPPORT = 1e-7, 1e-6


@dataclass(frozen=True)
class Normals:
    """Independent normal variables."""

    centre: np.ndarray
    scale: np.ndarray

    @property
    def d(self) -> int:
        return len(self.centre)

    @property
    def cube_d(self) -> int:
        return self.d

    @property
    def support(self) -> np.ndarray:
        return np.multiply.outer([-np.inf, np.inf], np.ones(self.d))

    def draw(self, u: np.ndarray) -> np.ndarray:
        return self.from_scores(scores_inside(u))

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        return in_cube_from_scores(self, x)

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        x = self.scale * z
        x += self.centre
        return x

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        return (x - self.centre) / self.scale


def principal_root(shape: np.ndarray) -> np.ndarray:
    """A root of a covariance matrix: its principal components, the largest first as nets like."""
    # Scaled first, so that coordinates in very different units keep their digits.
    scales = np.sqrt(np.diag(shape))
    divisors = np.where(scales > 0, scales, 1)
    products = np.outer(divisors, divisors)
    if products.min() < np.finfo(float).tiny or products.max() == np.inf:
        shape, products = shape / divisors, divisors[:, None]
    variances, directions = np.linalg.eigh(shape / products)
    order = np.argsort(-variances, kind="stable")
    root = (directions * np.sqrt(np.maximum(variances, 0)))[:, order]
    root *= np.where(root[abs(root).argmax(0), np.arange(len(root))] < 0, -1, 1)
    return scales[:, None] * root


@dataclass(frozen=True)
class Elliptical:
    """Independent normal vectors of one length, or with `df` each divided by a chi variable.

    Attributes:
        centres: Of shape (vectors, length, 1). `roots` has the shape (vectors, length, length).
        df: Of shape (vectors, 1, 1). A vector's first coordinate in the cube is then for the chi.
    """

    centres: np.ndarray
    roots: np.ndarray
    df: np.ndarray | None

    @property
    def d(self) -> int:
        return self.centres.size

    @property
    def cube_d(self) -> int:
        return self.d + (0 if self.df is None else len(self.df))

    @property
    def support(self) -> np.ndarray:
        return np.multiply.outer([-np.inf, np.inf], np.ones(self.d))

    def draw(self, u: np.ndarray) -> np.ndarray:
        z = self._by_vector(scores_inside(u))
        if self.df is None:
            return self._combine(z, None)
        return self._combine(z[:, 1:], special.gammaincinv(self.df / 2, self._by_vector(u)[:, :1]))

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        z = self._by_vector(z)
        if self.df is None:
            return self._combine(z, None)
        tail, low = special.ndtr(-np.minimum(abs(z[:, :1]), DEEPEST_SCORE)), z[:, :1] < 0
        half, gamma = np.broadcast_to(self.df / 2, tail.shape), np.empty(tail.shape)
        gamma[low] = special.gammaincinv(half[low], tail[low])
        gamma[~low] = special.gammainccinv(half[~low], tail[~low])
        return self._combine(z[:, 1:], np.maximum(gamma, np.finfo(float).tiny))

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        if self.df is not None:
            raise ArgumentError(
                "points cannot guide an expectation under multivariate_t, which reaches one place "
                "in many ways. Give them to integrate, with f times the pdf."
            )
        return reachable(special.ndtr(self.to_scores(x)), x)

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        """Many values of a chi variable lead to one x. This takes its mean square given x."""
        scales = abs(self.roots).max(-1, keepdims=True)
        scales[scales == 0] = 1
        offsets, roots = (self._by_vector(x) - self.centres) / scales, self.roots / scales
        z = np.linalg.pinv(roots, _SINGULAR) @ offsets
        z = np.where((abs(roots @ z - offsets) < _OFF_SUPPORT).all(1, keepdims=True), z, np.nan)
        if self.df is not None:
            square = (self.df + z.shape[1]) / (self.df + (z**2).sum(1, keepdims=True))
            chi = special.ndtri(special.gammainc(self.df / 2, self.df / 2 * square))
            z = np.concatenate([np.maximum(chi, -DEEPEST_SCORE), z * np.sqrt(square)], 1)
        return z.reshape(self.cube_d, -1).T

    def _by_vector(self, points: np.ndarray) -> np.ndarray:
        """With the axes (vector, coordinate, point)."""
        return points.T.reshape(len(self.roots), points.shape[1] // len(self.roots), len(points))

    def _combine(self, z: np.ndarray, gamma: np.ndarray | None) -> np.ndarray:
        x = self.roots @ z
        if gamma is not None and self.df is not None:
            x /= np.sqrt(gamma / (self.df / 2))
        return (self.centres + x).reshape(self.d, -1).T
