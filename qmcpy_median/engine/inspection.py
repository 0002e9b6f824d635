"""A close look at a suspected jump that is holding a run back, since it may be a narrow peak."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..integrands.cube import real_rows
from ..integrands.failures import Exploring
from ..rule.bisection import ACCOUNTS_FOR, LINE_COST, bisect_line
from ..rule.jumps import holds_back
from .budget import Budget
from .outcome import Outcome
from .session import Session
from .verify.extremes import places_of_extremes

# Of the evaluations so far. More makes a real jump dearer; less waits longer on a peak.
_SHARE = 0.1


def inspect_jumps(session: Session, outcome: Outcome, budget: Budget) -> bool:
    """Inspect the rows that are due and affordable, and say whether there were any."""
    record, state = session.record, session.record.state
    detector, level = state.detector, state.level
    if not detector.findings[-1, :, 0].any() or state.partial:
        return False
    rows = np.tile((outcome.verdict.unfinished & (state.depth == level)).ravel(), state.parts[0])
    rows &= ~detector.inspected & holds_back(detector.findings[-1], state.evidence().estimates)
    # It never takes what a later level needs.
    spare = budget.n_limit - record.evaluations(max(level, budget.m_limit(record)))
    inspector = _Inspector(session, min(spare, int(_SHARE * record.stage.evaluations(level))))
    for row in np.flatnonzero(rows).tolist():
        if inspector.left < 2 * detector.coordinates * LINE_COST:
            break
        detector = detector.with_inspected(row, inspector.height(row))
    if detector is state.detector:
        return False
    session.commit(
        record.with_state(replace(state, detector=detector)).charged(level, inspector.spent)
    )
    return True


class _Inspector:
    """Attributes:
    left: The points that it may still evaluate.
    spent: Its evaluations.
    """

    def __init__(self, session: Session, evaluations: int) -> None:
        self._session, self._state = session, session.record.state
        like = np.zeros(self._state.depth.shape, complex if self._state.is_complex else float)
        self._function = Exploring(session.job(session.record.stage.plan).function, like)
        self.left, self.spent = evaluations // self._function.cost, 0

    def height(self, row: int) -> float:
        """The jump to allow for: the suspected one, unless steep smooth stretches explain it."""
        state, lines = self._state, []
        suspected = float(state.detector.findings[-1, row, 0])
        for x in places_of_extremes(self._session.source, state, row):
            for j in range(state.detector.coordinates):
                line = bisect_line(partial(self._values, row, x, j), x[j], suspected, self.left)
                if line is None or line.jump >= ACCOUNTS_FOR * suspected:
                    return suspected
                lines.append(line)
        if not any(line.steepest >= ACCOUNTS_FOR * suspected for line in lines):
            return suspected
        return max(line.jump for line in lines)

    def _values(self, row: int, through: np.ndarray, j: int, t: np.ndarray) -> np.ndarray:
        x = np.tile(through, (len(t), 1))
        x[:, j] = t
        self.left -= len(t)
        self.spent += len(t) * self._function.cost
        values = self._session.evaluate(self._function, x, strict=False)
        return real_rows(values, self._state.is_complex)[row]
