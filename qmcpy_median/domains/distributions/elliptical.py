"""Normal marginals, and the multivariate normal and Student-t distributions."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._arguments import ArgumentError
from ...integrands.cube import EDGE
from ...integrands.normal import scores
from .base import DEEPEST_SCORE, reachable

# In standard deviations: a principal axis that is only rounding, and a point that is off the rest.
_SINGULAR, _OFF_SUPPORT = 1e-7, 1e-6


def _scores(u: np.ndarray) -> np.ndarray:
    """Φ⁻¹, with each coordinate contiguous. A point on a face of the cube is moved inside."""
    return scores(np.clip(u.T, EDGE, 1 - EDGE)).T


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

    def draw(self, u: np.ndarray) -> np.ndarray:
        return self.from_scores(_scores(u))

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        return reachable(special.ndtr(self.to_scores(x)), x)

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        x = self.scale * z
        x += self.centre
        return x

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        return (x - self.centre) / self.scale


@dataclass(frozen=True)
class Elliptical:
    """A normal vector, or with finite `df` one divided by an independent chi variable."""

    centre: np.ndarray
    root: np.ndarray  # Principal components, the largest first, which suits nets.
    df: float

    @classmethod
    def of(cls, centre: np.ndarray, shape: np.ndarray, df: float) -> "Elliptical":
        # Scaled first, so that coordinates in very different units keep their digits.
        scales = np.sqrt(np.diag(shape))
        divisors = np.where(scales > 0, scales, 1)
        variances, directions = np.linalg.eigh(shape / np.outer(divisors, divisors))
        order = np.argsort(-variances, kind="stable")
        root = (directions * np.sqrt(np.maximum(variances, 0)))[:, order]
        root *= np.where(root[abs(root).argmax(0), np.arange(len(root))] < 0, -1, 1)
        return cls(np.array(centre, float), scales[:, None] * root, df)

    @property
    def d(self) -> int:
        return len(self.centre)

    @property
    def cube_d(self) -> int:
        return self.d + (self.df < np.inf)

    def draw(self, u: np.ndarray) -> np.ndarray:
        x = (self.root @ _scores(u[:, -self.d :]).T).T
        if self.df < np.inf:
            x /= np.sqrt(special.gammaincinv(self.df / 2, u[:, :1]) / (self.df / 2))
        return self.centre + x

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        if self.df < np.inf:
            raise ArgumentError(
                "points cannot guide an expectation under multivariate_t, which reaches one place "
                "in many ways. Give them to integrate, with f times the pdf."
            )
        z = self.to_scores(x)
        reachable(special.ndtr(np.nan_to_num(z)), x)
        return special.ndtr(z)

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        x = (self.root @ z[:, -self.d :].T).T
        if self.df < np.inf:
            half, first = self.df / 2, z[:, 0]
            tail, low = special.ndtr(-np.minimum(abs(first), DEEPEST_SCORE)), first < 0
            gamma = np.empty(len(z))
            gamma[low] = special.gammaincinv(half, tail[low])
            gamma[~low] = special.gammainccinv(half, tail[~low])
            x /= np.sqrt(np.maximum(gamma, np.finfo(float).tiny) / half)[:, None]
        return self.centre + x

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        """Many values of the chi variable lead to one x. This takes its mean square given x."""
        scales = abs(self.root).max(1)
        scales[scales == 0] = 1
        offsets, root = (x - self.centre) / scales, self.root / scales[:, None]
        z = offsets @ np.linalg.pinv(root, _SINGULAR).T
        z[(abs(z @ root.T - offsets) >= _OFF_SUPPORT).any(1)] = np.nan
        if self.df == np.inf:
            return z
        half = self.df / 2
        square = (self.df + self.d) / (self.df + (z**2).sum(1, keepdims=True))
        return np.hstack(
            [special.ndtri(special.gammainc(half, half * square)), z * np.sqrt(square)]
        )
