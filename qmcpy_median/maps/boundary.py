"""A model of where a kink or a jump crosses each line along the first coordinate."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..surrogates.kernels import affine, padded
from ..surrogates.train import Train
from .base import prefixed, within

DEEPEST = 6.0  # In normal scores. A line that has no crossing has it here, or at minus this.


@dataclass(frozen=True, eq=False)
class Boundary:
    """The first score at the crossing, as a function of the other d − 1.

    It is the highest or the lowest of some planes, plus a polynomial. The planner fits one plane,
    but a stored plan may have several, which describe a polyhedron.

    Attributes:
        planes: Of shape (planes, d). Each has its offset, and then its slopes.
        highest: Whether the highest plane counts.
        polynomial: In the leading scores, with Hermite polynomials.
    """

    planes: np.ndarray
    highest: bool = True
    polynomial: Train | None = None

    @property
    def operations(self) -> float:
        return self.planes.size + (self.polynomial.operations if self.polynomial else 0.0)

    @cached_property
    def _slopes(self) -> np.ndarray:
        return padded(self.planes[:, 1:])

    def __call__(self, across: np.ndarray) -> np.ndarray:
        """The places, given C-ordered scores of shape (d − 1, n)."""
        heights = affine(self._slopes, self.planes[:, 0], across)
        places = heights.max(0) if self.highest else heights.min(0)
        if self.polynomial is not None:
            places += self.polynomial.of_variables(across[: self.polynomial.d])[0]
        return np.clip(places, -DEEPEST, DEEPEST)

    def arrays(self) -> dict[str, np.ndarray]:
        polynomial = prefixed(self.polynomial.arrays() if self.polynomial else {}, "polynomial_")
        return {"planes": self.planes, "highest": np.array(self.highest)} | polynomial

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Boundary":
        stored, planes = within(arrays, "polynomial_"), arrays["planes"]
        polynomial = Train.from_arrays(stored) if stored else None
        if planes.ndim != 2 or not len(planes) or (polynomial and polynomial.d >= planes.shape[1]):
            raise ValueError("a boundary's arrays do not fit each other")
        return cls(planes, bool(arrays["highest"]), polynomial)
