"""Applying the rule to a state, and saying what the result means."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from qmcpy.util import CubatureWarning, MaxSamplesWarning

from ..rule.bound import Bounds, error_bounds
from ..rule.verdict import Goal, Status, Verdict, join_parts, judge
from ..tally.sums import SUM
from .record import Record


class HeavyTailWarning(CubatureWarning):
    """A few values dominate the integral, so the error bound may be too small."""


@dataclass(frozen=True)
class Level:
    """One entry of a run's history. An output that stopped earlier repeats its last values.

    Attributes:
        m: The level.
        n: The points per replicate, 2^m.
        n_total: All evaluations up to here.
        replicate_estimates: Of shape (*integrals, replicates).
        median: The solution: for combined outputs, the combination of the medians.
        error_bound: The bound on its error.
        tolerance: The error that the tolerances allow.
    """

    m: int
    n: int
    n_total: int
    replicate_estimates: np.ndarray
    median: Any
    error_bound: Any
    tolerance: Any


class Outcome:
    """A state, and the rule's verdict on it."""

    def __init__(self, record: Record, goal: Goal) -> None:
        state = record.state
        if state.is_complex and goal.combine is not None:
            raise ValueError("An integrand with its own bound_fun must return real values.")
        self.record, self.state, self.goal = record, state, goal
        self._bounds = error_bounds(state.evidence(), goal.alpha / state.parts[0])
        self.verdict = self._verdict_at(state.level)

    @property
    def medians(self) -> np.ndarray:
        """The median of each integral, before any combination."""
        return join_parts(self._bounds.median[-1].reshape(self.state.parts))

    def _verdict_at(self, level: int) -> Verdict:
        depth = np.minimum(self.state.depth, level)
        levels = np.tile(depth.ravel(), self.state.parts[0])
        entries = levels, np.arange(len(levels))
        bounds = Bounds._make(field[entries].reshape(self.state.parts) for field in self._bounds)
        return judge(bounds, self.state.replicates * 2.0**depth, self.goal)

    def level(self, m: int) -> Level:
        """The history's entry for level m."""
        state = self.state
        interval = (self.verdict if m == state.level else self._verdict_at(m)).interval
        estimates = join_parts(state.table[m, ..., SUM].reshape(*state.parts, -1))
        numbers = (
            np.asarray(a)[()] for a in (interval.solution, interval.error, interval.tolerance)
        )
        return Level(m, 2**m, self.record.evaluations(m), estimates, *numbers)

    def warn(self, limit: str) -> None:
        """Warn the user's code of all that needs care. `limit` says how to allow more points."""
        for message, category in self._concerns(limit):
            warnings.warn(message, category, stacklevel=3)

    def _concerns(self, limit: str) -> list[tuple[str, type[Warning]]]:
        verdict, spent = self.verdict, self.record.evaluations(self.state.level)
        concerns: list[tuple[str, type[Warning]]] = []
        if verdict.status is Status.N_LIMIT:
            shortfall = self._shortfall(~verdict.met & ~verdict.rounding, limit)
            concerns.append(
                (f"Stopped after {spent:,} evaluations: {shortfall}", MaxSamplesWarning)
            )
        if verdict.rounding.any():
            advice = "Loosen the tolerance, or subtract a large constant from the integrand."
            message = "The tolerance is below what floating-point rounding can resolve: "
            concerns.append((message + self._shortfall(verdict.rounding, advice), CubatureWarning))
        if verdict.constant.any():
            message = (
                f"The integrand was constant{_where(verdict.constant)} at every point seen, so a "
                "small feature or a rare event may have been missed. If it is not constant, "
                "raise n_init, narrow the domain or use importance sampling."
            )
            concerns.append((message, CubatureWarning))
        if verdict.heavy.any():
            message = (
                f"The integrand seems to have a heavy tail{_where(verdict.heavy)}: a few of the "
                f"{spent:,} values dominate, as with infinite variance or a rare event, so the "
                "error may exceed its bound. Use importance sampling, or a change of variables."
            )
            concerns.append((message, HeavyTailWarning))
        return concerns

    def _shortfall(self, flags: np.ndarray, advice: str) -> str:
        interval = self.verdict.interval
        first = tuple(np.argwhere(flags)[0])
        error, tolerance = np.asarray(interval.error)[first], interval.tolerance[first]
        words = f"the error bound is {error:.3g} against a tolerance of {tolerance:.3g}"
        abs_tol = np.broadcast_to(self.goal.abs_tol, np.shape(flags))[first]
        if (abs_tol == 0 or tolerance < abs_tol) and abs(interval.solution[first]) <= error:
            advice = f"The integral may be zero, which no rel_tol can reach: set abs_tol. {advice}"
        return f"{words}{_where(flags)}. {advice}"


def _where(flags: np.ndarray) -> str:
    if np.ndim(flags) == 0:
        return ""
    first, *others = np.argwhere(flags).tolist()
    return f" in output {first}" + (f" (and {len(others)} more)" if others else "")
