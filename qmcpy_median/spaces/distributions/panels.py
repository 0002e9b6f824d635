"""Adaptive bisection of the real line, for functions that may be noisy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

NEGLIGIBLE = 1e-305  # A probability that is near the end of the normal doubles.
_ROUNDS = 72  # Enough to narrow a jump down to the spacing of doubles.
# Panels that are split in a round, the worst first. They resolve a histogram of many steps, and
# bound the time on a noisy function.
_MOST_SPLIT = 2048
# Errors this small matter only in the far tails, where noise can exceed the values. Such panels are
# split ever more sparingly.
_SLIGHT, _SPARING = 1e-16, 0.8
# Errors below this share of the tail may be noise, as of a density that SciPy finds by quadrature.
_NOISE = 1e-6
_TOLERANCE = 1e-14  # Of the tail. Less is below the rounding of a sum of panels.
# The tail is raised to this power, so that one of 1e-30 gets 13 digits and one of 1e-300 gets 2.
# Nearer to 1, the noise of formulas that are close to underflow is resolved.
_EASING = 0.96


class Panels(NamedTuple):
    """Intervals, with what has been found on each, and its error as a probability."""

    low: np.ndarray
    high: np.ndarray
    error: np.ndarray
    found: np.ndarray

    def select(self, which: np.ndarray) -> "Panels":
        return Panels(*(field[which] for field in self))


def geometric_edges(low: float, high: float) -> np.ndarray:
    """Points of a range at every scale of distance from its finite ends, and from 0."""
    distances = 4.0 ** np.arange(-500, 501)
    centres = np.array([0.0, *(end for end in (low, high) if np.isfinite(end))])
    edges = np.add.outer(centres, np.concatenate([-distances, [0.0], distances]))
    return np.unique(edges[(low <= edges) & (edges <= high)])


def refine_panels(
    edges: np.ndarray,
    examine: Callable[[np.ndarray, np.ndarray], Panels],
    tails: Callable[[Panels], np.ndarray],
    floor: float,
) -> Panels:
    """Panels in order, each bisected until its error is a small share of the tail that it is in.

    Args:
        examine: Takes the low and the high ends of some panels.
        tails: The lesser of the probabilities on each side of all panels, their own included.
        floor: An error that is always small enough.
    """
    panels = examine(edges[:-1], edges[1:])
    settled = np.zeros(len(panels.low), bool)
    for k in range(_ROUNDS):
        tail, middle = tails(panels), panels.low / 2 + panels.high / 2
        allowed = _TOLERANCE * np.maximum(tail, 0) ** _EASING + floor
        wanting = (
            ~settled & (panels.error > allowed) & (panels.low < middle) & (middle < panels.high)
        )
        if not wanting.any():
            break
        split = np.flatnonzero(wanting)
        most = (panels.error[split] > _SLIGHT).sum() + int(_MOST_SPLIT / 8 * _SPARING**k) + 8
        split = split[np.argsort(-panels.error[split], kind="stable")[: min(most, _MOST_SPLIT)]]
        parents, middle = panels.select(split), middle[split]
        halves = examine(np.append(parents.low, middle), np.append(middle, parents.high))
        # Bisection leaves noise in both halves, a jump in one, and a smooth function's in neither.
        errors = halves.error.reshape(2, -1)
        noisy = (errors.min(0) > parents.error / 32) & (errors.max(0) < _NOISE * tail[split])
        kept = np.delete(np.arange(len(settled)), split)
        panels = Panels(*map(np.concatenate, zip(panels.select(kept), halves, strict=True)))
        order = np.argsort(panels.low, kind="stable")
        panels, settled = panels.select(order), np.concatenate([settled[kept], noisy, noisy])[order]
    return panels
