"""A run at one fidelity: the driver's states, fed to the rule."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..integrands.cube import real_rows
from ..maps.fit import Fit
from ..search.evaluator import Evaluator, Exhausted
from ..search.journal import Journal
from ..storage.checkpoint import SINGLE_LEVEL
from ..storage.record import Record
from .budget import N_INIT, Budget
from .driver import advance
from .inspection import inspect_lines
from .loop import Loop
from .opening import begin_again, open_session
from .outcome import Level, Outcome
from .problem import Problem
from .report import divergence
from .report.concerns import Concerns, Wording
from .report.progress import last_level_expected
from .schedule import AUTO, Schedule
from .session import Session
from .verify.extremes import places_of_extremes
from .verify.settings import Saved
from .verify.verification import FIRST_BLOCK_LEVEL


class Run(Loop):
    """After an interruption, `outcome` is the last finished level."""

    kind = SINGLE_LEVEL

    def __init__(self, problem: Problem, budget: Budget, adapt: Any, *outlets: Any) -> None:
        """The `outlets` are `workers`, `progress` and `checkpoint`."""
        super().__init__(adapt, problem.sampler.d, *outlets)
        self.problem, self.budget = problem, budget.for_adapt(self.adapt, problem)
        self.outcome: Outcome | None = None
        self._earlier_levels: list[Level] = []  # The history's entries from before the last stage.

    @property
    def fit(self) -> Fit:
        """What the search has frozen. It is known by the time the goal is asked for."""
        return self._sessions[0].record.fit or Fit()

    def snapshot(self) -> Record:
        return self._sessions[0].snapshot()

    def warn(self, wording: Wording) -> None:
        """Warn the code that called the entry point of all that needs care."""
        assert self.outcome is not None
        outcome, session, state = self.outcome, self._sessions[0], self.outcome.state
        function = session.job(outcome.stage.plan).function

        def place(row: int) -> str | None:
            places = places_of_extremes(session.source, state, row)
            return function.locate(places[0])[1] if places else None

        def unbounded(row: int) -> bool:
            evaluator = Evaluator(session, Journal(), self.budget.n_limit - outcome.spent)
            like = np.zeros(state.depth.shape, complex if state.is_complex else float)

            def values(x: np.ndarray) -> np.ndarray:
                found = evaluator.explore(function, like, x, pinpoint=False)
                return real_rows(found, state.is_complex)[row]

            with contextlib.suppress(Exhausted):
                places = places_of_extremes(session.source, state, row)
                return bool(places) and divergence.is_unbounded(values, places[0])
            return False

        could_plan = Schedule(session, True, self._goal, self.budget).active
        planning = self.adapt not in (False, AUTO) or not could_plan
        advice = self.budget.advice(outcome.record)
        concerns = Concerns(outcome, wording, advice, planning, place, unbounded)
        self._warn(concerns.all(), wording.has_notes)

    def _open(self, saved: list[tuple[Record, str]]) -> None:
        for record, _ in saved:
            self.problem = self.problem.for_record(record)
        self.budget = replace(self.budget, replicates=self.problem.replicates)
        self._open_session([Saved(*one, adopt_seed=not self._resumes) for one in saved])
        record, origin = self.snapshot(), self._sessions[0].origin
        room, limit = self.budget.n_limit - record.spent, record.search.limit
        too_coarse = bool(saved) and self.problem.search.is_too_coarse(self.fit)
        # The search is made again if it is to be finer, or has more room than cut it short.
        if (limit or too_coarse) and max(limit, record.spent) <= room:
            self._open_session([Saved(record.restart(None), origin, adopt_seed=True)])
        self._warn_of_mixing()
        self._begin()

    def _open_session(self, saved: list[Saved]) -> None:
        self._sessions.clear()
        self._bar.show_activity("searching" * self.problem.search.explores)
        open_session(
            self.problem,
            self.budget.m_init,
            self._pool,
            self.budget.n_limit,
            saved=saved,
            first_block=0 if self.budget.fits_first else FIRST_BLOCK_LEVEL,
            kept=self._kept,
            watched=self._watched,
            on_start=self._watch,
        )
        self._bar.show_activity("")

    def _begin(self) -> None:
        session, m_init = self._sessions[0], self.budget.m_init
        self._goal = self._goal_for(session.record.state.depth.shape)
        self._schedule = Schedule(session, self.adapt, self._goal, self.budget)
        if self.budget.fits_first and not self._schedule.active:  # As with too many outputs.
            highest = min(self.budget.m_limit(session.record), N_INIT.bit_length() - 1)
            self.budget = replace(self.budget, m_init=max(m_init, highest))
        unjudged = len(session.record.stages) == 1 and session.record.state.level < m_init
        if unjudged and self._schedule.until < m_init:
            self._plan(self._schedule, m_init)

    @property
    def _first(self) -> int:
        """The first level that the present stage judges, if the budget allows."""
        return max(self.budget.m_init, self._sessions[0].record.stage.first)

    def _step(self) -> bool:
        session, budget = self._sessions[0], self.budget

        def unfinished() -> np.ndarray:
            self._judge()
            assert self.outcome is not None
            if self._refit() is not None:
                return np.zeros(session.record.state.depth.shape, bool)
            top = min(self._schedule.until, budget.m_limit(session.record))
            return np.asarray(self.outcome.verdict.unfinished & (session.record.state.depth < top))

        # Under a mixture, even the first level may cost more than the budget has.
        advance(session, min(self._first, max(0, budget.m_limit(session.record))), unfinished)
        assert self.outcome is not None
        if (fit := self._refit()) is not None:
            begin_again(session, fit)
            self.outcome, self.history = None, []
            self._begin()
            return True
        record, going = session.record, self.outcome.verdict.unfinished
        # A small budget that was raised may pay for a new fit, though not for another level.
        refits = budget.fits_first and self._schedule.until < 0
        if not going.any() or (record.state.level >= budget.m_limit(record) and not refits):
            return False
        self._plan(self._schedule, record.state.level + 1)
        return True

    def _refit(self) -> Fit | None:
        """The estimand's wish for other columns, if the budget can sum them as far as these."""
        assert self.outcome is not None
        record = self.outcome.record
        if record.spent + record.stage.evaluations(record.state.level) > self.budget.n_limit:
            return None
        return self.problem.estimand.refit(self.fit, self.outcome.verdict.interval)

    def _working_on(self) -> tuple[Session, Callable[[], bool]]:
        level = max(self._first, self._sessions[0].record.state.level + 1)
        return self._sessions[0], partial(self._schedule.abandon, level)

    def _least_total(self, record: Record) -> int:
        if not record.stages:
            return self.budget.replicates * 2**self.budget.m_init
        return record.evaluations(self._first)

    def _judge(self) -> None:
        """Apply the rule to the level that has ended."""
        session, earlier, since = self._sessions[0], self.outcome, 0
        if earlier is not None and len(earlier.record.stages) == len(session.record.stages):
            since = int(session.record.state.depth.min())
        judged = partial(Outcome, goal=self._goal, source=session.source, since=since)
        outcome = judged(session.snapshot())
        while inspect_lines(session, outcome, self.budget):
            outcome = judged(session.snapshot())
        record, depth = outcome.record, outcome.state.depth
        fresh = outcome.first(self.budget.m_init)
        if earlier is None:
            for stage in range(len(record.stages) - 1):
                past = (
                    Outcome(record, self._goal, stage, source=session.source)
                    if record.stages[stage].state.level >= 0
                    else None
                )
                if past is not None:
                    self.history += past.levels(max(self.budget.m_init, past.stage.first))
        elif len(earlier.record.stages) == len(record.stages):
            # Entries above the level just added are stale while an output catches up.
            moved = depth[depth != earlier.state.depth]
            if not moved.size:
                self.outcome = outcome
                return
            fresh = int(moved.min())
        if earlier is None or len(earlier.record.stages) < len(record.stages):
            self._earlier_levels = self.history
        own = self.history[len(self._earlier_levels) :]
        own = [level for level in own if level.m < fresh] + outcome.levels(fresh)
        self.history = self._earlier_levels + own
        self.outcome = outcome
        if self._bar.is_on:
            last = min(last_level_expected(self.history), self.budget.m_limit(record))
            self._bar.set_total(record.evaluations(max(last, self.history[-1].m)))
            self._bar.show_estimate(self.history[-1])
        if self._on_look is not None:
            self._on_look(outcome)
