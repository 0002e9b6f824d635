"""Peaks and concavities of profiles of log |f|, which lie along the first axis of an array."""

import numpy as np

LOW, HIGH = -1e6, 1e6  # Heights far below and far above the logarithm of any double.


def peaks(
    y: np.ndarray, prominence: float, before: float, after: np.ndarray | float
) -> tuple[np.ndarray, ...]:
    """The indices of the peaks of y, given the heights beyond its two ends. NaN is low."""
    # Imported here, since few runs need it and it is slow to import.
    from scipy.signal import find_peaks

    # One search serves all profiles, which lie end to end with a wall between them.
    line = np.full((*y.shape[1:], len(y) + 3), 2 * HIGH)
    line[..., 0], line[..., 1:-2], line[..., -2] = (
        before,
        np.moveaxis(np.fmax(y, LOW), 0, -1),
        after,
    )
    found = find_peaks(line.ravel(), height=(LOW / 2, HIGH / 2), prominence=prominence)[0]
    *others, places = np.unravel_index(found, line.shape)
    return places - 1, *others


def modes_along(
    y: np.ndarray, prominence: float, before: float, after: np.ndarray | float
) -> tuple[np.ndarray, ...]:
    """The peaks that are more than the lobes of an oscillation."""
    padded = np.full((len(y) + 2, *y.shape[1:]), LOW)
    padded[1:-1] = np.fmax(y, LOW)
    # The greatest of three neighbours bridges the zeros.
    trios = padded[:-2], padded[1:-1], padded[2:]
    places, *others = peaks(np.maximum(np.maximum(*trios[:2]), trios[2]), prominence, before, after)
    return places - 1 + np.argmax([one[(places, *others)] for one in trios], 0), *others


def concavities(y: np.ndarray, s: np.ndarray) -> np.ndarray:
    """How far each y lies above the line through its neighbours, as a function of s.

    It is 0 for a power of the distance e^s, and positive in one stretch for a single mode.
    """
    found = np.full(y.shape, np.nan)
    share = ((s[1:-1] - s[:-2]) / (s[2:] - s[:-2])).reshape(-1, *(1,) * (y.ndim - 1))
    found[1:-1] = y[1:-1] - (1 - share) * y[:-2] - share * y[2:]
    return found
