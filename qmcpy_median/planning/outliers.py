"""A narrow feature that the planner has met by chance, and that the replicates might all miss.

The replicates know nothing of the planner's points. So if one of those had an unexpected value, and
its neighbours do not, the bound allows for a feature of that height until the replicates are many
enough to meet it. A value is unexpected if it is far outside the usual range, or if it lies where a
map takes f for constant and gives it few points.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..integrands.normal import probabilities, scores
from ..maps.mixture import Mixture
from ..maps.splitting import LineSplitting
from ..rule.jumps import TIE
from ..rule.replicates import LEVELS
from ..surrogates.train import Train
from .branch import Branch
from .plan import surrogate_values

# Points nearer than this to a face are left out, since any function may be extreme there.
_NEAR_A_FACE = 2e-4
# In scores. Nearer neighbours share a narrow peak; farther ones make a broad peak look narrow.
_NEIGHBOURS_AT = 0.3
_MOST_KEPT = 2**19  # Coordinates and values of the first points, which maps are checked against.

_Evaluate = Callable[[np.ndarray], np.ndarray]


class _Outlier(NamedTuple):
    """A point of the cube, f there, and by how much that is unexpected: 0 unless it is narrow."""

    point: np.ndarray
    values: np.ndarray
    heights: np.ndarray


class Outliers:
    """Keeps the value farthest outside the first batch's range, and each map's least expected."""

    def __init__(self) -> None:
        self._range: np.ndarray | None = None
        self._excess, self._seen, self._room = 0.5, 0, _MOST_KEPT
        self._new: tuple[np.ndarray, np.ndarray] | None = None  # Its neighbours are yet to be seen.
        self._farthest: _Outlier | None = None
        self._kept: list[tuple[np.ndarray, np.ndarray]] = []
        self._of_maps: dict[Branch, _Outlier] = {}
        self._allowed: dict[tuple[Branch, Train | None], np.ndarray | None] = {}

    def see(self, x: np.ndarray, values: np.ndarray, in_scores: bool) -> None:
        """Look at the values (rows, n) at points (n, d) of the cube, or at scores (d, n)."""
        if self._range is None:
            self._range = np.sort(values)[:, [len(x) // 100, -1 - len(x) // 100]].T[..., None]
        low, high = self._range
        self._seen += values.shape[1]
        if x.size + values.size <= self._room:
            self._room -= x.size + values.size
            self._kept.append((x.copy() if in_scores else scores(x.T), values.copy()))
        excess = (np.maximum(low - values, values - high) / (high - low + 1e-300)).max(0)
        if len(found := np.flatnonzero(excess > self._excess)):
            u = probabilities(x[:, found]).T if in_scores else x[found]
            ordinary = excess[found] * (abs(u - 0.5).max(1) < 0.5 - _NEAR_A_FACE)
            if ordinary[k := ordinary.argmax()]:
                self._excess, self._new = ordinary[k], (u[k], values[:, found[k]])

    def examine(
        self,
        branches: Iterable[Branch],
        tolerances: np.ndarray,
        evaluate: _Evaluate,
        rng: np.random.Generator,
    ) -> None:
        """Evaluate the neighbours of each new outlier."""
        self._allowed = {}
        if self._new is not None:
            assert self._range is not None
            new, self._new = self._new, None
            self._farthest = _examined(*new, self._range, evaluate, rng)
        for branch in branches:
            map_ = branch.map
            if not (self._kept and isinstance(map_, Mixture | LineSplitting) and map_.start):
                continue
            z, values = (np.concatenate(part, 1) for part in zip(*self._kept, strict=True))
            shares = map_.sparse_share(z) * (abs(z).max(0) < -scores(np.array([_NEAR_A_FACE])))
            sizes = (abs(values - map_.centre[:, None]) / tolerances[:, None]).max(0) * shares
            point, known = probabilities(z[:, k := sizes.argmax()]), self._of_maps.get(branch)
            if sizes[k] > 1 and not (known and np.array_equal(known.point, point)):
                usual = np.tile(map_.centre[:, None], (2, 1, 1))
                found = _examined(point, values[:, k], usual, evaluate, rng)
                self._of_maps[branch] = found._replace(heights=shares[k] * found.heights)

    def unseen(self, branch: Branch, train: Train | None) -> np.ndarray | None:
        """The mass that a plan must allow for, of shape (levels, rows), if it needs to."""
        if (branch, train) not in self._allowed:
            self._allowed[branch, train] = self._unseen(branch, train)
        return self._allowed[branch, train]

    def _unseen(self, branch: Branch, train: Train | None) -> np.ndarray | None:
        heights, map_ = np.zeros(len(branch.values)), branch.map
        if self._farthest is not None and not isinstance(map_, Mixture):  # Or it is the peak.
            point, values, heights = self._farthest
            if map_ is None and train is not None:  # It may have fitted the feature.
                fitted = surrogate_values(train, branch.start, point[:, None])[:, 0]
                heights = np.minimum(heights, abs(values - fitted))
        if branch in self._of_maps:
            heights = np.maximum(heights, self._of_maps[branch].heights)
        n = 2.0 ** np.arange(LEVELS + 1)[:, None] * (map_.start if map_ and map_.start else 1.0)
        # Once the replicates have far more points than the planner had, they have met it too.
        return np.where(n < 64 * self._seen, TIE * heights / n, 0.0) if heights.any() else None


def _examined(
    point: np.ndarray,
    values: np.ndarray,
    usual: np.ndarray,
    evaluate: _Evaluate,
    rng: np.random.Generator,
) -> _Outlier:
    """Compare a point with neighbours on opposite sides, given the usual range (2, rows, 1)."""
    z = scores(point)
    steps = _NEIGHBOURS_AT * rng.choice([-1.0, 1.0], (3, len(z)))
    around = np.c_[values, evaluate(probabilities(np.r_[z + steps, z - steps]))]
    heights = abs(around - np.clip(around, *usual))
    is_narrow = (heights[:, 1:] < heights[:, :1] / 2).all(1).any()
    return _Outlier(point, values, heights[:, 0] * is_narrow)
