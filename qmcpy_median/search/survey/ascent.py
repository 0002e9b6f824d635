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

# The steps that are tried, in widths. Coarser ones leap valleys; finer ones are slow.
_STEPS = 2.0 ** np.arange(-3, 4)
_MOST_SWEEPS = 40  # Enough to close in on a peak to its last digit.
# An ascent stops once its height and its log widths change by less than these. Less creeps along
# ridges, or never stops; more stops beside a sharp peak.
_SETTLED, _RESIZED = 0.1, 1.2
# In log distance. A wider mode is taken to be centred on its breakpoint. Less centres a peak there
# that is apart from it; more gives a decay from the breakpoint a component that misses its start.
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
    start, maxima = maxima.t, maxima._replace(widths=maxima.widths.copy())
    for j in np.flatnonzero(log_f.wide):
        here, level = log_f.place(maxima.t), maxima.heights
        offset = (here.t - log_f.breakpoints(here)[0])[..., j]
        width = maxima.widths[..., j]
        strides = np.multiply.outer(_STEPS, width)
        steps = np.zeros((2 * len(strides) + 1, *here.t.shape))
        steps[..., j] = (
            offset * np.r_[np.expm1(strides), np.expm1(-strides), np.full_like(strides[:1], -2)]
        )
        trials = log_f.move(here, steps)
        outward, inward, mirrored = np.split(_heights(log_f, trials, outputs), [len(strides), -1])
        # No valley is crossed, or a faint mode would be left for a larger one. But the valley at
        # a breakpoint comes from the change to log distance, so the mirror image is tried too.
        mirrored = np.where((width > BROAD / 2) & (mirrored > level + 1), mirrored, -np.inf)
        maxima = _best(
            maxima, trials.t, np.r_[_uphill(outward, level), _uphill(inward, level), mirrored]
        )
        fallen = np.logical_or.accumulate([outward < level - 1, inward < level - 1], 1).all(0)
        width = width * np.where(fallen.any(0), _STEPS[fallen.argmax(0)], _STEPS[-1])
        maxima.widths[..., j] = np.clip(width, *_WIDTHS)
    if log_f.wide.sum() > 1:  # Going on the same way follows a ridge that crosses the axes.
        trials = log_f.place(
            maxima.t + np.multiply.outer(2.0 ** np.arange(-1, 6), maxima.t - start)
        )
        maxima = _best(maxima, trials.t, _uphill(_heights(log_f, trials, outputs), maxima.heights))
    return maxima
