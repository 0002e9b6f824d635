"""A ceiling on the jumps of f, by bisection along lines.

Slab means cannot tell a jump from a kink or a narrow peak. A line can, since it may be cut as
finely as the replicates cut the cube. The lines are x(t) = (p + t) mod 1. Each one takes every
coordinate through its whole range, so it crosses every step across a coordinate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .jumps import LAG, SLABS
from .profile import ORDER

# One line is evaluated at every 2^LAG-th cell of a replicate, so as to meet a narrow window beside
# a kink. This limits their cost in long runs.
_MOST_EVEN_POINTS = 2**14
# The lines must show this share of the slabs' ceiling at some scale, or they may have passed beside
# a jump. A peak that they cross off its centre still counts.
_ACCOUNTS_FOR = 0.1
_FIRST = SLABS // 2  # The points of a line at first, spaced as the differences of slab means are.
_OFFSET = (3 - 5**0.5) / 2  # Of the cells from p. A kink on the border of two would go unseen.

Values = Callable[[np.ndarray], np.ndarray]


class JumpHeights(NamedTuple):
    """For each output: the largest jump not ruled out, and the largest seeming one at any scale."""

    ceiling: np.ndarray
    roughest: np.ndarray
    points: int


def on_line(values_at: Values, p: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The values at x(t), of shape (outputs, *t.shape)."""
    x = np.clip((p + t.reshape(-1, 1)) % 1, 2.0**-53, 1 - 2.0**-53)
    return values_at(x).reshape(-1, *t.shape)


def line_ceiling(
    values_at: Values,
    through: list[np.ndarray],
    suspected: np.ndarray,
    negligible: np.ndarray,
    level: int,
    most: int,
) -> np.ndarray | None:
    """The largest jump of each output that two lines do not rule out.

    Args:
        values_at: Maps points of shape (n, d) to values of shape (outputs, n).
        through: A point on each line.
        suspected: The ceilings that the slabs gave.
        negligible: Jumps that need not be ruled out.
        most: The most points to evaluate.

    Returns:
        None, and without an evaluation, if that takes more points.
    """
    even = min(2 ** (level + 1 - LAG), _MOST_EVEN_POINTS)
    rounds = max(even // _FIRST, 1).bit_length() - 1
    cells = [first_cells(p, 2.0 ** -(level + 3)) for p in through]
    least = [len(cells[0]) * (ORDER + 1), len(cells[1]) * (ORDER * 2**rounds + 1)]
    if (spare := most - sum(least)) < SLABS:
        return None
    halvings = max(level + 2 - (_FIRST.bit_length() - 1), 0)  # To a spacing of 1/(4n).
    first = bisect_line(
        values_at, through[0], cells[0], negligible, (0, halvings), least[0] + spare // 2
    )
    if (first.ceiling >= suspected / 2).all():
        return np.full(len(suspected), np.inf)
    second = bisect_line(
        values_at, through[1], cells[1], negligible, (rounds, halvings), most - first.points
    )
    ceiling, roughest = np.maximum(first[:2], second[:2])
    with np.errstate(all="ignore"):
        share = np.minimum(roughest / suspected, 1)  # A jump's height may vary along it.
        return np.where(share >= _ACCOUNTS_FOR, ceiling / share, np.inf)


def first_cells(p: np.ndarray, margin: float) -> np.ndarray:
    """The ends in t of cells that cover a line, but for a margin at the faces of the cube."""
    count = _FIRST // ORDER
    faces = 1 - p
    ends = np.concatenate(
        [[0, 1], (np.arange(count) + _OFFSET) / count, faces - margin, faces + margin]
    )
    ends = np.unique(np.clip(ends, 0, 1))
    middles, faces = (ends[1:] + ends[:-1]) / 2, np.sort(faces)
    crossing = np.searchsorted(faces, middles + margin) > np.searchsorted(faces, middles - margin)
    return np.stack([ends[:-1], ends[1:]], 1)[~crossing]


@np.errstate(all="ignore")
def bisect_line(
    values_at: Values,
    p: np.ndarray,
    cells: np.ndarray,
    negligible: np.ndarray,
    halvings: tuple[int, int],
    most: int,
) -> JumpHeights:
    """Halve the cells in which an output is not smooth, while `most` points allow.

    Args:
        halvings: How often every cell is halved, and how often a rough one is.
    """
    t = np.linspace(cells[:, 0], cells[:, 1], ORDER + 1, axis=1)
    y, points = on_line(values_at, p, t), t.size
    ceiling, roughest = np.zeros((2, len(y)))
    # A margin of one more halving keeps the ceiling negligible for some levels to come.
    smooth = np.maximum(negligible / 2**ORDER, 2**ORDER * np.spacing(abs(y).max((1, 2))))
    for done in range(halvings[1] + 1):
        # A jump is in the difference of order ORDER at least once, and in the range once.
        jumps = np.minimum(abs(np.diff(y, ORDER)[..., 0]), np.ptp(y, axis=-1))
        jumps[np.isnan(jumps)] = np.inf
        roughest = np.maximum(roughest, jumps.max(1))
        rough = (jumps > smooth[:, None]).any(0) | (done < halvings[0])
        if done == halvings[1] or points + ORDER * rough.sum() > most:
            rough[:] = False
        ceiling = np.maximum(ceiling, jumps[:, ~rough].max(1, initial=0.0))
        if not rough.any():
            break
        t, y = t[rough], y[:, rough]
        between = (t[:, 1:] + t[:, :-1]) / 2
        t, y = _halves(t, between), _halves(y, on_line(values_at, p, between))
        points += between.size
    return JumpHeights(ceiling, roughest, points)


def _halves(cells: np.ndarray, between: np.ndarray) -> np.ndarray:
    """Two cells for each one, given the entries between its own."""
    both = np.empty((*cells.shape[:-1], 2 * ORDER + 1))
    both[..., ::2], both[..., 1::2] = cells, between
    return np.concatenate([both[..., : ORDER + 1], both[..., ORDER:]], -2)
