"""A mode, and the component that fits it: its centre, its scale, and how slowly it decays."""

from typing import NamedTuple

import numpy as np

from ...spaces.limits.components import (
    CENTRE,
    FOLLOWS,
    MODE,
    SCALE,
    SINGULAR,
    TAIL_INDEX,
    default_factors,
)
from ...spaces.limits.families import least_distance
from ...spaces.limits.ranges import limit_followed
from .ascent import BROAD, Maxima
from .log_integrand import NEGLIGIBLE, LogIntegrand, Placed, least_step
from .starts import Starts

_DEPTHS = np.array([3.5, 7, 11, 15, 19, 24, 32, 42])  # Log distances at which a decay is measured.
# Mass that falls like a lower power of the distance needs a heavy-tailed component, or the run has
# an infinite variance. log t stays above it.
_SLOW = 0.8
_DIVERGENT = 0.005  # A lower power gets no component, so that the run warns of its heavy tail.
# A component's tail index over the mode's, with room for factors like log t. A lone singular
# coordinate can afford the second, which makes f smooth at its end, as e^−t/√t needs at 1e-8.
_MARGIN, _SMOOTHING_MARGIN = 1.25, 2.0
_MOST_TAIL_INDEX = 16.0  # More would take points beyond the range of doubles.
# The log mass by which a rounded maximum, such as a Lorentzian's, may fall short of its tail's
# power law.
_ROUNDED = 1.5
_SCALE_OF_WIDTH = 0.35  # Widths are 1.4 to 2.8 standard deviations, of which 0.6 is the best scale.


class Modes(NamedTuple):
    """Arrays with the axes (mode, member, ...).

    Attributes:
        t: The mode, and `outputs` the output that was ascended to it.
        factors: The numbers of a component that fits it.
        logs: log |f| there for every output, and `masses` their log masses. Padding has −inf.
        lost: The log share of the mass that lies too near a singular breakpoint for doubles.
        gaussian: Flags the coordinates in which log |f| is about a parabola.
    """

    t: np.ndarray
    outputs: np.ndarray
    factors: np.ndarray
    logs: np.ndarray
    masses: np.ndarray
    lost: np.ndarray
    gaussian: np.ndarray

    def joined(self, other: "Modes") -> "Modes":
        return Modes(*map(np.concatenate, zip(self, other, strict=True)))

    def select(self, order: np.ndarray) -> "Modes":
        """For each member, the modes with the indices (..., members)."""
        return Modes(*(array[order, np.arange(array.shape[1])] for array in self))

    @property
    def heights(self) -> np.ndarray:
        """log |f| at each mode, of its own output."""
        return np.take_along_axis(self.logs, self.outputs[..., None], -1)[..., 0]

    @property
    def totals(self) -> np.ndarray:
        """Each output's largest log mass, of shape (members, outputs)."""
        return self.masses.max(0)

    @property
    def importance(self) -> np.ndarray:
        """Each mode's log mass over an output's largest, for the output where that is highest."""
        return np.fmax.reduce(self.masses - self.totals, -1, initial=-np.inf)

    def largest(self, outputs: np.ndarray | int) -> "Modes":
        """For outputs (..., members), the largest mode of each."""
        return self.select(self.masses.argmax(0)[np.arange(self.t.shape[1]), outputs])


def log_volumes(log_f: LogIntegrand, factors: np.ndarray) -> np.ndarray:
    """A mode's log mass, less log |f| there."""
    # A factor's density at its centre is 1 / (4 · scale · tail index).
    return log_f.log_volumes(4 * factors[..., SCALE] * factors[..., TAIL_INDEX])


def _slowest_decay(masses: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """The least power at which log masses fall from 0, at depths where those are known."""
    masses, depths = (np.r_[np.zeros_like(array[:1]), array] for array in (masses, depths))
    falls, strides = -np.diff(masses, axis=0), np.diff(depths, axis=0)
    # A rise is another mode, which also slows the fall before it.
    own = np.logical_and.accumulate(~(falls < -0.2))
    own[:-1] = own[1:]
    own &= (strides > 1) & (masses[1:] > NEGLIGIBLE)
    falls[0] += _ROUNDED
    # One slow stretch may only lead past another mode, or onto a background.
    rates = np.where(own, falls / strides, np.inf)
    return np.maximum(rates[:-1], rates[1:]).min(0)


def _decays(
    log_f: LogIntegrand, here: Placed, outputs: np.ndarray, offsets: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """The decay of the mass in each coordinate, inwards and outwards: (2, modes, members, d).

    Args:
        offsets: Of the mode from the centre, and `lengths` the distance at which decay begins.
    """
    wide, level = np.flatnonzero(log_f.wide), log_f.heights(here, outputs)
    ways = [np.arange(len(log_f.wide)) == j for j in wide]
    ways += [log_f.wide] * (len(wide) > 1)  # A radial singularity or tail shows on a diagonal.
    rates = np.full((2, *offsets.shape), np.inf)
    for way in ways:
        for side, sign in (0, 1), (1, 1), (1, -1):
            moving = way & ((offsets != 0) | bool(side))
            if not moving.any():
                continue
            wished = np.multiply.outer(np.exp(_DEPTHS if side else -_DEPTHS), sign * lengths)
            trials = log_f.move(here, np.where(moving, wished - offsets, 0))
            # Where a limit or the digits of a breakpoint stop a trial short, it is no evidence.
            sound = (trials.exact & (abs(wished) > least_step(here.t)) | ~moving).all(-1)
            depths = np.multiply.outer(_DEPTHS, moving.sum(-1))
            masses = log_f.heights(trials, outputs) - level + (depths if side else -depths)
            rate = _slowest_decay(np.where(sound, masses, np.nan), depths)
            rates[side] = np.where(moving, np.minimum(rates[side], rate[..., None]), rates[side])
    return rates


def _out_of_reach(
    log_f: LogIntegrand,
    here: Placed,
    outputs: np.ndarray,
    breakpoints: np.ndarray,
    singular: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The log share of the mass within the last digit of a singular point, and its least power."""
    lost, least = np.full(outputs.shape, -np.inf), np.full(outputs.shape, np.inf)
    offsets, level = here.t - breakpoints, log_f.heights(here, outputs) if singular.any() else 0
    follows = log_f.breakpoints(here)[1]
    for j in np.flatnonzero(singular.any((0, 1))):
        distances = np.multiply.outer([1e4, 100], least_step(breakpoints[..., j]))
        wished = np.array([here.t - limit_followed(follows, here.low, here.high)] * 2)
        wished[..., j] = (
            np.where(follows, 0, breakpoints)[..., j] + np.sign(offsets[..., j]) * distances
        )
        masses = log_f.heights(log_f.place(wished, follows), outputs) - level
        masses += np.log(distances / abs(offsets[..., j]))
        rate = np.where(singular[..., j], (masses[0] - masses[1]) / np.log(100), np.nan)
        beyond = masses[1] + rate * np.log(least_distance(breakpoints[..., j]) / distances[1])
        lost, least = np.fmax(lost, np.where(rate < _SLOW, beyond, np.nan)), np.fmin(least, rate)
    return lost, least


def modes_at(log_f: LogIntegrand, starts: Starts, maxima: Maxima) -> Modes:
    """The modes at the maxima, each with a component that is a product over the coordinates."""
    here = log_f.place(maxima.t)
    breakpoints, follows = log_f.breakpoints(here)
    widths = np.maximum(maxima.widths * abs(here.t - breakpoints), 8 * np.spacing(abs(here.t)))
    offsets = here.t - breakpoints
    broad = log_f.wide & (maxima.widths > BROAD)
    scales = np.where(broad, abs(offsets), _SCALE_OF_WIDTH * widths)
    offsets, lengths = np.where(broad, offsets, 0), np.where(broad, offsets, widths)
    inward, outward = _decays(log_f, here, starts.outputs, offsets, lengths)
    slowest, singular = np.maximum(np.minimum(inward, outward), _DIVERGENT), inward < _SLOW

    factors = default_factors(*here.t.shape)
    centres = np.where(broad, breakpoints, here.t)
    factors[..., CENTRE] = centres - limit_followed(follows, here.low, here.high)
    margin = np.where(singular & (log_f.wide.sum() == 1), _SMOOTHING_MARGIN, _MARGIN)
    tail_index = np.where(slowest < _SLOW, np.minimum(margin / slowest, _MOST_TAIL_INDEX), 1)
    factors[..., SCALE] = log_f.wide * np.where(singular, scales, scales / tail_index)
    factors[..., TAIL_INDEX], factors[..., SINGULAR] = tail_index, singular
    factors[..., FOLLOWS], factors[..., MODE] = follows, here.t
    lost, power = _out_of_reach(log_f, here, starts.outputs, breakpoints, singular)
    # A mode that is as narrow as doubles allow is a pole, whose mass no point can reach.
    lost[(log_f.wide & (widths < 1e3 * np.spacing(abs(here.t)))).any(-1)] = 0
    # An ascent that has run into its breakpoint has found no maximum.
    at_breakpoint = (log_f.wide & (abs(here.t - breakpoints) < 2 * least_step(breakpoints))).any(-1)
    real = starts.real & (power > _DIVERGENT) & ~(at_breakpoint & broad.any(-1))
    logs = np.where(real[..., None], np.fmax(log_f.logs(here), -np.inf), -np.inf)
    masses = np.fmax(logs + log_volumes(log_f, factors)[..., None], -np.inf)
    return Modes(here.t, starts.outputs, factors, logs, masses, lost, np.zeros_like(broad))
