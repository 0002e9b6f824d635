"""The level at which the rule will stop, from the scouts' values."""

import numpy as np

from ..rule import tails

_SPREAD = 2.2  # The farthest of 13 replicates from their median, in standard deviations.
_BLOCK_LEVELS = 5


@np.errstate(all="ignore")
def forecast(values: np.ndarray, tolerances: np.ndarray, balanced: bool = True) -> float:
    """The level, which need not be whole, for values of shape (rows, scouts, 2^m).

    Each aligned block of a net is a smaller net, so the blocks' means give the error at several n.
    """
    rows, _, n = values.shape
    m = n.bit_length() - 1
    levels = np.arange(m - _BLOCK_LEVELS, m)
    scaled = (values / tolerances[:, None, None]).reshape(rows, -1, 2 ** levels[0])
    means, lows, highs = scaled.mean(-1), scaled.min(-1), scaled.max(-1)
    noise, errors, ranges = 1e-16 * abs(means).mean(-1) + 1e-300, [], []
    for _ in levels:
        errors.append(np.log2(_SPREAD * means.std(-1, ddof=1) + noise))
        ranges.append(highs - lows)
        means = (means[:, ::2] + means[:, 1::2]) / 2
        lows, highs = (
            np.minimum(lows[:, ::2], lows[:, 1::2]),
            np.maximum(highs[:, ::2], highs[:, 1::2]),
        )
    centred = levels - levels.mean()
    slope = -(centred @ errors) / (centred @ centred)
    excess = (np.mean(errors, 0) - slope * centred[-1] + errors[-1] + errors[-2] - slope) / 3
    # Nets converge faster as n grows, and the fitted slope is noisy: it is drawn towards 1.
    slope = np.clip(0.6 * slope + 0.4, 0.55, 1.8) if balanced else np.full(rows, 0.5)
    level = levels[-1] + excess / np.where(excess > 0, slope, np.minimum(slope, 1))

    before, now = (np.sort(r)[:, (r.shape[1] - 1) // 2] for r in (ranges[0], ranges[-1]))
    xi, mass = tails.tail_mass(before, now)
    by_tail = levels[-1] + (np.log2(mass) - levels[-1]) / np.maximum(1 - xi, 0.6)
    level = np.maximum(level, np.where(mass > 0, by_tail, -np.inf))
    return float(np.nan_to_num(level, nan=np.inf, posinf=np.inf).max())
