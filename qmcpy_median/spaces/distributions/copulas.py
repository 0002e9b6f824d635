"""Marginals that are joined by a Gaussian, Student-t or Clayton copula, precisely in both tails."""

from typing import Any

import numpy as np
from scipy import special

from ..._arguments import ArgumentError
from .base import DEEPEST_SCORE, Distribution
from .elliptical import Elliptical, principal_root
from .joint import OfScores

_ROUNDING = 1e-8  # By which a correlation matrix may miss being one.


class Coupled(OfScores):
    """The copula's values are the marginals' normal scores."""

    def __init__(self, copula: OfScores, marginals: Distribution) -> None:
        self._copula, self._marginals = copula, marginals
        self.d, self.cube_d = marginals.d, copula.cube_d

    @property
    def support(self) -> np.ndarray:
        return self._marginals.support

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        return self._marginals.from_scores(self._copula.from_scores(z))

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        return self._copula.to_scores(self._marginals.to_scores(x))


class EllipticalCopula(OfScores):
    """Gaussian, or with a finite `df` Student's."""

    def __init__(self, correlation: Any, df: float = np.inf) -> None:
        matrix = np.atleast_2d(np.asarray(correlation, float))
        if not (
            matrix.shape == (len(matrix), len(matrix))
            and np.allclose(matrix, matrix.T, 0, _ROUNDING)
            and np.allclose(np.diag(matrix), 1, 0, _ROUNDING)
            and np.linalg.eigvalsh(matrix)[0] > -_ROUNDING
        ):
            raise ArgumentError(
                "The correlation of distribution must be symmetric and positive semidefinite, with "
                "ones on its diagonal."
            )
        self._df, chi = df, np.full((1, 1, 1), df) if df < np.inf else None
        self._vector = Elliptical(np.zeros((1, len(matrix), 1)), principal_root(matrix)[None], chi)
        self.d, self.cube_d = self._vector.d, self._vector.cube_d

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        t = self._vector.from_scores(z)
        if self._df == np.inf:
            return t
        depth = -special.ndtri(special.stdtr(self._df, -abs(t)))
        return np.asarray(np.sign(t) * np.minimum(depth, DEEPEST_SCORE))

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        if self._df < np.inf:
            x = -np.sign(x) * special.stdtrit(self._df, special.ndtr(-abs(x)))
        return self._vector.to_scores(x)


class ClaytonCopula(OfScores):
    """By inverting each variable's law given the earlier ones, in logs.

    With φ(v) = v^-θ − 1 and S the sum of φ over the j earlier variables, a uniform w gives
    φ(v) = (1 + S) (w^(−θ / (1 + jθ)) − 1).
    """

    def __init__(self, d: int, theta: float) -> None:
        self.d = self.cube_d = d
        self._theta, self._powers = theta, theta / (1 + theta * np.arange(d))

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        steps = -self._powers * special.log_ndtr(np.clip(z, -DEEPEST_SCORE, DEEPEST_SCORE))
        log_phi = np.cumsum(steps, 1) + np.log(-np.expm1(-steps))
        scores = special.ndtri_exp(-np.logaddexp(0, log_phi) / self._theta)
        return np.asarray(np.clip(scores, -DEEPEST_SCORE, DEEPEST_SCORE))

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        phi = np.expm1(-self._theta * special.log_ndtr(x))
        steps = np.log1p(phi / (1 + np.cumsum(phi, 1) - phi))
        return np.asarray(special.ndtri_exp(-steps / self._powers))
