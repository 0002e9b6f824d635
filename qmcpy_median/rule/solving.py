"""From the replicates' sums to estimates that are functions of several integrals."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .spread import middle, spread

# From bounds on the integrals to bounds on the solutions, as QMCPy's `bound_fun`.
Combine: TypeAlias = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Sums(NamedTuple):
    """What is known of some real integrals at one level. Arrays have the integrals' shape.

    Attributes:
        replicates: Their estimates, on one more axis.
        error: The bound on the error of `median`. It is at least `guards`.
        unseen: The mass that no replicate may have met, which adds to their spread.
        trim: How many replicates on each side a spread may leave out.
        points: In all replicates together, and `tail_index` as in `Bounds`.
    """

    replicates: np.ndarray
    median: np.ndarray
    error: np.ndarray
    guards: np.ndarray
    unseen: np.ndarray
    trim: int = 0
    points: Any = np.inf
    tail_index: Any = 0.0

    @classmethod
    def within(cls, median: np.ndarray, error: np.ndarray) -> "Sums":
        """Integrals of which only intervals are known."""
        return cls(median[..., None], median, error, error, np.zeros(median.shape))


class Solved(NamedTuple):
    """Solutions, with the ends of their intervals.

    Attributes:
        decisive: Flags the integrals that bear on them. The others need no more points.
        watched: Flags those of which a constant value or a heavy tail is to be reported.
        futile: Flags those on which more points would be wasted.
        details: Whatever else the estimand has worked out.
    """

    solution: np.ndarray
    low: np.ndarray
    high: np.ndarray
    decisive: Any = True
    watched: Any = True
    futile: Any = False
    details: Any = None


@np.errstate(all="ignore")
def ratios(sums: Sums, above: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median of each replicate's own ratio of two integrals, and the bound on its error.

    The guards are those of the numerator less the ratio times the denominator, over the least
    that the denominator can be. If that is not positive there is no bound.

    Args:
        above: The numerators' indices, and `below` their denominators'.
    """
    own = sums.replicates[above] / sums.replicates[below]
    known = np.isfinite(own) & (sums.replicates[below] > 0)
    ordered, count = np.sort(np.where(known, own, np.inf)), known.sum(-1, keepdims=True)
    ratio = middle(np.take_along_axis(ordered, np.c_[np.maximum(count - 1, 0), count] // 2, -1))
    least = (sums.median - sums.error)[below]
    guards, unseen = ((a[above] + abs(ratio) * a[below]) / least for a in sums[3:5])
    error = np.maximum(spread(ordered, ratio, sums.trim) + unseen, guards)
    return ratio, np.where(least > 0, error, np.inf)


def by_intervals(combine: Combine, sums: Sums) -> Solved:
    """The solutions of a `bound_fun`, whose integrals must share the failure probability.

    While a ratio's denominator is unresolved, its replicates differ by orders of magnitude. If
    the numerator's differ in sign too, their median is one of the smallest, and the ratio of the
    medians is nearer to 0 than any replicate's own. The median of those then stands in.
    """
    solution = combined(combine, sums.median)
    low, high = map(np.asarray, combine(sums.median - sums.error, sums.median + sums.error))
    unbounded = ~np.isfinite(high - low + solution)
    if not unbounded.any():
        return Solved(solution, low, high)
    own = np.stack([combined(combine, one) for one in np.moveaxis(sums.replicates, -1, 0)], -1)
    known = np.isfinite(own)
    ordered, count = np.sort(np.where(known, own, np.inf)), known.sum(-1, keepdims=True)
    central = middle(np.take_along_axis(ordered, np.concatenate([count - 1, count], -1) // 2, -1))
    smallest = np.min(abs(own), -1, where=known, initial=np.inf)
    collapsed = unbounded & known.any(-1) & ~(abs(solution) >= smallest / 2)
    return Solved(np.where(collapsed, central, solution), low, high)


def combined(combine: Combine, integrals: np.ndarray) -> np.ndarray:
    """The solutions that belong to exact values of the integrals; NaN where there are none."""
    with np.errstate(all="ignore"):
        low, high = combine(np.array(integrals), np.array(integrals))
        return np.asarray(low + (high - low) / 2)
