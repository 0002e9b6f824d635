"""What every distribution offers, and independent ones side by side."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._arguments import ArgumentError
from ...integrands.values import format_point

# The probability beyond one of `points`. With less, too few doubles near 1 lie round it.
_LEAST_TAIL = 1e-11
DEEPEST_SCORE = 37.5  # The tail beyond it is still a normal double. Deeper scores are clipped.


class Distribution(Protocol):
    """`d` is the length of X, and `cube_d` the number of uniform coordinates that make it."""

    @property
    def d(self) -> int: ...

    @property
    def cube_d(self) -> int: ...

    def draw(self, u: np.ndarray) -> np.ndarray:
        """X, of shape (n, d)."""

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        """Points that `draw` takes to x, or NaN for an x outside the support."""

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        """`draw` at Φ(z), for z of shape (n, cube_d), but precise in both tails."""

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        """Scores that `from_scores` takes to x, or NaN for an x outside the support."""


def reachable(u: np.ndarray, x: np.ndarray) -> np.ndarray:
    if (beyond := (np.minimum(u, 1 - u) < _LEAST_TAIL).any(1)).any():
        raise ArgumentError(
            f"points holds {format_point(x[beyond][0])}, beyond which the distribution has a "
            f"probability under {_LEAST_TAIL}: too little for its quantiles to resolve. Give it "
            "to integrate, with f times the pdf."
        )
    return u


@dataclass(frozen=True)
class Independent:
    parts: tuple[Distribution, ...]

    @property
    def d(self) -> int:
        return sum(part.d for part in self.parts)

    @property
    def cube_d(self) -> int:
        return sum(part.cube_d for part in self.parts)

    def draw(self, u: np.ndarray) -> np.ndarray:
        pieces = np.split(u, np.cumsum([part.cube_d for part in self.parts])[:-1], 1)
        return np.hstack([part.draw(own) for part, own in zip(self.parts, pieces, strict=True)])

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        pieces = np.split(x, np.cumsum([part.d for part in self.parts])[:-1], 1)
        return np.hstack([part.in_cube(own) for part, own in zip(self.parts, pieces, strict=True)])

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        pieces = np.split(z, np.cumsum([part.cube_d for part in self.parts])[:-1], 1)
        return np.hstack([p.from_scores(own) for p, own in zip(self.parts, pieces, strict=True)])

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        pieces = np.split(x, np.cumsum([part.d for part in self.parts])[:-1], 1)
        return np.hstack([p.to_scores(own) for p, own in zip(self.parts, pieces, strict=True)])


def points_in_cube(distribution: Distribution, points: np.ndarray) -> np.ndarray:
    """The places in the cube of the user's `points`."""
    u = distribution.in_cube(points) if len(points) else np.empty((0, distribution.cube_d))
    if (outside := np.isnan(u).any(1)).any():
        raise ArgumentError(
            f"points holds {format_point(points[outside][0])}, which is outside the support of "
            "the distribution. Leave it out."
        )
    return u
