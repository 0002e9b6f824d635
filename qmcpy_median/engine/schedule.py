"""Which plan each level uses.

The planner is built here, and this file decides all that it is told: the function, points of its
own, the tolerances, the budget, and which level comes next. No value or sum of a replicate is
among them, which is what the proof in docs/guarantee.md needs.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arguments import ArgumentError
from .._blas import one_blas_thread
from ..integrands.cube import CubeFunction, real_rows
from ..integrands.failures import Exploring
from ..nets.replication import pilot_source
from ..planning.brief import PILOTS, Brief, OutOfBudget, can_pay
from ..planning.plan import Plan
from ..planning.planner import Planner
from ..planning.prices import Prices
from ..rule.verdict import Goal, integral_tolerances
from ..storage.record import Record, Stage
from ..tally.state import State
from .budget import Budget
from .session import Session

AUTO = "auto"
_PLAIN_LEVELS = 12  # Under "auto". A shorter run is over before a plan could pay.
_FOREVER = 64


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


class Schedule:
    """Opens a new stage whenever the plan changes."""

    def __init__(self, session: Session, adapt: bool | str | Plan, goal: Goal, budget: Budget):
        self.session, self.adapt, self.goal, self.budget = session, adapt, goal, budget
        record = session.record
        self._parts = record.state.parts
        self._rows = math.prod(self._parts)
        self.active = bool(adapt) and record.may_plan and can_pay(session.source.d, self._rows)
        self._blas, self._most = contextlib.ExitStack(), 0

    @property
    def until(self) -> int:
        """The last level for which the present stage stands."""
        record = self.session.record
        if not self.active:  # A plan that was stored gives way to the plain rule.
            return _FOREVER if record.stage.plan is None else record.state.level
        if record.planning.until is not None:
            return record.planning.until
        return max(_PLAIN_LEVELS, self.budget.m_init) if self.adapt == AUTO else -1

    def replan(self, level: int) -> None:
        """Choose the plan for `level`, and for the levels up to its forecast."""
        session, plan, until = self.session, None, _FOREVER
        record = session.record
        if self.active:
            # Inspections depend on the replicates, so the planner's budget leaves them out.
            paid = sum(stage.evaluations(stage.state.level) for stage in record.stages)
            paid += (
                sum(one.evaluations for one in record.charges if one.level == 0) + session.repeats
            )
            room = self.budget.n_limit - paid
            # What is left must hold the next level, even under another plan.
            self._most = room - record.stage.evaluations(level)
            with self._thinking():
                plan, until = self._planner.decide(level, room)
            planning = record.planning
            if (spent := session.planning.spent) > planning.charged:
                surveyed = session.problem.framing.counts_trial and session.record.charges
                repeats = 0 if planning.charged or surveyed else session.repeats
                record = record.charged(level, spent - planning.charged + repeats)
            record = replace(record, planning=planning._replace(charged=spent, until=until))
        if plan is not None:
            plan = replace(plan, n_total=session.planning.spent)
        self._open(record, plan, level)

    def abandon(self, level: int) -> bool:
        """After the integrand has failed under a map, go on without plans if the budget allows."""
        record = self.session.record
        if record.stage.plan is None or not record.stage.plan._moves_points:
            return False
        # The failed level is charged in full, since how far it got depends on the workers.
        lost = record.stage.evaluations(level) - record.stage.evaluations(record.state.level)
        planning = record.planning._replace(until=_FOREVER)
        return self._open(replace(record.charged(level, lost), planning=planning), None, level)

    def _open(self, record: Record, plan: Plan | None, level: int) -> bool:
        session, stage = self.session, record.stage
        if _same(plan, stage.plan):
            stages = (*record.stages[:-1], replace(stage, plan=plan))
        else:
            source, old = session.source, stage.state
            state = State.begin(old.depth.shape, old.is_complex, source.replicates, source.d)
            stages = (*record.stages, Stage(plan, level, session.job(plan).function.cost, state))
        opened = replace(record, stages=stages)
        affordable = self.budget.m_limit(opened) >= level
        if not affordable:
            opened = replace(record, planning=record.planning._replace(until=_FOREVER))
        session.commit(opened)
        return affordable

    @contextlib.contextmanager
    def _thinking(self) -> Iterator[None]:
        """The planner's own arithmetic rounds the same way with any workers."""
        with self._blas, np.errstate(all="ignore"):
            self._blas.enter_context(one_blas_thread())
            yield

    @cached_property
    def _planner(self) -> Planner:
        session = self.session
        like = np.zeros(self._parts[1:], complex if self._parts[0] == 2 else float)
        function = Exploring(session.function(), like)
        source, seed = pilot_source(session.problem.sampler, PILOTS, session.seed)
        prices = Prices.in_time if self.adapt == AUTO else Prices.in_evaluations
        brief = Brief(
            evaluate=partial(self._pilot, function),
            cost=function.cost,
            source=source,
            seed=seed,
            rows=self._rows,
            replicates=session.source.replicates,
            tolerances=lambda *found: integral_tolerances(self.goal, self._parts, *found),
            prices=prices(source.d, self._rows, function.cost),
            first=self.budget.m_init,
            start=self.adapt if isinstance(self.adapt, Plan) else None,
        )
        planner = Planner(brief, session.rounds)
        planner.replay(lambda: session.planning.diverged)
        return planner

    def _pilot(self, function: CubeFunction, x: np.ndarray) -> np.ndarray:
        session, journal = self.session, self.session.planning
        self._blas.close()  # f runs under the user's settings.
        known = session.recall(journal, function, x)
        rest = x[0 if known is None else known.shape[-1] :]
        if len(rest) and journal.spent + function.cost * len(rest) > self._most:
            self._blas.enter_context(one_blas_thread())
            raise OutOfBudget
        pieces = session.scheduler.values(function, rest, None, False)
        values = journal.complete(pieces, function.cost, session.on_change)
        self._blas.enter_context(one_blas_thread())
        return real_rows(values, self._parts[0] == 2)


def _same(one: Plan | None, other: Plan | None) -> bool:
    return one is other or (one is not None and other is not None and one._same_function(other))
