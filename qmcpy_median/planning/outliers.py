"""A narrow feature that the planner has met by chance, and that the replicates might all miss.

The replicates know nothing of the planner's points. So if one of those had an unexpected value, and
its neighbours show no broad flank, the bound allows for a feature of that height until the
replicates are many enough to meet it. A value is unexpected if it is far outside the usual ranges,
or if it lies where a map takes f for constant and gives it few points.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..integrands.normal import probabilities, scores
from ..maps.mixture import Mixture
from ..rule.jumps import TIE
from ..rule.replicates import LEVELS
from ..surrogates.train import Train
from .branch import Branch
from .plan import surrogate_values

# Points nearer than this to a face are left out, since any function may be extreme there.
_NEAR_A_FACE = 2e-4
# In scores. The near ones tell a narrow peak from a broad one, and the far ones find a step's edge.
_NEIGHBOURS_AT = np.array([0.25, 0.35, 0.6, 1.2])
# A neighbour within this share of an outlier's height is level with it, or with the usual values,
# as on a step that lies on a slope.
_LEVEL = 1 / 8
# Outliers within this factor of each other, on one side, count as one feature. So a tall feature
# cannot hide a low one.
_ALIKE = 4.0
_AT_A_TIME = 3  # Features that are examined in a round, for eight evaluations each.
_MOST_KEPT = 2**19  # Coordinates and values of the first points, which maps are checked against.

_Evaluate = Callable[[np.ndarray], np.ndarray]


class _Outlier(NamedTuple):
    """A point of the cube, f there, and by how much that is unexpected: 0 unless it is narrow."""

    point: np.ndarray
    values: np.ndarray
    heights: np.ndarray
    is_step: bool = False


class _Features:
    """One outlier of each size and sign, from some usual ranges of shape (2, ranges, rows, 1)."""

    def __init__(self, usual: np.ndarray) -> None:
        self._usual = usual
        # A point, its values and its share.
        self._new: dict[tuple[float, bool], tuple[np.ndarray, np.ndarray, float]] = {}
        self.examined: dict[tuple[float, bool], _Outlier] = {}

    def beyond(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far values (rows, n) lie above the nearest range, and the width of that."""
        low, high = self._usual
        distances = values - np.clip(values, low, high)
        nearest, rows = abs(distances).argmin(0), np.arange(len(values))[:, None]
        return np.take_along_axis(distances, nearest[None], 0)[0], (high - low)[nearest, rows, 0]

    def add(self, u: np.ndarray, values: np.ndarray, sizes: np.ndarray, shares: np.ndarray) -> None:
        """Take outliers at points (n, d), with signed sizes, whose heights count by `shares`."""
        order = np.argsort(-abs(sizes), kind="stable")
        order = order[abs(u[order] - 0.5).max(1) < 0.5 - _NEAR_A_FACE]
        classes = np.floor(np.log(abs(sizes[order])) / np.log(_ALIKE))
        for first in np.unique(2 * classes + (sizes[order] > 0), return_index=True)[1]:
            k = order[first]
            if (key := (classes[first], sizes[k] > 0)) not in self.examined:
                self._new.setdefault(key, (u[k].copy(), values[:, k].copy(), shares[k]))

    def examine(self, evaluate: _Evaluate, rng: np.random.Generator) -> None:
        """Compare the largest new ones with neighbours on opposite sides."""
        for key in sorted(self._new)[-_AT_A_TIME:]:
            point, values, share = self._new.pop(key)
            self.examined[key] = _Outlier(point, values, 0 * values)
            z = scores(point)
            steps = _NEIGHBOURS_AT[:, None] * rng.choice([-1.0, 1.0], (len(_NEIGHBOURS_AT), len(z)))
            around = evaluate(probabilities(np.r_[z + steps, z - steps]))
            heights = abs(self.beyond(values[:, None])[0])
            ratios = abs(self.beyond(around)[0]) / heights
            is_peak = _on_both_sides(ratios < 0.5).any()
            is_low, is_level = ratios < _LEVEL, abs(ratios - 1) < _LEVEL
            if is_peak or (_on_both_sides(is_low | is_level) & is_low.any(1)).any():
                self.examined[key] = _Outlier(point, values, share * heights[:, 0], not is_peak)
                if not is_peak:  # Another feature on top of the step must stand out from it.
                    width = np.diff(self._usual[:, :1], axis=0)
                    new = values[:, None] + np.concatenate([-width, width])
                    self._usual = np.concatenate([self._usual, new], 1)


class Outliers:
    """Keeps values that are far outside the first batch's ranges, and each map's least expected."""

    def __init__(self) -> None:
        self._seen, self._room = 0, _MOST_KEPT
        self._far: _Features | None = None
        self._kept: list[tuple[np.ndarray, np.ndarray]] = []
        # Each map's features, and how many of the kept batches it has been checked against.
        self._of_maps: dict[Branch, tuple[_Features, int]] = {}
        self._allowed: dict[tuple[Branch, Train | None], np.ndarray | None] = {}

    def see(self, x: np.ndarray, values: np.ndarray, in_scores: bool) -> None:
        """Look at the values (rows, n) at points (n, d) of the cube, or at scores (d, n)."""
        self._far = self._far or _Features(_usual_ranges(values))
        self._seen += values.shape[1]
        if x.size + values.size <= self._room:
            self._room -= x.size + values.size
            self._kept.append((x.copy() if in_scores else scores(x.T), values.copy()))
        distances, widths = self._far.beyond(values)
        sizes = _largest(distances / (widths + 1e-12 * abs(values) + 1e-300))
        if len(found := np.flatnonzero(abs(sizes) > 0.5)):
            u = probabilities(x[:, found]).T if in_scores else x[found]
            self._far.add(u, values[:, found], _largest(distances[:, found]), np.ones(len(u)))

    def examine(
        self,
        branches: Iterable[Branch],
        tolerances: np.ndarray,
        evaluate: _Evaluate,
        rng: np.random.Generator,
    ) -> None:
        """Evaluate the neighbours of new outliers."""
        self._allowed, known, self._of_maps = {}, self._of_maps, {}
        if self._far is not None:
            self._far.examine(evaluate, rng)
        for branch in branches:
            if (map_ := branch.thinning_map) is None:
                continue
            centre = map_.centre[:, None]
            features, done = known.get(branch) or (_Features(np.tile(centre, (2, 1, 1, 1))), 0)
            self._of_maps[branch] = features, len(self._kept)
            if batches := self._kept[done:]:
                z, values = (np.concatenate(part, 1) for part in zip(*batches, strict=True))
                shares = map_.sparse_share(z)
                sizes = _largest((values - centre) / tolerances[:, None]) * shares
                k = abs(sizes) > 1
                features.add(probabilities(z[:, k]).T, values[:, k], sizes[k], shares[k])
            features.examine(evaluate, rng)

    def unseen(self, branch: Branch, train: Train | None) -> np.ndarray | None:
        """The mass that a plan must allow for, of shape (levels, rows), if it needs to."""
        if (branch, train) not in self._allowed:
            self._allowed[branch, train] = self._unseen_mass(branch, train)
        return self._allowed[branch, train]

    def _unseen_mass(self, branch: Branch, train: Train | None) -> np.ndarray | None:
        each, map_ = [np.zeros(len(branch.values))], branch.map
        if self._far is not None and not isinstance(map_, Mixture):  # Or they are its peak.
            for point, values, heights, is_step in self._far.examined.values():
                if map_ is None and train is not None and heights.any():  # It may have fitted them.
                    fitted = surrogate_values(train, branch.start, point[:, None])[:, 0]
                    heights = np.minimum(heights, abs(values - fitted))
                if not (is_step and branch.is_split):  # Or it is the one that is split.
                    each.append(heights)
        if branch in self._of_maps:
            each += [one.heights for one in self._of_maps[branch][0].examined.values()]
        heights = np.max(each, 0)
        n = 2.0 ** np.arange(LEVELS + 1)[:, None] * (map_.start if map_ and map_.start else 1.0)
        # Once the replicates have far more points than the planner had, they have met it too.
        return np.where(n < 64 * self._seen, TIE * heights / n, 0.0) if heights.any() else None


def _on_both_sides(flags: np.ndarray) -> np.ndarray:
    """For each row, whether all pairs of neighbours are flagged, but for one on another feature."""
    return np.asarray((~flags.reshape(len(flags), 2, -1).all(1)).sum(1) <= 1)


def _usual_ranges(values: np.ndarray) -> np.ndarray:
    """Of shape (2, 2, rows, 1): those on each side of a row's main step, or twice the same."""
    trim = values.shape[1] // 100
    ordered, rows = np.sort(values)[:, trim : values.shape[1] - trim], np.arange(len(values))
    k, low, high = np.diff(ordered).argmax(1), ordered[:, 0], ordered[:, -1]
    below, above = ordered[rows, k], ordered[rows, k + 1]
    has_step = above - below > (high - low) / 2
    ranges = [[low, np.where(has_step, above, low)], [np.where(has_step, below, high), high]]
    return np.array(ranges)[..., None]


def _largest(sizes: np.ndarray) -> np.ndarray:
    """Of each column, the entry with the largest modulus."""
    return np.asarray(sizes[abs(sizes).argmax(0), np.arange(sizes.shape[1])])
