"""Fitting a tensor train by cross approximation (Oseledets and Tyrtyshnikov, 2010).

Core j holds f where the earlier coordinates are one of its *heads*, coordinate j is one of its
nodes, and the later ones are one of its *tails*. The row of f is a last coordinate, whose nodes
are the rows. A step adds nodes to some cores, or raises the rank between two: it adds a tail, and
makes a head of the entry that the other tails predict worst. No value is evaluated twice.

A head that was chosen early may represent the later entries poorly, and the fit then magnifies the
errors of the cores that follow. So an entry of high leverage becomes a head too, without a tail, as
in the rectangular maximum volume method of Mikhalev and Oseledets (2018).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from .bases import Warp, axis_of, interpolation
from .train import Train

Evaluate = Callable[[np.ndarray], np.ndarray]

# A lognormal diffusion reaches it. The surrogate is then about as slow as a cheap f.
_MOST_RANK = 24
# A step takes every move that promises this share of the best one's gain for an evaluation, so that
# f gets few calls.
_SHARE = 0.03
# One tail may happen to be predicted well, so an error estimate falls by at most this a step.
_FASTEST_FALL = 0.02
# The share of a squared error that is taken to remain once a rank has been added for it, so that
# one more rank is tested.
_NEXT_RANK = 0.3
# An entry becomes a head if it alone multiplies a squared error by this, and a step looks for such
# entries so many times. Without them the fit of an Asian option stalls for some seeds.
_MOST_LEVERAGE, _LEVERAGE_PASSES = 4.0, 2
_STEP_NUMBERS = 2**21  # The most coordinates in one step's points, which bounds the memory.
_ROUNDING = 1e-27  # A squared error below this share of the squared values is noise.


@dataclass
class _Core:
    """`heads` and `tails` are whole points, of which only their own part is read."""

    warp: Warp | None  # None for the rows.
    heads: np.ndarray
    tails: np.ndarray
    values: np.ndarray  # (heads, nodes, tails)
    pivots: list[tuple[int, int]]  # The head and node behind each of the next core's heads.
    rank_error: float = np.inf  # Squared, as is the next.
    degree_error: float = 0.0
    doubted: float = 0.0  # The least degree error, until nodes are added.

    @property
    def can_grow(self) -> bool:
        heads, count, tails = self.values.shape
        return tails < min(_MOST_RANK, heads * count)

    def nodes(self, count: int | None = None) -> np.ndarray:
        count = count or self.values.shape[1]
        return np.arange(count) if self.warp is None else axis_of(self.warp).nodes[:count]

    def to_coefficients(self) -> np.ndarray:
        count = self.values.shape[1]
        return np.eye(count) if self.warp is None else interpolation(self.warp, count)

    def extend(self, values: np.ndarray, axis: int) -> None:
        self.values = np.concatenate([self.values, values], axis)
        self._forget()

    def add_pivot(self, head: int, node: int) -> None:
        self.pivots.append((head, node))
        self._forget()

    def _forget(self) -> None:
        for stale in ("interpolant", "coefficients", "leverages"):
            vars(self).pop(stale, None)

    def at_pivots(self, values: np.ndarray) -> np.ndarray:
        return values[tuple(zip(*self.pivots, strict=True))]

    @cached_property
    def interpolant(self) -> np.ndarray:
        """(heads, nodes, pivots): the least weights that give each entry from the pivots."""
        if self.warp is None:
            return self.values
        flat, known = self.values.reshape(-1, len(self.tails)), self.at_pivots(self.values)
        if len(self.pivots) == len(self.tails):
            weights = np.linalg.solve(known.T, flat.T)
        else:
            orthogonal, triangle = np.linalg.qr(known)
            weights = orthogonal @ np.linalg.solve(triangle.T, flat.T)
        return weights.T.reshape(*self.values.shape[:2], -1)

    @cached_property
    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the interpolant, and of the values."""
        matrix = self.to_coefficients()
        return matrix @ self.interpolant, matrix @ self.values

    @cached_property
    def leverages(self) -> np.ndarray | None:
        """(heads, nodes): how each entry multiplies the pivots' squared errors, if any is high."""
        found = (self.interpolant**2).sum(2) * (self.to_coefficients() ** 2).sum(0)
        for pivot in self.pivots:
            found[pivot] = 0
        return found if found.max() > _MOST_LEVERAGE else None


class Cross:
    """A fit that can be refined for as long as evaluations are granted.

    Attributes:
        spent: Its evaluations, and `moves` the cores that its steps have handled.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        warps: Sequence[Warp],
        counts: np.ndarray,
        start: np.ndarray,
        scales: np.ndarray,
    ) -> None:
        """Fit rank 1.

        Args:
            evaluate: Maps points (n, d) to values (rows, n).
            counts: The first number of nodes in each coordinate.
            start: A point, made of nodes, at which f is not small.
            scales: The size of an error that matters, in each row.
        """
        self._evaluate, self._scales = evaluate, scales
        self.spent, self.moves = 1, 0
        first = evaluate(start[None])[:, 0] / scales
        point = np.append(start, abs(first).argmax())[None]
        self._cores = []
        for j, (warp, count) in enumerate(zip(warps, counts, strict=True)):
            pivot = int(abs(axis_of(warp).nodes[:count] - start[j]).argmin())
            self._cores.append(_Core(warp, point, point, np.empty((1, count, 0)), [(0, pivot)]))
        blocks = [(j, point, core.nodes(), point) for j, core in enumerate(self._cores)]
        for core, values in zip(self._cores, self._fetch(blocks), strict=True):
            core.values = values
        self._cores.append(_Core(None, point, point, first.reshape(1, -1, 1), [], 0.0))
        if len(first) == 1:
            self._cores[-2].rank_error = 0.0
        self._measure()

    @property
    def error(self) -> float:
        """An estimate of the root mean square error, in units of the scales."""
        return float(np.sqrt(sum(core.rank_error + core.degree_error for core in self._cores)))

    def train(self, cut: float, offset: float = 0.0) -> Train:
        """The fit so far. `cut` is an error, in units of the scales, that may be added."""
        warps = [core.warp for core in self._cores if core.warp is not None]
        cores = _plus(self._coefficients, offset / self._scales) if offset else self._coefficients
        if not all(np.isfinite(np.vdot(core, core)) for core in cores):
            raise np.linalg.LinAlgError("The fit has overflowed.")
        return Train.of(warps, cores, self._scales, cut)

    def refine(self, budget: int, target: float, anchors: Callable[[int], np.ndarray]) -> None:
        """Take steps until about `budget` evaluations are spent, or the error is below `target`.

        Args:
            anchors: Gives points, each followed by a row: (count, d + 1). Tails are taken from
                them, so they are best where the fit is poor.
        """
        stop = self.spent + budget
        while self.spent < stop and self.error > target:
            gains, costs = self._gains()
            if not gains.max() > 0:
                return
            least = _SHARE * gains[np.isfinite(gains)].max()
            order = np.argsort(-gains, None, kind="stable")
            before = np.empty(costs.shape)
            before.flat[order] = np.cumsum(costs.flat[order]) - costs.flat[order]
            most = min(max(stop - self.spent, budget / 2), _STEP_NUMBERS / len(self._cores))
            chosen = (gains >= least) & (gains > 0) & (before < most)
            self._add_nodes(np.flatnonzero(chosen[0]))
            self._raise_ranks(np.flatnonzero(chosen[1]), anchors, least)
            self._measure()
            for _ in range(_LEVERAGE_PASSES):
                if pivots := self._high_leverage():
                    self._add_heads(pivots)
                    self._measure()
                else:
                    break

    def doubt(self, measured: float) -> None:
        """Raise the estimates of the error, since random points have shown this much.

        A rank's test sees only the heads and the one tail that it has, so it can pass too early.
        """
        share, shortfall = measured**2 / len(self._cores), (measured / (self.error or 1)) ** 2
        for core in self._cores:
            core.degree_error = core.doubted = min(share, shortfall * core.degree_error)
        for core in self._with_ranks:
            core.rank_error = max(core.rank_error, share)

    @property
    def _with_ranks(self) -> list[_Core]:
        """The cores whose rank to the next can exceed 1."""
        return self._cores[: -1 if len(self._scales) > 1 else -2]

    def _gains(self) -> tuple[np.ndarray, np.ndarray]:
        """The squared error that an evaluation removes, and the evaluations that a move takes.

        Both have the axes (move, core), where the moves are to add nodes and to raise the rank.
        """
        errors, costs = np.zeros((2, len(self._cores))), np.ones((2, len(self._cores)))
        for j, core in enumerate(self._cores[:-1]):
            heads, count, tails = core.values.shape
            errors[:, j] = core.degree_error, core.rank_error if core.can_grow else 0.0
            costs[:, j] = _more_nodes(count) * heads * tails, self._rank_cost(j)
        return errors / costs, costs

    def _rank_cost(self, j: int) -> int:
        heads, count, _ = self._cores[j].values.shape
        return heads * count + self._cores[j + 1].values[0].size

    def _fetch(
        self, blocks: list[tuple[int, np.ndarray, np.ndarray, np.ndarray]]
    ) -> list[np.ndarray]:
        """The values for each block of (core, heads, nodes, tails), from one call."""
        if not blocks:
            return []
        d, grids = blocks[0][1].shape[1] - 1, []
        for j, heads, nodes, tails in blocks:
            grid = np.empty((len(heads), len(nodes), len(tails), d + 1))
            grid[..., j + 1 :], grid[..., :j] = tails[:, j + 1 :], heads[:, None, None, :j]
            grid[..., j] = nodes[:, None]
            grids.append(grid)
        points = np.concatenate([grid.reshape(-1, d + 1) for grid in grids])
        # One evaluation gives every row, so a run of equal points takes one.
        new = np.append(True, (points[1:, :d] != points[:-1, :d]).any(1))
        self.spent += int(new.sum())
        rows = points[:, d].astype(int)
        values = self._evaluate(points[new, :d])[rows, np.cumsum(new) - 1] / self._scales[rows]
        edges = pairwise(accumulate((grid.size // (d + 1) for grid in grids), initial=0))
        return [values[a:b].reshape(g.shape[:-1]) for (a, b), g in zip(edges, grids, strict=True)]

    def _add_nodes(self, chosen: np.ndarray) -> None:
        blocks = []
        for j in chosen:
            core = self._cores[j]
            count = core.values.shape[1]
            blocks.append(
                (j, core.heads, core.nodes(count + _more_nodes(count))[count:], core.tails)
            )
        for j, values in zip(chosen, self._fetch(blocks), strict=True):
            self._cores[j].extend(values, 1)
            self._cores[j].doubted = 0.0

    def _raise_ranks(
        self, chosen: np.ndarray, anchors: Callable[[int], np.ndarray], least_gain: float
    ) -> None:
        cores, rows = self._cores, len(self._scales)
        tails = anchors(len(chosen))[:, None]
        blocks = [
            (j, cores[j].heads, cores[j].nodes(), t) for j, t in zip(chosen, tails, strict=True)
        ]
        pivots = {}
        for j, tail, column in zip(chosen, tails, self._fetch(blocks), strict=True):
            core, column = cores[j], column[..., 0]
            residual = column - core.interpolant @ core.at_pivots(column)
            to_coefficients, gram = core.to_coefficients(), self._grams[j]
            error = _squared_norm(residual @ to_coefficients.T, gram)
            noise = _ROUNDING * _squared_norm(column @ to_coefficients.T, gram)
            error *= error > noise
            remembered = _FASTEST_FALL * core.rank_error if core.rank_error < np.inf else 0.0
            # An exact prediction ends the tests, unless f was 0 there or has other rows.
            core.rank_error = max(error, remembered * (error > 0 or noise == 0 or rows > 1))
            if error > 0.1 * least_gain * self._rank_cost(j):
                weights = np.outer(np.diag(gram), (to_coefficients**2).sum(0))
                pivots[j] = divmod(int((residual**2 * weights).argmax()), column.shape[1])
                if pivots[j] in core.pivots and len(core.pivots) > len(core.tails):
                    del pivots[j]
                core.tails = np.concatenate([core.tails, tail])
                core.extend(column[..., None], 2)
                core.rank_error *= _NEXT_RANK
        self._add_heads(pivots)

    def _high_leverage(self) -> dict[int, tuple[int, int]]:
        """For each core that has one, the head and node that magnify the pivots' errors most."""
        found = {}
        for j, core in enumerate(self._with_ranks):
            if core.leverages is None:
                continue
            heads = np.diag(self._grams[j])  # Scaled, so that no core answers for an earlier one.
            leverages = core.leverages * heads[:, None] / max(heads.sum(), 1)
            if leverages.max() > _MOST_LEVERAGE:
                found[j] = divmod(int(leverages.argmax()), leverages.shape[1])
        return found

    def _add_heads(self, pivots: dict[int, tuple[int, int]]) -> None:
        """Make a head of the next core from a head and a node of each of these."""
        cores, blocks = self._cores, []
        for j, (head, node) in pivots.items():
            point = cores[j].heads[head, None].copy()
            point[0, j] = cores[j].nodes()[node]
            cores[j].add_pivot(head, node)
            blocks.append((j + 1, point, cores[j + 1].nodes(), cores[j + 1].tails))
        for (j, point, *_), values in zip(blocks, self._fetch(blocks), strict=True):
            cores[j].heads = np.concatenate([cores[j].heads, point])
            cores[j].extend(values, 0)

    def _measure(self) -> None:
        """Find the coefficients, the inner products of each core's heads, and the degree errors."""
        self._coefficients, self._grams, gram = [], [], np.ones((1, 1))
        self.moves += len(self._cores)
        for core in self._cores:
            (coefficients, own), (heads, count, tails) = core.coefficients, core.values.shape
            self._grams.append(gram)
            self._coefficients.append(coefficients)
            if core.warp is None:
                return
            weighted = (gram @ own.reshape(heads, -1)).reshape(own.shape)
            power = np.einsum("hnt,hnt->n", own, weighted) / tails
            has_room = count < axis_of(core.warp).most
            core.degree_error = max(_beyond(power.tolist()), core.doubted) * has_room
            weighted = gram @ coefficients.reshape(heads, -1)
            rank = len(core.pivots)
            gram = coefficients.reshape(-1, rank).T @ weighted.reshape(-1, rank)


def _plus(cores: list[np.ndarray], constants: np.ndarray) -> list[np.ndarray]:
    """Cores of one rank more, which add a constant to each row."""
    wider = [
        np.pad(core, [(int(j > 0), 0), (0, 0), (int(j < len(cores) - 1), 0)])
        for j, core in enumerate(cores)
    ]
    for core in wider[:-1]:
        core[0, 0, 0] = 1
    wider[-1][0, :, 0] = constants
    return wider


def _more_nodes(count: int) -> int:
    """The nodes that a move adds. Many nodes mean slow convergence, and so longer strides."""
    return 1 + count // (6 if count < 16 else 3)


def _squared_norm(coefficients: np.ndarray, gram: np.ndarray) -> float:
    return float(np.vdot(coefficients, gram @ coefficients))


def _beyond(power: list[float]) -> float:
    """The squared size of the terms that follow these. Pairs allow for even and odd functions."""
    if len(power) < 4:
        left = power[-1] + power[-2] * 0.01
    else:
        last, before = sum(power[-2:]), sum(power[-4:-2])
        left = last * min(1.0, max(last / (before + 1e-300), 1e-3))
    return left if left > _ROUNDING * sum(power) else 0.0
