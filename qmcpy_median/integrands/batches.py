"""Whether a point's value depends on the other points of its batch."""

import contextlib
from collections.abc import Callable
from enum import Enum, auto
from functools import partial

import numpy as np

from .cube import CubeFunction, Evaluate

_SHARE = 1e-5  # Of the values' range. It excuses the tolerance of a solver that all points share.
# Of the largest value. It excuses half-precision rounding, which depends on the number of points.
_GROSS = 0.02
# Of the largest value. In a smaller one, as on the flank of a peak, a change may hide below _SHARE.
_SIZEABLE = 0.01
# Noise gives one value this often, and then another as often, in fewer than one run in 10^6.
_REPEATS = 10

MIXING_WARNING = (
    "The integrand's value at a point depends on the other points that it is given, so the result "
    "is probably wrong. The likely cause is a sum, mean, max or norm over the whole array: give "
    "it an axis, such as x.sum(axis=-1). If it runs one solver for all its points, tighten that "
    "solver's tolerance."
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
def check_batching(
    function: CubeFunction, x: np.ndarray, values: np.ndarray, evaluate: Evaluate
) -> Batching:
    """Evaluate one point again, alone. Only a change costs more.

    Args:
        values: The function's values at x, as one batch.
    """
    batch = _Batch(partial(evaluate, function), x, values)
    order = batch.most_telling()
    # A function that squeezes its result, as SciPy's densities do, needs two points.
    for chosen, sound in (order[:1], Batching.SINGLES), (order[:2], Batching.BATCHES):
        with contextlib.suppress(Exception):
            return Batching.MIXES if batch.mixes(chosen) else sound
    evaluate(function, x)  # If f fails here too, it has an outage.
    return Batching.BATCHES


class _Batch:
    def __init__(
        self, f: Callable[[np.ndarray], np.ndarray], x: np.ndarray, values: np.ndarray
    ) -> None:
        self._f, self._x, self._values = f, x, values
        finite = np.where(np.isfinite(values), values, 0)
        self._sizes = abs(finite)
        spread = abs(finite - finite[..., :1]).max(-1, keepdims=True)
        self._slack = rounding_slack(finite, 1e-9) + _SHARE * spread

    def most_telling(self) -> np.ndarray:
        """The points with large values first, but not those that a stray max or min would pick."""
        x, sizes = self._x.reshape(len(self._x), -1), self._sizes.reshape(-1, len(self._x))
        largest = sizes.max(1, keepdims=True)
        scores = (sizes / np.where(largest > 0, largest, 1)).sum(0)
        ordinary = (scores >= _SIZEABLE * scores.max()) & (scores < scores.max())
        ordinary[[x.max(1).argmax(), x.min(1).argmin()]] = False
        return np.lexsort([-scores, ~ordinary])

    def mixes(self, chosen: np.ndarray) -> bool:
        """Whether the chosen points' values depend on the others, beyond rounding and noise."""
        f, x, slack = self._f, self._x, self._slack
        alone, before = f(x[chosen]), self._values[..., chosen]
        if _close(before, alone, slack) or not self._repeats(x[chosen], alone):
            return False
        # Rounding depends on the size of a batch and on the place in it, so these are kept.
        copies = x[np.full(len(x), chosen[0])]
        among_copies = f(copies)
        if _close(before[..., :1], among_copies[..., chosen[:1]], slack):
            # Only the size is left, as in a division by len(x). Noise varies with the place.
            gross = _GROSS * self._sizes.max(-1, keepdims=True)
            if _close(before, alone, gross) or not _close(before[..., :1], among_copies, slack):
                return False
        both = [(x, self._values), (copies, among_copies)]
        return all(self._repeats(*evaluated) for evaluated in both * _REPEATS)

    def _repeats(self, x: np.ndarray, values: np.ndarray) -> bool:
        return _close(values, self._f(x), self._slack / 100)


def _close(known: np.ndarray, other: np.ndarray, slack: np.ndarray) -> bool:
    return bool(((abs(other - known) <= slack) | ~np.isfinite(known)).all())
