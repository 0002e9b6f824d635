"""log |f| at any points of the domain, within a budget.

A batch of limits is surveyed in step. Its integrals are called *members*, and a point has the shape
(members, d). The *mass* at a point is |f| times the volume that the point stands for.
"""

import math
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...integrands.cube import CubeFunction
from ...spaces.limits.ranges import Limits, inside, limit_followed, with_valid_points
from ..evaluator import Evaluator, Exhausted

NEAREST, FARTHEST = 1e-40, 1e40  # The distances from a breakpoint between which the survey looks.
_OFF_BREAKPOINT = 1e-13  # The least distance from a breakpoint that its digits leave room for.
# In log mass below an output's largest mode: about the tightest tolerance that doubles allow.
NEGLIGIBLE = np.log(1e-13)
# So that memory does not limit the search, values are taken this many at a time, and only one
# output of each of so many groups is remembered. A group's outputs are truncated together.
NUMBERS_AT_A_TIME, MOST_GROUPS = 2**20, 64


class Placed(NamedTuple):
    """Points (..., members, d) in the domain, and the ends of each coordinate's range there.

    Attributes:
        exact: Flags the coordinates that did not have to be moved into their range.
    """

    t: np.ndarray
    low: np.ndarray
    high: np.ndarray
    exact: np.ndarray

    def at(self, index: Any) -> "Placed":
        return Placed(*(array[index] for array in self))

    @property
    def ranges(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(self.low[..., j], self.high[..., j]) for j in range(self.t.shape[-1])]


class LogValues(NamedTuple):
    """Points (n, members, d), and log |f| (n, members, groups) of the `outputs` that were kept."""

    t: np.ndarray
    logs: np.ndarray
    outputs: np.ndarray

    def of_outputs(self, numbers: np.ndarray) -> np.ndarray:
        """Numbers (members, outputs), in the shape of `logs`."""
        return numbers[np.arange(len(numbers))[:, None], self.outputs]


def least_step(origin: np.ndarray) -> np.ndarray:
    """The nearest that the survey comes to a breakpoint."""
    return np.maximum(_OFF_BREAKPOINT * abs(origin), NEAREST)


def _within(t: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    third = (high - low) / 3
    first = np.where(np.isfinite(low), low + np.fmin(least_step(low), third), -(FARTHEST**2))
    last = np.where(np.isfinite(high), high - np.fmin(least_step(high), third), FARTHEST**2)
    return inside(np.clip(t, first, last), low, high)


class LogIntegrand:
    """Places points, evaluates them within a budget, and remembers what it has seen.

    A *breakpoint* is a place from which distances are measured in a coordinate: 0, a finite limit,
    or one of the user's points.

    Attributes:
        wide: Flags the coordinates that are surveyed. The limits of the others are numbers.
        points: The user's, of shape (k, d).
        outputs: The number of f's values for one member, and `groups` slices of them.
        cut_short: Whether a step has lacked evaluations or memory.
    """

    def __init__(
        self,
        limits: Limits,
        wide: np.ndarray,
        points: np.ndarray,
        evaluator: Evaluator,
        function: CubeFunction,
        shape: tuple[int, ...],
    ) -> None:
        self.limits, self.wide, self.points = limits.exploring(), wide, points
        # f may be real near 0 and complex far away.
        self._evaluate = partial(evaluator.explore, function, np.zeros(shape, complex))
        self.evaluator, outputs = evaluator, math.prod(shape) // limits.members
        self.dependent = np.isnan(limits.numbers[:, 0]).any(0)
        ends = np.linspace(0, outputs, min(outputs, MOST_GROUPS) + 1).round().astype(int)
        self.outputs, self.groups = outputs, [slice(*pair) for pair in pairwise(ends)]
        self.cut_short, self._seen = False, list[LogValues]()
        self._largest = np.full((limits.members, outputs), -np.inf)

    def place(self, wished: np.ndarray, follows: np.ndarray | None = None) -> Placed:
        """Move points into the domain. Where `follows` is ±1, they are offsets from a limit."""
        return place(self.limits, wished, follows)

    def move(self, start: Placed, steps: np.ndarray) -> Placed:
        """Take steps (trials, ..., members, d). Distances from a dependent limit are kept."""
        if not self.dependent.any():
            return self.place(start.t + steps)
        follows = self.breakpoints(start)[1]
        return self.place(start.t - limit_followed(follows, start.low, start.high) + steps, follows)

    def pieces(self, count: int, points_in_each: int = 1) -> list[slice]:
        """Slices of `count` things, each with so few points that all their values fit in memory."""
        step = max(1, NUMBERS_AT_A_TIME // (points_in_each * self._largest.size))
        return [slice(first, first + step) for first in range(0, count, step)]

    def logs(
        self, placed: Placed, outputs: np.ndarray | None = None, signed: bool = False
    ) -> np.ndarray:
        """log |f| of shape (..., members, outputs), with NaN where f fails.

        With `outputs` (..., members), the last axis holds only that one for each point. If
        `signed`, they are the complex logarithms of f itself.
        """
        shape = placed.t.shape[:-1]
        flat = Placed(*(array.reshape(-1, *array.shape[-2:]) for array in placed))
        pieces = self.pieces(len(flat.t))
        if len(flat.t) + len(pieces) > self.evaluator.left:  # A single point may be given twice.
            self.cut_short = True
            raise Exhausted
        count = self.outputs if outputs is None else 1
        found = np.empty((*flat.t.shape[:2], count), complex if signed else float)
        for piece in pieces:
            logs = self._evaluate_logs(flat.at(piece), signed)
            if outputs is not None:
                chosen = np.broadcast_to(outputs, shape).reshape(found.shape)
                logs = np.take_along_axis(logs, chosen[piece], -1)
            found[piece] = logs
        return found.reshape(*shape, -1)

    def heights(self, placed: Placed, outputs: np.ndarray) -> np.ndarray:
        """log |f| of one output for each point, with −inf where f fails."""
        return np.fmax(self.logs(placed, outputs)[..., 0], -np.inf)

    def _evaluate_logs(self, placed: Placed, signed: bool) -> np.ndarray:
        t, valid = placed.t, (placed.low < placed.high).all(-1)
        values = self._evaluate(np.array(self.limits.reshape_points(with_valid_points(t, valid))))
        values = np.moveaxis(values.reshape(self.limits.members, -1, len(t)), -1, 0)
        logs = np.log(np.where(np.isfinite(values), abs(values), np.nan))
        logs[~valid] = -np.inf
        masses = logs
        if self.outputs > MOST_GROUPS:  # Outputs are compared by mass, since one may be singular.
            masses = logs + self.log_volumes(abs(t - self.breakpoints(placed)[0]))[..., None]
        self._largest = np.fmax(self._largest, np.fmax.reduce(masses))
        self._seen.append(self.condense(t, logs, self._largest))
        return logs + 1j * np.angle(np.where(logs > -np.inf, values, 1)) if signed else logs

    @property
    def always_zero(self) -> np.ndarray:
        """Flags the outputs (members, outputs) that have been 0, or failed, at every point."""
        return self._largest == -np.inf

    def condense(self, t: np.ndarray, logs: np.ndarray, scales: np.ndarray) -> LogValues:
        """The sample that keeps, of each group, a failure or else the largest of logs − scales."""
        outputs = np.arange(self.outputs)
        if self.outputs > MOST_GROUPS:
            relative = logs - np.nan_to_num(scales)
            chosen = [group.start + relative[..., group].argmax(-1) for group in self.groups]
            logs = np.take_along_axis(logs, outputs := np.stack(chosen, -1), -1)
        return LogValues(t, logs.astype(np.float32), np.broadcast_to(outputs, logs.shape))

    def seen(self) -> LogValues:
        """All points so far."""
        self._seen = [LogValues(*map(np.concatenate, zip(*self._seen, strict=True)))]
        return self._seen[0]

    def breakpoints(self, placed: Placed) -> tuple[np.ndarray, np.ndarray]:
        """The nearest breakpoints, with −1 or 1 for a dependent low or high limit, or else 0."""
        t, low, high, _ = placed
        breakpoints = np.where(t - low <= high - t, low, high)
        follows = np.where(t - low <= high - t, -1, 1) * self.dependent
        for fixed in (0.0, *self.points):
            nearer = abs(t - fixed) < abs(t - breakpoints)
            breakpoints, follows = np.where(nearer, fixed, breakpoints), follows * ~nearer
        return breakpoints, follows

    def log_volumes(self, lengths: np.ndarray) -> np.ndarray:
        """Of boxes with these lengths in the wide coordinates, which fill the others."""
        whole = abs(self.limits.numbers[1] - self.limits.numbers[0])
        return np.log(np.where(self.wide, lengths, whole)).sum(-1)

    def around(self, placed: Placed, mode: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The log volume that each point stands for, as seen from a mode."""
        room = np.minimum(placed.t - placed.low, placed.high - placed.t)
        return self.log_volumes(np.minimum(np.maximum(abs(placed.t - mode), scales), room))


def place(limits: Limits, wished: np.ndarray, follows: np.ndarray | None = None) -> Placed:
    """Move points into the domain, from the first coordinate to the last."""
    shape, wished = wished.shape, np.array(wished, float)
    low, high = limits.numbers.min(0), limits.numbers.max(0)
    t = _within(wished, low, high)
    low, high = np.broadcast_to(low, shape), np.broadcast_to(high, shape)
    if limits.dependent:
        low, high = low.copy(), high.copy()
    for j in limits.dependent:
        ends = limits.of(j, t.reshape(-1, *shape[-2:]))[:2]
        low[..., j], high[..., j] = (np.where(np.isnan(e), 0, e).reshape(shape[:-1]) for e in ends)
        if follows is not None:
            wished[..., j] += limit_followed(follows[..., j], low[..., j], high[..., j])
        t[..., j] = _within(wished[..., j], low[..., j], high[..., j])
    return Placed(t, low, high, t == wished)
