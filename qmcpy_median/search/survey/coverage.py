"""Which modes need a component: those that no other component draws enough points on.

Each mode has a density that was fitted to it. Another density *covers* the mode if it is not far
below that one at five of its quantiles. The *loss* is the log of the ratio between the two, summed
over the coordinates. Modes get components greedily, the largest first, until all are covered.
"""

from typing import NamedTuple

import numpy as np

from ...spaces.limits.components import MODE, SINGULAR, SLOPES, default_factors, draw, log_densities
from .log_integrand import LogIntegrand
from .modes import Modes

# Densities are compared at these quantiles of the one fitted to a mode: its core, then its tails.
_QUANTILES = np.array([0.25, 0.75, 0.5, 0.02, 0.98])
# The log ratio to the fitted density that counts as no loss, in one coordinate. Higher would take
# standard Gaussians from the default map; lower lets small losses multiply over the coordinates.
_SUITS = np.log(0.4)
# The further loss that is allowed in one dimension: for the largest mode, and for a faint one. Less
# adds components, each of which costs evaluations; more leaves modes that are rarely sampled.
_COVERS, _COVERS_FAINT = np.log(0.1), np.log(0.004)
# With this further loss a mode counts in the error bound until enough points fall on it. Higher
# holds up runs that sample it well; lower risks a miss.
_THIN = np.log(0.025)
# Besides one for each of the user's points. Fewer leave modes without one; the densities cost
# their number squared.
MOST_COMPONENTS = 32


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


class Coverage:
    """Compares any component's density with that of the one fitted to each mode."""

    def __init__(self, log_f: LogIntegrand, modes: Modes) -> None:
        self._modes, d = modes, log_f.limits.d
        self.default, self.dimensions = default_factors(log_f.limits.members, d), log_f.wide.sum()
        own = np.tile(modes.factors, (len(_QUANTILES), 1, 1, 1))
        u = np.repeat(_QUANTILES, len(modes.t))[:, None] * np.ones(d)
        self._t, self._ranges, _ = draw(log_f.limits, own, u)
        self._own = self._logs(own)
        # A loss costs more in more dimensions, and less for a part of the mass.
        self._needs = np.maximum(
            _COVERS / self.dimensions + modes.importance, _COVERS_FAINT / self.dimensions**0.5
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
        importance = modes.importance
        while (waiting := wanted & ~covered).any() and len(order) < most:
            best, going = np.where(waiting, importance, -np.inf).argmax(0), waiting.any(0)
            order.append(np.where(going, best, -1))
            more, also = self.judge(modes.select(best).factors)
            shares, covered = (
                np.where(going, np.maximum(shares, more), shares),
                covered | also & going,
            )
        return Cover(np.reshape(np.array(order, int), (-1, wanted.shape[1])), shares, covered)

    def simplest_factors(self) -> np.ndarray:
        """The modes' factors, with the uniform one in each finite range where that is as good."""
        factors = self._modes.factors
        lengths = [np.broadcast_to(high - low, self._t.shape[:2]) for low, high in self._ranges]
        plain = np.isfinite(np.stack(lengths, -1)[: len(factors)])
        plain &= (self._ratios(self.default).min(0) >= _SUITS) & ~self._modes.gaussian
        plain &= (factors[..., SINGULAR] == 0) & ~factors[..., SLOPES:].any(-1)
        simple = np.where(plain[..., None], self.default, factors)
        simple[..., MODE] = factors[..., MODE]
        return simple


def distinct(log_f: LogIntegrand, modes: Modes, wanted: np.ndarray) -> np.ndarray:
    """The indices (k, members) of wanted modes that do not cover each other, padded with −1."""
    nothing = np.full(wanted.shape, -np.inf), np.zeros(wanted.shape, bool)
    return Coverage(log_f, modes).cover(wanted, MOST_COMPONENTS, *nothing).order
