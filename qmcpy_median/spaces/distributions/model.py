"""A function of X, as a function on the cube or of normal scores."""

from dataclasses import dataclass

import numpy as np

from ...integrands.cube import Wrapper, copy_in_order
from .base import Distribution


@dataclass(frozen=True)
class OverDistribution(Wrapper):
    """f(X), as a function on the cube."""

    distribution: Distribution

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        return self.inner.values(copy_in_order(self.distribution.draw(x), self), wanted)

    def at_scores(self, z: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """The values at normal scores of shape (cube_d, n)."""
        return self.inner.values(copy_in_order(self.distribution.from_scores(z.T), self), wanted)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(self.distribution.draw(x[None])[0])
