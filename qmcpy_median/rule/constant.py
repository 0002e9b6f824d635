"""The guard for an integrand that has given the same value at every point."""

import numpy as np


def unseen_bump(evaluations: np.ndarray, alpha: float) -> np.ndarray:
    """The volume of a region that so many independent points miss with probability alpha."""
    return np.log(1 / alpha) / evaluations
