"""Evaluating f along lines, for what the replicates cannot tell.

Where the jump guard holds a run back, f may have only a kink or a peak. Where the errors fall
slowly, it may have a pole or a peak that the replicates miss.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..integrands.cube import CubeFunction, Wrapper, copy_in_order, real_rows
from ..nets.sources import Source
from ..rule.bisection import line_ceiling
from ..rule.jumps import worth_bisecting
from ..rule.spikes import FAR_BELOW, search_cost, spike_masses, worth_searching
from ..search.evaluator import Evaluator, Exhausted
from ..tally.detector import LINE
from ..tally.slabs import group_sums, groups_of
from ..tally.state import State
from ..tally.sums import SUM
from .budget import Budget
from .outcome import Outcome
from .session import Session
from .verify.extremes import places_of_extremes

# Of the evaluations so far, for one inspection: all that it can add to the cost of a real jump.
SHARE = 0.1
_MOST_NUMBERS = 2**22  # Coordinates and values of the lines' points, which bounds the memory.


_Inspection = Callable[[State, np.ndarray, Source, CubeFunction, Evaluator], State]


def inspect_lines(session: Session, outcome: Outcome, budget: Budget) -> bool:
    """Make the first inspection that is due and affordable, and say whether there was one."""
    state, verdict = session.record.state, outcome.verdict
    if state.partial:
        return False
    if state.detector.rough.any():
        is_near = verdict.interval.error > verdict.interval.tolerance / FAR_BELOW
        if _inspect(session, budget, search_spikes, outcome.goal.needs(is_near)):
            return True
    may_jump = bool(state.detector.suspected_jumps(state.level).any())
    return may_jump and _inspect(session, budget, bisect_jumps, verdict.unfinished)


def _inspect(session: Session, budget: Budget, inspection: _Inspection, flags: np.ndarray) -> bool:
    record, state = session.record, session.record.state
    level = state.level
    rows = np.tile((flags & (state.depth == level)).ravel(), state.parts[0])
    # It never takes what a later level needs.
    spare = budget.n_limit - record.evaluations(max(level, budget.m_limit(record)))
    evaluator = session.evaluator(min(spare, int(SHARE * record.stage.evaluations(level))))
    function, after = session.job(record.stage.plan).function, state
    with contextlib.suppress(Exhausted):
        after = inspection(state, rows, session.source, function, evaluator)
    if evaluator.spent:
        session.commit(record.with_state(after).charge(level, evaluator.spent))
    return after is not state and evaluator.spent > 0


def held_back(state: State, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the jump that lines should rule out, or 0; and the replicates' split."""
    detector, evidence = state.detector, state.evidence(source, faces=False)
    jumps, splits = worth_bisecting(evidence.estimates, evidence.ceilings)
    fresh = np.isinf(detector.ceilings[-1, :, LINE])
    return np.where(fresh, np.minimum(jumps, detector.suspected_jumps(state.level)), 0.0), splits


def bisect_jumps(
    state: State,
    rows: np.ndarray,
    source: Source,
    function: CubeFunction,
    evaluator: Evaluator,
) -> State:
    """The state with a ceiling from lines for those of the flagged rows that need one."""
    detector = state.detector
    jumps, splits = held_back(state, source)
    due = rows & (jumps > 0)
    if not due.any():
        return state
    # The lines pass through the extremes of the row that is held back most.
    with np.errstate(all="ignore"):
        worst = int(np.argmax(np.where(due, jumps / splits, 0)))
    through = places_of_extremes(source, state, worst)
    if len(through) < 2:
        return state
    group = groups_of(int(due.sum()), detector.groups)
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    sums = _GroupSums(function, due, detector.groups, state.is_complex, state.most_points)
    heights = line_ceiling(
        partial(sums.values_by, evaluator),
        through,
        np.maximum.reduceat(jumps[due], starts),
        np.minimum.reduceat(splits[due], starts),
        state.level,
        min(evaluator.left // function.cost, _MOST_NUMBERS // (source.d + len(starts)) * 4),
    )
    if heights is None:
        return state
    # The largest double rules nothing out either, and marks the level as done.
    heights = np.minimum(heights, np.finfo(float).max)
    return replace(state, detector=detector.with_lines(due, heights[group]))


def search_spikes(
    state: State,
    rows: np.ndarray,
    source: Source,
    function: CubeFunction,
    evaluator: Evaluator,
) -> State:
    """The state with the masses of spikes for those of the flagged rows that need them."""
    detector, due = state.detector, rows & due_for_spikes(state)
    if not due.any() or search_cost(state.level) * function.cost > evaluator.left:
        return state
    if not (through := places_of_extremes(source, state, int(due.argmax()))):
        return state
    sums = _GroupSums(function, due, detector.groups, state.is_complex, state.most_points)
    spreads = np.ptp(state.table[-1, due, :, SUM], axis=-1)
    scales, group = group_sums(spreads, detector.groups), groups_of(len(spreads), detector.groups)
    masses = spike_masses(partial(sums.values_by, evaluator), through[0], scales, state.level)[
        :, group
    ]
    # A row that shares its group need not have the spike, so it is charged by its own errors.
    masses = np.where(
        np.bincount(group)[group] > 1, np.minimum(masses, FAR_BELOW * spreads), masses
    )
    return replace(state, detector=detector.with_spikes(due, masses))


def due_for_spikes(state: State) -> np.ndarray:
    """Flags the rows that may have a spike which has not been measured for the last level."""
    detector = state.detector
    return detector.rough & worth_searching(state.table[..., SUM], detector.spike_masses())


@dataclass(frozen=True)
class _GroupSums(Wrapper):
    """The flagged rows of a function, summed in groups, and evaluated a block at a time."""

    rows: np.ndarray
    groups: int
    is_complex: bool
    block: int

    def values_by(self, evaluator: Evaluator, x: np.ndarray) -> np.ndarray:
        like = np.zeros(min(int(self.rows.sum()), self.groups))
        return evaluator.explore(self, like, x, pinpoint=False)

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        parts = []
        for first in range(0, len(x), self.block):
            values = self.inner.values(copy_in_order(x[first : first + self.block], self))
            parts.append(group_sums(real_rows(values, self.is_complex)[self.rows], self.groups))
        return np.concatenate(parts, -1)
