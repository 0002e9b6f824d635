"""A step near a face that probes have crossed, and that the replicates may not have met yet."""

import numpy as np

from .jumps import TIE
from .replicates import LEVELS

_STEEPER = 4.0  # Than its neighbours. A step beside a slope is, and a smooth bend is not.


@np.errstate(all="ignore")
def probed_steps(values: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The mass that each level may miss, of shape (LEVELS + 1, *outputs).

    On the way to a corner, the changes of a smooth f shrink, and those of a pole go on. A change
    is a step if it is larger than the one before it and far larger than the last, or if it is far
    steeper than both its neighbours.

    Args:
        values: Of f times the domain's volume, with the axes (line, distance, *outputs). NaN
            is unknown.
        distances: The share of the cube that lies beyond each point. They fall steeply.

    >>> distances = 10.0 ** -np.arange(1, 9)
    >>> float(probed_steps(100.0 * (distances[None] < 2e-4), distances)[0])
    0.1
    >>> float(probed_steps(distances[None] ** -0.5, distances).max())
    0.0
    """
    changes = abs(np.diff(values, axis=1))
    inner, backwards = changes[:, 1:-1], changes[:, ::-1]
    last = np.take_along_axis(backwards, np.isfinite(backwards).argmax(1, keepdims=True), 1)
    slopes = changes / abs(np.diff(distances)).reshape(-1, *[1] * (values.ndim - 2))
    is_step = (inner > changes[:, :-2]) & (inner / 100 > last)
    is_step |= slopes[:, 1:-1] > _STEEPER * np.maximum(slopes[:, :-2], slopes[:, 2:])
    heights = np.where(is_step & np.isfinite(inner), inner, 0.0).max(0)
    n, farthest, nearest = 2.0 ** np.arange(LEVELS + 1)[:, None], distances[1:-2], distances[2:-1]
    # Once a cell is narrower than the step is wide, every replicate has met it.
    shares = np.where(n * nearest < 1, np.minimum(farthest, TIE / n), 0.0)
    return np.tensordot(shares, heights, 1)
