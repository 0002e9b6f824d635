"""What every distribution offers, and independent ones side by side."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from ..._arguments import ArgumentError
from ...integrands.cube import EDGE
from ...integrands.normal import scores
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

    @property
    def support(self) -> np.ndarray:
        """Limits of shape (2, d), on which X does not lie."""

    def draw(self, u: np.ndarray) -> np.ndarray:
        """X, of shape (n, d)."""

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        """Points that `draw` takes to x, or NaN for an x outside the support."""

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        """`draw` at Φ(z), for z of shape (n, cube_d), but precise in both tails."""

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        """Scores that `from_scores` takes to x, or NaN for an x outside the support."""


class Part(NamedTuple):
    """Some of the variables, with their places in X and in the cube."""

    distribution: Distribution
    columns: np.ndarray
    cube_columns: np.ndarray


@dataclass(frozen=True)
class Independent:
    """Independent parts. Each holds all the variables of one kind, wherever they stand in X.

    Attributes:
        names: The number of variables under each name, if the user has given a dict.
    """

    parts: tuple[Part, ...]
    d: int
    cube_d: int
    names: dict[Any, int] | None = None

    @property
    def support(self) -> np.ndarray:
        ends = np.empty((2, self.d))
        for part in self.parts:
            ends[:, part.columns] = part.distribution.support
        return ends

    def draw(self, u: np.ndarray) -> np.ndarray:
        return self._inside(self.rounded(u))

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        return self._gather("in_cube", x, False)

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        return self._inside(self._gather("from_scores", z, True))

    def rounded(self, u: np.ndarray) -> np.ndarray:
        """As `draw`, but a value may have been rounded to an end of the support."""
        return self._gather("draw", u, True)

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The first and the last double inside the support, unless that has no end."""
        low, high = self.support
        if not np.isfinite([low, high]).any():
            return None
        first = np.where(low == 0, np.finfo(float).tiny, np.nextafter(low, high))
        return first, np.where(high == 0, -np.finfo(float).tiny, np.nextafter(high, low))

    def _inside(self, x: np.ndarray) -> np.ndarray:
        return x if self._ends is None else np.clip(x, *self._ends)

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        return self._gather("to_scores", x, False)

    @np.errstate(all="ignore")  # A quantile may overflow, which is no fault of the user's.
    def _gather(self, method: str, points: np.ndarray, gives_x: bool) -> np.ndarray:
        if len(self.parts) == 1:
            return np.asarray(getattr(self.parts[0].distribution, method)(points))
        result = np.empty((len(points), self.d if gives_x else self.cube_d), order="F")
        for distribution, *places in self.parts:
            target, source = places if gives_x else places[::-1]
            result[:, target] = getattr(distribution, method)(points[:, source])
        return result


def scores_inside(u: np.ndarray) -> np.ndarray:
    """Φ⁻¹, with each coordinate contiguous. A point on a face of the cube is moved inside."""
    return scores(np.clip(u.T, EDGE, 1 - EDGE)).T


def score_of_tails(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The score that has these probabilities on its two sides, from the lesser of them."""
    z = special.ndtri(np.maximum(np.minimum(below, above), 0))
    return np.clip(np.where(below < above, z, -z), -DEEPEST_SCORE, DEEPEST_SCORE)


def cumulative(masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mass below and above each of the places before, between and after these."""
    return np.append(0, np.cumsum(masses)), np.append(np.cumsum(masses[::-1])[::-1], 0)


def reachable(u: np.ndarray, x: np.ndarray) -> np.ndarray:
    """u, unless it is so near a face of the cube that the point x cannot be told from others."""
    if (beyond := (np.minimum(u, 1 - u) < _LEAST_TAIL).any(1)).any():
        raise ArgumentError(
            f"points holds {format_point(x[beyond][0])}, beyond which the distribution has a "
            f"probability under {_LEAST_TAIL}: too little for its quantiles to resolve. Give it "
            "to integrate, with f times the pdf."
        )
    return u


def in_cube_from_scores(distribution: Distribution, x: np.ndarray) -> np.ndarray:
    """`in_cube`, for independent variables. An end of the support is on a face of the cube."""
    u, (low, high) = special.ndtr(distribution.to_scores(x)), distribution.support
    reachable(np.where((x == low) | (x == high), 0.5, u), x)
    return u


def points_in_cube(distribution: Distribution, points: np.ndarray) -> np.ndarray:
    """The places in the cube of the user's `points`."""
    u = distribution.in_cube(points) if len(points) else np.empty((0, distribution.cube_d))
    if (outside := np.isnan(u).any(1)).any():
        raise ArgumentError(
            f"points holds {format_point(points[outside][0])}, which is outside the support of "
            "the distribution. Leave it out."
        )
    return u
