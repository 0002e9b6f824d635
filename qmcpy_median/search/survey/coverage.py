"""Which modes need an importance component of their own.

Each mode comes with a density p that was fitted to it. Another density q samples the mode well if
the weight p/q is nowhere large on it. So log(q/p) is taken in each coordinate at five quantiles of
p. The mode's *loss* under q is the sum, over the coordinates, of how far the least of those five
falls below _SUITS. q *covers* the mode if the loss is small.

Every component costs one evaluation a point. So modes get theirs greedily, the largest first, and
a mode that an earlier component covers gets none.
"""

from typing import NamedTuple

import numpy as np

from ...spaces.limits.components import default_factors, draw, log_densities
from .log_integrand import LogIntegrand
from .modes import Modes

# Densities are compared at these quantiles of the one fitted to a mode: its core, then its tails.
_QUANTILES = np.array([0.25, 0.75, 0.5, 0.02, 0.98])
# The log ratio to the fitted density that counts as no loss, in one coordinate. The default map
# reaches it on a standard Gaussian, which so needs no component.
_SUITS = np.log(0.4)
# The loss that is allowed in one dimension: for the largest mode, and for a faint one. The second
# leaves a mode one of a first level's 256 points.
_COVERS, _COVERS_FAINT = np.log(0.1), np.log(0.004)
# With this loss a mode counts in the error bound until enough points fall on it. A first level then
# has about six there.
_THIN = np.log(0.025)
# Besides one for each of the user's points. The densities cost their number squared.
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


def distinct(log_f: LogIntegrand, modes: Modes, wanted: np.ndarray) -> np.ndarray:
    """The indices (k, members) of wanted modes that do not cover each other, padded with −1."""
    nothing = np.full(wanted.shape, -np.inf), np.zeros(wanted.shape, bool)
    return Coverage(log_f, modes).cover(wanted, MOST_COMPONENTS, *nothing).order
