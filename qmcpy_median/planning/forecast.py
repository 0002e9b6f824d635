"""The level at which the rule will stop, from the pilots' values."""

import math

import numpy as np

from ..rule import tails
from ..rule.patience import PATIENCE

_SPREAD = 2.2  # The farthest of 13 replicates from their median, in standard deviations.
_SMALLEST_BLOCK = 2  # A level. Smaller blocks say nothing of the slope.
# The largest block levels, which give the error and the growth of the range. A net can stall for a
# level or two.
_BLOCK_LEVELS = 5
# Levels of error that a doubling can gain. The few largest blocks may agree by chance, as they do
# on a step, and would then forecast no error at all.
_FASTEST_FALL = 2.0


@np.errstate(all="ignore")
def forecast(values: np.ndarray, tolerances: np.ndarray, slope: float) -> float:
    """The level, which need not be whole, for values of shape (rows, pilots, 2^m).

    Each aligned block of a net is a smaller net, so the blocks' means give the error at several n.

    Args:
        slope: The levels of error that a doubling is expected to gain.
    """
    last, scaled = values.shape[-1].bit_length() - 2, values / tolerances[:, None, None]
    by_spread = last + _levels_to_go(_blocks(scaled, last + 1 - _SMALLEST_BLOCK), slope)
    by_tail = np.log2(tails.tail_mass(*_ranges(scaled)))
    level = np.max([by_spread, by_tail])
    return math.inf if np.isnan(level) else float(level)


@np.errstate(all="ignore")
def resolving_levels(values: np.ndarray) -> np.ndarray:
    """For each row whose tail is too heavy for a bound, the level at which the rule gives one."""
    before, now = _ranges(values)
    growth = np.where(before > 0, np.log2(now / before) / (_BLOCK_LEVELS - 1), 0.0)
    return np.where(growth > tails.HEAVY, math.log2(PATIENCE / 8), -np.inf)


def _blocks(values: np.ndarray, halvings: int) -> np.ndarray:
    return values.reshape(len(values), -1, values.shape[-1] >> halvings)


def _ranges(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's typical range in the smallest blocks, and in the largest."""
    small, large = (np.sort(np.ptp(_blocks(values, k), axis=-1)) for k in (_BLOCK_LEVELS, 1))
    return small[:, (small.shape[1] - 1) // 2], large[:, (large.shape[1] - 1) // 2]


def _levels_to_go(blocks: np.ndarray, slope: float) -> np.ndarray:
    """For each row, the doublings beyond the largest blocks at which the spread falls to 1."""
    means = blocks.mean(-1)
    noise = 1e-16 * abs(means).mean(-1) + 1e-300
    errors = [np.log2(_SPREAD * blocks.std((1, 2)) / blocks.shape[-1] ** _FASTEST_FALL + noise)]
    while means.shape[-1] >= 4:
        own = np.log2(_SPREAD * means.std(-1, ddof=1) + noise)
        errors.append(np.maximum(own, errors[-1] - _FASTEST_FALL))
        means = (means[:, ::2] + means[:, 1::2]) / 2
    excess = np.mean(
        [np.mean(errors[1:][-k:], 0) - slope * (k - 1) / 2 for k in (3, _BLOCK_LEVELS)], axis=0
    )
    return np.asarray(excess / slope)
