"""One fidelity at work: the session of its replicates, and that of its pilots."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ...maps.splitting import LineSplitting
from ...nets.base import NetSampler
from ...nets.replication import pilot_source, source_for
from ...nets.seeds import FIT_KEY, child_seed
from ...rule.bound import Bounds
from ...rule.replicates import trim_for
from ...rule.verdict import Goal
from ...storage.record import Record, Stage
from ...tally.state import State
from ..budget import Budget
from ..driver import advance
from ..outcome import Outcome
from ..schedule import Schedule
from ..session import Session
from .hierarchy import PILOTS, Term
from .terms import Terms

# The pilots' last levels, whose variances are averaged, since two nets give a noisy one.
_SMOOTHED = 3
_SLOPE = 0.75  # Errors are taken to fall like n^-_SLOPE, between independent points' 1/2 and 1.


class Fidelity:
    """The pilots run the same function as the replicates, on other nets, one level behind them.

    Attributes:
        shape: Of the corrections.
    """

    def __init__(self, term: Term, session: Session, pilots: Record | None, alpha: float) -> None:
        self.term, self.session, self._alpha = term, session, alpha
        self.shape = session.record.state.depth.shape[term.paired :]
        record, sampler = session.record, term.problem.sampler
        # A multilevel term has no control variates, so their stream is free.
        seed = child_seed(session.seed, FIT_KEY)
        if isinstance(sampler, NetSampler):  # Its nets may be of a higher order.
            source = source_for(sampler, PILOTS, seed)
        else:
            source = pilot_source(sampler, PILOTS, seed)[0]
        pilots = pilots or Record({}, record.seed, record.calling, record.ptransform)
        self.pilots = Session(term.problem, source, session.model, session.scheduler, pilots)
        self.pilots.on_change, self.pilots.worked = session.on_change, session.worked
        self._schedule: Schedule | None = None
        self._forecasts: dict[tuple[int, int], tuple[Terms, np.ndarray]] = {}
        self._known: dict[tuple[bool, int], tuple[int, Bounds]] = {}

    @property
    def cost(self) -> float:
        """Of one point under the present plan."""
        return self.term.cost * self.session.record.stage.cost

    @property
    def plan_is_new(self) -> bool:
        """Whether the pilots have yet to follow a change of plan."""
        return 0 < len(self.pilots.record.stages) < len(self.session.record.stages)

    @property
    def is_rough(self) -> bool:
        """Whether it has been planned, and no surrogate fits it without line splitting."""
        record = self.session.record
        plan = record.stage.plan
        is_smooth = plan and plan._surrogate and not isinstance(plan._map, LineSplitting)
        return record.planning.until is not None and not is_smooth

    def evaluations(self, levels: Any) -> Any:
        """All evaluations, once the replicates have reached each of the levels."""
        record, pilots = self.session.record, self.pilots.record
        earlier = (*record.stages[:-1], *pilots.stages[: len(record.stages) - 1])
        sunk = sum(stage.evaluations(stage.state.level) for stage in earlier)
        sunk += record.charges_total
        points = record.state.replicates * 2.0**levels + PILOTS * 2.0 ** np.maximum(levels - 1, 0)
        return sunk + record.stage.cost * points

    def advance_pilots(self, level: int) -> None:
        """Take the pilots to where they forecast the replicates' `level`."""
        record, own = self.session.record, self.pilots.record
        if fresh := record.stages[len(own.stages) :]:
            old, d = record.state, self.session.source.d
            state = State.begin(old.depth.shape, old.is_complex, PILOTS, d, False)
            stages = tuple(Stage(one.plan, 0, one.cost, state) for one in fresh)
            self.pilots.commit(replace(own, stages=own.stages + stages))
        _advance_to(self.pilots, max(level - 1, 0))

    def advance(self, level: int) -> None:
        _advance_to(self.session, level)

    def schedule(self, adapt: Any, tolerances: np.ndarray, budget: Budget) -> Schedule:
        """The engine's schedule, for absolute tolerances on the rows of the correction."""
        each = tolerances.reshape(-1, *self.shape).min(0)
        if self.term.paired:  # The coarse value is only checked, so it need not be accurate.
            each = np.stack([each, np.full(self.shape, np.inf)])
        goal = Goal(each, np.zeros(()), self._alpha)
        # One is kept, since a new one would have to replay all planning so far.
        self._schedule = self._schedule or Schedule(self.session, adapt, goal, budget)
        self._schedule.goal, self._schedule.budget = goal, budget
        return self._schedule

    def terms(self, stage: int, level: int, coarse: bool = False) -> Terms:
        """What the replicates have seen of the correction, or of the coarse value."""
        return self._terms(self.session, stage, level, coarse)

    def forecast(self, level: int) -> tuple[Terms, np.ndarray]:
        """What the pilots have seen, and the spread that they expect of replicates at `level`."""
        key = len(self.pilots.record.stages), level
        if key not in self._forecasts:
            self._forecasts[key] = self._forecast(level)
        return self._forecasts[key]

    def _forecast(self, level: int) -> tuple[Terms, np.ndarray]:
        last, state = max(level - 1, 0), self.pilots.record.state
        levels = np.arange(max(0, last + 1 - _SMOOTHED), last + 1)
        estimates = state.evidence().estimates[levels][:, self._rows(False)]
        # Scaled first, so that the squares neither overflow nor vanish.
        deviations = estimates - estimates.mean(-1, keepdims=True)
        deviations *= 2.0 ** (_SLOPE * (levels - level))[:, None, None]
        scale = abs(deviations).max((0, 2)) + np.finfo(float).tiny
        deviation = scale * np.sqrt((deviations / scale[:, None]).var(-1, ddof=1).mean(0))
        terms = self._terms(self.pilots, len(self.pilots.record.stages) - 1, last, False)
        return terms, _spread_in_deviations(self.session.source.replicates, self._alpha) * deviation

    def _rows(self, coarse: bool) -> np.ndarray:
        parts = self.session.record.state.parts
        rows = np.arange(math.prod(parts)).reshape(parts)
        return (rows[:, int(coarse)] if self.term.paired else rows).ravel()

    def _terms(self, session: Session, stage: int, level: int, coarse: bool) -> Terms:
        state, key = session.record.stages[stage].state, (session is self.pilots, stage)
        if key not in self._known or self._known[key][0] != state.level:
            anything = Goal(np.ones(()), np.zeros(()), self._alpha)
            source = None if session is self.pilots else session.source
            self._known[key] = state.level, Outcome(session.record, anything, stage, source).bounds
        at, seen = (level, self._rows(coarse)), state.evidence()
        ranges = seen.highest[at].max(-1) - seen.lowest[at].min(-1)
        points = np.full(len(ranges), state.replicates * 2.0**level)
        bounds = Bounds._make(field[at] for field in self._known[key][1])
        return Terms(seen.estimates[at], seen.magnitudes[at].mean(-1), ranges, points, bounds)


def _spread_in_deviations(replicates: int, alpha: float) -> float:
    """The mean spread of normal replicates: Blom's order statistic, and 0.3 for the wider side."""
    return float(0.3 - ndtri((trim_for(replicates, alpha) + 0.625) / (replicates + 0.25)))


def _advance_to(session: Session, level: int) -> None:
    if session.record.state.level < level:
        finished = np.zeros(session.record.state.depth.shape, bool)
        advance(session, level, lambda: finished)
