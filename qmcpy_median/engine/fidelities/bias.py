"""The bias that remains beyond the finest fidelity. It is estimated, and not proved.

If corrections shrink by 2^-a from one fidelity to the next, those beyond a correction Y add up to
|Y| / (2^a − 1) (Giles, "Multilevel Monte Carlo methods", Acta Numerica 2015, section 3.1).
Arrays have the corrections, without fidelity 0, on their first axis.
"""

import math

import numpy as np

from ..._jit import kernel

# The last corrections that are used. With fewer, one that passes through zero looks like
# convergence.
WINDOW = 3
# The rate that is assumed unless the corrections exclude it: that of a barrier or a maximum under
# Euler's scheme.
_ASSUMED_RATE = 0.5
# The same, once noise hides the last two corrections, whose upper bounds are then well above their
# sizes: the weak order of Euler's scheme.
_RATE_IN_NOISE = 1.0
# The share of a fitted rate that is trusted, since a sum of two rates is still slowing down.
_TRUSTED = 0.9
# Times the difference of the last two rates, taken off the lesser. It allows for a slow term that
# is about to overtake or cancel a fast one.
_DRIFT = 2.0
# A median's standard error is about a sixth of its bound. So this share of the bound is three of
# them. It is added to a correction's size, and tells it from zero.
_UPPER = 1 / 2
_NOISE = 1 / 4  # This share, one and a half standard errors, is allowed for in comparing sizes.
# Corrections with a lower rate are said not to shrink. Noise can give equal corrections such a
# rate.
_SLOWEST = 0.1
# The rate of rare corrections until they are seen to shrink. Their sum is then 30 times the last,
# as for the chance that a Brownian path reaches 3 or 4, whose corrections grow over the first
# levels.
_RATE_UNSEEN = 0.047
# The steps over which a ratio's climb is measured, and the most that it is believed to climb. More
# steps take the change from one geometric rate to another for a power law.
_CLIMB_STEPS, _STEEPEST_CLIMB = 3, 0.9
_FASTEST = 60.0  # A rate that stands for a fall to zero.


def shrink_rate(
    corrections: np.ndarray, errors: np.ndarray, known: float | None = None
) -> np.ndarray:
    """A cautious a, such that later corrections shrink by 2^-a. It is 0 if they do not shrink.

    Args:
        errors: The bounds on the corrections' errors.
        known: The rate that the user gave. It is lowered only if the corrections exclude it.

    Examples:
        >>> corrections = np.array([0.16, 0.04, 0.01])
        >>> float(shrink_rate(corrections, np.zeros(3)))
        1.8
        >>> float(shrink_rate(corrections * [1, 1, -1], np.zeros(3)))
        0.5
    """
    rates = _shrink_rates(_window(corrections), _window(errors), float(known or 0))
    return rates.reshape(corrections.shape[1:])


def _window(a: np.ndarray) -> np.ndarray:
    """The last few entries, with the axes (sequence, entry)."""
    a = a[-WINDOW:]
    return np.array(a.reshape(len(a), math.prod(a.shape[1:])).T, float, order="C")


@kernel
def _shrink_rates(values: np.ndarray, errors: np.ndarray, known: float) -> np.ndarray:
    return np.array([_shrink_rate(values[k], errors[k], known) for k in range(len(values))])


@kernel
def _shrink_rate(values: np.ndarray, errors: np.ndarray, known: float) -> float:
    """That of one sequence. `known` is 0 if the user gave no rate."""
    sizes, rate = np.abs(values), known if known else _ASSUMED_RATE
    if len(values) < 2:
        return rate
    low, high = np.maximum(sizes - _NOISE * errors, 0.0), sizes + _NOISE * errors
    signs = np.sign(values) * (sizes > _UPPER * errors)
    if not known and signs[-1] == 0 == signs[-2]:
        rate = _RATE_IN_NOISE
    # Over the steps: the most that any is sure to have, and the least that any can have.
    surely, at_most, limit = -_FASTEST, _FASTEST, np.inf
    for k in range(1, len(values)):
        fastest = _rate(high[k - 1], low[k])
        surely, at_most = max(surely, _rate(low[k - 1], high[k])), min(at_most, fastest)
        if signs[k]:  # A step to a correction that is told from zero limits the rate.
            likely = _TRUSTED * _rate(sizes[k - 1] + errors[k - 1] * _NOISE / 2, sizes[k])
            limit = min(limit, fastest if known else likely)
    if not known and len(values) == WINDOW and signs.max() * signs.min() >= 0:
        overall = _rate(low[0], high[-1]) / (WINDOW - 1)
        rate = max(rate, _TRUSTED * overall - _DRIFT * max(surely - at_most, 0.0))
    return 0.0 if limit < min(_SLOWEST, rate) else min(limit, rate)


@kernel
def _rate(earlier: float, later: float) -> float:
    return min(max(np.log2(earlier / later), -_FASTEST), _FASTEST) if later > 0 else _FASTEST


@np.errstate(all="ignore")
def remaining_bias(
    corrections: np.ndarray,
    errors: np.ndarray,
    negligible: np.ndarray | float = 0.0,
    known: float | None = None,
    ahead: int = 0,
    may_grow: np.ndarray | bool = False,
) -> np.ndarray:
    """An upper estimate of the sum of all later corrections. It is infinite if they do not shrink.

    Args:
        negligible: The size of rounding errors. Two corrections within it end the sequence.
        ahead: The number of further fidelities after which the bias is wanted.
        may_grow: Flags the rare corrections that have not been seen to shrink.

    Examples:
        >>> float(remaining_bias(np.array([0.4, 0.2, 0.1]), np.zeros(3), known=1))
        0.1
        >>> float(remaining_bias(np.array([0.1, 0.1, 0.1]), np.zeros(3)))
        inf
    """
    if not len(corrections):
        return np.full(corrections.shape[1:], np.inf)
    rate = shrink_rate(corrections, errors, known)
    if known is None:
        rate = np.where(may_grow, np.minimum(rate, _RATE_UNSEEN), rate)
    upper = (abs(corrections) + _UPPER * errors)[-WINDOW:]
    steps = (ahead + np.arange(len(upper)))[::-1].reshape(-1, *[1] * rate.ndim)
    bias = (upper * 2.0 ** (-rate * steps)).max(0) / (2.0**rate - 1)
    if known is None and len(corrections) > 2:
        bias = np.maximum(bias, _power_law_tail(corrections, errors, ahead))
    # However fast the others fall, a slower term may hide in the last one's noise.
    bias = np.maximum(bias, _UPPER * errors[-1])
    last = upper[-2:].max(0)
    return np.where(last <= negligible, last, np.where(np.isnan(bias), np.inf, bias))


def _power_law_tail(corrections: np.ndarray, errors: np.ndarray, ahead: int) -> np.ndarray:
    """The sum of the later corrections if their ratio surely climbs towards 1, or else 0.

    Let h be a correction over its fall from the one before. A geometric sequence keeps its h, and
    its tail is h times the last. For k^-p, h climbs by c = 1/p a step, and the tail is
    (h + c) / (1 − c) times the last. Levin's u transformation rests on the same model.
    """
    last, noise = corrections[-_CLIMB_STEPS - 2 :], _NOISE * errors[-_CLIMB_STEPS - 2 :]
    low, high = (np.maximum(last * np.sign(last[-1]) + sign * noise, 0) for sign in (-1, 1))
    least = low[-1] / (high[-2] - low[-1])
    most = np.where(low[:-2] > high[1:-1], high[1:-1] / (low[:-2] - high[1:-1]), np.inf)
    steps = np.arange(len(most), 0, -1).reshape(-1, *[1] * least.ndim)
    climb = np.minimum(((least - most) / steps).max(0), _STEEPEST_CLIMB)
    h = np.maximum(least, last[-1] / (last[-2] - last[-1]))
    tail = high[-1] * (h + climb) / (1 - climb) * (1 + climb * ahead / h) ** (1 - 1 / climb)
    return np.where((least > 0) & (climb > 0) & (h < np.inf), tail / _TRUSTED, 0.0)
