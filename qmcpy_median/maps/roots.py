"""Where something changes along a line, for many lines at once."""

from collections.abc import Callable

import numpy as np


def bisected_bracket(
    is_beyond: Callable[[np.ndarray], np.ndarray], low: np.ndarray, length: float, steps: int
) -> tuple[np.ndarray, float]:
    """The start and the length of a bracket, after it has been halved so many times.

    Args:
        is_beyond: Flags the lines on which a place lies beyond the change.
    """
    for _ in range(steps):
        length /= 2
        low = low + length * ~is_beyond(low + length)
    return low, length
