"""Whether a point's value depends on the other points of its batch."""

import contextlib
from enum import Enum, auto

import numpy as np

from .cube import CubeFunction, Evaluate

# A change below this share of the values' range is rounding, or an inner solver's tolerance.
_SHARE = 1e-5
_REPEATS = 12  # A fair coin repeats itself this often in one run of 4,000.

MIXING_WARNING = (
    "The integrand's value at a point depends on the other points that it is given, so the result "
    "is probably wrong. The likely cause is a sum, mean, max or norm over the whole array: give "
    "it an axis, such as x.sum(axis=-1)."
)


class Batching(Enum):
    """What evaluating one point alone has shown."""

    SINGLES = auto()  # It takes a single point, and does not mix.
    BATCHES = auto()  # It fails on a single point, and does not mix.
    MIXES = auto()


def rounding_slack(values: np.ndarray, share: float = 1e-12) -> np.ndarray:
    """How far values of shape (..., n) may move on another processor or in another batch."""
    with np.errstate(over="ignore"):
        single = values.real.astype(np.float32)
    # Small integers fit single precision without having been computed in it.
    coarse = (single == values.real).all() and (single != np.round(single)).any()
    return max(share, 1e-5 * coarse) * abs(values).max(-1, keepdims=True)


@np.errstate(all="ignore")
def batching(
    function: CubeFunction, x: np.ndarray, values: np.ndarray, evaluate: Evaluate
) -> Batching:
    """Evaluate the point with the largest value again, alone. Only a change costs more.

    Args:
        values: The function's values at x, as one batch.
    """
    sizes = np.nan_to_num(abs(values)).reshape(-1, len(x))
    order = np.argsort(-(sizes / (sizes.max(1, keepdims=True) + 1e-300)).sum(0), kind="stable")
    slack = rounding_slack(values, 1e-9) + _SHARE * abs(values - values[..., :1]).max(-1)[..., None]
    # A function that squeezes its result, as SciPy's densities do, needs two points.
    for chosen, sound in (order[:1], Batching.SINGLES), (order[:2], Batching.BATCHES):
        with contextlib.suppress(Exception):
            alone, before = evaluate(function, x[chosen]), values[..., chosen]
            if ((abs(alone - before) <= slack) | ~np.isfinite(before)).all():
                return sound
            repeats = [(x[chosen], alone)] * _REPEATS + [(x, values)]
            noisy = any(
                (abs(evaluate(function, points) - first) > slack / 100).any()
                for points, first in repeats
            )
            return sound if noisy else Batching.MIXES
    return Batching.BATCHES
