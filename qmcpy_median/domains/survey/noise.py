"""Modes that are only f's rounding errors.

A formula such as 1/(e^t − 1) − e^−t/t cancels near 0 or far out, and what is left can hold
more mass than f does. No run would have gone there. Such a mode is erratic at a tiny scale, either
all round its top or down the flank that ends in a smooth mode.
"""

import contextlib

import numpy as np

from ..limits import limit_followed
from .log_integrand import LogIntegrand, OutOfEvaluations
from .modes import Modes

_DEPTHS = np.arange(0.5, 27, 1.5)  # In log distance from the top, as far as cancellation reaches.
# The relative step at which f is tested, and the second difference of log |f| that is erratic. A
# longer step takes oscillations for noise; a shorter one falls between two roundings.
_STEP, _ERRATIC = 1e-5, 0.05
_RISE = 2.5  # In log mass, from a valley to another mode. Less is within the scatter of noise.
# Rounding errors top out at least this much nearer to a breakpoint than a true mode, or farther.
_APART = 1e3


def _is_noise(masses: np.ndarray, erratic: np.ndarray) -> np.ndarray:
    """For log masses over the top's and their flags, with the axes (side, depth, ...)."""
    lowest = np.fmin.accumulate(masses, 1)
    risen = np.logical_or.accumulate(masses > lowest + _RISE, 1)
    beginning = risen & (np.cumsum(risen, 1) <= 2)
    valley = np.fmin.reduce(np.where(risen, np.inf, masses), 1, keepdims=True)
    flank = (erratic & ~risen & (lowest > valley)).any(1)
    ends_smooth = risen.any(1) & ~(erratic & beginning).any(1)
    all_round = (erratic[:, 0] & (masses[:, 0] > -2 * _RISE)).all(0)
    return (flank & ends_smooth).any(0) | all_round


def without_noise(log_f: LogIntegrand, modes: Modes) -> Modes:
    """The modes, less those of noise. An output that has no others keeps them."""
    top, real = log_f.place(modes.t), np.isfinite(modes.importance)
    breakpoints, follows = log_f.breakpoints(top)
    offsets, base = top.t - breakpoints, limit_followed(follows, top.low, top.high)
    sizes = np.where(real[..., None], abs(offsets), np.nan)
    apart = (np.fmax.reduce(sizes) > _APART * np.fmin.reduce(sizes)).any(0) & log_f.wide
    level = np.take_along_axis(modes.logs, modes.outputs[..., None], -1)[..., 0]
    depths, noise = np.outer([-1, 1], _DEPTHS)[..., None, None], np.zeros_like(real)
    factors = np.multiply.outer(1 + _STEP * np.arange(3), np.exp(depths))
    with contextlib.suppress(OutOfEvaluations):
        for j in np.flatnonzero(apart):
            wished = top.t - base + np.zeros((*factors.shape, 1))
            wished[..., j] = (breakpoints - base)[..., j] + factors * offsets[..., j]
            trials = log_f.place(wished, follows)
            y = np.where(trials.exact.all(-1), log_f.heights(trials, modes.outputs), np.nan)
            erratic = (abs(y[0] - 2 * y[1] + y[2]) > _ERRATIC) | (np.isinf(y).sum(0) % 3 > 0)
            noise |= _is_noise(y.max(0) - level + depths, erratic)
    own = modes.outputs[..., None] == np.arange(modes.logs.shape[-1])
    sound = (own & (real & ~noise)[..., None]).any(0)
    dropped = (noise & (own & sound).any(-1))[..., None]
    logs, masses = (np.where(dropped, -np.inf, array) for array in (modes.logs, modes.masses))
    return modes._replace(logs=logs, masses=masses)
