"""A lump, and the channel that fits it: its centre, its scale, and how slowly it decays."""

from typing import NamedTuple

import numpy as np

from ..channels import CENTRE, FOLLOWS, HEAVINESS, POINTED, SCALE, TOP, fixed_factors
from ..curves import least_distance
from ..limits import limit_followed
from .climbing import BROAD, Tops
from .clues import Clues
from .terrain import NEGLIGIBLE, Placed, Terrain, least_step

_DEPTHS = np.array([3.5, 7, 11, 15, 19, 24, 32, 42])  # In log distance from the top.
# Mass that falls like a lower power of the distance needs a heavy channel. Nearer to 1 gives one
# to log t; lower leaves the run an infinite variance.
_SLOW = 0.8
_DIVERGENT = 0.005  # A lower power is left to the tail guard, which says that it diverges.
# How much heavier a channel's tail is than the lump's. Less is undone by factors like log t; more
# adds variance. A lone singular coordinate can afford the second, which makes its end smooth.
_MARGIN, _SMOOTHING_MARGIN = 1.25, 2.0
MOST_HEAVINESS = 16.0  # More would take points beyond the range of doubles.
_ROUNDED = 1.5  # The log mass by which the rounding of a top may delay its fall.
_SCALE_OF_WIDTH = 0.35  # Widths are 1.4 to 2.8 standard deviations, of which 0.6 is the best scale.
_LENGTH_OF_SCALE = 4.0  # A factor's density at its centre is 1 over this many scales.
_FLANK = 12.0  # Scales within which a bulge as wide as a lump is that lump's own.


class Lumps(NamedTuple):
    """Arrays with the axes (lump, member, ...).

    Attributes:
        t: The top, and `outputs` the output whose lump it is.
        factors: The numbers of a channel that fits it.
        logs: log |f| at the top for every output, and `masses` their log masses. Padding has −inf.
        lost: The log share of the mass that lies too near a singular anchor for doubles.
        bell: Flags the coordinates in which log |f| is about a parabola.
    """

    t: np.ndarray
    outputs: np.ndarray
    factors: np.ndarray
    logs: np.ndarray
    masses: np.ndarray
    lost: np.ndarray
    bell: np.ndarray

    def joined(self, other: "Lumps") -> "Lumps":
        return Lumps(*map(np.concatenate, zip(self, other, strict=True)))

    def chosen(self, order: np.ndarray) -> "Lumps":
        """For each member, the lumps with the indices (..., members)."""
        return Lumps(*(array[order, np.arange(array.shape[1])] for array in self))

    @property
    def totals(self) -> np.ndarray:
        """Each output's largest log mass, of shape (members, outputs)."""
        return self.masses.max(0)

    @property
    def importance(self) -> np.ndarray:
        """The log mass of each lump, against the largest of its output."""
        shares = np.take_along_axis(self.masses - self.totals, self.outputs[..., None], -1)
        return np.fmax(shares[..., 0], -np.inf)

    def largest(self, outputs: np.ndarray | int) -> "Lumps":
        """For outputs (..., members), the largest lump of each."""
        return self.chosen(self.masses.argmax(0)[np.arange(self.t.shape[1]), outputs])


def log_volumes(terrain: Terrain, factors: np.ndarray) -> np.ndarray:
    """A lump's log mass, less log |f| at its top."""
    return terrain.log_volumes(_LENGTH_OF_SCALE * factors[..., SCALE] * factors[..., HEAVINESS])


def _slowest_decay(masses: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """The least power at which log masses fall from 0, at depths where those are known."""
    masses, depths = (np.r_[np.zeros_like(array[:1]), array] for array in (masses, depths))
    falls, strides = -np.diff(masses, axis=0), np.diff(depths, axis=0)
    # A rise is another lump, which also props up the stretch before it.
    own = np.logical_and.accumulate(~(falls < -0.2))
    own[:-1] = own[1:]
    own &= (strides > 1) & (masses[1:] > NEGLIGIBLE)
    falls[0] += _ROUNDED
    # One slow stretch may only lead past another lump, or onto a background.
    rates = np.where(own, falls / strides, np.inf)
    return np.maximum(rates[:-1], rates[1:]).min(0)


def _decays(
    terrain: Terrain, top: Placed, outputs: np.ndarray, offsets: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """The decay of the mass in each coordinate, inwards and outwards: (2, lumps, members, d).

    Args:
        offsets: Of the top from the centre, and `lengths` the distance at which decay begins.
    """
    wide, level = np.flatnonzero(terrain.wide), terrain.heights(top, outputs)
    ways = [np.arange(len(terrain.wide)) == j for j in wide]
    ways += [terrain.wide] * (
        len(wide) > 1
    )  # A singular point, or a tail all round, shows only so.
    rates = np.full((2, *offsets.shape), np.inf)
    for way in ways:
        for side, sign in (0, 1), (1, 1), (1, -1):
            moving = way & ((offsets != 0) | bool(side))
            if not moving.any():
                continue
            wished = np.multiply.outer(np.exp(_DEPTHS if side else -_DEPTHS), sign * lengths)
            trials = terrain.moved(top, np.where(moving, wished - offsets, 0))
            # Where a limit or the digits of an anchor stop a trial short, it is no evidence.
            sound = (trials.exact & (abs(wished) > least_step(top.t)) | ~moving).all(-1)
            depths = np.multiply.outer(_DEPTHS, moving.sum(-1))
            masses = terrain.heights(trials, outputs) - level + (depths if side else -depths)
            rate = _slowest_decay(np.where(sound, masses, np.nan), depths)
            rates[side] = np.where(moving, np.minimum(rates[side], rate[..., None]), rates[side])
    return rates


def _out_of_reach(
    terrain: Terrain, top: Placed, outputs: np.ndarray, anchors: np.ndarray, pointed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log share of the mass within the last digit of singular anchors, and its least power."""
    lost, least = np.full(outputs.shape, -np.inf), np.full(outputs.shape, np.inf)
    offsets, level = top.t - anchors, terrain.heights(top, outputs) if pointed.any() else 0
    follows = terrain.anchors(top)[1]
    for j in np.flatnonzero(pointed.any((0, 1))):
        distances = np.multiply.outer([1e4, 100], least_step(anchors[..., j]))
        wished = np.array([top.t - limit_followed(follows, top.low, top.high)] * 2)
        wished[..., j] = (
            np.where(follows, 0, anchors)[..., j] + np.sign(offsets[..., j]) * distances
        )
        masses = terrain.heights(terrain.place(wished, follows), outputs) - level
        masses += np.log(distances / abs(offsets[..., j]))
        rate = np.where(pointed[..., j], (masses[0] - masses[1]) / np.log(100), np.nan)
        beyond = masses[1] + rate * np.log(least_distance(anchors[..., j]) / distances[1])
        lost, least = np.fmax(lost, np.where(rate < _SLOW, beyond, np.nan)), np.fmin(least, rate)
    return lost, least


def measured(terrain: Terrain, starts: Clues, tops: Tops) -> Lumps:
    """The lumps at the tops, each with a channel that is a product over the coordinates."""
    top = terrain.place(tops.t)
    anchors, follows = terrain.anchors(top)
    widths = np.maximum(tops.widths * abs(top.t - anchors), 8 * np.spacing(abs(top.t)))
    # A top midway between two anchors belongs to the one from which it was seen.
    own = ~terrain.dependent & (abs(top.t - starts.origins) < 2 * abs(top.t - anchors))
    anchors = np.where(own & (top.t != starts.origins), starts.origins, anchors)
    offsets = top.t - anchors
    broad = terrain.wide & (tops.widths > BROAD)
    scales = np.where(broad, abs(offsets), _SCALE_OF_WIDTH * widths)
    offsets, lengths = np.where(broad, offsets, 0), np.where(broad, offsets, widths)
    inward, outward = _decays(terrain, top, starts.outputs, offsets, lengths)
    slowest, pointed = np.maximum(np.minimum(inward, outward), _DIVERGENT), inward < _SLOW

    factors = fixed_factors(*top.t.shape)
    centres = np.where(broad, anchors, top.t)
    factors[..., CENTRE] = centres - limit_followed(follows, top.low, top.high)
    margin = np.where(pointed & (terrain.wide.sum() == 1), _SMOOTHING_MARGIN, _MARGIN)
    heaviness = np.where(slowest < _SLOW, np.minimum(margin / slowest, MOST_HEAVINESS), 1)
    factors[..., SCALE] = terrain.wide * np.where(pointed, scales, scales / heaviness)
    factors[..., HEAVINESS], factors[..., POINTED] = heaviness, pointed
    factors[..., FOLLOWS], factors[..., TOP] = follows, top.t
    lost, power = _out_of_reach(terrain, top, starts.outputs, anchors, pointed)
    # A climber that has run into its anchor has found no top.
    sunk = (abs(top.t - anchors) < 2 * least_step(anchors))[..., terrain.wide].any(-1)
    real = starts.real & (power > _DIVERGENT) & ~(sunk & broad.any(-1))
    logs = np.where(real[..., None], np.fmax(terrain.logs(top), -np.inf), -np.inf)
    masses = np.fmax(logs + log_volumes(terrain, factors)[..., None], -np.inf)
    return Lumps(top.t, starts.outputs, factors, logs, masses, lost, np.zeros_like(broad))


def _belongs_to(shoulders: Clues, lumps: Lumps) -> np.ndarray:
    """Flags the shoulders that are only a known lump, seen from its flank or from afar."""
    t, spans, known = shoulders.t, shoulders.spans, np.zeros(shoulders.real.shape, bool)
    for top, scales, output, importance in zip(
        lumps.t, lumps.factors[..., SCALE], lumps.outputs, lumps.importance, strict=True
    ):
        flank = abs(t - top) < np.minimum(_FLANK * scales, 2 * spans)
        flank &= _FLANK * spans > scales
        ratio = abs((top - shoulders.origins) / (t - shoulders.origins))
        afar = (abs(np.log(ratio)) < spans / abs(t - shoulders.origins)) & (scales < spans)
        same = (shoulders.outputs == output) & (importance > NEGLIGIBLE)
        known |= same & ((flank | afar) & (spans > 0)).any(-1)
    return known


def of_shoulders(terrain: Terrain, shoulders: Clues, lumps: Lumps) -> Lumps:
    """Shoulders as lumps, which are as wide as their output's largest in the other coordinates."""
    top = terrain.place(shoulders.t)
    follows, seen = terrain.anchors(top)[1], shoulders.spans > 0
    factors = fixed_factors(*top.t.shape)
    scales = lumps.largest(shoulders.outputs).factors[..., SCALE]
    factors[..., SCALE] = np.where(seen, shoulders.spans / 2, scales)
    factors[..., CENTRE] = top.t - limit_followed(follows, top.low, top.high)
    factors[..., TOP], factors[..., FOLLOWS] = top.t, follows
    own = shoulders.outputs[..., None] == np.arange(lumps.logs.shape[-1])
    real = shoulders.real & ~_belongs_to(shoulders, lumps)
    logs = np.where(own & real[..., None], shoulders.logs[..., None], -np.inf)
    masses = np.fmax(logs + log_volumes(terrain, factors)[..., None], -np.inf)
    lost = np.full(shoulders.real.shape, -np.inf)
    return Lumps(top.t, shoulders.outputs, factors, logs, masses, lost, np.zeros_like(seen))
