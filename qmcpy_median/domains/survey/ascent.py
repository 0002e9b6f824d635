"""Ascending to the top of a mode, and finding its widths.

The height is the mass for a factor e in each distance from a breakpoint, so that a tail or a
singularity has a top too. All ascents of all members move in step, and each call of f serves
the whole batch. Arrays have the axes (ascent, member, ...).
"""

import contextlib
from typing import NamedTuple

import numpy as np

from .log_integrand import LogIntegrand, OutOfEvaluations, Placed
from .starts import Starts

# The offsets that are tried, in widths. A coarser ladder leaps valleys; a finer one is slow.
_LADDER = 2.0 ** np.arange(-3, 4)
_LEAST_WIDTH, _MOST_WIDTH = 1e-15, 3.0  # In log distance.
_MOST_SWEEPS = 40  # Enough to close in on a peak to its last digit.
_SETTLED = 0.1  # A gain in log mass below which a ascent rests. Less creeps along ridges.
_RESIZED = 1.2  # And a change in log width. More rests beside a sharp peak; less never rests.
# In log distance. A wider mode is taken to be centred on its breakpoint.
BROAD = 0.6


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
    widths = np.clip(np.where(starts.spans > 0, starts.spans / distances, 1), _LEAST_WIDTH, 1)
    tops = Maxima(placed.t.copy(), _heights(log_f, placed, starts.outputs), widths)
    going = np.arange(len(widths))
    with contextlib.suppress(OutOfEvaluations):
        for _ in range(_MOST_SWEEPS):
            before = Maxima(*(array[going] for array in tops))
            after = _sweep(log_f, before, starts.outputs[going])
            for array, new in zip(tops, after, strict=True):
                array[going] = new
            resized = abs(np.log(after.widths / before.widths))[..., log_f.wide].max(-1)
            resized = resized > _RESIZED
            moving = starts.real[going] & ((after.heights > before.heights + _SETTLED) | resized)
            if not len(going := going[moving.any(1)]):
                break
    return tops


def _uphill(found: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The heights along a ladder (rungs, ...), with −inf from the first step down on."""
    rising = np.diff(found, axis=0, prepend=level[None]) >= 0
    return np.where(np.logical_and.accumulate(rising), found, -np.inf)


def _best(tops: Maxima, t: np.ndarray, found: np.ndarray) -> Maxima:
    better = found.max(0) > tops.heights
    t = np.take_along_axis(t, found.argmax(0)[None, ..., None], 0)[0]
    return Maxima(
        np.where(better[..., None], t, tops.t), np.maximum(found.max(0), tops.heights), tops.widths
    )


def _sweep(log_f: LogIntegrand, tops: Maxima, outputs: np.ndarray) -> Maxima:
    start, tops = tops.t, tops._replace(widths=tops.widths.copy())
    for j in np.flatnonzero(log_f.wide):
        here, level = log_f.place(tops.t), tops.heights
        offset = (here.t - log_f.breakpoints(here)[0])[..., j]
        width = tops.widths[..., j]
        rungs = np.multiply.outer(_LADDER, width)
        steps = np.zeros((2 * len(rungs) + 1, *here.t.shape))
        steps[..., j] = (
            offset * np.r_[np.expm1(rungs), np.expm1(-rungs), np.full_like(rungs[:1], -2)]
        )
        trials = log_f.moved(here, steps)
        outward, inward, mirrored = np.split(_heights(log_f, trials, outputs), [len(rungs), -1])
        # No valley is crossed, or a faint mode would be left for a larger one. But a mode that is
        # centred on its breakpoint has one there only by the measure of mass.
        mirrored = np.where((width > BROAD / 2) & (mirrored > level + 1), mirrored, -np.inf)
        tops = _best(
            tops, trials.t, np.r_[_uphill(outward, level), _uphill(inward, level), mirrored]
        )
        fallen = np.logical_or.accumulate([outward < level - 1, inward < level - 1], 1).all(0)
        width = width * np.where(fallen.any(0), _LADDER[fallen.argmax(0)], _LADDER[-1])
        distance = abs(tops.t - log_f.breakpoints(log_f.place(tops.t))[0])[..., j]
        gone = abs(np.log(distance / abs(offset)))
        width = np.where((tops.heights > level + 1) & (gone > 0), gone, width)
        tops.widths[..., j] = np.clip(width, _LEAST_WIDTH, _MOST_WIDTH)
    if log_f.wide.sum() > 1:  # Going on the same way follows a ridge that crosses the axes.
        trials = log_f.place(tops.t + np.multiply.outer(2.0 ** np.arange(-1, 6), tops.t - start))
        tops = _best(tops, trials.t, _uphill(_heights(log_f, trials, outputs), tops.heights))
    return tops
