"""The level at which the rule will stop, from the scouts' values."""

import math

import numpy as np

from ..rule import tails
from ..rule.patience import PATIENCE

_SPREAD = 2.2  # The farthest of 13 replicates from their median, in standard deviations.
_BLOCK_LEVELS = 5  # Fewer make the slope noisy; more reach back to blocks of a point or two.
# Levels of error that a doubling can gain. The few largest blocks may agree by chance, as they do
# on a step, and would then forecast no error at all.
_FASTEST_FALL = 2.0
# A range that grows faster than n to this power is the flank of a peak, on which the rule gives no
# bound until the peak is resolved. Lower takes a polynomial's tail for one; higher misses peaks.
_FLANK = 1.0


@np.errstate(all="ignore")
def forecast(values: np.ndarray, tolerances: np.ndarray, balanced: bool = True) -> float:
    """The level, which need not be whole, for values of shape (rows, scouts, 2^m).

    Each aligned block of a net is a smaller net, so the blocks' means give the error at several n.

    Args:
        balanced: Whether the points are nets, or else independent.
    """
    last, scaled = values.shape[-1].bit_length() - 2, values / tolerances[:, None, None]
    by_spread = last + _levels_to_go(_blocks(scaled, _BLOCK_LEVELS), balanced)
    by_tail = np.log2(tails.tail_mass(*_ranges(scaled))[1])
    level = np.max([by_spread, by_tail])
    return math.inf if np.isnan(level) else float(level)


@np.errstate(all="ignore")
def resolving_levels(values: np.ndarray) -> np.ndarray:
    """For each row that is on the flank of a peak, about the first level with a bound; else −inf."""
    before, now = _ranges(values)
    growth = np.log2(now / before) / (_BLOCK_LEVELS - 1)
    levels = np.minimum(math.log2(values.shape[-1] / 2) + 3 * growth, math.log2(PATIENCE / 8))
    return np.where((growth > _FLANK) & (before > 0), levels, -np.inf)


def _blocks(values: np.ndarray, halvings: int) -> np.ndarray:
    return values.reshape(len(values), -1, values.shape[-1] >> halvings)


def _ranges(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's typical range in the smallest blocks, and in the largest."""
    small, large = (np.sort(np.ptp(_blocks(values, k), axis=-1)) for k in (_BLOCK_LEVELS, 1))
    return small[:, (small.shape[1] - 1) // 2], large[:, (large.shape[1] - 1) // 2]


def _levels_to_go(blocks: np.ndarray, balanced: bool) -> np.ndarray:
    """For each row, the doublings beyond the largest blocks at which the spread falls to 1."""
    means = blocks.mean(-1)
    noise = 1e-16 * abs(means).mean(-1) + 1e-300
    errors = [np.log2(_SPREAD * blocks.std((1, 2)) / blocks.shape[-1] ** _FASTEST_FALL + noise)]
    for _ in range(_BLOCK_LEVELS):
        own = np.log2(_SPREAD * means.std(-1, ddof=1) + noise)
        errors.append(np.maximum(own, errors[-1] - _FASTEST_FALL))
        means = (means[:, ::2] + means[:, 1::2]) / 2
    errors, centred = errors[1:], np.arange(_BLOCK_LEVELS) - (_BLOCK_LEVELS - 1) / 2
    fitted = -(centred @ errors) / (centred @ centred)
    # Nets converge faster as n grows, and the fitted slope is noisy: it is drawn towards 1.1.
    slope = np.clip(0.6 * fitted + 0.45, 0.55, 1.8) if balanced else np.full(len(means), 0.5)
    excess = (np.mean(errors, 0) - slope * centred[-1] + np.mean(errors[-3:], 0) - slope) / 2
    return excess / np.where(excess > 0, slope, np.minimum(slope, 1))
