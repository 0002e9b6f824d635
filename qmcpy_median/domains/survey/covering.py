"""Which lumps need a channel: those that no other channel draws enough points on."""

from typing import NamedTuple

import numpy as np

from ..channels import CENTRE, POINTED, SCALE, SLOPES, TOP, draw, fixed_factors, log_densities
from .lumps import Lumps
from .terrain import Terrain

# A channel is compared with a lump's own at these quantiles of that, in its core and its tails.
_QUANTILES = np.array([0.25, 0.75, 0.5, 0.02, 0.98])
# A factor with this share of the density of the lump's own is as good. Higher would take unit
# Gaussians from the fixed map; lower lets small losses multiply over the coordinates.
_SUITS = np.log(0.4)
# The further loss that is allowed over all coordinates, on a line: for a lone lump, and for a faint
# one. Less adds channels, each of which costs evaluations; more leaves lumps that are met rarely.
_COVERS, _COVERS_FAINT = np.log(0.1), np.log(0.004)
_THIN = np.log(0.025)  # A further loss. Higher holds up runs that know a lump; lower risks a miss.


class Cover(NamedTuple):
    """Channels for some lumps, and how well they serve them all.

    Attributes:
        order: The lumps that get a channel, of shape (k, members), with −1 as padding.
        shares: For each lump, the best channel's log density in its core over that of its own.
        covered: Flags the lumps that a channel serves well enough.
    """

    order: np.ndarray
    shares: np.ndarray
    covered: np.ndarray


def _fractions(lumps: Lumps) -> np.ndarray:
    """Each lump's log share of its output's mass. Several climbers may have found the same."""
    centres, scales = lumps.factors[..., CENTRE], lumps.factors[..., SCALE]
    masses, totals = np.exp(lumps.importance), np.zeros(lumps.outputs.shape)
    for centre, scale, output, mass in zip(centres, scales, lumps.outputs, masses, strict=True):
        kin = (lumps.outputs == output) & (masses > 0)
        alike = abs(centres - centre) + abs(scales - scale) <= 2 * np.minimum(scales, scale)
        totals += kin * mass / np.maximum((kin & alike.all(-1)).sum(0), 1)
    return np.log(masses / np.maximum(totals, 1))


class Comparison:
    """Compares channels with the lumps' own."""

    def __init__(self, terrain: Terrain, lumps: Lumps) -> None:
        self._lumps, d = lumps, terrain.limits.d
        self.fixed, self.dimensions = fixed_factors(terrain.limits.members, d), terrain.wide.sum()
        own = np.tile(lumps.factors, (len(_QUANTILES), 1, 1, 1))
        u = np.repeat(_QUANTILES, len(lumps.t))[:, None] * np.ones(d)
        self._t, self._ranges, _ = draw(terrain.limits, own, u)
        self._own = self._logs(own)
        # A loss costs more in more dimensions, and less for a part of the mass.
        self._needs = np.maximum(
            _COVERS / self.dimensions + _fractions(lumps), _COVERS_FAINT / self.dimensions**0.5
        )

    def _logs(self, channel: np.ndarray) -> np.ndarray:
        logs = np.stack([*log_densities(channel, self._t, self._ranges)], -1)
        return logs.reshape(len(_QUANTILES), *self._lumps.t.shape)

    def _ratios(self, channel: np.ndarray) -> np.ndarray:
        """In each coordinate, the log ratio of the densities: (quantiles, lumps, members, d)."""
        return np.fmin(self._logs(channel) - self._own, 0)

    def judge(self, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A channel's `shares`, and which lumps it covers."""
        ratios = self._ratios(channel)
        losses = np.minimum(ratios.min(0) - _SUITS, 0).sum(-1)
        return ratios[:2].min(0).sum(-1), losses >= self._needs

    def thin(self, shares: np.ndarray) -> np.ndarray:
        """Flags the shares that may leave a lump unseen at the first level."""
        return shares < _THIN + self.dimensions * _SUITS

    def cover(
        self, wanted: np.ndarray, most: int, shares: np.ndarray, covered: np.ndarray
    ) -> Cover:
        """Give channels to the wanted lumps that are not yet covered, the most important first."""
        lumps, order = self._lumps, list[np.ndarray]()
        # Among equals, a lump that a paraboloid fits has the better channel.
        importance = lumps.importance + lumps.bell.mean(-1)
        while (waiting := wanted & ~covered).any() and len(order) < most:
            best, going = np.where(waiting, importance, -np.inf).argmax(0), waiting.any(0)
            order.append(np.where(going, best, -1))
            more, also = self.judge(lumps.chosen(best).factors)
            shares, covered = (
                np.where(going, np.maximum(shares, more), shares),
                covered | also & going,
            )
        return Cover(np.reshape(np.array(order, int), (-1, wanted.shape[1])), shares, covered)

    def simplified(self) -> np.ndarray:
        """The lumps' factors, with the uniform one in each finite range where that is as good."""
        factors = self._lumps.factors
        lengths = [np.broadcast_to(high - low, self._t.shape[:2]) for low, high in self._ranges]
        plain = np.isfinite(np.stack(lengths, -1)[: len(factors)])
        plain &= (self._ratios(self.fixed).min(0) >= _SUITS) & ~self._lumps.bell
        plain &= (factors[..., POINTED] == 0) & ~factors[..., SLOPES:].any(-1)
        simple = np.where(plain[..., None], self.fixed, factors)
        simple[..., TOP] = factors[..., TOP]
        return simple


def distinct(terrain: Terrain, lumps: Lumps, wanted: np.ndarray, most: int) -> np.ndarray:
    """The indices (k, members) of wanted lumps that do not cover each other, padded with −1."""
    nothing = np.full(wanted.shape, -np.inf), np.zeros(wanted.shape, bool)
    return Comparison(terrain, lumps).cover(wanted, most, *nothing).order
