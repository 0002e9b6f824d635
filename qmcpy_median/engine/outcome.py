"""Applying the rule to a state."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qmcpy.util import CubatureWarning

from ..maps.fit import Fit
from ..nets.sources import Source
from ..planning.plan import Plan
from ..rule.allowance import NO_ALLOWANCE
from ..rule.bound import Bounds, error_bounds
from ..rule.verdict import Goal, Verdict, join_parts, judge
from ..storage.record import Record
from ..tally.sums import SUM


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
        plan: The plan under which the replicates ran, or None.
    """

    m: int
    n: int
    n_total: int
    replicate_estimates: np.ndarray
    median: Any
    error_bound: Any
    tolerance: Any
    plan: Plan | None = None


class Outcome:
    """A stage of a record, by default the last, and the rule's verdict on it.

    Without the `source` of the points, the guards that need it are left out. They are also left out
    below the level `since`, which is for a caller that has judged those levels before.
    """

    def __init__(
        self,
        record: Record,
        goal: Goal,
        stage: int = -1,
        source: Source | None = None,
        since: int = 0,
    ) -> None:
        self.record, self.goal, self._number = record, goal, stage
        self.stage = record.stages[stage]
        self.state = state = self.stage.state
        if state.is_complex and goal.solve is not None:
            raise ValueError("An integrand with its own bound_fun must return real values.")
        plan, searched = self.stage.plan, (record.fit or Fit()).allowance(state.parts)
        own = plan._allowance._replace(thinning=plan._thinning) if plan else NO_ALLOWANCE
        self.allowance = own.after(searched)
        evidence = state.evidence(source, since=since)
        self.bounds = error_bounds(evidence, goal.alpha / state.parts[0], self.allowance)

    @cached_property
    def verdict(self) -> Verdict:
        return self._verdict_at(self.state.level)

    @property
    def spent(self) -> int:
        """All evaluations up to this stage's last level."""
        return self.record.evaluations(self.state.level, self._number)

    @property
    def ranges(self) -> np.ndarray:
        """Each replicate's range of values, with the axes (level, row, replicate)."""
        evidence = self.state.evidence()
        return evidence.highest - evidence.lowest

    @property
    def integral_errors(self) -> np.ndarray:
        """The bound on each integral, before any combination."""
        return self._at(self.state.level).error

    @property
    def medians(self) -> np.ndarray:
        """The median of each integral, before any combination."""
        return join_parts(self.bounds.median[-1].reshape(self.state.parts))

    def _at(self, level: int) -> Bounds:
        levels = np.tile(np.minimum(self.state.depth, level).ravel(), self.state.parts[0])
        entries = levels, np.arange(len(levels))
        return Bounds._make(field[entries].reshape(self.state.parts) for field in self.bounds)

    def _verdict_at(self, level: int) -> Verdict:
        state = self.state
        evaluations = state.replicates * 2.0 ** np.minimum(state.depth, level)
        return judge(self._at(level), evaluations, self.goal, self._replicates(level))

    def _replicates(self, level: int) -> np.ndarray:
        """Their estimates, of shape (*integrals, replicates)."""
        return join_parts(self.state.table[level, ..., SUM].reshape(*self.state.parts, -1))

    def first(self, m_init: int) -> int:
        """The first level that this stage judges."""
        return min(max(m_init, self.stage.first), int(self.state.depth.min()))

    def levels(self, first: int) -> list[Level]:
        """The history's entries from level `first` on."""
        return [self._level(m) for m in range(first, self.state.level + 1)]

    def _level(self, m: int) -> Level:
        interval = (self.verdict if m == self.state.level else self._verdict_at(m)).interval
        estimates = self._replicates(m)
        numbers = (
            np.asarray(a)[()] for a in (interval.solution, interval.error, interval.tolerance)
        )
        solution, error, tolerance = numbers
        spent = self.record.evaluations(m, self._number)
        return Level(m, 2**m, spent, estimates, solution, error, tolerance, self.stage.plan)
