"""Points in less than double precision, which rounding must not put on a limit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np


class FloatFormat(NamedTuple):
    """A binary floating-point format. Its numbers are held as doubles."""

    epsilon: float
    tiny: float  # The least normal number. Some devices flush smaller ones to 0.
    largest: float

    def spacing(self, x: np.ndarray) -> np.ndarray:
        """The distance from |x| to the next larger number."""
        step = np.ldexp(self.epsilon / 2, np.frexp(np.where(np.isfinite(x), x, 0))[1])
        return np.where(abs(x) < self.tiny, self.tiny, step)

    def nearest(self, x: np.ndarray) -> np.ndarray:
        step = self.spacing(x)
        return np.rint(x / step) * step

    def between(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last number strictly between two limits, as f would round those.

        Where there is none, they are the ends of the format.
        """
        low, high = self.nearest(low), self.nearest(high)
        first, last = low + self.spacing(low), high - self.spacing(high)
        first, last = np.where(first > last, np.nan, np.broadcast_arrays(first, last))
        return np.fmax(first, -self.largest), np.fmin(last, self.largest)


DOUBLE = FloatFormat(2.0**-52, 2.0**-1022, float(np.finfo(float).max))


class Ranges(Protocol):
    """The open range of each coordinate, for each member of a batch of integrals."""

    @property
    def numbers(self) -> np.ndarray:
        """The limits in either order, of shape (2, members, d), with NaN for a function."""

    @property
    def dependent(self) -> list[int]:
        """The coordinates with a limit that is a function of the earlier ones."""

    def of(self, j: int, t: np.ndarray) -> tuple[np.ndarray, ...]:
        """First the low and the high limit of coordinate j, at points of shape (n, members, d)."""


@dataclass(frozen=True)
class FixedRanges:
    """Ranges whose limits are all numbers."""

    numbers: np.ndarray

    @property
    def dependent(self) -> list[int]:
        return []

    def of(self, j: int, t: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(np.sort(self.numbers[..., j], 0))


@dataclass(frozen=True)
class Interior:
    """The numbers of a format that lie strictly inside some ranges.

    Attributes:
        bulk: Like `ranges.numbers`, but finite where the points are known to concentrate. Both
            ends are +inf for a discrete coordinate, whose values are taken to be exact.
    """

    format: FloatFormat
    ranges: Ranges
    bulk: np.ndarray

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.format.between(self.ranges.numbers.min(0), self.ranges.numbers.max(0))

    @property
    def coarseness(self) -> float:
        """The largest share of the bulk by which rounding moves a point."""
        with np.errstate(all="ignore"):
            shares = self.format.spacing(abs(self.bulk).max(0)) / 2 / np.ptp(self.bulk, axis=0)
        return float(np.max(shares, where=np.isfinite(shares), initial=0.0))

    def holding(self, x: np.ndarray, steps: int = 0) -> np.ndarray:
        """Points that stay inside when they are rounded, if they are first moved by `steps`."""
        t = x.reshape(len(x), *self.ranges.numbers.shape[1:])
        if not steps:
            return self._clip(t).reshape(x.shape)
        t = self.format.nearest(self._clip(t))
        moves = steps * (self.bulk.min(0) != np.inf)
        return self._clip(t + moves * self.format.spacing(t)).reshape(x.shape)

    def _clip(self, t: np.ndarray) -> np.ndarray:
        t = np.clip(t, *self._ends)
        for j in self.ranges.dependent:
            t[..., j] = np.clip(t[..., j], *self.format.between(*self.ranges.of(j, t)[:2]))
        return t
