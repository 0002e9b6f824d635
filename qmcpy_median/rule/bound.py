"""The error bound: the spread of the replicates, raised by the guards.

Level m is the first n = 2^m points of every replicate. docs/guarantee.md has the proof, and
docs/guards.md the guards.
"""

from typing import NamedTuple

import numpy as np

from . import tails
from .allowance import NO_ALLOWANCE, Allowance
from .constant import unseen_bump
from .faces import face_guard
from .jumps import jump_guard
from .patience import PATIENCE
from .replicates import trim_for
from .rounding import rounding_floor
from .spread import middle, spread

_OUTPUTS = 512  # At a time, which bounds the memory.


class Evidence(NamedTuple):
    """What the replicates have seen. Arrays have the axes (level, output, replicate)."""

    estimates: np.ndarray
    magnitudes: np.ndarray  # The mean of |f|.
    lowest: np.ndarray  # The extreme values of f.
    highest: np.ndarray
    ceilings: np.ndarray  # On jumps: from slabs and from lines, in place of the replicates.
    distances: np.ndarray | None = None  # What `face_guard` takes, if the points are nets.
    spikes: np.ndarray | None = None  # Their masses, with the axes (level, output). NaN is unknown.

    def of(self, outputs: slice) -> "Evidence":
        """That of some of the outputs. An array with one entry for all of them stays as it is."""
        return Evidence._make(a if a is None or a.shape[1] == 1 else a[:, outputs] for a in self)


class Bounds(NamedTuple):
    """Arrays with the axes (level, output)."""

    median: np.ndarray
    error: np.ndarray
    rounding: np.ndarray  # The least that `error` can be.
    constant: np.ndarray  # Every value seen was the same.
    tail_index: np.ndarray  # The range of f grows like n to this power; 1/2 is infinite variance.
    few: np.ndarray  # A handful of values make up the estimate.
    guards: np.ndarray  # The largest guard. `error` is at least this and the spread.
    growing: np.ndarray  # The range of f still grows, so no replicate is left out of the spread.
    unseen: np.ndarray  # The part of `guards` that no replicate may have met.


def error_bounds(evidence: Evidence, alpha: float, allowance: Allowance = NO_ALLOWANCE) -> Bounds:
    """The median and its error bound, for every level and output."""
    outputs = evidence.estimates.shape[1]
    if outputs <= _OUTPUTS:
        return _bounds(evidence, alpha, allowance)
    parts = (slice(first, first + _OUTPUTS) for first in range(0, outputs, _OUTPUTS))
    bounds = [_bounds(evidence.of(part), alpha, allowance.of(part)) for part in parts]
    return Bounds._make(np.concatenate(field, 1) for field in zip(*bounds, strict=True))


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _bounds(evidence: Evidence, alpha: float, allowance: Allowance) -> Bounds:
    levels, _, replicates = evidence.estimates.shape
    n = 2.0 ** np.arange(levels)[:, None]
    own_ranges = evidence.highest - evidence.lowest
    ranges = np.sort(own_ranges)
    full_range = evidence.highest.max(-1) - evidence.lowest.min(-1)
    constant = (full_range == 0) & (allowance.size == 0)

    ordered = np.sort(evidence.estimates)
    median = middle(ordered)
    widest = spread(ordered, median)
    waiting = replicates * n[:, 0] < PATIENCE
    usual = allowance.usual[:, None]
    widths = (
        np.maximum(own_ranges, usual),
        np.maximum(ranges, usual),
        np.maximum(full_range, usual.T),
    )
    tail = tails.tail_guard(*widths, allowance.size, waiting)
    jump = jump_guard(
        ordered, n * widest, ranges, full_range, evidence.ceilings, allowance.thinning
    )
    rounding = rounding_floor(evidence.magnitudes, n) + allowance.lost
    coarse = allowance.precision * evidence.magnitudes.max(-1) if allowance.precision else 0.0
    rounding = rounding + coarse

    guards = np.maximum(jump, tail.mass) / n
    if evidence.distances is not None:
        guards = np.maximum(guards, face_guard(evidence.estimates, median, evidence.distances))
    if evidence.spikes is not None:
        guards = np.maximum(guards, np.fmax(evidence.spikes, 0.0))
    # What no replicate may have met is an error of its own, so it adds to theirs.
    unseen = allowance.unseen_at(np.arange(levels))
    guards = np.maximum(guards + unseen, rounding)
    guards[tail.endless] = np.inf
    guards = np.where(constant, np.maximum(unseen_bump(replicates * n, alpha), coarse), guards)

    # Under a tail or a rare event, the outermost replicates are the ones that know of it.
    error = np.where(tail.growing, widest, spread(ordered, median, trim_for(replicates, alpha)))
    error = np.where(constant, guards, np.maximum(error + unseen, guards))
    error, rounding, guards = np.where(allowance.exact, 0.0, [error, rounding, guards])
    few = tails.rests_on_few(n[..., None] * evidence.magnitudes, evidence.lowest, evidence.highest)
    constant &= ~allowance.exact
    unseen = unseen + np.zeros(error.shape)
    return Bounds(median, error, rounding, constant, tail.xi, few, guards, tail.growing, unseen)
