"""What a proposer of maps is given, and what it provides."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ...maps.base import Map, ScoreFunction

_BATCH_NUMBERS = 2**20  # The most coordinates in one call of f, which bounds the memory.
# Many values within this share of the range from the flat one mean that f fades into it, as a tail
# does that underflows. A squared payoff stays above it.
_FADED = 1e-10


@dataclass(frozen=True)
class PlainSample:
    """What the pilot points have shown of f itself.

    Attributes:
        z: Their normal scores (d, n), one net after the other, and `values` f there (rows, n).
        tolerances: The absolute tolerance of each row.
        level: The first level at which a new plan could run.
    """

    z: np.ndarray
    values: np.ndarray
    tolerances: np.ndarray
    level: int

    @property
    def d(self) -> int:
        return len(self.z)

    @cached_property
    def scaled(self) -> np.ndarray:
        """The values, in tolerances."""
        return self.values / self.tolerances[:, None]

    @cached_property
    def flat(self) -> np.ndarray | None:
        """A value that a row has at a good share of the points, with the other rows' values there.

        Rows that vary there get NaN. The sum of all rows is asked first, and then the hardest.
        """
        hardest = np.argsort(-self.scaled.std(1), kind="stable")[:4]
        for row in [self.scaled.sum(0), *self.scaled[hardest]]:
            distinct, counts = np.unique(row, return_counts=True)
            gaps = abs(distinct - distinct[counts.argmax()])
            fades = ((gaps > 0) & (gaps < _FADED * gaps.max())).sum() > max(2, len(distinct) / 100)
            if max(3, len(row) / 100) <= counts.max() < len(row) and not fades:
                there = self.values[:, row == distinct[counts.argmax()]]
                constant = np.ptp(there, axis=1) == 0
                if np.ptp(self.values[constant], axis=1).any():
                    return np.where(constant, there[:, 0], np.nan)
        return None

    @property
    def beyond_flat(self) -> np.ndarray:
        """Flags the points at which f is not `flat`."""
        assert self.flat is not None
        return np.asarray((self.values != self.flat[:, None])[np.isfinite(self.flat)].any(0))


class Proposer(Protocol):
    """Makes one kind of map."""

    @property
    def is_evident(self) -> bool:
        """Whether it applies only where the pilots have shown its feature, or else as a guess."""

    def cost(self, pilot: PlainSample) -> int | None:
        """About the evaluations that a proposal takes, or None where it does not apply."""

    def propose(
        self, pilot: PlainSample, f: ScoreFunction, rng: np.random.Generator
    ) -> Map | None: ...


def in_batches(values_at: Callable[[slice], np.ndarray], count: int, d: int) -> np.ndarray:
    """Values (rows, count) at points of d coordinates, which are made a slice at a time."""
    size = max(1, _BATCH_NUMBERS // d)
    return np.concatenate([values_at(slice(k, k + size)) for k in range(0, count, size)], 1)
