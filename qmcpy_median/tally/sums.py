"""Kernels that reduce a block of values to a few numbers.

A summary is seven doubles: a sum and its rounding error, the sum of absolute values, the least
value and the greatest, and the indices of the points that gave those two (−1 if unknown).
"""

import numpy as np

from .._jit import kernel

FIELDS = 7
SUM, CARRY, MAGNITUDE, LOWEST, HIGHEST, AT_LOWEST, AT_HIGHEST = range(FIELDS)
_LANES = 128


def empty_summaries(*shape: int) -> np.ndarray:
    """Summaries of no values."""
    summaries = np.zeros((*shape, FIELDS))
    summaries[..., LOWEST], summaries[..., HIGHEST] = np.inf, -np.inf
    summaries[..., AT_LOWEST:] = -1
    return summaries


@kernel
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """Knuth's error-free sum: a + b exactly, as a double and its rounding error."""
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


@kernel
def _place(segment: np.ndarray, value: float, lane: int, lanes: int) -> int:
    for i in range(lane, len(segment), lanes):
        if segment[i] == value:
            return i
    return 0


@kernel
def summarize(
    values: np.ndarray, offset: int, edges: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Summarize values[row, edges[s]:edges[s+1]] into out[s, row], with sums times weights[s].

    The weights are powers of two, so they are exact, and they keep sums from overflowing.
    `offset` is the index of a row's first point.
    A value that is not finite makes the magnitude so too.
    """
    totals, carries, sizes = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    lows, highs = np.empty(_LANES), np.empty(_LANES)
    for row in range(values.shape[0]):
        for s in range(len(weights)):
            segment, weight = values[row, edges[s] : edges[s + 1]], weights[s]
            # Independent lanes let the compensated sum vectorize.
            lanes = max(1, min(_LANES, len(segment) // 16))
            for i in range(lanes):
                totals[i], carries[i], sizes[i], lows[i], highs[i] = 0.0, 0.0, 0.0, np.inf, -np.inf
            for first in range(0, len(segment), lanes):
                start = np.uint64(first)
                for k in range(np.uint64(min(lanes, len(segment) - first))):
                    value = segment[start + k]
                    totals[k], lost = _two_sum(totals[k], value * weight)
                    carries[k] += lost
                    sizes[k] += abs(value) * weight
                    lows[k] = min(lows[k], value)
                    highs[k] = max(highs[k], value)
            total, carry, size, low, high = 0.0, 0.0, 0.0, np.inf, -np.inf
            low_lane, high_lane = 0, 0
            for i in range(lanes):
                total, lost = _two_sum(total, totals[i])
                carry += lost + carries[i]
                size += sizes[i]
                if lows[i] < low:
                    low, low_lane = lows[i], i
                if highs[i] > high:
                    high, high_lane = highs[i], i
            out[s, row, AT_LOWEST] = offset + edges[s] + _place(segment, low, low_lane, lanes)
            out[s, row, AT_HIGHEST] = offset + edges[s] + _place(segment, high, high_lane, lanes)
            out[s, row, SUM], out[s, row, CARRY] = _two_sum(total, carry)
            out[s, row, MAGNITUDE], out[s, row, LOWEST], out[s, row, HIGHEST] = size, low, high


@kernel
def merge(into: np.ndarray, first: int, part: np.ndarray) -> None:
    """Add summaries of shape (levels, outputs, k, FIELDS) to replicates from `first` on."""
    for s in range(part.shape[0]):
        for output in range(part.shape[1]):
            for k in range(part.shape[2]):
                old, new = into[s, output, first + k], part[s, output, k]
                total, lost = _two_sum(old[SUM], new[SUM])
                old[SUM], old[CARRY] = _two_sum(total, lost + (old[CARRY] + new[CARRY]))
                old[MAGNITUDE] += new[MAGNITUDE]
                if new[LOWEST] < old[LOWEST]:
                    old[LOWEST], old[AT_LOWEST] = new[LOWEST], new[AT_LOWEST]
                if new[HIGHEST] > old[HIGHEST]:
                    old[HIGHEST], old[AT_HIGHEST] = new[HIGHEST], new[AT_HIGHEST]
