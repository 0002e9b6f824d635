"""A rotation of the normal scores, which leaves their distribution as it is.

It is a product of k Householder reflections, so a point costs 4kd operations and not d².
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..surrogates.kernels import add_product, affine, padded
from .base import ScoreFunction


@dataclass(frozen=True, eq=False)
class Rotation:
    """The product of the reflections I − 2vvᵀ, for the unit vectors v in the rows of `vectors`."""

    kind: ClassVar[str] = "rotation"
    name: ClassVar[str] = "a rotation"
    cost: ClassVar[int] = 1
    start: ClassVar[float] = 0.0

    vectors: np.ndarray

    @classmethod
    def onto(cls, directions: np.ndarray) -> "Rotation":
        """The rotation whose first axes span the columns of `directions` (d, k), in their order.

        The first axis also points as the first column does. The later axes are disturbed little.
        """
        factored, scalings = np.linalg.qr(directions, "raw")
        d, k = directions.shape[0], len(scalings)
        vectors = (np.triu(factored[:k], 1) + np.eye(k, d)) * np.sqrt(scalings / 2)[:, None]
        if factored[0, 0] < 0:
            vectors = np.r_[vectors, np.eye(1, d)]
        return cls(vectors[vectors.any(1)])

    @property
    def d(self) -> int:
        return self.vectors.shape[1]

    @property
    def operations(self) -> float:
        return 2.0 * self.vectors.size

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """W and V, for which the product is I + WV (Bischof and Van Loan, 1987)."""
        v, w = self.vectors, -2 * self.vectors
        for j in range(1, len(v)):  # Without BLAS, whose rounding depends on its threads.
            w[j] -= 2 * (w[:j] * (v[:j] * v[j]).sum(1, keepdims=True)).sum(0)
        return padded(w.T), padded(v)

    @cached_property
    def first_axis(self) -> np.ndarray:
        return self.move(np.eye(self.d, 1))[:, 0]

    def move(self, z: np.ndarray) -> np.ndarray:
        """Rotate C-ordered scores (d, n) in place."""
        w, v = self._factors
        add_product(z, w, affine(v, np.zeros(len(self.vectors)), z))
        return z

    def inverse(self) -> "Rotation":
        return Rotation(self.vectors[::-1])

    def apply(self, f: ScoreFunction, z: np.ndarray) -> np.ndarray:
        return f(self.move(z))

    def for_rows(self, typical: np.ndarray) -> "Rotation":
        return self

    def arrays(self) -> dict[str, np.ndarray]:
        return {"vectors": self.vectors}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Rotation":
        vectors = arrays["vectors"]
        if vectors.ndim != 2 or not np.allclose((vectors**2).sum(1), 1):
            raise ValueError("a rotation's vectors are not of unit length")
        return cls(vectors)
