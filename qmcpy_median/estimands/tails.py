"""Quantiles, expected shortfalls and exceedance probabilities, from the columns of `Grids`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..identity.facts import facts_about
from ..integrands.calling import Model
from ..integrands.functions import UserFunction
from ..maps.fit import Fit
from ..rule.patience import PATIENCE
from ..rule.solving import Solved, Sums
from ..rule.tails import HEAVY
from ..rule.verdict import Goal, Interval
from ..spaces.base import Space
from .base import Asked, Estimand, InSpace
from .grids import Grids
from .logs import OfLogs

# A run gives up on an atom's edge after PATIENCE points if the probability there is q to this
# share, and otherwise after so many times more. Whole losses often lie within 1% of an edge.
_AS_GOOD_AS_EQUAL, _MORE_PATIENCE = 1e-3, 8


@dataclass(frozen=True)
class Losses(InSpace):
    """A real function with any outputs, which become the rows of its values."""

    inner: Any

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the outputs. It is known after the first call."""
        return tuple(self.inner.shape)

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        return self._real("f", self.inner, self.space.place(x.T)[0], trial).reshape(-1, len(x))


@dataclass(frozen=True, eq=False)
class OfTails(Estimand):
    """What the three share.

    Attributes:
        given: The probabilities q, or the thresholds.
    """

    given: np.ndarray

    may_plan = False  # A control variate would depend on the threshold.
    extra_columns = 0  # For each target, after the indicators of all targets.

    def models(self, function: UserFunction, space: Space) -> Callable[[], list[Model]]:
        models = space.models(function)
        return lambda: [Losses(model, space) for model in models()]

    def facts(self) -> Iterator[tuple[str, str]]:
        name = "thresholds" if isinstance(self, Exceedance) else "q"
        yield from facts_about(name, self.given)
        yield f"shape of {name}", str(self.given.shape)

    def tails(self) -> tuple[np.ndarray, np.ndarray]:
        """For each of `given`: 1 for the upper tail or −1, and its probability or else NaN."""
        q = self.given.ravel()
        return np.where(q >= 0.5, 1.0, -1.0), np.minimum(q, 1 - q)

    def columns(
        self,
        grids: Grids,
        target: int,
        values: np.ndarray,
        weights: np.ndarray,
        out: np.ndarray,
        wanted: np.ndarray,
    ) -> None:
        """Write a target's wanted columns to `out`, from values and weights of shape (k, n)."""
        count = grids.thresholds.shape[1]
        which = np.flatnonzero(wanted[target * count : (target + 1) * count])
        terms = grids.indicators(target, values, which) * (weights / grids.scales[target])
        out[target * count + which] = terms.sum(1) if len(weights) > 1 else terms[:, 0]

    def solve(self, grids: Grids, abs_tol: np.ndarray, sums: Sums) -> Solved:
        """With flat arrays, one entry for each target."""
        raise NotImplementedError

    def estimates(self, grids: Grids, means: np.ndarray) -> np.ndarray:
        """Each target's estimate from one replicate's means, which are on the last axis."""
        raise NotImplementedError

    def owners(self, grids: Grids) -> np.ndarray:
        """The target of each column."""
        targets, count = grids.thresholds.shape
        return np.r_[
            np.arange(targets).repeat(count), np.tile(np.arange(targets), self.extra_columns)
        ]

    def goal(self, asked: Asked, fit: Fit, shape: tuple[int, ...]) -> Goal:
        grids = Grids.of(fit)
        own, owners = tuple(grids.shape.tolist()), self.owners(grids)
        goal, others = asked(own), shape[0] - len(owners)

        def solve(sums: Sums) -> Solved:
            solved = self.solve(grids, goal.abs_tol.ravel(), sums)
            solution, low, high = (np.reshape(one, own) for one in solved[:3])
            return solved._replace(solution=solution, low=low, high=high)

        def needs(flags: np.ndarray) -> np.ndarray:
            return np.r_[np.ravel(flags)[owners], np.full(others, np.any(flags))]

        return replace(goal, solve=solve, needs=needs)


def _column_flags(flags: np.ndarray, sums: Sums, fill: bool) -> np.ndarray:
    """Flags on the indicators, as flags on all columns."""
    return np.r_[flags.ravel(), np.full(len(sums.median) - flags.size, fill)]


@dataclass(frozen=True, eq=False)
class Quantile(OfTails):
    """With a weight w the columns are w · (1{f > t} − p), for the tail's p, and last comes w."""

    log_weight: Any = None

    quantity = "a quantile"

    def models(self, function: UserFunction, space: Space) -> Callable[[], list[Model]]:
        if self.log_weight is None:
            return super().models(function, space)
        return OfLogs(False, self.log_weight).models(function, space)

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from super().facts()
        yield "weight", "none" if self.log_weight is None else "a log_weight"
        yield from OfLogs(False, self.log_weight).facts()

    def solve(self, grids: Grids, abs_tol: np.ndarray, sums: Sums) -> Solved:
        root, low, high, undecided, _, flat = bracket = grids.bracket(sums)
        # With no threshold in between, a finer grid is due. If none can be paid for, all go on.
        decisive = undecided | ~undecided.any(1, keepdims=True)
        endless = flat | ((low <= 0) & (high >= 0) & (abs_tol == 0) & np.isfinite(high - low))
        close = (
            grids.errors(sums)
            < _AS_GOOD_AS_EQUAL * np.where(grids.levels, grids.levels, 1)[:, None]
        )
        patience = np.where(_column_flags(close, sums, False), PATIENCE, _MORE_PATIENCE * PATIENCE)
        futile = _column_flags(decisive & endless[:, None], sums, False) & (sums.points >= patience)
        futile[decisive.size :] = futile.any()  # The weight's own column.
        watched = _column_flags(np.zeros_like(decisive), sums, True)
        return Solved(
            root, low, high, _column_flags(decisive, sums, True), watched, futile, bracket
        )

    def estimates(self, grids: Grids, means: np.ndarray) -> np.ndarray:
        return grids.roots(means)

    def refit(self, fit: Fit, interval: Interval) -> Fit | None:
        tolerances = np.ravel(interval.tolerance)
        unmet = np.ravel(interval.error) > tolerances
        grids = Grids.of(fit).refine(interval.solved.details, tolerances, unmet)
        return grids and fit.plus(grids.fit())


@dataclass(frozen=True, eq=False)
class Shortfall(OfTails):
    """G(t) = t + E (f − t)₊ / (1 − q) is least at the quantile (Rockafellar and Uryasev, 2000).

    A target's further column is (f − t₀)₊, at its grid's centre. G is convex, so G(t₀) exceeds the
    shortfall by at most the distance from t₀ to the quantile, times the size of G's slope at t₀.
    """

    quantity, extra_columns = "an expected shortfall", 1

    def tails(self) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(self.given.size), 1 - self.given.ravel()

    def columns(
        self,
        grids: Grids,
        target: int,
        values: np.ndarray,
        weights: np.ndarray,
        out: np.ndarray,
        wanted: np.ndarray,
    ) -> None:
        super().columns(grids, target, values, weights, out, wanted)
        beyond = np.where(weights > 0, np.fmax(values - grids.centres[target], 0), 0.0)
        out[grids.thresholds.size + target] = (beyond * weights).sum(0) / grids.scales[target]

    def estimates(self, grids: Grids, means: np.ndarray) -> np.ndarray:
        return np.asarray(grids.centres + means[..., grids.thresholds.size :] / grids.levels)

    def solve(self, grids: Grids, abs_tol: np.ndarray, sums: Sums) -> Solved:
        bracket, t, centres = grids.bracket(sums), grids.thresholds, grids.centres
        excess, errors, size = grids.excess(sums.median), grids.errors(sums), t.size
        at, before = (t == one[:, None] for one in (centres, np.nextafter(centres, -np.inf)))
        slopes = [
            np.where(*one, 0.0).max(1) for one in ((at, excess + errors), (before, errors - excess))
        ]
        ways = bracket.high - centres, centres - bracket.low
        gaps = [np.where((a > 0) & (b > 0), a * b, 0.0) for a, b in zip(slopes, ways, strict=True)]
        gap = np.maximum(*gaps) / grids.levels * np.isfinite(sums.points).all()
        value = self.estimates(grids, sums.median)
        error = sums.error[size:] / grids.levels + grids.epsilon * abs(value)
        endless = (np.broadcast_to(sums.tail_index, sums.median.shape) > HEAVY) & (
            sums.points >= PATIENCE
        )
        error = np.where(endless[size:], np.inf, error)
        decisive = _column_flags(bracket.undecided | at | before, sums, True)
        # A loss that is bounded by its quantile has nothing beyond it, which is no cause for alarm.
        watched = np.r_[np.zeros(size, bool), sums.median[size:] != 0]
        futile = endless[size:][self.owners(grids)]
        solution = value - np.where(np.isfinite(gap), gap / 2, 0.0)
        return Solved(
            solution, value - gap - error, value + error, decisive, watched, futile, (bracket, gap)
        )

    def refit(self, fit: Fit, interval: Interval) -> Fit | None:
        (bracket, gap), grids = interval.solved.details, Grids.of(fit)
        tolerances = np.ravel(interval.tolerance)
        unmet = (np.ravel(interval.error) > tolerances) & (gap > tolerances / 2)
        width = bracket.high - bracket.low
        if (off := unmet & (abs(bracket.root - grids.centres) > width)).any():
            centres = np.where(off, bracket.root, grids.centres)
            deviations = np.where(np.isfinite(width), width / 16, np.ptp(grids.thresholds, axis=1))
            return fit.plus(grids.about(centres, deviations, tolerances).fit())
        finer = grids.refine(bracket, tolerances, unmet)
        return finer and fit.plus(finer.fit())


class Exceedance(OfTails):
    """Each target has one threshold."""

    quantity = "an exceedance curve"

    def tails(self) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(self.given.size), np.full(self.given.size, np.nan)

    def estimates(self, grids: Grids, means: np.ndarray) -> np.ndarray:
        return np.asarray(means * grids.scales)

    def solve(self, grids: Grids, abs_tol: np.ndarray, sums: Sums) -> Solved:
        value, error = sums.median * grids.scales, sums.error * grids.scales
        return Solved(
            np.clip(value, 0, 1), np.maximum(value - error, 0), np.minimum(value + error, 1)
        )
