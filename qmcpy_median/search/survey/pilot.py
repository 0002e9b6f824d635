"""A small pilot sample of the ranges that are not wide, which decides whether to survey them.

It takes the largest value of |f| that it can find, and shrinks a window round it. f has a narrow
peak if that value still far exceeds most of the window when the window is a tiny part of the
domain. For an ordinary f this ends with the first call. The points are the pilot's own, so the
decision is independent of the replicates.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ...rule.probes import probed_steps
from ...spaces.limits.components import SLOPES
from ..evaluator import Exhausted
from .log_integrand import LogIntegrand, Placed
from .modes import Modes
from .starts import Starts

_SAMPLE = 16  # Points in a window. Every run pays for the first.
# While f has been 0 everywhere, samples of these sizes follow. They look for a narrow Gaussian,
# which underflows at 38 deviations.
_LARGER_SAMPLES = 2**8, 2**12
# The factor by which a peak exceeds three quarters of a window, and by which the next window's
# volume is smaller. A Lorentzian keeps it up, and an integrable pole does not.
_CONTRAST = 8.0
# The windows in which it must do so. The last is 1/512 of the domain, and a first level resolves a
# broader peak.
_WINDOWS = 4
# Distances from a corner or from 0, in lengths of the range. A coarser grid misses a faint peak.
_DISTANCES = 10.0 ** -np.arange(1, 15, 1.5)
# A singularity there counts as a peak if |f| grows faster than the volume round it to minus this
# power. That is where the tail guard gives no bound.
_TAIL_INDEX = 0.75


class PilotFindings(NamedTuple):
    """What a pilot has seen.

    Attributes:
        peak: A starting point on each member's narrow peak, if any member has one.
        unseen: For each level, the mass of the other steps near a face that the pilot has
            crossed and the replicates may miss, of shape (levels, members, outputs).
    """

    peak: Starts | None = None
    unseen: np.ndarray | None = None


def run_pilot(
    log_f: LogIntegrand,
    modes: Modes | None,
    abs_tol: float,
    rel_tol: float,
    rng: np.random.Generator,
) -> PilotFindings:
    """Sample the ranges that are not wide. The others stay at the largest of their `modes`."""
    through = np.zeros(log_f.limits.numbers.shape[1:])
    if log_f.wide.any():
        # A mode that moves with the other coordinates looks narrow in them, and is fitted already.
        if log_f.wide.all() or modes is None or modes.factors[..., SLOPES:].any():
            return PilotFindings()
        through, abs_tol = modes.largest(0).t * log_f.wide, 0.0
    with contextlib.suppress(Exhausted):
        pilot = _Pilot(log_f, through, rng)
        peak = pilot.peak(abs_tol, rel_tol)
        return PilotFindings(peak, pilot.unseen(beside_peak=peak is not None))
    return PilotFindings()


class _Pilot:
    """Points u (n, members, d) are fractions of the ranges. Wide coordinates ignore theirs."""

    def __init__(self, log_f: LogIntegrand, through: np.ndarray, rng: np.random.Generator) -> None:
        self._log_f, self._through, self._rng = log_f, through, rng
        self._free, self._d = ~log_f.wide, int((~log_f.wide).sum())
        self._probes: list[tuple[np.ndarray, np.ndarray]] = []  # As `probed_steps` takes them.

    def unseen(self, beside_peak: bool) -> np.ndarray:
        """The mass of the steps that were crossed. A survey covers the lines that reach a peak."""
        highest = np.fmax.reduce(abs(self._probes[0][0]), (0, 1)) / _CONTRAST
        masses = []
        for sizes, shares in self._probes:
            covered = beside_peak & (abs(sizes) > highest).any(1, keepdims=True)
            masses.append(probed_steps(np.where(covered, 0.0, sizes), shares))
        return np.asarray(np.max(masses, 0))

    def peak(self, abs_tol: float, rel_tol: float) -> Starts | None:
        u, logs, sample = self._first_sample(abs_tol, rel_tol)
        members = np.arange(u.shape[1])
        outputs = np.fmax(logs.max(0) - _upper_quartile(sample), 0).argmax(-1)
        logs, sample = logs[:, members, outputs], sample[:, members, outputs]
        centre, highest = u[logs.argmax(0), members], logs.max(0)
        peaked = np.ones(len(members), bool)
        for window in range(_WINDOWS):
            if window:
                side = min(_CONTRAST ** (-1 / self._d), 0.5) ** window
                u = np.clip(centre - side / 2, 0, 1 - side) + side * self._hypercube(_SAMPLE)
                sample = self._logs(u)[:, members, outputs]
                higher = (sample.max(0) > highest)[:, None]
                centre = np.where(higher, u[sample.argmax(0), members], centre)
                highest = np.maximum(highest, sample.max(0))
            peaked &= highest > _upper_quartile(sample) + np.log(_CONTRAST)
            if not peaked.any():
                return None
        t = self._place(centre[None]).t
        return Starts(t, outputs[None], t * np.nan, t * 0, highest[None], peaked[None])

    def _first_sample(self, abs_tol: float, rel_tol: float) -> tuple[np.ndarray, ...]:
        """Points, their logs, and the logs of those that are uniform.

        The others approach the corners and 0. Their logs are −inf unless |f| has risen steeply
        on the way and the mass could matter, or the first is far above the next.
        """
        t, low, high, exact = self._log_f.place(self._through)
        steps = _DISTANCES[:, None, None] * np.ones(t.shape)
        lines = [steps, 1 - steps]
        if exact[:, self._free].any():  # 0 is inside some range.
            zero = np.nan_to_num((t - low) / (high - low))
            lines += [zero + (1 - zero) * steps, zero * (1 - steps)]
        u = np.concatenate([self._hypercube(_SAMPLE), *lines])
        found = self._log_f.logs(self._place(u), signed=True)
        logs = np.fmax(found.real, -np.inf)
        sample = logs[:_SAMPLE]
        on_lines = logs[_SAMPLE:].reshape(len(lines), -1, *logs.shape[1:])

        whole = np.log(high - low)[:, self._free].sum(-1, keepdims=True)
        self._probes = self._probe_faces(np.array(lines), found[_SAMPLE:], u[0], whole)
        tolerance = np.fmax(np.log(abs_tol) - whole, np.log(rel_tol) + _upper_quartile(sample))
        volumes = self._d * np.log(_DISTANCES)[:, None, None]
        risen = np.logical_or.accumulate(np.diff(on_lines + _TAIL_INDEX * volumes, axis=1) > 0, 1)
        kept = on_lines > np.roll(on_lines, -1, 1) + np.log(_CONTRAST)  # It has met a peak.
        kept[:, 1:] = risen & (on_lines[:, 1:] + volumes[:-1] >= tolerance)
        on_lines[~kept] = -np.inf
        for count in _LARGER_SAMPLES:
            if not (logs > -np.inf).any():
                u = self._hypercube(count)
                logs = sample = self._logs(u)
        return u, logs, sample

    def _probe_faces(
        self, lines: np.ndarray, logs: np.ndarray, anchor: np.ndarray, whole: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """f times the volume, whose log is `whole`, on lines, and the shares beyond their points.

        A step on the way to a corner may enclose only that, which is tiny in many dimensions. So
        each coordinate then goes to its faces alone, from an anchor.
        """

        def sizes(placed: Placed, logs: np.ndarray) -> np.ndarray:
            # A point that was kept off a limit repeats the one before, as if f had become flat.
            logs = np.where(placed.exact[..., self._free].all(-1, keepdims=True), logs, np.nan)
            return np.exp(logs + whole).reshape(-1, len(_DISTANCES), *logs.shape[1:])

        diagonal = sizes(self._place(lines.reshape(-1, *anchor.shape)), logs)
        if self._d == 1 or not probed_steps(diagonal, _DISTANCES).any():
            return [(diagonal, _DISTANCES)]
        alone = np.eye(len(self._free), dtype=bool)[self._free, None, None, None]
        placed = self._place(np.where(alone, lines, anchor).reshape(-1, *anchor.shape))
        at_faces = sizes(placed, self._log_f.logs(placed, signed=True))
        return [(diagonal, _DISTANCES**self._d), (at_faces, _DISTANCES)]

    def _hypercube(self, count: int) -> np.ndarray:
        """A Latin hypercube, the same for each member."""
        strata = self._rng.random((count, 1, len(self._free))).argsort(0)
        u = (strata + self._rng.random(strata.shape)) / count
        return np.broadcast_to(u, (count, *self._through.shape))

    def _place(self, u: np.ndarray) -> Placed:
        limits = self._log_f.limits
        low, high = np.sort(limits.numbers, 0)
        t = np.where(self._free, low + u * (high - low), self._through)
        for j in limits.dependent:
            if self._free[j]:
                low, high, _ = limits.of(j, t)
                t[..., j] = low + u[..., j] * (high - low)
        return self._log_f.place(t)

    def _logs(self, u: np.ndarray) -> np.ndarray:
        return np.fmax(self._log_f.logs(self._place(u)), -np.inf)


def _upper_quartile(logs: np.ndarray) -> np.ndarray:
    return np.sort(logs, 0)[3 * len(logs) // 4]
