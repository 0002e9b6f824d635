"""Which rare values get a larger share of their coordinate, and what the rest may hide."""

import numpy as np

from .probing import Effects

_MATTERS = 1 / 64  # Of the tolerance. Rare values that together add less are left as they are.
# In tolerances: the tallest step that a first level settles, 256 points over the jump guard's 0.35.
_FIRST_STEP = 730
# Weights put steps into f, so shares are given only for a value whose step is this many times that,
# and those of the common values. Sums of ordinary counts then keep their points.
_GAIN = 4
# An event is in sight once each replicate expects this many points in it. All 13 then miss it one
# time in 700.
_IN_SIGHT = 0.5
_TOGETHER = 4  # Several events need this many times as many points, since each may still be missed.
_LEVELS = 63  # All that a 64-bit count of points can have.
_RANKS = 512  # Heights that are told apart, at two for each factor of 2.
_MARGIN = 2  # On the pilot's estimate of what is out of sight, which adds to the other errors.


def contributions(effects: Effects) -> np.ndarray:
    """What each event adds to the integral, with the axes (event, output)."""
    return (
        _chances(effects, np.array([band.mass for band in effects.bands]))[:, None]
        * effects.heights
    )


@np.errstate(all="ignore")
def shares_of(effects: Effects, abs_tol: float, rel_tol: float) -> np.ndarray:
    """The share of its coordinate that each band gets: its mass, or else a power of 2.

    Nets integrate a weight exactly on cells of such widths. The shares add up to at most 1/2 in a
    coordinate, and to 1 in all, so the product of the weights is at most 4.
    """
    masses, added = np.array([band.mass for band in effects.bands]), contributions(effects)
    owners, common = (
        np.array([band.variable for band in effects.bands]),
        np.nan_to_num(effects.common),
    )
    size = abs(common).mean(0) + added.sum(0)
    tolerance = np.maximum(abs_tol, max(rel_tol, 1e-15) * size)

    def relative(values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(values / tolerance).max(-1)

    heights, parts = np.zeros(len(masses)), np.zeros(len(masses))
    tall, large = relative(effects.heights), relative(added)
    smallest = np.argsort(large, kind="stable")
    for k in smallest[np.cumsum(large[smallest]) > _MATTERS]:
        event = list(effects.events[k])
        heights[event] = np.maximum(heights[event], tall[k])
        parts[event] += large[k]
    if heights.max() < _GAIN * max(_FIRST_STEP, float(relative(effects.steps))):
        return masses
    chosen = heights > 0
    # Errors of part / share each have the least sum when the shares go like roots.
    shares = np.zeros(len(masses))
    shares[chosen] = np.sqrt(parts[chosen]) / np.sqrt(parts[chosen]).sum()
    shares /= np.maximum(1, 2 * np.bincount(owners, shares))[owners]
    shares = 2.0 ** np.floor(np.log2(shares) + 1e-9)
    return np.where(shares > 2 * masses, shares, masses)


def out_of_sight(effects: Effects, shares: np.ndarray) -> np.ndarray:
    """What the events that a level may not have met add up to, with the axes (level, output).

    An event is in sight also if others of half its height are, since the spread then covers it.
    """
    chances, added = _chances(effects, shares)[:, None], contributions(effects)
    tiny = np.finfo(float).tiny
    sizes = np.floor(2 * np.log2(np.maximum(added / np.maximum(chances, tiny), tiny))).astype(int)
    ranks, outputs = np.minimum(sizes.max(0) - sizes, _RANKS), np.arange(added.shape[1])
    by_rank = np.zeros((_RANKS + 3, len(outputs)))
    np.add.at(by_rank, (ranks, outputs), chances * (added > 0))
    seen = np.maximum(chances, np.cumsum(by_rank, 0)[ranks + 2, outputs] / _TOGETHER)
    return _MARGIN * np.array(
        [added.sum(0, where=seen * 2.0**m < _IN_SIGHT) for m in range(_LEVELS)]
    )


def _chances(effects: Effects, of_bands: np.ndarray) -> np.ndarray:
    joint = [of_bands[list(event)].prod() for event in effects.events[len(of_bands) :]]
    return np.append(of_bands, joint)
