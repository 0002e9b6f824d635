"""f as the survey sees it: the logarithm of its size, at any points of the domain."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..limits import Limits, inside, limit_followed, with_valid_points

NEAREST, FARTHEST = 1e-40, 1e40  # The distances from a breakpoint between which the survey looks.
_OFF_BREAKPOINT = 1e-13  # The least distance from a breakpoint that its digits leave room for.
# In log mass below an output's largest mode. Less adds components for what no tolerance can see;
# more leaves out what the tightest one needs.
NEGLIGIBLE = np.log(1e-13)


class OutOfEvaluations(Exception):
    """The survey has used up its evaluations."""


class Placed(NamedTuple):
    """Points (..., members, d) in the domain, and the ends of each coordinate's range there.

    Attributes:
        exact: Flags the coordinates that are where they were wished.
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


def least_step(breakpoint: np.ndarray) -> np.ndarray:
    return np.maximum(_OFF_BREAKPOINT * abs(breakpoint), NEAREST)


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
        left: The evaluations that remain.
    """

    def __init__(
        self,
        limits: Limits,
        wide: np.ndarray,
        points: np.ndarray,
        evaluate: Callable[[np.ndarray], np.ndarray],
        left: int,
    ) -> None:
        self.limits, self.wide, self.points = limits.exploring(), wide, points
        self._evaluate, self.left = evaluate, left
        self.dependent = np.isnan(limits.numbers[:, 0]).any(0)
        self._seen: list[tuple[np.ndarray, np.ndarray]] = []

    def place(self, wished: np.ndarray, follows: np.ndarray | None = None) -> Placed:
        """Move points into the domain. Where `follows` says so, they are offsets from a limit."""
        return place(self.limits, wished, follows)

    def moved(self, start: Placed, steps: np.ndarray) -> Placed:
        """Take steps (trials, ..., members, d). What lies beside a moving limit moves with it."""
        if not self.dependent.any():
            return self.place(start.t + steps)
        follows = self.breakpoints(start)[1]
        return self.place(start.t - limit_followed(follows, start.low, start.high) + steps, follows)

    def logs(self, placed: Placed) -> np.ndarray:
        """log |f| of shape (..., members, outputs), with NaN where f fails."""
        t = placed.t.reshape(-1, *placed.t.shape[-2:])
        # A function that squeezes its result, as SciPy's densities do, needs two points.
        if (count := max(len(t), 2)) > self.left:
            raise OutOfEvaluations
        self.left -= count
        live = (placed.low < placed.high).all(-1).reshape(t.shape[:2])
        given = np.broadcast_to(with_valid_points(t, live), (count, *t.shape[1:]))
        values = abs(self._evaluate(np.array(self.limits.shaped(given))))[..., : len(t)]
        values = np.moveaxis(values.reshape(self.limits.members, -1, len(t)), -1, 0)
        logs = np.log(np.where(values < np.inf, values, np.nan))
        logs[~live] = -np.inf
        self._seen.append((t, logs.astype(np.float32)))
        return logs.reshape(*placed.t.shape[:-1], -1)

    def heights(self, placed: Placed, outputs: np.ndarray) -> np.ndarray:
        """log |f| of one output for each point. A failure is low ground."""
        logs = self.logs(placed)
        chosen = np.broadcast_to(outputs, logs.shape[:-1])[..., None]
        return np.fmax(np.take_along_axis(logs, chosen, -1)[..., 0], -np.inf)

    def seen(self) -> tuple[np.ndarray, np.ndarray]:
        """All points so far, of shape (n, members, d), and their `logs`."""
        t, logs = map(np.concatenate, zip(*self._seen, strict=True))
        self._seen = [(t, logs)]
        return t, logs

    def breakpoints(self, placed: Placed) -> tuple[np.ndarray, np.ndarray]:
        """The nearest breakpoint in each coordinate, and which moving limit it is, if it is one."""
        t, low, high, _ = placed
        breakpoints = np.where(t - low <= high - t, low, high)
        follows = np.where(t - low <= high - t, -1, 1) * self.dependent
        for fixed in (0.0, *self.points):
            nearer = abs(t - fixed) < abs(t - breakpoints)
            breakpoints, follows = (
                np.where(nearer, fixed, breakpoints),
                np.where(nearer, 0, follows),
            )
        return breakpoints, follows

    def log_volumes(self, lengths: np.ndarray) -> np.ndarray:
        """Of boxes with these lengths in the wide coordinates, which fill the others."""
        whole = abs(self.limits.numbers[1] - self.limits.numbers[0])
        return np.log(np.where(self.wide, lengths, whole)).sum(-1)

    def around(self, placed: Placed, top: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The log volume that each point stands for, as seen from a mode."""
        room = np.minimum(placed.t - placed.low, placed.high - placed.t)
        return self.log_volumes(np.minimum(np.maximum(abs(placed.t - top), scales), room))


def place(limits: Limits, wished: np.ndarray, follows: np.ndarray | None = None) -> Placed:
    """See `LogIntegrand.place`."""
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
