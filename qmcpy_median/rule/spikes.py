"""The spike guard: a pole or a narrow peak inside the cube, however large the rest of f.

Beside a step or a steep smooth part, a pole makes none of the extreme values, and the errors that
it causes look like ordinary noise. So spikes are looked for on a line x(t) = (p + t) mod 1, which
crosses any that lies across a coordinate. What they hold within one cell of a replicate, most
replicates miss.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .bisection import Values, on_line
from .jumps import even_splits

# A search is due if the errors have fallen no faster than 1/n over so many levels. Over fewer,
# those of a mere kink often do not.
_LEVELS = 4
# Nor is it while the bound is this many times below the tolerance, which leaves room for a pole
# that no replicate has come near.
FAR_BELOW = 6.0
STANDS = 3  # The levels that one search measures. A pole that was too faint is then sought again.
# The even points of the line, which are n/8 between these two. The fewest still find a pole among
# stairs.
_FEWEST, _MOST = 2**7, 2**12
_SPIKES = 3  # That are followed, since a window's two edges may come before a pole.
_ZOOM = 4  # The factor between two spacings. Each spacing is one call of f.
# The widths, in cells, at which a spike's height is measured. Much of a pole's mass lies in the
# narrowest.
_WIDTHS = 0.5 ** np.arange(8)
_MARGIN = 1.2  # Times the mass, for the other errors that add to it.

_OFFSETS = np.arange(1 - _ZOOM, _ZOOM)
_FLANKS = np.array([[-0.5], [0.5]]) * np.append(_WIDTHS, 0)


@np.errstate(all="ignore")
def worth_searching(estimates: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Flags the outputs for which a search is due at the last level.

    Args:
        masses: What earlier searches have found for each level, or NaN.
    """
    splits = even_splits(np.sort(estimates))
    is_slow = splits[-1] > splits[max(len(splits) - 1 - _LEVELS, 0)]
    has_mattered = masses[max(len(masses) - 2, 0)] * 2 ** (len(masses) - 1) > splits[-1]
    return np.asarray(np.isnan(masses[-1]) & (is_slow | has_mattered))


def search_cost(level: int) -> int:
    """The points that `spike_masses` evaluates at most."""
    return _even(level) + _SPIKES * (len(_spacings(level)) * _OFFSETS.size + _FLANKS.size)


def _even(level: int) -> int:
    return int(np.clip(2**level // 8, _FEWEST, _MOST))


def _spacings(level: int) -> np.ndarray:
    """Ever finer ones, down to the least width."""
    zooms = np.log2(2**level / _WIDTHS[-1] / _even(level)) / np.log2(_ZOOM)
    return np.asarray(float(_ZOOM) ** -np.arange(1, np.ceil(zooms) + 1) / _even(level))


@np.errstate(all="ignore")
def spike_masses(values_at: Values, p: np.ndarray, scales: np.ndarray, level: int) -> np.ndarray:
    """The mass that a replicate may miss, of shape (STANDS, outputs), from this level on.

    Args:
        values_at: Maps points of shape (n, d) to values of shape (outputs, n).
        p: A point on the line.
        scales: For each output, the size of its errors.
    """
    count, cell = _even(level), 0.5**level
    heights, slopes = _heights(on_line(values_at, p, np.arange(count) / count))
    scores = np.fmax(abs(heights) / scales[:, None], 0.0)
    faces = np.floor((1 - p) * count).astype(int)  # What happens there is the face guard's.
    scores[:, faces % count] = scores[:, (faces + 1) % count] = 0
    best = scores.max(0)
    best[best < _around(best, 2).max(-1)] = 0
    places = np.argsort(-best, kind="stable")[: min(_SPIKES, np.count_nonzero(best))]
    if not len(places):
        return np.zeros((STANDS, len(scales)))

    outputs, each = scores[:, places].argmax(0), np.arange(len(places))
    t, signs = places[:, None] / count, np.sign(heights[outputs, places, None])
    for spacing in _spacings(level):
        y = on_line(values_at, p, t + spacing * _OFFSETS)[outputs, each]
        y = signs * (y - count * slopes[outputs, places, None] * spacing * _OFFSETS)
        t = t + spacing * _OFFSETS[y.argmax(1), None]

    # The mean of the two flanks has no part of a slope, and its rises have none of a constant.
    rises = np.diff(on_line(values_at, p, t[..., None] + cell * _FLANKS).mean(-2))
    layers = np.where(np.isfinite(rises), cell * _WIDTHS * rises, 0.0)
    within = abs(np.cumsum(layers[..., ::-1], -1)[..., : -STANDS - 1 : -1])
    is_inside = (abs((p + t) % 1 - 0.5) < 0.5 - cell / 2).all(1)
    return np.asarray(_MARGIN * within[:, is_inside].sum(1).T)


def _heights(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each value stands out on both sides, which none does at a step; and the slopes."""
    slopes = np.sort(_around(np.roll(y, -1, -1) - y, 4))[..., 4]
    near = _around(y, 2) - slopes[..., None] * np.arange(-2, 3)
    left, right = y[..., None] - near[..., :2], y[..., None] - near[..., :2:-1]
    up, down = np.minimum(left, right).max(-1), np.maximum(left, right).min(-1)
    heights = np.where(up > -down, np.maximum(up, 0), np.minimum(down, 0))
    rough = abs((near * [1, -4, 6, -4, 1]).sum(-1))  # Unlike a smooth f's curvature.
    return np.clip(heights, -rough, rough), slopes


def _around(y: np.ndarray, reach: int) -> np.ndarray:
    """Each entry of a periodic last axis with its neighbours, on a new one."""
    wrapped = np.concatenate([y[..., -reach:], y, y[..., :reach]], -1)
    return sliding_window_view(wrapped, 2 * reach + 1, -1)
