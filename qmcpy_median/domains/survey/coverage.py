"""Which modes need a component: those that no other component draws enough points on."""

from typing import NamedTuple

import numpy as np

from ..components import CENTRE, SCALE, SINGULAR, SLOPES, TOP, default_factors, draw, log_densities
from .log_integrand import LogIntegrand
from .modes import Modes

# A component is compared with a mode's own at these quantiles of that, in its core and its tails.
_QUANTILES = np.array([0.25, 0.75, 0.5, 0.02, 0.98])
# A factor with this share of the density of the mode's own is as good. Higher would take unit
# Gaussians from the default map; lower lets small losses multiply over the coordinates.
_SUITS = np.log(0.4)
# The further loss that is allowed over all coordinates, on a line: for a lone mode, and for a faint
# one. Less adds components, each of which costs evaluations; more leaves modes that are met rarely.
_COVERS, _COVERS_FAINT = np.log(0.1), np.log(0.004)
_THIN = np.log(0.025)  # A further loss. Higher holds up runs that know a mode; lower risks a miss.


class Cover(NamedTuple):
    """Components for some modes, and how well they serve them all.

    Attributes:
        order: The modes that get a component, of shape (k, members), with −1 as padding.
        shares: For each mode, the best component's log density in its core over that of its own.
        covered: Flags the modes that a component serves well enough.
    """

    order: np.ndarray
    shares: np.ndarray
    covered: np.ndarray


def _fractions(modes: Modes) -> np.ndarray:
    """Each mode's log share of its output's mass. Several ascents may have found the same."""
    centres, scales = modes.factors[..., CENTRE], modes.factors[..., SCALE]
    masses, totals = np.exp(modes.importance), np.zeros(modes.outputs.shape)
    for centre, scale, output, mass in zip(centres, scales, modes.outputs, masses, strict=True):
        kin = (modes.outputs == output) & (masses > 0)
        alike = abs(centres - centre) + abs(scales - scale) <= 2 * np.minimum(scales, scale)
        totals += kin * mass / np.maximum((kin & alike.all(-1)).sum(0), 1)
    return np.log(masses / np.maximum(totals, 1))


class Comparison:
    """Compares components with the modes' own."""

    def __init__(self, log_f: LogIntegrand, modes: Modes) -> None:
        self._modes, d = modes, log_f.limits.d
        self.fixed, self.dimensions = default_factors(log_f.limits.members, d), log_f.wide.sum()
        own = np.tile(modes.factors, (len(_QUANTILES), 1, 1, 1))
        u = np.repeat(_QUANTILES, len(modes.t))[:, None] * np.ones(d)
        self._t, self._ranges, _ = draw(log_f.limits, own, u)
        self._own = self._logs(own)
        # A loss costs more in more dimensions, and less for a part of the mass.
        self._needs = np.maximum(
            _COVERS / self.dimensions + _fractions(modes), _COVERS_FAINT / self.dimensions**0.5
        )

    def _logs(self, component: np.ndarray) -> np.ndarray:
        logs = np.stack([*log_densities(component, self._t, self._ranges)], -1)
        return logs.reshape(len(_QUANTILES), *self._modes.t.shape)

    def _ratios(self, component: np.ndarray) -> np.ndarray:
        """In each coordinate, the log ratio of the densities: (quantiles, modes, members, d)."""
        return np.fmin(self._logs(component) - self._own, 0)

    def judge(self, component: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A component's `shares`, and which modes it covers."""
        ratios = self._ratios(component)
        losses = np.minimum(ratios.min(0) - _SUITS, 0).sum(-1)
        return ratios[:2].min(0).sum(-1), losses >= self._needs

    def thin(self, shares: np.ndarray) -> np.ndarray:
        """Flags the shares that may leave a mode unseen at the first level."""
        return shares < _THIN + self.dimensions * _SUITS

    def cover(
        self, wanted: np.ndarray, most: int, shares: np.ndarray, covered: np.ndarray
    ) -> Cover:
        """Give components to the wanted modes that are not yet covered, the largest first."""
        modes, order = self._modes, list[np.ndarray]()
        # Among equals, a mode that a paraboloid fits has the better component.
        importance = modes.importance + modes.gaussian.mean(-1)
        while (waiting := wanted & ~covered).any() and len(order) < most:
            best, going = np.where(waiting, importance, -np.inf).argmax(0), waiting.any(0)
            order.append(np.where(going, best, -1))
            more, also = self.judge(modes.chosen(best).factors)
            shares, covered = (
                np.where(going, np.maximum(shares, more), shares),
                covered | also & going,
            )
        return Cover(np.reshape(np.array(order, int), (-1, wanted.shape[1])), shares, covered)

    def simplified(self) -> np.ndarray:
        """The modes' factors, with the uniform one in each finite range where that is as good."""
        factors = self._modes.factors
        lengths = [np.broadcast_to(high - low, self._t.shape[:2]) for low, high in self._ranges]
        plain = np.isfinite(np.stack(lengths, -1)[: len(factors)])
        plain &= (self._ratios(self.fixed).min(0) >= _SUITS) & ~self._modes.gaussian
        plain &= (factors[..., SINGULAR] == 0) & ~factors[..., SLOPES:].any(-1)
        simple = np.where(plain[..., None], self.fixed, factors)
        simple[..., TOP] = factors[..., TOP]
        return simple


def distinct(log_f: LogIntegrand, modes: Modes, wanted: np.ndarray, most: int) -> np.ndarray:
    """The indices (k, members) of wanted modes that do not cover each other, padded with −1."""
    nothing = np.full(wanted.shape, -np.inf), np.zeros(wanted.shape, bool)
    return Comparison(log_f, modes).cover(wanted, most, *nothing).order
