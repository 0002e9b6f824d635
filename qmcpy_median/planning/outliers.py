"""A narrow feature that the planner has met by chance, and that the replicates might all miss.

The replicates know nothing of the planner's points. So if one of those had an outlying value, and
its neighbours do not, the bound allows for a feature of that height until the replicates are many
enough to meet it.
"""

from collections.abc import Callable

import numpy as np

from ..integrands.normal import probabilities, scores
from ..maps.flow import log_normal
from ..maps.mixture import Mixture
from ..rule.replicates import LEVELS
from ..surrogates.train import Train
from .branch import Branch
from .plan import surrogate_values

# Points nearer than this to a face are left out, since any function may be extreme there.
_NEAR_A_FACE = 2e-4
# In scores. Nearer neighbours share a narrow peak; farther ones make a broad peak look narrow.
_NEIGHBOURS_AT = 0.3
# The height over n that is allowed for: 13 replicates all miss a feature of this probability over
# n in 1% of runs.
_MISSED = 0.35


class Outliers:
    """Keeps the value that lies farthest outside the usual range of the first batch."""

    def __init__(self) -> None:
        self._range: np.ndarray | None = None
        self._excess, self._point, self._values = 0.5, np.empty(0), np.empty(0)
        self._is_narrow: bool | None = False  # None until the neighbours have been evaluated.
        self._seen = 0
        self._allowed: dict[tuple[Branch, Train | None], np.ndarray | None] = {}

    def see(self, x: np.ndarray, values: np.ndarray, in_scores: bool) -> None:
        """Look at the values (rows, n) at points (n, d) of the cube, or at scores (d, n)."""
        if self._range is None:
            self._range = np.sort(values)[:, [len(x) // 100, -1 - len(x) // 100]].T[..., None]
        low, high = self._range
        self._seen += values.shape[1]
        excess = (np.maximum(low - values, values - high) / (high - low + 1e-300)).max(0)
        if len(found := np.flatnonzero(excess > self._excess)):
            u = probabilities(x[:, found]).T if in_scores else x[found]
            ordinary = excess[found] * (abs(u - 0.5).max(1) < 0.5 - _NEAR_A_FACE)
            if ordinary[k := ordinary.argmax()]:
                self._excess, self._point, self._values = ordinary[k], u[k], values[:, found[k]]
                self._is_narrow = None

    def examine(
        self, evaluate: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> None:
        """Evaluate the neighbours of a new outlier, on opposite sides."""
        if self._is_narrow is None:
            self._allowed = {}
            z, heights = scores(self._point), self._heights(self._values[:, None])
            steps = _NEIGHBOURS_AT * rng.choice([-1.0, 1.0], (3, len(z)))
            around = self._heights(evaluate(probabilities(np.r_[z + steps, z - steps])))
            if self._is_narrow is None:  # Or else a neighbour lies farther out still.
                self._is_narrow = bool(((around < heights / 2).all(1)).any())

    def _heights(self, values: np.ndarray) -> np.ndarray:
        assert self._range is not None
        return abs(values - np.clip(values, *self._range))

    def unseen(self, branch: Branch, train: Train | None) -> np.ndarray | None:
        """The mass that a plan must allow for, of shape (levels, rows), if it needs to."""
        if not self._is_narrow:
            return None
        if (branch, train) not in self._allowed:
            self._allowed[branch, train] = self._unseen(branch, train)
        return self._allowed[branch, train]

    def _unseen(self, branch: Branch, train: Train | None) -> np.ndarray | None:
        heights, n = self._heights(self._values[:, None])[:, 0], 2.0 ** np.arange(LEVELS + 1)
        if isinstance(branch.map, Mixture):
            z = scores(self._point[:, None])
            if (ratio := branch.map.log_densities(z)[1][0] - log_normal(z)[0]) > 0:
                return None  # It is the peak that the mixture is there for.
            n *= np.exp(ratio)
        elif branch.map is not None:
            n *= branch.map.start or 1.0  # It may lie on a side that gets only this share.
        elif train is not None:  # It may have fitted the feature.
            fitted = surrogate_values(train, branch.start, self._point[:, None])[:, 0]
            heights = np.minimum(heights, abs(self._values - fitted))
        # Once the replicates have far more points than the planner had, they have met it too.
        return np.where(n < 64 * self._seen, _MISSED / n, 0.0)[:, None] * heights
