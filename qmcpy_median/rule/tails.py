"""The tail guard: under a singularity, most replicates miss the same large values.

If the range of f grows like n^ξ, the mass beyond the extremes seen is of order
ξ/(1 − ξ) · range / n. ξ is the tail index, and 1/2 means infinite variance.
"""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .patience import PATIENCE

# The levels over which growth is measured. Fewer make ξ noisy; more reach back to a few points.
_LEVELS = 4
# At 16, 32 and 64 points that would reach back to 1, 2 and 4, whose least range is noise. There the
# median range's growth over two levels is compared with that of normal values, which are given this
# ξ.
_NORMAL_GROWTH, _NORMAL = (1.72, 1.45, 1.33), 0.2
# Below this ξ the spread suffices. Lower charges normal tails; higher lets x^(-1/3) be missed.
_LIGHT = 0.28
# Above this ξ no bound is given. Lower stalls on x^(-1/2); higher trusts the flank of a peak.
HEAVY = 0.75
# Times the mass left out. Lower misses on x^(-1/2); higher costs evaluations on every tail.
_MARGIN = 1.1
# f counts as bounded if its range is within this factor of the median replicate's. Nearer to 1,
# a peak that is resolved keeps its infinite bound; higher, a singularity loses it.
_REACHED = 1.3
# The growth of f less a surrogate is judged against this share of the surrogate. Less gives an
# infinite bound to the harmless tail of a polynomial; more overlooks the flank of a hidden peak.
_BACKGROUND = 0.03
# An event is ordinary once this many replicates have met it, and its largest value is within this
# factor of a typical first hit. Fewer hits or a larger factor trust the flank of a peak; more hits
# or a smaller factor keep an option that is far out of the money running.
_HITS, _ALIKE = 6, 25.0
# Even then each replicate may have missed this many times the range. Less trusts an event whose
# own values have a heavy tail; more keeps the option running.
_EVENT_MARGIN = 64.0
# Values in a typical replicate that make up its sum, below which they are a handful. Fewer lets
# the flank of a peak converge; more calls x^-0.9 unresolved, which is well sampled.
_HANDFUL = 5.0
# From this ξ on, if it stays within this factor, an integral is said to diverge. Lower says so of
# x^-0.9; higher not of 1/x. A larger factor says so of the flank of a peak, whose ξ falls.
_DIVERGENT, _STEADY = 0.96, 1.2
# From these ξ on, a run that ends unfinished names the tail: before and after PATIENCE
# evaluations. Lower blames a tail for noise in ξ; higher leaves infinite variance unnamed.
_NAMED_EARLY, _NAMED_LATE = 0.55, 0.42
# It names none before this many evaluations. Fewer blame a tail for the growth of any function's
# range over its first few points; more leave a short run's singularity unnamed.
_NAMED_FROM = 2**11


class Tail(NamedTuple):
    """Arrays with the axes (level, output)."""

    mass: np.ndarray  # n times the mass beyond the extremes seen.
    xi: np.ndarray  # 0 once f is known to be bounded.
    growing: np.ndarray
    endless: np.ndarray  # No bound can be given.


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
    removed = np.zeros(full_range.shape[1]) + removed
    return Tail(*_tail(ranges, ordered, full_range, removed, waiting))


@kernel
def _tail(
    ranges: np.ndarray,
    ordered: np.ndarray,
    full_range: np.ndarray,
    removed: np.ndarray,
    waiting: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    levels, outputs, count = shape = ranges.shape
    mass, xi = np.zeros(shape[:2]), np.zeros(shape[:2])
    growing, endless = np.zeros(shape[:2], np.bool_), np.zeros(shape[:2], np.bool_)
    for m in range(levels):
        for k in range(outputs):
            # The narrowest replicate gives the steadiest ξ, as it has met no outlier.
            before, now = ordered[max(m - _LEVELS, 0), k, 0], ordered[m, k, 0]
            if _LEVELS <= m < _LEVELS + len(_NORMAL_GROWTH) and now > 0:
                middle = (count - 1) // 2
                growth = ordered[m, k, middle] / max(ordered[m - 2, k, middle], 1e-300)
                steady = (
                    now * (growth / _NORMAL_GROWTH[m - _LEVELS]) ** -2 / 2 ** (_LEVELS * _NORMAL)
                )
                before = max(before, min(steady, now))
            if _index(before, now) > _LIGHT and now < full_range[m, k]:
                growing[m, k], mass[m, k] = True, tail_mass(before, now)
            typical = ordered[m, k, (count - 1) // 2] / 2 + ordered[m, k, count // 2] / 2
            if full_range[m, k] > _REACHED * typical:
                background = _BACKGROUND * removed[k]
                xi[m, k] = _index(before + background, now + background)
            if xi[m, k] > HEAVY and waiting[m]:
                if _is_event(ranges[: m + 1, k], full_range[m, k]):
                    mass[m, k], xi[m, k] = _EVENT_MARGIN * full_range[m, k], 0.0
                else:
                    endless[m, k] = True
    return mass, xi, growing, endless


@kernel
def _is_event(ranges: np.ndarray, full_range: float) -> bool:
    """Whether the values are alike wherever f leaves its usual value, given (level, replicate).

    A range also grows from nothing when f is flat but for a rare event. On the flank of a peak the
    first hits are many orders of magnitude apart, and below what comes later.
    """
    hits, alike = 0, 0
    for own in ranges.T:
        for first_hit in own:
            if first_hit > 0:
                hits, alike = hits + 1, alike + (full_range < _ALIKE * first_hit)
                break
    return alike >= min(max(_HITS, (hits + 1) // 2), ranges.shape[1])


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


@kernel
def tail_mass(before: float, now: float) -> float:
    """n times the mass left out, from a range now and _LEVELS levels before."""
    xi = min(_index(before, now), HEAVY)
    return _MARGIN * xi / (1 - xi) * (now - before) if xi > _LIGHT else 0.0


@kernel
def _index(before: float, now: float) -> float:
    return np.log2(now / before) / _LEVELS if before > 0 else np.inf


def worth_naming(xi: np.ndarray, unfinished: np.ndarray, evaluations: np.ndarray) -> np.ndarray:
    """Whether to warn. A tail that the guard can cover is named if it is why the budget ran out."""
    if_unfinished = np.where(evaluations >= PATIENCE, _NAMED_LATE, _NAMED_EARLY)
    return (xi > np.where(unfinished, if_unfinished, HEAVY)) & (evaluations >= _NAMED_FROM)
