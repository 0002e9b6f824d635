"""The rounding guard: replicates that agree to the last digit can still be wrong in it."""

import numpy as np

_ULPS = 4  # Fewer, and the rounding of f itself exceeds the bound. More refuses rel_tol = 1e-15.
# A run whose bound is within this factor of the floor gives up, or rounding noise would keep it
# going.
NEAR_THE_FLOOR = 2


def rounding_floor(magnitudes: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The least error that can be claimed, given each replicate's mean of |f| over n points."""
    # Each value is divided by n before it is added, which below the normal range loses digits.
    return _ULPS * np.spacing(magnitudes.max(-1)) + n * np.finfo(float).smallest_subnormal


def is_subnormal(magnitudes: np.ndarray) -> np.ndarray:
    """Whether the values are so small that doubles hold fewer of their digits."""
    return (magnitudes.max(-1) > 0) & (magnitudes.max(-1) < np.finfo(float).tiny)
