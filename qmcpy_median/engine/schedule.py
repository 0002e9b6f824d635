"""Which plan each level uses.

The planner is built here, and this file decides all that it is told: the function, points of its
own, the tolerances, the budget, and which level comes next. No value or sum of a replicate is
among them, which is what the proof in docs/guarantee.md needs.
"""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arguments import ArgumentError
from ..integrands.cube import AtScores, CubeFunction, real_rows, takes_scores
from ..maps.fit import Fit
from ..nets.replication import pilot_source
from ..planning.brief import NEVER, PILOTS, Brief, Decision, Position, can_pay
from ..planning.costs import CostModel
from ..planning.plan import Plan
from ..planning.planner import Planner
from ..planning.small_budgets import can_fit, fitted_plan
from ..rule.replicates import LEVELS
from ..rule.verdict import Goal, integral_tolerances
from ..search.evaluator import Evaluator, Exhausted
from ..storage.record import Record, Stage
from ..tally.state import State
from .budget import N_INIT, Budget
from .inspection import SHARE
from .session import Session

AUTO = "auto"
# The most that inspections take, as a share of the replicates' evaluations: there are two kinds,
# and all levels together have twice the evaluations of the last.
_INSPECTIONS = 4 * SHARE


def checked_adapt(adapt: Any, d: int) -> bool | str | Plan:
    """Return `adapt` if it is one of its four kinds of value."""
    if isinstance(adapt, Plan) and adapt._d != d:
        raise ArgumentError(
            f"adapt is a plan for {adapt._d} dimensions, and this integrand has {d}. Pass "
            "adapt=True to plan afresh."
        )
    if isinstance(adapt, bool | np.bool_):
        return bool(adapt)
    if isinstance(adapt, Plan) or (isinstance(adapt, str) and adapt == AUTO):
        return adapt
    hint = " If a run made no plan, pass `result.plan or True`." if adapt is None else ""
    raise ArgumentError(f"adapt must be True, False, 'auto' or a Plan, not {adapt!r}.{hint}")


# Nanoseconds, by the cost model, for which "auto" first tries the plain rule. That is less than the
# pilots take, and it ends most easy runs before a planner's kernel has to be compiled.
_PLAIN_TIME = 1e6


class Schedule:
    """Opens a new stage whenever the plan changes."""

    def __init__(self, session: Session, adapt: bool | str | Plan, goal: Goal, budget: Budget):
        self.session, self.adapt, self.goal, self.budget = session, adapt, goal, budget
        record = session.record
        self._parts = record.state.parts
        self._rows = math.prod(self._parts)
        self.active = bool(adapt) and record.may_plan and can_pay(session.source.d, self._rows)
        self._batches = list(record.planning.batches)
        self._evaluator = Evaluator(session, session.planning, 0)

    @property
    def until(self) -> int:
        """The last level for which the present stage stands."""
        record = self.session.record
        if not self.active:  # A plan that was stored gives way to the plain rule.
            return NEVER if record.stage.plan is None else record.state.level
        if 0 < record.planning.limit < self.budget.n_limit:  # It was held back, and is no longer.
            return -1
        if record.planning.until is not None:
            return record.planning.until
        if self.adapt != AUTO or self.budget.fits_first:
            return -1
        points = _PLAIN_TIME / self._costs.point / self.session.source.replicates
        return max(int(math.log2(points)), self.budget.m_init)

    def replan(self, level: int) -> None:
        """Choose how the run goes on, where it would go to `level` under its present plan."""
        session, decision = self.session, Decision(None, level, NEVER)
        record = session.record
        if self.active:
            decision = self._fit(level) if self.budget.fits_first else self._decide(level)
            spent, charged = session.planning.spent, record.planning.charged
            if spent > charged:
                surveyed = session.problem.search.counts_trial and record.charges
                repeats = 0 if charged or surveyed else session.repeats
                record = record.charge(level, spent - charged + repeats)
            limit = self.budget.n_limit * decision.held_back
            planning = record.planning._replace(charged=spent, until=decision.until, limit=limit)
            planning = planning._replace(batches=self._batches)
            record = replace(record, planning=planning)
        plan = decision.plan and replace(decision.plan, n_total=session.planning.spent)
        old = record.stage.plan
        if plan is old or (plan and old and plan._same_function(old)):
            planning = record.planning._replace(until=max(decision.until, level))
            first = decision.first if self.budget.fits_first else record.stage.first
            stages = (*record.stages[:-1], replace(record.stage, plan=plan, first=first))
            session.commit(
                replace(
                    record, stages=stages, planning=planning if self.active else record.planning
                )
            )
        else:
            self._open(record, plan, decision.first)

    def _fit(self, level: int) -> Decision:
        """Share what is left of a small budget between a surrogate and the replicates."""
        session, record = self.session, self.session.record
        charged = record.planning.charged
        room = (
            self.budget.n_limit
            - record.evaluations(record.state.level)
            - session.repeats * (not charged)
        )
        points, source = room // record.stages[0].cost, session.source
        if self._brief.defensive_share or not can_fit(
            source.d, self._rows, points, source.replicates
        ):
            # The plain rule then takes the highest level that it can pay for.
            first = max(level, min(self.budget.m_limit(record), N_INIT.bit_length() - 1))
            return Decision(record.stage.plan, first, NEVER, True)
        self._evaluator.most = charged + room
        with self._evaluator.own_arithmetic():
            try:
                return fitted_plan(
                    self._brief, points, [*record.planning.batches], self._batches.append
                )
            except Exhausted:
                return Decision(record.stage.plan, level, NEVER, True)

    def _decide(self, level: int) -> Decision:
        session, budget, record = self.session, self.budget, self.session.record
        # Inspections depend on the replicates. So the planner is told what they may have cost at
        # most, and not what they did.
        paid = sum(stage.evaluations(stage.state.level) for stage in record.stages)
        paid += math.ceil(_INSPECTIONS * paid) + session.repeats
        room = budget.n_limit - paid - sum(c.evaluations for c in record.charges if c.level == 0)
        # What is left must hold the next level, even under another plan.
        self._evaluator.most = room - record.stage.evaluations(level)
        # A level that is run again under a new plan is one more look, of which there may be LEVELS,
        # or half as many if the real and the imaginary part can each fail.
        looks = sum(max(0, s.state.level + 1 - max(s.first, budget.m_init)) for s in record.stages)
        lowest = min(
            max(budget.m_init, budget.m_most + 1 + looks - LEVELS // self._parts[0]), level
        )
        with self._evaluator.own_arithmetic():
            return self._planner.decide(Position(len(record.stages) - 1, level, lowest), room)

    def abandon(self, level: int) -> bool:
        """Go on without plans if the budget allows, and say whether it does."""
        record = self.session.record
        # The failed level is charged in full, since how far it got depends on the workers.
        lost = record.stage.evaluations(level) - record.stage.evaluations(record.state.level)
        planning = record.planning._replace(until=NEVER, limit=0)
        return self._open(replace(record.charge(level, lost), planning=planning), None, level)

    def _open(self, record: Record, plan: Plan | None, level: int) -> bool:
        """Begin a stage if the budget allows, and say whether it does."""
        session, source, old = self.session, self.session.source, record.state
        state = State.begin(old.depth.shape, old.is_complex, source.replicates, source.d)
        stage = Stage(plan, level, session.job(plan).function.cost, state)
        opened = replace(record, stages=(*record.stages, stage))
        affordable = self.budget.m_limit(opened) >= level
        if not affordable:
            planning = record.planning._replace(until=NEVER, limit=self.budget.n_limit)
            opened = replace(record, planning=planning)
        session.commit(opened)
        return affordable

    @cached_property
    def _costs(self) -> CostModel:
        model = CostModel.in_time if self.adapt == AUTO else CostModel.in_evaluations
        return model(self.session.source.d, self._rows, self.session.record.stages[0].cost)

    @cached_property
    def _brief(self) -> Brief:
        session = self.session
        like = np.zeros(self._parts[1:], complex if self._parts[0] == 2 else float)
        function = session.function()
        source, seed = pilot_source(session.problem.sampler, PILOTS, session.seed)
        return Brief(
            evaluate=partial(self._pilot, function, like),
            at_scores=lambda z: self._pilot(AtScores(function), like, z.T),
            cost=function.cost,
            source=source,
            seed=seed,
            rows=self._rows,
            replicates=session.source.replicates,
            tolerances=lambda *found: integral_tolerances(self.goal, self._parts, *found),
            costs=self._costs,
            first=self.budget.m_init,
            takes_scores=takes_scores(function),
            earlier=self.adapt if isinstance(self.adapt, Plan) else None,
            defensive_share=session.problem.search.defensive_share(session.record.fit or Fit()),
            edges=session.problem.search.edges(session.record.fit or Fit()),
        )

    @cached_property
    def _planner(self) -> Planner:
        session = self.session
        session.planning.skip(len(self._batches))
        planner = Planner(self._brief, session.rounds)
        planner.replay(lambda: session.planning.diverged)
        return planner

    def _pilot(self, function: CubeFunction, like: np.ndarray, x: np.ndarray) -> np.ndarray:
        values = self._evaluator.explore(function, like, x, pinpoint=False)
        return real_rows(values, self._parts[0] == 2)
