"""Modes that are only f's rounding errors.

A formula such as 1/(e^t − 1) − e^−t/t cancels near 0 or far out, and its rounding errors there can
hold more mass than f does. The plain rule would never have gone there. The flank of such a mode is
erratic at a tiny scale, down to a valley beyond which f is smooth. Whatever the survey has found
on the erratic side of that valley is discarded.
"""

import contextlib

import numpy as np

from ...spaces.limits.ranges import limit_followed
from ..evaluator import Exhausted
from .log_integrand import LogIntegrand
from .modes import Modes
from .starts import PROMINENCE, Starts

_DEPTHS = np.arange(0.5, 30, 1.5)  # In log distance from the mode, as far as cancellation reaches.
# The relative step at which f is tested, and the second difference of log |f| that is erratic. The
# step spans several roundings, but no period of an oscillation.
_STEP, _ERRATIC = 1e-5, 0.05
# Modes are tested if their distances from a breakpoint differ by this factor, as noise and f's own
# mode do. A test takes 120 evaluations.
_APART = 1e3


def without_noise(
    log_f: LogIntegrand, modes: Modes, shoulders: Starts | None
) -> tuple[Modes, Starts | None]:
    """The modes and the shoulders, with those of noise turned into padding."""
    here, real = log_f.place(modes.t), np.isfinite(modes.importance)
    breakpoints, follows = log_f.breakpoints(here)
    offsets, base = here.t - breakpoints, limit_followed(follows, here.low, here.high)
    sizes = np.where(real[..., None], abs(offsets), np.nan)
    apart = (np.fmax.reduce(sizes) > _APART * np.fmin.reduce(sizes)).any(0) & log_f.wide
    depths = np.outer([-1, 1], _DEPTHS)[..., None, None]
    stretches = np.multiply.outer(1 + _STEP * np.arange(3), np.exp(depths))
    # For each mode of noise, the distances from its breakpoint between which f is sound.
    nearest, farthest = np.full((2, *sizes.shape), np.nan)
    with contextlib.suppress(Exhausted):
        for j in np.flatnonzero(apart):
            wished = here.t - base + np.zeros((*stretches.shape, 1))
            wished[..., j] = (breakpoints - base)[..., j] + stretches * offsets[..., j]
            trials = log_f.place(wished, follows)
            y = np.where(trials.exact.all(-1), log_f.heights(trials, modes.outputs), np.nan)
            erratic = (abs(y[0] - 2 * y[1] + y[2]) > _ERRATIC) | (np.isinf(y).sum(0) % 3 > 0)
            inwards, outwards = _valleys(y.max(0) + depths, erratic)
            nearest[..., j] = sizes[..., j] * np.exp(outwards)
            farthest[..., j] = sizes[..., j] / np.exp(inwards)
    if not len(noisy := np.flatnonzero(np.isfinite([nearest, farthest]).any((0, 2, 3)))):
        return modes, shoulders

    def is_noise(found: Modes | Starts) -> np.ndarray:
        distances = abs(found.t[:, None] - breakpoints[noisy])
        beyond = ((distances < nearest[noisy]) | (distances > farthest[noisy])).any(-1)
        return (beyond & (found.outputs[:, None] == modes.outputs[noisy])).any(1)

    if shoulders is not None:
        shoulders = shoulders._replace(real=shoulders.real & ~is_noise(shoulders))
    dropped = is_noise(modes)[..., None]
    logs, masses = (np.where(dropped, -np.inf, array) for array in (modes.logs, modes.masses))
    return modes._replace(logs=logs, masses=masses), shoulders


def _valleys(masses: np.ndarray, erratic: np.ndarray) -> np.ndarray:
    """The depth just past the valley that ends an erratic flank, or NaN if there is none.

    The log masses and their flags have the axes (side, depth, ...).
    """
    # A rounding error may be 0 or small by chance, which is no valley.
    masses = np.where(masses > -np.inf, masses, np.nan)
    masses[:, :-1] = np.fmax(masses[:, :-1], masses[:, 1:])
    lowest = np.fmin.accumulate(masses, 1)
    risen = np.logical_or.accumulate(masses > lowest + PROMINENCE, 1)
    valley = np.fmin.reduce(np.where(risen, np.inf, masses), 1, keepdims=True)
    on_flank = (erratic & ~risen & (lowest > valley)).any(1)
    ends_smooth = risen.any(1) & ~(erratic & (np.cumsum(risen, 1) == 2)).any(1)
    return np.where(on_flank & ends_smooth, _DEPTHS[risen.argmax(1)], np.nan)
