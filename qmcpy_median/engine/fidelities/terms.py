"""The rule for a sum of independent terms: one median, one spread, and every term's guards.

Replicate i of the sum is the sum of replicate i of each fidelity. A row is one real integral.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...rule.bound import Bounds
from ...rule.constant import unseen_bump
from ...rule.patience import PATIENCE
from ...rule.replicates import trim_for
from ...rule.spread import middle, spread
from .bias import WINDOW

# Of the mean size of the coarsest values. A correction below this is rounding error in the
# difference of two of them, which never shrinks.
_ROUNDING = 1e-13
_FLOORS = 8  # The same, as a multiple of their rounding floor, which knows of single precision.
# A correction is a rare event if its mean size is below this share of its range, as at a barrier
# that few paths reach.
_RARE = 0.05
# A correction whose range is more than this times that of every coarser term must resolve its own
# tail. A barrier's fine corrections stay below it, and the flank of a new peak does not.
_WIDER = 2.0
MEASURED = 10  # Events, which give a rare correction to a third of its size.
# A term whose guard is at least this share of its own bound keeps its outermost replicates, which
# the sum may trim, since they may be those that met an event.
_GUARDED = 0.5


class Terms(NamedTuple):
    """What the replicates, or the pilots, have seen. Arrays have the axes (fidelity, row).

    Attributes:
        estimates: With the replicates on a third axis.
        sizes: The mean of the values' moduli.
        ranges: The range of all values.
        points: The number of values.
    """

    estimates: np.ndarray
    sizes: np.ndarray
    ranges: np.ndarray
    points: np.ndarray
    bounds: Bounds

    @classmethod
    def stack(cls, each: Sequence["Terms"]) -> "Terms":
        """Several fidelities' terms. Real ones among complex ones get imaginary parts of zero."""
        rows = max(len(one.sizes) for one in each)
        *plain, bounds = zip(
            *(one if len(one.sizes) == rows else one._complex() for one in each), strict=True
        )
        estimates, sizes, ranges, points = map(np.array, plain)
        joined = Bounds._make(map(np.array, zip(*bounds, strict=True)))
        return cls(estimates, sizes, ranges, points, joined)

    def _complex(self) -> "Terms":
        def with_zeros(rows: np.ndarray) -> np.ndarray:
            return np.concatenate([rows, np.zeros_like(rows)])

        estimates, sizes, ranges = map(with_zeros, self[:3])
        bounds = Bounds._make(map(with_zeros, self.bounds))
        return Terms(estimates, sizes, ranges, np.tile(self.points, 2), bounds)

    @property
    def negligible(self) -> np.ndarray:
        """For each row, the size below which a correction is only rounding error."""
        return np.asarray(np.maximum(_ROUNDING * self.sizes[0], _FLOORS * self.bounds.rounding[0]))

    @property
    def flat(self) -> np.ndarray:
        """Flags the terms whose values have all been the same, but for rounding."""
        flat = self.ranges <= self.negligible
        flat[0] = False
        return np.asarray(flat | self.bounds.constant)

    @property
    @np.errstate(all="ignore")
    def counts(self) -> np.ndarray:
        """How many values as large as its range would make up each term's size."""
        return np.where(self.flat, 0.0, self.sizes * self.points / self.ranges)

    @property
    def may_grow(self) -> np.ndarray:
        """Flags the rows whose last correction is rare, while too little is known of their trend.

        The trend shows once WINDOW corrections are measured, or the last is surely below an earlier
        one. A correction that has only been zero counts as rare until it has had PATIENCE points.
        """
        counts, zero = self.counts, self.flat & (self.sizes <= self.negligible)
        each = np.where(zero, self.ranges.max(0), self.ranges) / self.points
        # Two standard errors of a Poisson count.
        low, high = (each * (counts + k * np.sqrt(counts) + 3 * (k > 0)) for k in (-2, 2))
        rare = np.where(zero, self.points < PATIENCE, self.sizes < _RARE * self.ranges)
        known = ((counts[1:] >= MEASURED).sum(0) >= WINDOW) | (low[1:] > high[-1]).any(0)
        return np.asarray(rare[-1] & ~known & (len(counts) > 1))

    def with_shared_guards(self, alpha: float) -> "Terms":
        """With guards that take the neighbours into account, where a term's own points are few.

        N independent points miss a region of volume log(1/alpha) / N with probability alpha, so a
        term whose values lie within a range B may have missed B times that. B comes from:

        - For a correction whose range still grows: the range of the term before, if that has a
          bound and is not much narrower. A fine correction then need not resolve its own tail.
        - For a correction that has only been zero: the widest range of any term, unless the
          corrections have been seen to die out.
        - For another constant: the range of a neighbouring correction that is a rare event, or 0.
        """
        own, flat, ranges = self.bounds, self.flat, self.ranges
        volume = unseen_bump(self.points, alpha)
        rare = np.where(~flat & (self.sizes < _RARE * ranges), ranges, 0.0)
        rare[0] = 0  # The coarsest term is no correction, so it says nothing of their size.
        beside = np.zeros_like(rare)
        beside[1:] = rare[:-1]
        beside[:-1] = np.maximum(beside[:-1], rare[1:])
        zero = flat & (self.sizes <= self.negligible) & self.may_grow
        beside = np.where(zero, ranges.max(0), beside * own.constant)
        hidden = np.where(self.points < PATIENCE, volume * beside, 0.0)
        guards = np.where(flat, np.maximum(hidden, ranges), own.guards)
        capped = flat.copy()
        for k in range(1, len(guards)):
            like = own.growing[k] & ~flat[k] & np.isfinite(guards[k - 1])
            like &= ranges[k] <= _WIDER * ranges[:k].max(0)
            cap = volume[k] * np.maximum(ranges[k], ranges[k - 1])
            guards[k] = np.where(like, np.minimum(guards[k], cap), guards[k])
            capped[k] |= like
        guards = np.maximum(guards, np.where(own.constant & (self.sizes == 0), 0.0, own.rounding))
        error = np.maximum(spread(np.sort(self.estimates), own.median), guards)
        changed = {"guards": guards, "error": np.where(capped, error, own.error)}
        return self._replace(
            bounds=own._replace(tail_index=np.where(capped, 0.0, own.tail_index), **changed)
        )


def sum_terms(terms: Terms, alpha: float) -> tuple[np.ndarray, Bounds]:
    """The replicates of the sum, and its bounds for each row, given `related` terms."""
    estimates, each = terms.estimates.sum(0), terms.bounds
    ordered = np.sort(estimates)
    median, guards = middle(ordered), each.guards.sum(0)
    error = spread(ordered, median, trim_for(ordered.shape[-1], alpha))
    untrimmed = np.where(each.guards >= _GUARDED * each.error, each.error, 0.0).max(0)
    error = np.maximum(np.maximum(error, guards), untrimmed)
    constant = each.constant[0] & (terms.sizes[1:] == 0).all(0)
    heaviest = each.tail_index.argmax(0), np.arange(len(median))
    return estimates, Bounds._make(field[heaviest] for field in each)._replace(
        median=median,
        error=np.where(constant, unseen_bump(terms.points[0], alpha or 0.5), error),
        rounding=each.rounding.sum(0),
        constant=constant,
        guards=guards,
    )
