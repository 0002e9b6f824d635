"""The tail guard: under a singularity, most replicates miss the same large values.

If the range of f grows like n^ξ, the mass beyond the extremes seen is of order
ξ/(1 − ξ) · range / n. ξ is the tail index, and 1/2 means infinite variance.
"""

from typing import NamedTuple

import numpy as np

from .patience import PATIENCE

_LEVELS = 4  # The levels over which growth is measured: from 16 points to the 256 of a first level.
# At 16, 32 and 64 points that would reach back to 1, 2 and 4, whose least range is noise. There the
# median range's growth over two levels is compared with that of normal values, which are given this
# ξ.
_NORMAL_GROWTH, _NORMAL = np.array([1.72, 1.45, 1.33]), 0.2
# Below this ξ the spread suffices. It lies between a normal tail's and that of x^(-1/3).
_LIGHT = 0.28
# Above this ξ no bound is given. It lies between that of x^(-1/2) and that of a peak's flank.
HEAVY = 0.75
_MARGIN = 1.1  # Times the mass left out. With less, x^(-1/2) is missed.
# f counts as bounded if its range is within this factor of the median replicate's, as on a peak
# that has been resolved, but not on a singularity.
_REACHED = 1.3
# The growth of f less a surrogate is judged against this share of the surrogate, so that the
# harmless tail of a polynomial gets no infinite bound.
_BACKGROUND = 0.03
# An event is ordinary once this many replicates have met it, and its largest value is within this
# factor of a typical first hit. That holds for an option far out of the money, and not for the
# flank of a peak.
_HITS, _ALIKE = 6, 25.0
# Even then each replicate may have missed this many times the range, if the event's own values have
# a heavy tail.
_EVENT_MARGIN = 64.0
# Values in a typical replicate that make up its sum, below which they are a handful. The flank of a
# peak has fewer, and x^-0.9 more.
_HANDFUL = 5.0
# From this ξ on, if it stays within this factor, an integral is said to diverge. So 1/x is, but not
# x^-0.9, nor the flank of a peak, whose ξ falls.
_DIVERGENT, _STEADY = 0.96, 1.2
# From these ξ on, a run that ends unfinished names the tail: before and after PATIENCE evaluations.
# Infinite variance begins at 1/2, and ξ is noisy at first.
_NAMED_EARLY, _NAMED_LATE = 0.55, 0.42
# It names none before this many evaluations, over which any function's range still grows.
_NAMED_FROM = 2**11


class Tail(NamedTuple):
    """Arrays with the axes (level, output)."""

    mass: np.ndarray  # n times the mass beyond the extremes seen.
    xi: np.ndarray  # 0 once f is known to be bounded.
    growing: np.ndarray
    endless: np.ndarray  # No bound can be given.


@np.errstate(all="ignore")
def tail_guard(
    ranges: np.ndarray,
    ordered: np.ndarray,
    full_range: np.ndarray,
    removed: np.ndarray,
    waiting: np.ndarray,
) -> Tail:
    """Judge the tail.

    Args:
        ranges: Each replicate's range of values.
        ordered: The same, sorted.
        full_range: The range of all values.
        removed: The range of the surrogate that a plan has subtracted.
        waiting: Flags the levels at which the run still waits for a heavy tail to clear.
    """
    levels, _, count = ordered.shape
    # The narrowest replicate gives the steadiest ξ, as it has met no outlier.
    now = ordered[..., 0]
    before, medians = (
        now[np.maximum(np.arange(levels) - _LEVELS, 0)],
        ordered[..., (count - 1) // 2],
    )
    if levels > _LEVELS:
        few = np.arange(_LEVELS, min(levels, _LEVELS + len(_NORMAL_GROWTH)))
        growth = medians[few] / medians[few - 2] / _NORMAL_GROWTH[: len(few), None]
        steady = now[few] / growth**2 / 2 ** (_LEVELS * _NORMAL)
        before[few] = np.maximum(before[few], np.fmin(steady, now[few]))
    growing = (_index(before, now) > _LIGHT) & (now < full_range)
    background, typical = _BACKGROUND * removed, medians / 2 + ordered[..., count // 2] / 2
    xi = np.where(
        full_range > _REACHED * typical, _index(before + background, now + background), 0.0
    )
    tail = Tail(
        np.where(growing, tail_mass(before, now), 0.0), xi, growing, np.zeros(xi.shape, bool)
    )
    if (heavy := (tail.xi > HEAVY) & waiting[:, None]).any():
        events = heavy & _are_events(ranges, full_range)
        tail.mass[events], tail.xi[events] = _EVENT_MARGIN * full_range[events], 0.0
        tail.endless[heavy & ~events] = True
    return tail


def _are_events(ranges: np.ndarray, full_range: np.ndarray) -> np.ndarray:
    """For each level and output, whether the values are alike wherever f leaves its usual value.

    A range also grows from nothing when f is flat but for a rare event. On the flank of a peak the
    first hits are many orders of magnitude apart, and below what comes later.
    """
    first_hits = np.take_along_axis(ranges, (ranges > 0).argmax(0)[None], 0)
    hit = ranges > 0
    alike = (hit & (full_range[..., None] < _ALIKE * first_hits)).sum(-1)
    return np.asarray(
        alike >= np.minimum(np.maximum(_HITS, (hit.sum(-1) + 1) // 2), ranges.shape[-1])
    )


def rests_on_few(sums: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Whether a handful of values make up most replicates' sums of |f|."""
    return (sums <= _HANDFUL * np.maximum(highest, -lowest)).sum(-1) > sums.shape[-1] // 2


@np.errstate(all="ignore")
def diverges(ranges: np.ndarray) -> np.ndarray:
    """For each output, whether the range has grown steadily, and at least as fast as n."""
    last = len(ranges) - 1
    if last < 2 * _LEVELS:
        return np.zeros(ranges.shape[1], bool)
    half = (last - _LEVELS) // 2
    early, late = (
        np.diff(np.log2(ranges.min(-1))[[last - 2 * half, last - half, last]], axis=0) / half
    )
    return (early + late > 2 * _DIVERGENT) & (early < _STEADY * late)


@np.errstate(all="ignore")
def tail_mass(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """n times the mass left out, from a range now and _LEVELS levels before."""
    xi = np.minimum(_index(before, now), HEAVY)
    return np.where(xi > _LIGHT, _MARGIN * xi / (1 - xi) * (now - before), 0.0)


def _index(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    return np.where(before > 0, np.log2(np.divide(now, before)) / _LEVELS, np.inf)


def worth_naming(xi: np.ndarray, unfinished: np.ndarray, evaluations: np.ndarray) -> np.ndarray:
    """Whether to warn. A tail that the guard can cover is named if it is why the budget ran out."""
    if_unfinished = np.where(evaluations >= PATIENCE, _NAMED_LATE, _NAMED_EARLY)
    return (xi > np.where(unfinished, if_unfinished, HEAVY)) & (evaluations >= _NAMED_FROM)
