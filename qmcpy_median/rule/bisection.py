"""Telling a jump from a steep stretch of a smooth function, by bisection along a line."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .jumps import SLABS

# The cells into which a line is first cut. Fewer step over a second narrow feature; more cost
# evaluations on every line.
_CELLS = 64
LINE_COST = 4 * _CELLS + 600  # About the values that a line through a narrow peak takes.
# A cell is smooth if its fourth difference is below this share of the suspected jump. More
# overlooks a small jump beside a peak; less splits cells over rounding errors.
_SMOOTH = 1e-5
# A cell that is still rough at this width holds a jump. Wider takes a cusp for one; narrower runs
# out of digits.
_NARROWEST = 2.0**-40
# A line accounts for a suspected jump if it changes by this share of it within a few slabs. Less
# lets a line that misses the jump clear it; more refuses a peak that the line crosses off centre.
ACCOUNTS_FOR = 0.5
_EDGE = 2.0**-20  # Lines stop this short of the faces, where f may be singular.


class Line(NamedTuple):
    """The largest jump on a line, and its largest change within a few slabs."""

    jump: float
    steepest: float


def bisect_line(
    values_at: Callable[[np.ndarray], np.ndarray], through: float, suspected: float, most: int
) -> Line | None:
    """Halve every cell of (0, 1) in which f is not smooth.

    Args:
        through: A place that is sure to be evaluated.
        suspected: The height of the jump that the slabs have shown.
        most: The most values to ask for.

    Returns:
        None if that takes more values, as noise does, or if one is not finite.
    """
    ends = np.unique(np.clip(np.append(np.arange(_CELLS + 1) / _CELLS, through), _EDGE, 1 - _EDGE))
    t = np.append(np.linspace(ends[:-1], ends[1:], 4, endpoint=False, axis=1), ends[-1])
    if (most := most - len(t)) < 0:
        return None
    y = values_at(t)
    seen = [(t, y)]
    t, y = (np.lib.stride_tricks.sliding_window_view(a, 5)[::4] for a in (t, y))
    jump = 0.0
    while True:
        if not np.isfinite(y).all():
            return None
        rough = abs(np.diff(y, 4)[:, 0]) > _SMOOTH * suspected
        narrow = t[:, -1] - t[:, 0] < _NARROWEST
        jump = max(jump, np.ptp(y[rough & narrow], axis=1).max(initial=0.0))
        t, y = t[rough & ~narrow], y[rough & ~narrow]
        if not len(t):
            return Line(jump, _steepest(*map(np.concatenate, zip(*seen, strict=True))))
        between = ((t[:, 1:] + t[:, :-1]) / 2).ravel()
        if (most := most - len(between)) < 0:
            return None
        seen.append((between, values_at(between)))
        t, y = _halves(t, between), _halves(y, seen[-1][1])


def _halves(cells: np.ndarray, between: np.ndarray) -> np.ndarray:
    """Two cells of five entries for each one, given the four entries between its own."""
    nine = np.empty((len(cells), 9))
    nine[:, ::2], nine[:, 1::2] = cells, between.reshape(-1, 4)
    return np.concatenate([nine[:, :5], nine[:, 4:]])


def _steepest(t: np.ndarray, y: np.ndarray) -> float:
    order = np.argsort(t, kind="stable")
    t, y = t[order], y[order]
    return float(abs(np.interp(t + 4 / SLABS, t, y) - y).max())
