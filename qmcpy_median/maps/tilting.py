"""Importance sampling by exponential tilting of the normal scores, in a mixture of a few tilts.

A tilt θ multiplies the density by exp(θ · s), where s is each variable's *statistic*. That of a
continuous variable is its score, which the tilt shifts. A discrete variable's scores fall into
cells, one for each of its values, and its statistic is the cell's rank less the mean rank. So a
weight depends only on the value, and a sum of counts is tilted as Esscher's transform does it. The
weights are those of the balance heuristic, and the first tilt is 0, which bounds them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..integrands.normal import scores
from .base import within
from .flow import log_total, product
from .mixture import select_share
from .rotation import Rotation


class ScoreCells(NamedTuple):
    """One discrete coordinate: the scores at which its value changes, and a score in each cell."""

    edges: np.ndarray
    log_masses: np.ndarray
    middles: np.ndarray
    ranks: np.ndarray

    @classmethod
    def between(cls, edges: np.ndarray) -> "ScoreCells":
        low, high = np.r_[-np.inf, edges], np.r_[edges, np.inf]
        sign = np.where(high < -low, 1, -1)  # Each is measured in its own tail.
        masses = abs(special.ndtr(sign * high) - special.ndtr(sign * low)) + 1e-320
        nearest = np.clip(0, low, high)
        middles = (np.maximum(low, nearest - 1) + np.minimum(high, nearest + 1)) / 2
        ranks = np.arange(len(masses))
        return cls(edges, np.log(masses), middles, ranks - ranks @ masses)

    def tilted(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each θ, the cells' probabilities and the log of the normalizing constant."""
        logs = self.log_masses + theta[:, None] * self.ranks
        whole = np.logaddexp.reduce(logs, 1)
        return np.exp(logs - whole[:, None]), whole


@dataclass(frozen=True, eq=False)
class Tilting:
    """Attributes:
    tilts: Of shape (k, d), with their `shares` of the points.
    edges: For each discrete coordinate, those of its cells.
    """

    tilts: np.ndarray
    shares: np.ndarray
    edges: Mapping[int, np.ndarray]

    cost = 1

    @property
    def name(self) -> str:
        count = len(self.tilts) - 1
        return f"exponential tilting in {count} direction{'s' * (count != 1)}"

    @cached_property
    @np.errstate(all="ignore")
    def cells(self) -> dict[int, ScoreCells]:
        return {j: ScoreCells.between(edges) for j, edges in self.edges.items()}

    @cached_property
    def _tilted(self) -> tuple[dict[int, np.ndarray], np.ndarray]:
        """The cumulative probabilities of each coordinate's cells, and each tilt's constant."""
        constants, ends = self.tilts**2 / 2, {}
        for j, cells in self.cells.items():
            masses, constants[:, j] = cells.tilted(self.tilts[:, j])
            ends[j] = np.cumsum(masses, 1)[:, :-1]
        return ends, constants.sum(1)

    def statistics(self, z: np.ndarray) -> np.ndarray:
        """At scores (d, n)."""
        s = z.copy()
        for j, cells in self.cells.items():
            s[j] = cells.ranks[np.searchsorted(cells.edges, z[j], "right")]
        return s

    def log_densities(self, s: np.ndarray) -> np.ndarray:
        """Each tilt's density over the normal's, times its share, at some statistics."""
        return np.asarray(product(self.tilts, s) + (np.log(self.shares) - self._tilted[1])[:, None])

    def draw(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Scores (d, n) for points (n, d) of the cube, and their weights."""
        which, rest = select_share(x[:, 0], self.shares)
        u = np.concatenate([rest[None], x.T[1:]])
        z = scores(u)
        for k in np.unique(which).tolist():
            own, tilt = which == k, self.tilts[k]
            w = np.ascontiguousarray(z[:, own])
            if not self.edges and tilt.any():  # The first coordinate, which nets resolve best.
                w = Rotation.onto(tilt[:, None]).move(w)
            w += tilt[:, None]
            for j, ends in self._tilted[0].items():
                w[j] = self.cells[j].middles[np.searchsorted(ends[k], u[j, own])]
            z[:, own] = w
        return z, np.exp(-log_total(self.log_densities(self.statistics(z))))

    def arrays(self) -> dict[str, np.ndarray]:
        edges = {f"edges{j}": edges for j, edges in self.edges.items()}
        return {"tilts": self.tilts, "shares": self.shares} | edges

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Tilting":
        edges = {int(j): edges for j, edges in within(arrays, "edges").items()}
        return cls(arrays["tilts"], arrays["shares"], edges)
