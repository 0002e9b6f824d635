"""The guard for an integrand that has given the same value at every point."""

import numpy as np


def unseen_bump(evaluations: np.ndarray, alpha: float) -> np.ndarray:
    """The volume of a region that so many independent points miss with probability alpha."""
    return np.log(1 / alpha) / evaluations


def is_ordinary(constant: np.ndarray, medians: np.ndarray) -> np.ndarray:
    """Which constant outputs need no guard: those that are not 0, beside outputs that vary.

    A normalizing moment is one. An output that is always 0 may be an unseen rare event.
    """
    return constant & medians.any(0) & ~constant.all()
