"""Whether values came from this integrand, which may have random noise of its own."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from ..integrands.batches import rounding_slack

_FALSE_ALARM = 1e-6  # The chance that a noisy integrand is taken for another one.
# A stored extreme may be this many times the variation in a few repeats, as under skewed noise.
_TAIL = 100
# Evaluations that look for noise before an error, which a simulator of rare events seldom shows.
# The share is of those that the run has made.
_LEAST_SEARCH, _SEARCH, _SEARCH_SHARE = 64, 2048, 1 / 16
_MOST_COPIES = 256  # Of a point in one batch.
# Of the largest value. Extremes are evaluated in another batch than before, which rounds anew.
EXTREME_SHARE = 1e-7


def agree(one: np.ndarray, other: np.ndarray, share: float = 1e-12) -> bool:
    """Whether values of shape (..., n) are the same but for rounding."""
    if one.shape != other.shape:
        return False
    return bool((_gap(one, other) <= slack_of(one, share)).all())


def slack_of(values: np.ndarray, share: float) -> np.ndarray:
    """What rounding explains in values of shape (..., n), some of which may not be finite."""
    return rounding_slack(np.where(np.isfinite(values), values, 0), share)


@np.errstate(all="ignore")
def agree_in_noise(own: np.ndarray, again: np.ndarray, other: np.ndarray) -> bool:
    """Whether `other` could be a third evaluation, at the points of `own` and `again`.

    If it is, the three are exchangeable. At each point it is then the highest, the lowest, or the
    one apart from the closest pair, with probability at most 1/3 each, whatever the noise.
    """
    if own.shape != other.shape:
        return False
    a, b, c = (np.stack([values.real, values.imag]) for values in (own, again, other))
    slack = slack_of(own, 1e-12)
    if _is_significant(np.stack([a > b + slack, a < b - slack]), 1 / 2):
        # Noise that a whole call shares is one draw, which shows only its size.
        return bool((_gap(own, other) <= _TAIL * _gap(own, again) + slack).all())
    apart = np.minimum(abs(c - a), abs(c - b)) > abs(a - b) + slack
    events = np.stack([c > np.maximum(a, b) + slack, c < np.minimum(a, b) - slack, apart])
    return not _is_significant(events, 1 / 3)


def _is_significant(events: np.ndarray, chance: float) -> bool:
    """Whether some row has too many events for independent points that have this chance of one."""
    counts = events.sum(-1)
    return bool(bdtrc(counts.max() - 1, events.shape[-1], chance) * counts.size <= _FALSE_ALARM)


class Match(Enum):
    """How the integrand's values compare with stored ones."""

    DIFFERENT = auto()
    SAME = auto()
    NOISY = auto()  # They differ by no more than the integrand's own variation explains.


def noise_budget(spent: int, variables_differ: bool) -> int:
    """The evaluations in which to look for rare noise, in a run that has spent so many.

    Args:
        variables_differ: Whether checksums also suggest that the integrand has changed.
    """
    share = _LEAST_SEARCH + int(_SEARCH_SHARE * spent)
    return min(share, _SEARCH) if variables_differ else max(share, _SEARCH)


class Probe(NamedTuple):
    """Points, and values for them that came from elsewhere: an earlier run, or a worker.

    Attributes:
        values: With the points as the last axis.
        slack: The difference that rounding explains.
        shape: That of the integrand's outputs.
        select: Turns the integrand's values at the points with given indices into the form of
            `values`.
    """

    x: np.ndarray
    values: np.ndarray
    slack: np.ndarray | float
    shape: tuple[int, ...]
    select: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda values, indices: values

    @classmethod
    def at_extremes(
        cls, x: np.ndarray, values: np.ndarray, wanted: np.ndarray | None
    ) -> "Probe | None":
        """At a batch's least and greatest sum of the wanted outputs, if those are informative."""
        flags = np.ones(values.shape[:-1], bool) if wanted is None else wanted
        rows = values[flags]
        sums = np.nan_to_num(rows.real + rows.imag).sum(0)
        chosen = [sums.argmin(), sums.argmax()]
        ends = rows[:, chosen]
        # One point at which f raises leaves its whole batch NaN, so a NaN may not repeat.
        if not np.isfinite(ends).all() or (ends[:, 0] == ends[:, 1]).all():
            return None
        slack = slack_of(rows, EXTREME_SHARE)
        return cls(x[chosen], ends, slack, flags.shape, lambda found, _: found[flags])

    def match(self, evaluate: Callable[[np.ndarray], np.ndarray], budget: int) -> Match:
        """Evaluate the points. Only a difference costs more.

        Args:
            evaluate: Gives the integrand's values at points. It is first given `x` itself.
            budget: The evaluations after which noise is ruled out.
        """
        indices, found = np.arange(len(self.x)), evaluate(self.x)
        if found.shape[:-1] != self.shape:
            return Match.DIFFERENT
        first = self.select(found, indices)
        if first.shape != self.values.shape:
            return Match.DIFFERENT
        misfit = _gap(first, self.values)
        if (misfit <= self.slack).all():
            return Match.SAME
        # Noise shows at once, unless it is a rare departure from a constant value.
        plateau = (np.diff(np.sort(np.concatenate([first, self.values], -1))) == 0).any()
        variation, copies, spent = np.zeros(misfit.shape), 2, 0
        while True:
            # In a different batch, since a shared solver makes values depend on the batch.
            for half in np.array_split(indices, min(2, len(indices))):
                chosen = np.tile(half, copies)
                again = self.select(evaluate(self.x[chosen]), chosen)
                variation = np.maximum(variation, _gap(first[..., chosen], again))
            if (misfit <= self.slack + _TAIL * variation).all():
                return Match.NOISY
            spent += copies * len(indices)
            if spent >= budget or not (plateau or (variation > self.slack).any()):
                return Match.DIFFERENT
            copies = min(2 * copies, _MOST_COPIES)


@np.errstate(all="ignore")
def _gap(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The largest difference along the last axis. Values that are not finite count as equal."""
    gaps = np.where(np.isfinite(one) | np.isfinite(other), abs(one - other), 0.0)
    return np.where(np.isnan(gaps), np.inf, gaps).max(-1, keepdims=True)
