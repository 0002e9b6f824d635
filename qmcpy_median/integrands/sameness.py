"""Whether values came from this integrand, which may have random noise of its own."""

from collections.abc import Callable

import numpy as np
from scipy.special import bdtrc

from .batches import rounding_slack

_FALSE_ALARM = 1e-6  # The chance that a noisy integrand is taken for another one.


def agree(one: np.ndarray, other: np.ndarray, share: float = 1e-12) -> bool:
    """Whether values of shape (..., n) are the same but for rounding."""
    if one.shape != other.shape:
        return False
    with np.errstate(invalid="ignore"):
        finite = np.isfinite(one)
        close = abs(one - other) <= rounding_slack(np.where(finite, one, 0), share)
    return bool(np.where(finite, close, ~np.isfinite(other)).all())


def agree_in_noise(own: np.ndarray, again: np.ndarray, other: np.ndarray) -> bool:
    """Whether `other` could be a third evaluation, at the points of `own` and `again`.

    If it is, the three are exchangeable. At each point it is then the highest, the lowest, or the
    one apart from the closest pair, with probability at most 1/3 each, whatever the noise.
    """
    if own.shape != other.shape:
        return False
    a, b, c = (np.stack([values.real, values.imag]) for values in (own, again, other))
    slack = rounding_slack(own)
    apart = np.minimum(abs(c - a), abs(c - b)) > abs(a - b) + slack
    events = np.stack([c > np.maximum(a, b) + slack, c < np.minimum(a, b) - slack, apart])
    counts = events.sum(-1)
    return bool(bdtrc(counts.max() - 1, own.shape[-1], 1 / 3) * counts.size > _FALSE_ALARM)


def reproduces(evaluate: Callable[[], np.ndarray], stored: np.ndarray, share: float) -> bool:
    """Whether `evaluate` gives the stored values, or else is noisy, so that they prove nothing."""
    fresh = evaluate()
    return agree(stored, fresh, share) or not agree(fresh, evaluate())
