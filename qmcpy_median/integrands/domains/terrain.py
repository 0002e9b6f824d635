"""f as the survey sees it: the logarithm of its size, at any points of the domain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .limits import Limits, inside

_OFF_ANCHOR = 1e-13  # The least distance from an anchor that its digits leave room for.
NEAREST, FARTHEST = 1e-40, 1e40
_MIDDLE = 0.4375  # Where in a narrow range the survey stays.
_FAINTEST = 18.0  # An output counts as at least e^-18 of the largest, whatever was seen of it.


class OutOfRoom(Exception):
    """The survey has used up its evaluations."""


class Placed(NamedTuple):
    """Points (n, members, d) inside the domain, and the ends of each coordinate's range there."""

    t: np.ndarray
    low: np.ndarray
    high: np.ndarray


def least_step(anchor: np.ndarray) -> np.ndarray:
    return np.maximum(_OFF_ANCHOR * abs(anchor), NEAREST)


class Terrain:
    """Attributes:
    wide: Flags the coordinates that are surveyed.
    points: The user's, of shape (k, d).
    references: The logarithm of each output's largest mass, of shape (members, outputs).
    left: The evaluations that remain.
    """

    def __init__(
        self,
        limits: Limits,
        wide: np.ndarray,
        points: np.ndarray,
        evaluate: Callable[[np.ndarray], np.ndarray],
        left: int,
    ) -> None:
        self.limits, self.wide, self.points = limits, wide, points
        self._evaluate, self.left = evaluate, left
        self.references = np.zeros((limits.members, 1))

    def place(self, t: np.ndarray) -> Placed:
        """Move points (..., members, d) into the domain, and narrow coordinates to their middle."""
        t = np.array(t).reshape(-1, *t.shape[-2:])
        low, high = np.empty((2, *t.shape))
        for j in range(self.limits.d):
            low[..., j], high[..., j], _ = self.limits.of(j, t)
            first, last = low[..., j], high[..., j]
            middle = first + _MIDDLE * (last - first)
            if self.wide[j]:
                first = np.where(
                    np.isfinite(first), np.fmin(first + least_step(first), middle), first
                )
                last = np.where(np.isfinite(last), last - least_step(last), last)
                middle = np.clip(t[..., j], first, np.maximum(first, last))
            t[..., j] = inside(middle, low[..., j], high[..., j])
        return Placed(t, low, high)

    def logs(self, t: np.ndarray) -> np.ndarray:
        """log |f| of shape (n, members, outputs), with NaN where f fails."""
        if len(t) > self.left:
            raise OutOfRoom
        self.left -= len(t)
        values = abs(self._evaluate(self.limits.shaped(t)))
        values = np.moveaxis(values.reshape(self.limits.members, -1, len(t)), -1, 0)
        return np.where(np.isfinite(values), np.log(values), np.nan)

    def calibrate(self, masses: np.ndarray) -> None:
        """Put the outputs on one footing, given the logarithms of masses (n, members, outputs)."""
        largest = np.fmax.reduce(masses, 0, initial=-np.inf)
        references = np.maximum(largest, largest.max(-1, keepdims=True) - _FAINTEST)
        self.references = np.where(np.isfinite(references), references, 0.0)

    def merged(self, logs: np.ndarray) -> np.ndarray:
        """The logarithm of the largest output, each against its reference."""
        return (logs - self.references).max(-1)

    def anchors(self, placed: Placed) -> tuple[np.ndarray, np.ndarray]:
        """The nearest of 0, the limits and the user's points in each coordinate, and which it is.

        0 stands for 0 and for a point, and −1 and 1 for the low and the high limit.
        """
        fixed = np.r_[np.zeros((1, self.limits.d)), self.points][:, None, None]
        fixed = np.where((placed.low <= fixed) & (fixed <= placed.high), fixed, np.inf)
        options = np.concatenate([placed.low[None], placed.high[None], fixed])
        nearest = abs(options - placed.t).argmin(0)
        anchors = np.take_along_axis(options, nearest[None], 0)[0]
        return np.where(np.isfinite(anchors), anchors, 0.0), np.select(
            [nearest == 0, nearest == 1], [-1, 1]
        )

    def masses(self, t: np.ndarray) -> tuple[Placed, np.ndarray]:
        """The logarithm of the mass for a factor e in each distance from an anchor: (n, members)."""
        placed = self.place(t)
        distances = abs(placed.t - self.anchors(placed)[0])[..., self.wide]
        return placed, self.merged(self.logs(placed.t)) + np.log(distances).sum(-1)
