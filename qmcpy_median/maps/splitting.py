"""Line splitting: each line along one direction is cut where f has a kink or a jump.

The pieces are sampled apart, each weighted by its probability. That has f's mean wherever the cuts
fall, and if they fall right, the result is smooth. It is the numerical smoothing of Bayer, Ben
Hammouda and Tempone, without its bias.

A line has up to three pieces: below, above, and for a jump a narrow *bracket* between them, which
should hold it. Each step of bisection halves the bracket, and so quarters the variance that the
jump leaves. Without a bracket this is kink alignment.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..integrands.cube import EDGE
from ..integrands.normal import probabilities, scores
from .base import ScoreFunction, prefixed, within
from .boundary import Boundary
from .roots import bisected_bracket
from .rotation import Rotation

FLAT_SHARE = 0.125  # Of the points, for the side on which f is believed to be constant.
_STRETCH = 9.0  # A bracket reaches 1 + this many widths to each side, ever more thinly sampled.

_Along = Callable[[np.ndarray], np.ndarray]  # From a first score for each line to f − centre.


@dataclass(frozen=True, eq=False)
class LineSplitting:
    """Lines run along the rotation's first axis.

    Attributes:
        boundary: Where each line is expected to cross the kink or the jump.
        centre: The constant that is left unweighted, in each row.
        scales: The size of a difference that matters, in each row.
        is_flat_below: Whether f is believed to equal `centre` below the boundary. A point then
            samples only one side, and that side only if u₀ < FLAT_SHARE.
        width: The boundary's usual error, or 0 for no bracket.
        steps: Of bisection.
    """

    kind: ClassVar[str] = "splitting"

    rotation: Rotation
    boundary: Boundary
    centre: np.ndarray
    scales: np.ndarray
    is_flat_below: bool
    at_jump: bool = False
    width: float = 0.0
    steps: int = 0

    @property
    def name(self) -> str:
        if self.at_jump:
            return "a rotation and line splitting at a jump"
        return "a rotation that straightens a kink"

    @property
    def d(self) -> int:
        return self.rotation.d

    @property
    def cost(self) -> int:
        sides = 1 if self.is_flat_below else 2
        ends = 2 if self.steps and not self.is_flat_below else 0
        return sides + (self.width > 0) + self.steps + ends

    @property
    def operations(self) -> float:
        return self.rotation.operations + self.boundary.operations + self.cost * (10 * self.d + 200)

    @property
    def start(self) -> float:
        return FLAT_SHARE if self.is_flat_below else 0.0

    def apply(self, f: ScoreFunction, z: np.ndarray) -> np.ndarray:
        first, places = z[0].copy(), self.boundary(z[1:])
        z[0] = 0
        origins, centre = self.rotation.move(z), self.centre[:, None]

        def along(t: np.ndarray) -> np.ndarray:
            points = self.rotation.first_axis[:, None] * t
            points += origins
            return f(points) - centre

        low, high, total = places, places, centre
        if self.width:
            low, high, inside = self._bracket(along, places, probabilities(first))
            total = total + inside
        for t, weights in self._sides(first, low, high):
            total = total + weights * along(t)
        return total

    def _sides(
        self, first: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        if self.is_flat_below:
            return [one_side(first, low, high)]
        return [_beyond(1.0, low, first, 1.0), _beyond(-1.0, high, first, 1.0)]

    def _bracket(
        self, along: _Along, places: np.ndarray, u: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its two ends after the bisection, and an unbiased estimate of the integral within."""

        def place(s: np.ndarray) -> np.ndarray:
            return places + self.width * s * (1 + _STRETCH * s * s)

        low, scales = np.full(len(u), -1.0), self.scales[:, None]
        ends = (
            [along(place(s)) for s in (low, -low)] if self.steps and not self.is_flat_below else []
        )

        def is_beyond(s: np.ndarray) -> np.ndarray:
            values = along(place(s))
            if self.is_flat_below:
                return np.asarray(values.any(0))
            below = is_nearer(values / scales, ends[0] / scales, ends[1] / scales)
            ends[:] = np.where(below, values, ends[0]), np.where(below, ends[1], values)
            return ~below

        low, length = bisected_bracket(is_beyond, low, 2.0, self.steps)
        s = low + length * u
        t, slope = place(s), self.width * (1 + 3 * _STRETCH * s * s)
        weights = length * slope * np.exp(-t * t / 2) / np.sqrt(2 * np.pi)
        return place(low), place(low + length), weights * along(t)

    def move(self, z: np.ndarray) -> np.ndarray:
        places = self.boundary(z[1:])
        z[0] = self._sides(z[0], places, places)[-1][0]
        return self.rotation.move(z)

    def sparse_share(self, z: np.ndarray) -> np.ndarray:
        """1 at the scores (d, n) that lie below the boundary and its bracket, and elsewhere 0."""
        z = self.rotation.inverse().move(z.copy())
        return np.asarray(1.0 * (z[0] < self.boundary(z[1:]) - (1 + _STRETCH) * self.width))

    def for_rows(self, typical: np.ndarray) -> "LineSplitting":
        return replace(self, centre=typical, scales=np.ones(len(typical)))

    def arrays(self) -> dict[str, np.ndarray]:
        own = {name: np.asarray(getattr(self, name)) for name in _ARRAYS + _NUMBERS}
        return own | self.rotation.arrays() | prefixed(self.boundary.arrays(), "boundary_")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "LineSplitting":
        rotation = Rotation.from_arrays(arrays)
        boundary = Boundary.from_arrays(within(arrays, "boundary_"))
        if boundary.planes.shape[1] != rotation.d:
            raise ValueError("a line splitting's arrays do not fit each other")
        own = [arrays[name] for name in _ARRAYS] + [arrays[name].item() for name in _NUMBERS]
        return cls(rotation, boundary, *own)


_ARRAYS, _NUMBERS = ("centre", "scales"), ("is_flat_below", "at_jump", "width", "steps")


def is_nearer(values: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Which columns of `values` (rows, n) are nearer to those of `one` than to those of `other`."""
    return abs(values - one).max(0) < abs(values - other).max(0)


def one_side(first: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scores below `low` where Φ(first) < FLAT_SHARE, and otherwise above `high`; their weights."""
    below = probabilities(first) < FLAT_SHARE
    signs, shares = np.where(below, 1.0, -1.0), np.where(below, FLAT_SHARE, 1 - FLAT_SHARE)
    return _beyond(signs, np.where(below, low, high), first, shares)


def _beyond(
    signs: np.ndarray | float, cuts: np.ndarray, first: np.ndarray, shares: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Scores below the cuts for the sign 1, or above them for −1, from a share of the points."""
    weights = probabilities(signs * cuts) / shares
    return signs * scores(np.clip(weights * probabilities(signs * first), EDGE, 1 - EDGE)), weights
