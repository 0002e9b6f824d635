"""Truncating a tail in which f is negligible and then fails, as inf · 0 does.

Each output gets a box round all points at which it matters. The box grows by one factor on all
sides, as far as it can without holding a failure, and keeps the sides that shut one out. A
failure among the mass is left to raise.
"""

import contextlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...integrands.cube import Wrapper
from ...spaces.limits.components import SCALE
from ..evaluator import Exhausted
from .log_integrand import NEGLIGIBLE, LogIntegrand, Placed
from .modes import Modes

_FACE_POINTS = 256  # On the faces of a box, to meet a ridge that crosses one.
_MOST_TRIES = 12  # In each, the box gives up half of its growth on a logarithmic scale.
_BEYOND = 10.0  # The mass beyond a face, over the most that was seen there for a factor e.


class Truncation(NamedTuple):
    """Where f is taken to be 0.

    Attributes:
        boxes: The ends of each output's box, of shape (2, members, outputs, d).
        safe_point: For each member a point at which f is sound, of shape (members, d).
        lost: A bound on the mass outside the boxes, of shape (members, outputs).
    """

    boxes: np.ndarray
    safe_point: np.ndarray
    lost: np.ndarray


def truncate(log_f: LogIntegrand, modes: Modes, rng: np.random.Generator) -> Truncation | None:
    """The truncation, or None if none is needed or none is allowed."""
    seen = log_f.seen()
    if not (failing := np.flatnonzero(np.isnan(seen.logs).any((0, 1))).tolist()):
        return None
    placed, lost = log_f.place(seen.t), np.zeros(modes.totals.shape)
    boxes = np.multiply.outer([-np.inf, np.inf], np.ones((*lost.shape, log_f.limits.d)))
    relative = _relative(seen.logs, seen.of_outputs(modes.totals))
    with contextlib.suppress(Exhausted):
        for number in failing:
            group = log_f.groups[number]
            box, share = _Truncator(log_f, modes, group).box(placed, relative[..., number], rng)
            boxes[:, :, group] = box[:, :, None]
            lost[:, group] = share[:, None] * np.exp(modes.totals[:, group])
    return Truncation(boxes, modes.largest(0).t, lost) if np.isfinite(boxes).any() else None


def _relative(logs: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """log |f| less the log mass of its output. It is NaN only where f fails."""
    return np.where(logs == -np.inf, -np.inf, logs - totals)


class _Truncator:
    """Finds one box for a group of outputs, in every member.

    Its `logs` are the largest in the group, each relative to the mass of its output.
    """

    def __init__(self, log_f: LogIntegrand, modes: Modes, group: slice) -> None:
        self._log_f, self._group, self._totals = log_f, group, modes.totals[:, group]
        mode, numbers = modes.largest(group.start + self._totals.argmax(1)), log_f.limits.numbers
        self._mode, self._scales = mode.t, mode.factors[..., SCALE]
        ends = np.array([numbers.min(0), numbers.max(0)])
        self._sides = np.array([-1.0, 1.0])[:, None, None]
        self._ends = np.where(np.isnan(ends), self._sides * np.inf, ends)
        self._room = abs(self._ends - self._mode)

    def _distances(self, t: np.ndarray) -> np.ndarray:
        """The distance from the mode on each side, which grows without end towards a limit."""
        t = t[:, None]
        gone = np.maximum(self._sides * (t - self._mode), 0) * self._log_f.wide
        return gone * np.where(np.isfinite(self._room), self._room / abs(self._ends - t), 1)

    def _at_distances(self, distances: np.ndarray) -> np.ndarray:
        near = self._mode + self._sides * distances / (1 + distances / self._room)
        far = self._ends - self._sides * self._room / (1 + distances / self._room)
        return np.where(
            self._log_f.wide, np.where(distances < self._room, near, far), self._sides * np.inf
        )

    def _shares(self, placed: Placed, logs: np.ndarray) -> np.ndarray:
        """The log mass round each point, over the output's."""
        return logs + self._log_f.around(placed, self._mode, self._scales)

    def box(
        self, placed: Placed, logs: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The box (2, members, d), and a bound on the share of the mass outside it."""
        distances, shares = self._distances(placed.t), self._shares(placed, logs)
        matters = (shares > NEGLIGIBLE)[:, None, :, None]
        core = np.maximum(np.where(matters, distances, 0).max(0), self._scales)
        reach = np.fmax.reduce(distances / core, (1, 3))
        first = np.where(np.isnan(logs) & (reach > 1), reach, np.inf).min(0)
        going = np.isfinite(first) & np.isfinite(self._totals).any(1)
        # Several coordinates may add up to a failure.
        growth = np.maximum(first / (2 * self._log_f.wide.sum()), np.sqrt(first))
        box, lost = self._sides * np.full(core.shape, np.inf), np.zeros(len(first))
        # The points that come nearest to a face, and fail or matter, say where to look on it.
        failed = np.argsort(np.where(np.isnan(logs) & (reach > 1), reach, np.inf), 0)
        outermost = (
            np.where(matters, distances, 0).argmax(0).transpose(0, 2, 1).reshape(-1, len(first))
        )
        informative = np.r_[failed[: len(outermost) * 4], outermost], np.arange(len(first))
        for _ in range(_MOST_TRIES if going.any() else 0):
            trial = self._at_distances(core * np.where(going, growth, 1)[:, None])
            faces = self._log_f.place(self._on_faces(trial, placed.t[informative], rng))
            found = _relative(self._log_f.logs(faces)[..., self._group], self._totals).max(-1)
            needed = self._needed_sides(distances / core >= growth[:, None], np.isnan(logs))
            # A dependent limit may have taken a point back inside.
            beyond = np.r_[distances, self._distances(faces.t) / 0.99] / core >= growth[:, None]
            beyond = np.where(
                (beyond & needed).any((1, 3)), np.r_[shares, self._shares(faces, found)], np.nan
            )
            trial = np.where(needed, trial, self._sides * np.inf)
            beyond, fails = np.fmax.reduce(beyond, initial=-np.inf), np.isnan(found).any(0)
            done = going & ~fails & (beyond < NEGLIGIBLE)
            box[:, done], lost[done] = trial[:, done], _BEYOND * np.exp(beyond)[done]
            if not (going := going & fails).any():
                break
            growth = np.sqrt(growth)
        return box, lost

    @staticmethod
    def _needed_sides(outside: np.ndarray, failed: np.ndarray) -> np.ndarray:
        """A few sides (2, members, d) that shut out all failed points that any side does."""
        rows = failed.any(1)
        shut = np.moveaxis(outside[rows], 1, 2) & failed[rows, :, None, None]
        shut, members = shut.reshape(*shut.shape[:2], -1), np.arange(failed.shape[1])
        needed = np.zeros(shut.shape[1:], bool)
        while shut.any():
            best = shut.sum(0).argmax(-1)
            needed[members, best] |= shut.any((0, 2))
            shut &= ~shut[:, members, best, None]
        return np.moveaxis(needed.reshape(len(members), 2, -1), 1, 0)

    def _on_faces(self, box: np.ndarray, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Where the lines from the mode through t, and some at random, leave the box."""
        wide, mode = self._log_f.wide, self._mode
        if len(wide) > 1:
            u = rng.uniform(-1, 1, (_FACE_POINTS, *mode.shape))
            numbers = self._log_f.limits.numbers
            anywhere = numbers[0] + (u + 1) / 2 * (numbers[1] - numbers[0])
            t = np.r_[t, np.where(wide, mode + u * abs(np.where(u < 0, *box) - mode), anywhere)]
        faces = np.where(t < mode, *box)
        needed = np.where(wide & (t != mode), (faces - mode) / (t - mode), np.inf)
        stretch = needed.min(-1, keepdims=True)
        moved = np.where(needed == stretch, faces, mode + stretch * (t - mode))
        return np.where(wide & np.isfinite(stretch), moved, t)


@dataclass(frozen=True)
class Truncated(Wrapper):
    """A function on a domain that is 0 outside the boxes, and is not called outside them all."""

    boxes: np.ndarray
    safe_point: np.ndarray

    # The faces are near where f fails, so NumPy's complaints are expected.
    @np.errstate(all="ignore")
    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        t = x.reshape(len(x), -1, 1, x.shape[-1])
        outside = np.zeros((len(x), *self.boxes.shape[1:3]), bool)
        for j in range(x.shape[-1]):
            outside |= (t[..., j] < self.boxes[0, ..., j]) | (t[..., j] > self.boxes[1, ..., j])
        if not outside.any():
            return self.inner.values(x, wanted)
        unneeded = outside.all(-1).reshape(*x.shape[:-1], 1)
        np.copyto(x, self.safe_point.reshape(x.shape[1:]), where=unneeded)
        values = self.inner.values(x, wanted)
        return np.where(np.moveaxis(outside, 0, -1).reshape(values.shape), 0, values)
