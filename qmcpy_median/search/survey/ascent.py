"""Coordinate ascent to a mode, which also finds its widths.

What is maximised is the density of the log distances from the breakpoints, so that a slow tail or a
singularity has a maximum too. All ascents of all members move in step, and each call of f serves
them all. Arrays have the axes (ascent, member, ...).
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ..evaluator import Exhausted
from .log_integrand import LogIntegrand, Placed
from .starts import Starts

# The steps that are tried, in widths. They double, so that none leaps a valley.
_STEPS = 2.0 ** np.arange(-3, 4)
_MOST_SWEEPS = 40  # Enough to close in on a peak to its last digit.
# An ascent stops once its height and its log widths change by less than these. Along a ridge it
# would creep on, and Laplace's approximation takes over.
_SETTLED, _RESIZED = 0.1, 1.2
# In log distance. A wider mode is taken to be centred on its breakpoint, as a decay from there is.
BROAD = 0.6
_WIDTHS = 1e-15, 5 * BROAD  # The least that doubles resolve, and more than any mode needs.


class Maxima(NamedTuple):
    """Points, their heights, and the log distances at which those fall by 1 on both sides."""

    t: np.ndarray
    heights: np.ndarray
    widths: np.ndarray


def _heights(log_f: LogIntegrand, placed: Placed, outputs: np.ndarray) -> np.ndarray:
    distances = abs(placed.t - log_f.breakpoints(placed)[0])
    return np.fmax(log_f.heights(placed, outputs) + log_f.log_volumes(distances), -np.inf)


def ascend(log_f: LogIntegrand, starts: Starts) -> Maxima:
    """Ascend from each start, along one coordinate at a time, for as long as the budget allows."""
    placed = log_f.place(starts.t)
    distances = abs(placed.t - log_f.breakpoints(placed)[0])
    widths = np.clip(np.where(starts.spans > 0, starts.spans / distances, 1), _WIDTHS[0], 1)
    maxima = Maxima(placed.t.copy(), _heights(log_f, placed, starts.outputs), widths)
    going = np.arange(len(widths))
    with contextlib.suppress(Exhausted):
        for _ in range(_MOST_SWEEPS):
            before = Maxima(*(array[going] for array in maxima))
            after = _sweep(log_f, before, starts.outputs[going])
            for array, new in zip(maxima, after, strict=True):
                array[going] = new
            resized = abs(np.log(after.widths / before.widths))[..., log_f.wide].max(-1)
            resized = resized > _RESIZED
            moving = starts.real[going] & ((after.heights > before.heights + _SETTLED) | resized)
            if not len(going := going[moving.any(1)]):
                break
    return maxima


def _uphill(found: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The heights at growing steps (steps, ...), with −inf from the first step down on."""
    rising = np.diff(found, axis=0, prepend=level[None]) >= 0
    return np.where(np.logical_and.accumulate(rising), found, -np.inf)


def _best(maxima: Maxima, t: np.ndarray, found: np.ndarray) -> Maxima:
    better = found.max(0) > maxima.heights
    t = np.take_along_axis(t, found.argmax(0)[None, ..., None], 0)[0]
    return Maxima(
        np.where(better[..., None], t, maxima.t),
        np.maximum(found.max(0), maxima.heights),
        maxima.widths,
    )


def _sweep(log_f: LogIntegrand, maxima: Maxima, outputs: np.ndarray) -> Maxima:
    maxima = maxima._replace(widths=maxima.widths.copy())
    for j in np.flatnonzero(log_f.wide):
        here, level = log_f.place(maxima.t), maxima.heights
        offset = (here.t - log_f.breakpoints(here)[0])[..., j]
        width = maxima.widths[..., j]
        strides = np.multiply.outer(_STEPS, width)
        steps = np.zeros((2 * len(strides), *here.t.shape))
        steps[..., j] = offset * np.expm1(np.r_[strides, -strides])
        trials = log_f.move(here, steps)
        outward, inward = np.split(_heights(log_f, trials, outputs), 2)
        # No valley is crossed, or a faint mode would be left for a larger one.
        maxima = _best(maxima, trials.t, np.r_[_uphill(outward, level), _uphill(inward, level)])
        fallen = np.logical_or.accumulate([outward < level - 1, inward < level - 1], 1).all(0)
        width = width * np.where(fallen.any(0), _STEPS[fallen.argmax(0)], _STEPS[-1])
        maxima.widths[..., j] = np.clip(width, *_WIDTHS)
    return maxima
