"""Columns 1{f > t} on frozen grids of thresholds t, and the quantiles that their sums bracket.

A *target* is one estimate: a probability q or a threshold, for one output of f. Its columns are
indicators of its tail, times weights that are not negative and do not depend on t. So within a
replicate they are monotone in t. If a threshold at or above the quantile is wrongly put below it,
then so is the quantile itself, and all replicates lie on one side of the integral of one function.
A grid only rounds the replicates' own roots outwards, so a finer one may be chosen at any time.
"""

from typing import NamedTuple

import numpy as np

from ..maps.base import prefixed, within
from ..maps.fit import Fit
from ..rule.solving import Sums

# The offsets of a grid, in its finest spacing. They widen by a sixth at each step, so that a pilot
# which is wrong by 10 spacings still lands in a cell of 2. The last two only bracket.
_OFFSETS = np.sinh(np.arange(-20, 21) / 6) * 6
_OFFSETS = np.r_[-1e5, -1e3, _OFFSETS, 1e3, 1e5]
_IN_TOLERANCE, _IN_DEVIATION = 6, 3  # The finest spacings in each, whichever is wider.
MOST_ATOMS = 16  # For each target. An atom takes two thresholds: itself, and the double before it.
_FEW_CELLS = 4  # An interval of no more cells than this is as much the grid's as the replicates'.
# The range that weighted indicators are expected to have. A threshold beside a line's root is a
# rare event of about this size, which the tail guard must not take for growth.
USUAL_RANGE = 8.0
_BUMP = np.log(100)  # N points all miss a probability of this over N one time in a hundred.


class Bracket(NamedTuple):
    """Each target's quantile, which lies between `low` and `high`.

    Attributes:
        undecided: Flags the thresholds in between, with the axes (target, threshold).
        ties: How many cells between those hold no point.
        flat: Flags the targets whose intervals are mostly such cells.
    """

    root: np.ndarray
    low: np.ndarray
    high: np.ndarray
    undecided: np.ndarray
    ties: np.ndarray
    flat: np.ndarray


class Grids(NamedTuple):
    """Arrays whose first axis is the target. A checkpoint keeps them under these names.

    Attributes:
        thresholds: Sorted along the second axis.
        outputs: Of f, flattened.
        signs: 1 where the columns are 1{f > t}, and −1 where they are 1{f ≤ t}.
        scales: The columns are divided by these, so that their usual weight is 1.
        levels: The mean of a column at the quantile.
        centres: The rough quantile, which is among the thresholds.
        densities: About how fast a column's mean changes with its threshold there.
        atoms: Values that the pilots met more than once, padded with NaN.
        shape: Of the estimates, which the targets flatten.
        epsilon: The machine epsilon of f, or 0 for doubles.
    """

    thresholds: np.ndarray
    outputs: np.ndarray
    signs: np.ndarray
    scales: np.ndarray
    levels: np.ndarray
    centres: np.ndarray
    densities: np.ndarray
    atoms: np.ndarray
    shape: np.ndarray
    epsilon: np.ndarray

    @classmethod
    def of(cls, fit: Fit) -> "Grids":
        return cls(**within(fit.arrays(), "grid_"))

    def fit(self) -> Fit:
        return Fit(prefixed(self._asdict(), "grid_"))

    def about(self, centres: np.ndarray, deviations: np.ndarray, tolerances: np.ndarray) -> "Grids":
        """With thresholds about rough quantiles, given their standard errors."""
        spacing = np.maximum(tolerances / _IN_TOLERANCE, deviations / _IN_DEVIATION)
        spacing = np.maximum(spacing, np.spacing(abs(centres)))
        return self._with_steps(centres, centres[:, None] + spacing[:, None] * _OFFSETS)

    def _with_steps(self, centres: np.ndarray, steps: np.ndarray) -> "Grids":
        atoms = np.c_[np.where(np.isnan(self.atoms), centres[:, None], self.atoms), centres]
        thresholds = np.c_[steps, atoms, np.nextafter(atoms, -np.inf)]
        return self._replace(thresholds=np.sort(np.nan_to_num(thresholds)), centres=centres)

    def indicators(self, target: int, values: np.ndarray, which: np.ndarray) -> np.ndarray:
        """For values of shape (k, n): those of some thresholds, of shape (thresholds, k, n)."""
        thresholds = self.thresholds[target, which, None, None]
        return np.asarray(values > thresholds if self.signs[target] > 0 else values <= thresholds)

    def excess(self, means: np.ndarray) -> np.ndarray:
        """From the columns' means, on the last axis: what is positive only below the quantile."""
        means = means[..., : self.thresholds.size].reshape(
            *means.shape[:-1], *self.thresholds.shape
        )
        return np.asarray(self.signs[:, None] * (means - self.levels[:, None]))

    def errors(self, sums: Sums) -> np.ndarray:
        """Of the columns, none of which can be better known than a region that no point has hit."""
        errors = np.maximum(sums.error, _BUMP / sums.points)
        return np.asarray(errors[: self.thresholds.size].reshape(self.thresholds.shape))

    @np.errstate(all="ignore")
    def roots(self, means: np.ndarray) -> np.ndarray:
        """Where the excess first falls to 0, by interpolation. On an atom that is the atom."""
        excess, rows = self.excess(means), np.arange(len(self.thresholds))
        reached = excess <= 1e-14
        after = np.where(reached.any(-1), reached.argmax(-1), excess.shape[-1] - 1)
        ends = np.stack([np.maximum(after - 1, 0), after], -1)
        (left, right), t = np.moveaxis(np.take_along_axis(excess, ends, -1), -1, 0), self.thresholds
        low, high = t[rows, ends[..., 0]], t[rows, after]
        root = high - (high - low) * np.clip(np.nan_to_num(right / (right - left)), 0, 1)
        return np.asarray(np.maximum(root, np.minimum(np.nextafter(low, np.inf), high)))

    @np.errstate(all="ignore")
    def bracket(self, sums: Sums) -> Bracket:
        """From the last threshold that is surely below each quantile to the first that is not."""
        t, excess, errors = self.thresholds, self.excess(sums.median), self.errors(sums)
        root = self.roots(sums.median)
        if np.isinf(sums.points).all():  # What the best grid could give.
            low = high = root
        else:
            low = np.where(excess > errors, np.nextafter(t, np.inf), -np.inf).max(1) + 0.0
            high = np.where(excess < -errors, t, np.inf).min(1)
            low, high = np.minimum(low, high), np.maximum(low, high)
        undecided = (low[:, None] <= t) & (t < high[:, None])
        tied = undecided[:, 1:] & undecided[:, :-1] & (np.diff(excess) == 0)
        steps = np.where(tied, np.diff(t), 0.0)
        ties = (steps > 4 * np.spacing(abs(t[:, 1:]))).sum(1)
        # An interval that is narrower than the points' spacing is empty too.
        flat = (steps.sum(1) > (high - low) / 2) & (
            self.densities * (high - low) > 20 * errors.min(1)
        )
        rounding = self.epsilon * abs(root)
        return Bracket(
            np.clip(root, low, high) + 0.0, low - rounding, high + rounding, undecided, ties, flat
        )

    @np.errstate(all="ignore")
    def refine(self, bracket: Bracket, tolerances: np.ndarray, unmet: np.ndarray) -> "Grids | None":
        """Other grids, if that of a flagged target does not bracket, or is too coarse."""
        t, (root, low, high) = self.thresholds, bracket[:3]
        fresh = bracket.undecided[:, 1:] & (np.diff(t) > 4 * np.spacing(abs(t[:, 1:])))
        cell = np.where(t >= root[:, None], t, np.inf).min(1)
        cell -= np.where(t < np.nextafter(root, -np.inf)[:, None], t, -np.inf).max(1)
        # A grid that will be too coarse is replaced as soon as the next one can be the last.
        coarse = (fresh.sum(1) < _FEW_CELLS) | (high - low < 8 * tolerances)
        coarse &= cell > 0.4 * tolerances
        coarse &= ~bracket.flat & np.isfinite(high - low)
        beyond = (low > t[:, -1]) | (high <= t[:, 0])
        # Across a gap the cells at its two ends matter, wherever the root has fallen.
        inner = np.where(bracket.undecided, t, np.nan)
        ends = np.fmax(np.fmin.reduce(inner, 1) - low, high - np.fmax.reduce(inner, 1))
        ragged = (bracket.ties > _FEW_CELLS) & (ends > np.maximum((high - low) / 16, tolerances))
        ragged &= np.isfinite(high - low)
        if not (unmet & (coarse | beyond | ragged)).any():
            return None
        deviations = np.where(np.isfinite(high - low), (high - low) / 16, np.ptp(t, axis=1) / 8)
        new = self.about(root, deviations, tolerances)
        even = self._with_steps(
            root, np.linspace(np.nextafter(low, -np.inf), high, len(_OFFSETS), axis=1)
        )
        change = unmet & (beyond | ragged | (np.isfinite(high - low) & ~bracket.flat))
        thresholds = np.where(ragged[:, None], even.thresholds, new.thresholds)
        thresholds = np.where(change[:, None], thresholds, t)
        new = new._replace(thresholds=thresholds, centres=np.where(change, root, self.centres))
        return None if np.array_equal(thresholds, t) else new
