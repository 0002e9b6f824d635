"""The median of the replicates, and how far they lie from it."""

import numpy as np


def middle(ordered: np.ndarray) -> np.ndarray:
    """The median along the last axis, which is sorted."""
    count = ordered.shape[-1]
    low, high = ordered[..., (count - 1) // 2], ordered[..., count // 2]
    return low + (high - low) / 2


def spread(ordered: np.ndarray, median: np.ndarray, trim: int = 0) -> np.ndarray:
    """The distance from the median to the farthest replicate, but for `trim` on each side."""
    return np.maximum(median - ordered[..., trim], ordered[..., -1 - trim] - median)
