"""Screening: many random starts, of which a search follows those that stand out.

N starts all miss a set of probability p with probability (1 − p)^N < exp(−Np). The *resolution* is
the p at which that is alpha.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arguments import probability

USUAL_RESOLUTION = 1e-3  # The documented default, which takes about 4,600 starts.
# In robust standard deviations. Among 5,000 starts a normal background stays below this.
STANDS_OUT = 4.0
_NEIGHBOURS = 128  # Starts with about the same prediction, among which one must stand out.
_MOST_NUMBERS, _MOST_STARTS = 2**21, 2**15  # At a time, so that memory is flat.


class Resolution(NamedTuple):
    """The user's argument, or None for the default, with the failure probability."""

    asked: float | None
    alpha: float

    @classmethod
    def checked(cls, resolution: Any, alpha: Any) -> "Resolution":
        asked = None if resolution is None else probability("resolution", resolution)
        return cls(asked, probability("alpha", alpha))

    @property
    def starts(self) -> int:
        """How many it takes."""
        return math.ceil(math.log(1 / self.alpha) / (self.asked or USUAL_RESOLUTION))

    def of(self, starts: int) -> float:
        """That which so many starts give, or NaN for none."""
        if starts >= self.starts:
            return self.asked or USUAL_RESOLUTION
        return min(math.log(1 / self.alpha) / starts, 1.0) if starts else math.nan


def batches(starts: int, d: int) -> Iterator[int]:
    """Equal sizes that add up to at least so many starts."""
    count = -(-starts // min(_MOST_STARTS, _MOST_NUMBERS // d))
    return iter([-(-starts // count)] * count if count else [])


def robust_scores(values: np.ndarray, predicted: np.ndarray, least_scale: Any) -> np.ndarray:
    """Robust z-scores of values, each among the starts whose predictions are nearest to its own."""
    scores, least = np.zeros(len(values)), np.broadcast_to(least_scale, len(values))
    order = np.argsort(predicted, kind="stable")
    for own in np.array_split(order, max(1, len(order) // _NEIGHBOURS)) if len(order) else ():
        deviations = values[own] - np.median(values[own])
        scores[own] = deviations / (1.48 * np.median(abs(deviations)) + least[own])
    return np.nan_to_num(scores)
