"""The tail guard: under a singularity, most replicates miss the same large values.

If the range of f grows like n^ξ, the mass beyond the extremes seen is of order
ξ/(1 − ξ) · range / n. ξ is the tail index, and 1/2 means infinite variance.
"""

from typing import NamedTuple

import numpy as np

from .patience import PATIENCE
from .spread import middle

# The levels over which growth is measured. Fewer make ξ noisy; more reach back to a few points.
_LEVELS = 4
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
    ranges: np.ndarray, full_range: np.ndarray, removed: np.ndarray, waiting: np.ndarray
) -> Tail:
    """Judge the tail.

    Args:
        ranges: Each replicate's range of values.
        full_range: The range of all values.
        removed: The range of the surrogate that a plan has subtracted.
        waiting: Flags the levels at which the run still waits for a heavy tail to clear.
    """
    # The narrowest replicate gives the steadiest ξ, as it has met no outlier.
    ordered = np.sort(ranges)
    now = ordered[..., 0]
    before = now[np.maximum(np.arange(len(now)) - _LEVELS, 0)]
    xi, mass = tail_mass(before, now)
    growing = (xi > _LIGHT) & (now < full_range)
    beside = _index(before + _BACKGROUND * removed, now + _BACKGROUND * removed)
    xi = np.where(full_range > _REACHED * middle(ordered), beside, 0.0)
    endless = (xi > HEAVY) & waiting
    event = endless & (endless.any() and _is_event(ranges, full_range))
    mass = np.where(event, _EVENT_MARGIN * full_range, np.where(growing, mass, 0.0))
    return Tail(mass, np.where(event, 0.0, xi), growing, endless & ~event)


def _is_event(ranges: np.ndarray, full_range: np.ndarray) -> np.ndarray:
    """Whether the values are alike wherever f leaves its usual value.

    A range also grows from nothing when f is flat but for a rare event. On the flank of a peak the
    first hits are many orders of magnitude apart, and below what comes later.
    """
    first = np.take_along_axis(ranges, (ranges > 0).argmax(0)[None], 0)
    hits = np.sort(np.where(ranges > 0, first, 0.0))[..., ::-1]
    rank = np.maximum(_HITS, (np.count_nonzero(hits, -1) + 1) // 2)
    typical = np.take_along_axis(hits, np.minimum(rank, hits.shape[-1])[..., None] - 1, -1)
    return full_range < _ALIKE * typical[..., 0]


def rests_on_few(sums: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Whether a handful of values make up most replicates' sums of |f|."""
    return (sums <= _HANDFUL * np.maximum(highest, -lowest)).mean(-1) > 0.5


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


def tail_mass(before: np.ndarray, now: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ξ up to HEAVY, and n times the mass left out, from a range now and _LEVELS levels before."""
    xi = np.minimum(_index(before, now), HEAVY)
    return xi, np.where(xi > _LIGHT, _MARGIN * xi / (1 - xi) * (now - before), 0.0)


def _index(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    return np.where(before > 0, np.log2(now / before) / _LEVELS, np.inf)


def worth_naming(xi: np.ndarray, unfinished: np.ndarray, evaluations: np.ndarray) -> np.ndarray:
    """Whether to warn. A tail that the guard can cover is named if it is why the budget ran out."""
    if_unfinished = np.where(evaluations >= PATIENCE, _NAMED_LATE, _NAMED_EARLY)
    return (xi > np.where(unfinished, if_unfinished, HEAVY)) & (evaluations >= _NAMED_FROM)
