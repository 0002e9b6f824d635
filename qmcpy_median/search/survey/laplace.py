"""Laplace's approximation at each mode where log |f| is about a paraboloid.

A product of factors fits a ridge that crosses the axes badly. Eliminating the coordinates of the
Hessian from the last to the first gives each one's mean and deviation given the earlier ones, and
the slopes with which that mean follows them.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ...maps.gaussian import derivatives, stencil
from ...spaces.limits.components import (
    CENTRE,
    FOLLOWS,
    MODE,
    MOST_SLOPED,
    SCALE,
    SINGULAR,
    SLOPES,
    TAIL_INDEX,
)
from ..evaluator import Exhausted
from .log_integrand import LogIntegrand, Placed
from .modes import Modes, log_volumes

SCALE_OF_DEVIATION = 0.6  # The scale of the heavy-tailed factor that suits a normal mode best.
# Of a finite difference, in scales: above rounding, and short enough for a narrow ridge.
_STEP, _STEP_OF_RANGE = 0.02, 1e-4
_MOST_STEPS = 8  # Of Newton's method. A Gaussian takes one, and a skewed mode a few.
_ARRIVED = 0.02  # A predicted gain below which the mode is near enough.
_OUTSIDE = 1.5  # Deviations by which a mode may lie beyond a limit. Farther, only a tail is left.
_REACH = 1.5  # Deviations from the mode at which the paraboloid is checked.
# The factor by which a true rise or fall may differ from the paraboloid's. It admits a skewed mode,
# but no kink.
_SLACK = 3.0
_LEAST_TILT = 0.02  # In deviations. A slope that moves a centre less is noise.


class _Model(NamedTuple):
    """For each coordinate: whether it has a mode, given the earlier coordinates of `t`."""

    t: np.ndarray
    free: np.ndarray
    means: np.ndarray
    deviations: np.ndarray
    slopes: np.ndarray
    gain: np.ndarray  # The rise in log |f| that is predicted at t.


def _derivatives(
    log_f: LogIntegrand, here: Placed, outputs: np.ndarray, h: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of log |f|, and minus its Hessian, in units of the steps h."""
    d = h.shape[-1]
    trials = log_f.place(here.t + stencil(d)[:, None, None] * h)
    return derivatives(np.where(trials.exact.all(-1), log_f.heights(trials, outputs), np.nan), d)


def _newton(
    log_f: LogIntegrand, here: Placed, outputs: np.ndarray, scales: np.ndarray, may: np.ndarray
) -> _Model:
    t, low, high, _ = here
    h = np.where(log_f.wide, _STEP * scales, _STEP_OF_RANGE * (high - low))
    h = (t + np.minimum(h, np.minimum(t - low, high - t) / 8)) - t
    gradient, precision = _derivatives(log_f, here, outputs, h)
    free, slopes = may.copy(), np.zeros(precision.shape)
    shifts, deviations = np.zeros((2, *t.shape))
    for j in reversed(range(t.shape[-1])):
        pivot, row = precision[..., j, j], precision[..., j, :j]
        shift, deviation = h[..., j] * gradient[..., j] / pivot, h[..., j] / np.sqrt(pivot)
        mean, margin = t[..., j] + shift, _OUTSIDE * deviation
        free[..., j] &= (low[..., j] - margin < mean) & (mean < high[..., j] + margin)
        free[..., j] &= deviation < high[..., j] - low[..., j]
        own = free[..., j]
        tilt = np.where(own[..., None], -row / pivot[..., None], 0)
        shifts[..., j], deviations[..., j] = np.where(own, shift, 0), np.where(own, deviation, 1)
        slopes[..., j, :j] = tilt * h[..., j, None] / h[..., :j]
        gradient[..., :j] += tilt * gradient[..., j, None]
        precision[..., :j, :j] += tilt[..., None] * row[..., None, :]
    new, means = t.copy(), t + shifts
    for j in range(t.shape[-1]):
        means[..., j] += (slopes[..., j, :] * (new - t)).sum(-1)
        margin = deviations[..., j] / 4  # The next differences need room.
        inner = np.clip(means[..., j], low[..., j] + margin, high[..., j] - margin)
        new[..., j] = np.where(free[..., j], inner, t[..., j])
    gain = ((shifts / deviations) ** 2 - ((new - means) / deviations) ** 2).sum(-1) / 2
    return _Model(new, free, means, deviations, slopes, gain)


def _agrees(found: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    return abs(found - predicted) < (1 - 1 / _SLACK) * np.maximum(abs(found), abs(predicted)) + 0.1


def axes(slopes: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Steps (d, ..., d) of a length in each coordinate, which the later ones follow."""
    d = lengths.shape[-1]
    steps = np.moveaxis(lengths[..., None] * np.eye(d), -1, 0).copy()
    for j in range(1, slopes.shape[-1]):
        steps[..., j] += (slopes[..., j, :j] * steps[..., :j]).sum(-1)
    return steps


def _holds(
    log_f: LogIntegrand, model: _Model, outputs: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Whether f falls as the paraboloid does along each of its axes, in both directions."""
    steps = axes(model.slopes, _REACH * model.deviations * model.free)
    trials = log_f.place(model.t + np.array([steps, -steps]))
    offsets = np.moveaxis((model.t - model.means) / model.deviations, -1, 0)
    predicted = -(_REACH**2) / 2 - _REACH * np.array([offsets, -offsets])
    agrees = _agrees(log_f.heights(trials, outputs) - level, predicted)
    return (agrees | ~trials.exact.all(-1) | ~np.moveaxis(model.free, -1, 0)).all((0, 1))


def with_laplace(log_f: LogIntegrand, modes: Modes) -> Modes:
    """The modes, with a better component for each that a paraboloid fits."""
    if log_f.limits.d <= MOST_SLOPED:
        with contextlib.suppress(Exhausted):
            return _with_laplace(log_f, modes)
    return modes


def _with_laplace(log_f: LogIntegrand, modes: Modes) -> Modes:
    factors, outputs, here = modes.factors, modes.outputs, log_f.place(modes.t)
    may = log_f.wide & (factors[..., SINGULAR] == 0)
    scales = factors[..., SCALE] * np.where(may, factors[..., TAIL_INDEX], 1)
    level = modes.heights
    sound = np.isfinite(level)
    for _ in range(_MOST_STEPS):
        model = _newton(log_f, here, outputs, scales, may)
        sound &= model.free.any(-1) & np.isfinite(model.gain)
        here = log_f.place(np.where(sound[..., None], model.t, modes.t))
        before, level = level, log_f.heights(here, outputs)
        sound &= _agrees(level - before, model.gain)
        if not (sound & (abs(model.gain) > _ARRIVED)).any():
            break
    if not sound.any():
        return modes
    sound &= (abs(model.gain) < 1) & _holds(log_f, model._replace(t=here.t), outputs, level)
    gaussian, factors = sound[..., None] & model.free, factors.copy()
    spreads = np.where(
        gaussian, model.deviations, np.where(log_f.wide, scales, here.high - here.low)
    )
    tilted = abs(model.slopes) * spreads[..., None, :] > _LEAST_TILT * spreads[..., None]
    factors[gaussian, CENTRE], factors[gaussian, FOLLOWS] = model.means[gaussian], 0
    factors[gaussian, SCALE] = (
        SCALE_OF_DEVIATION * model.deviations[gaussian] / factors[gaussian, TAIL_INDEX]
    )
    factors[gaussian, SLOPES:] = np.where(tilted, model.slopes, 0)[gaussian]
    factors[..., MODE] = t = np.where(sound[..., None], here.t, modes.t)
    logs = np.where(sound[..., None], np.fmax(log_f.logs(here), -np.inf), modes.logs)
    masses = np.fmax(logs + log_volumes(log_f, factors)[..., None], -np.inf)
    return Modes(t, outputs, factors, logs, masses, modes.lost, gaussian)
