"""The tail guard: under a singularity, most replicates miss the same large values.

If the range of f grows like n^ξ, the mass beyond the extremes seen is of order
ξ/(1 − ξ) · range / n. ξ is the tail index, and 1/2 means infinite variance.
"""

from typing import NamedTuple

import numpy as np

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
# From these ξ on, a run that ends unfinished names the tail: before and after its patience is
# spent. Lower blames a tail for noise in ξ; higher leaves infinite variance unnamed.
_NAMED_EARLY, _NAMED_LATE = 0.55, 0.42


class Tail(NamedTuple):
    """Arrays with the axes (level, output)."""

    mass: np.ndarray  # n times the mass beyond the extremes seen.
    xi: np.ndarray  # 0 once f is known to be bounded.
    growing: np.ndarray


def tail_guard(ranges: np.ndarray, full_range: np.ndarray) -> Tail:
    """Judge the tail by each replicate's range of values, sorted, and by the range of them all."""
    # The narrowest replicate gives the steadiest ξ, as it has met no outlier.
    now = ranges[..., 0]
    before = now[np.maximum(np.arange(len(now)) - _LEVELS, 0)]
    xi = np.where(before > 0, np.log2(now / before) / _LEVELS, np.inf)
    capped = np.minimum(xi, HEAVY)
    growing = (xi > _LIGHT) & (now < full_range)
    mass = np.where(growing, _MARGIN * capped / (1 - capped) * (now - before), 0.0)
    return Tail(mass, np.where(full_range > _REACHED * middle(ranges), xi, 0.0), growing)


def worth_naming(xi: np.ndarray, unfinished: np.ndarray, patient: np.ndarray) -> np.ndarray:
    """Whether to warn. A tail that the guard can cover is named if it is why the budget ran out."""
    return xi > np.where(unfinished, np.where(patient, _NAMED_LATE, _NAMED_EARLY), HEAVY)
