"""Univariate distributions, through their quantile functions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .base import DEEPEST_SCORE, reachable


@dataclass(frozen=True)
class Univariate:
    """One distribution, whose parameters may be vectors of independent ones."""

    given: Any
    d: int

    @property
    def cube_d(self) -> int:
        return self.d

    def draw(self, u: np.ndarray) -> np.ndarray:
        given = self.given
        return np.asarray(given.icdf(u) if hasattr(given, "icdf") else given.ppf(u), float)

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        low, high = self.given.support()
        u = np.where((low <= x) & (x <= high), self.given.cdf(x), np.nan)
        reachable(np.where((low < x) & (x < high), u, 0.5), x)
        return u

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        tail, given = special.ndtr(-np.minimum(abs(z), DEEPEST_SCORE)), self.given
        upper = given.iccdf if hasattr(given, "iccdf") else given.isf
        return np.where(
            z < 0, self.draw(np.where(z < 0, tail, 0.5)), upper(np.where(z < 0, 0.5, tail))
        )

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        given, (low, high) = self.given, self.given.support()
        atom = (
            given.pmf(x) / 2
            if hasattr(given, "pmf") and hasattr(getattr(given, "dist", given), "pmf")
            else 0
        )
        below = given.cdf(x) - atom
        above = (given.ccdf if hasattr(given, "ccdf") else given.sf)(x) + atom
        z = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return np.where((low <= x) & (x <= high), np.clip(z, -DEEPEST_SCORE, DEEPEST_SCORE), np.nan)
