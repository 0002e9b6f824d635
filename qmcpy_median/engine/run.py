"""A run to a tolerance: the driver's states, fed to the rule, the checkpoint and the bar."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qmcpy.util import CubatureWarning

from .._arguments import ArgumentError, boolean
from .._caller import warn_caller
from ..integrands.batches import MIXING_WARNING, Batching
from ..maps.fit import Fit
from ..rule.verdict import Goal
from ..storage.checkpoint import Checkpoint, checkpoint_at
from ..storage.record import Record
from ..workers.agreement import SHARED_NOISE_WARNING, Disagreement
from ..workers.pools import Workers, checked_workers
from .budget import Budget
from .driver import advance
from .inspection import inspect_lines
from .opening import open_session
from .outcome import Level, Outcome
from .problem import Problem
from .report import divergence
from .report.concerns import Concerns, Wording
from .report.progress import NoProgress, Progress
from .schedule import AUTO, Schedule, checked_adapt
from .session import Session
from .verify.extremes import places_of_extremes
from .verify.settings import Saved

_SECONDS_BETWEEN_SHOWS = 0.05  # A snapshot copies the pending values, so not after every piece.


class Run:
    """One call to integrate. After an interruption, `outcome` is the last finished level."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        adapt: Any,
        workers: Any,
        progress: bool,
        checkpoint: Any,
    ) -> None:
        self.problem, self.budget = problem, budget
        self.adapt = checked_adapt(adapt, problem.sampler.d)
        self.workers = checked_workers(workers)
        self.progress = boolean("progress", progress)
        self.checkpoint = checkpoint_at(checkpoint)
        self.outcome: Outcome | None = None
        self.history: list[Level] = []
        self._earlier_levels: list[Level] = []  # The history's entries from before the last stage.
        self._bar = NoProgress()
        self._shown: Record | None = None
        self._next_show = 0.0
        self._session: Session | None = None

    @property
    def fit(self) -> Fit:
        """What the framing has fitted. It is known by the time the goal is asked for."""
        assert self._session is not None
        return self._session.record.fit or Fit()

    def solve(
        self,
        goal_for: Callable[[tuple[int, ...]], Goal],
        resume: Record | None = None,
        on_level: Callable[[Outcome], None] | None = None,
    ) -> Outcome:
        """Run to the end.

        Args:
            goal_for: Gives the goal, once the shape of the outputs is known.
            resume: A record to resume. A checkpoint that has got further is preferred.
            on_level: Told of each level that is judged. It may keep the record, to resume it.
        """
        self._on_level = on_level or (lambda outcome: None)
        kept = isinstance(self.checkpoint, Checkpoint) or on_level is not None
        with self.checkpoint.in_use(), Workers(self.workers) as workers:
            finished = False
            try:
                session = open_session(
                    self.problem,
                    self.budget.m_init,
                    workers,
                    self.budget,
                    saved=self._saved(resume),
                    kept=kept,
                    watched=self._watched,
                    on_start=self._watch,
                )
                if session.batching is Batching.MIXES:  # Now, since such a run may never converge.
                    warn_caller(MIXING_WARNING, CubatureWarning)
                self._goal = goal_for(session.record.state.depth.shape)
                self._go_through_stages(session)
                finished = True
            except Disagreement:
                if self._session is not None:
                    self.checkpoint.save(self._session.snapshot().without_unfinished_work())
                raise
            except ArgumentError:  # Such as a refusal, which leaves the file as it is.
                raise
            except BaseException:
                if self._session is not None:
                    self.checkpoint.save(self._session.snapshot())
                raise
            finally:
                self._bar.close(finished)
            self.checkpoint.save(session.snapshot())
        assert self.outcome is not None
        return self.outcome

    def warn(self, wording: Wording) -> None:
        """Warn the code that called the entry point of all that needs care."""
        assert self.outcome is not None and self._session is not None
        outcome, session = self.outcome, self._session

        def place(row: int) -> str | None:
            places = places_of_extremes(session.source, outcome.state, row)
            return session.job(outcome.stage.plan).function.locate(places[0])[1] if places else None

        def unbounded(row: int) -> bool:
            places = places_of_extremes(session.source, outcome.state, row)
            if not places or outcome.spent + divergence.MOST_EVALUATIONS > self.budget.n_limit:
                return False
            like = np.zeros(
                outcome.state.depth.shape, complex if outcome.state.is_complex else float
            )
            function = session.job(outcome.stage.plan).function
            return divergence.is_unbounded(function, like, row, places[0])

        warnings, agreement = list(session.model.warnings), session.scheduler.pool.agreement
        warnings += session.problem.framing.warnings(outcome.record.fit or Fit())
        if agreement is not None and agreement.shares_noise:
            warnings.append(SHARED_NOISE_WARNING)
        could_plan = Schedule(session, True, self._goal, self.budget).active
        planning = self.adapt not in (False, AUTO) or not could_plan
        advice = self.budget.advice(outcome.record)
        Concerns(outcome, wording, advice, planning, place, unbounded).warn(warnings)

    def _saved(self, resume: Record | None) -> list[Saved]:
        saved = [] if resume is None else [Saved(resume, "The data given as resume")]
        if (stored := self.checkpoint.load()) is not None:
            saved.append(Saved(stored, self.checkpoint.origin, adopt_seed=resume is None))
        return saved

    @property
    def _watched(self) -> bool:
        return self.progress or isinstance(self.checkpoint, Checkpoint)

    def _watch(self, session: Session) -> None:
        self._session = session
        if self.progress:
            self._bar = Progress(session.snapshot(), self.budget)
        if self._watched:
            session.on_change = partial(self._show, session)

    def _show(self, session: Session) -> None:
        if session.record is self._shown and time.monotonic() < self._next_show:
            return
        record = session.snapshot()
        self._shown, self._next_show = session.record, time.monotonic() + _SECONDS_BETWEEN_SHOWS
        self.checkpoint.offer(record)
        self._bar.show_work(record)

    def _go_through_stages(self, session: Session) -> None:
        schedule, budget = Schedule(session, self.adapt, self._goal, self.budget), self.budget

        def unfinished() -> np.ndarray:
            top = min(schedule.until, budget.m_limit(session.record))
            return np.asarray(self._judge(session) & (session.record.state.depth < top))

        def replan(level: int) -> None:
            self._bar.show_planning(True)
            schedule.replan(level)
            self._bar.show_planning(False)

        unjudged = len(session.record.stages) == 1 and session.record.state.level < budget.m_init
        if unjudged and schedule.until < budget.m_init:
            replan(budget.m_init)
        while True:
            first = max(budget.m_init, session.record.stage.first)
            try:
                # Under a mixture, even the first level may cost more than the budget has.
                advance(session, min(first, max(0, budget.m_limit(session.record))), unfinished)
            except ArgumentError:
                raise
            except Exception:
                if not schedule.abandon(max(first, session.record.state.level + 1)):
                    raise
                continue
            assert self.outcome is not None
            record, going = session.record, self.outcome.verdict.unfinished
            if not going.any() or record.state.level >= budget.m_limit(record):
                return
            replan(record.state.level + 1)

    def _judge(self, session: Session) -> np.ndarray:
        """Apply the rule to the level that has ended, and flag the outputs that need another."""
        earlier, since = self.outcome, 0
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
                return outcome.verdict.unfinished
            fresh = int(moved.min())
        if earlier is None or len(earlier.record.stages) < len(record.stages):
            self._earlier_levels = self.history
        own = self.history[len(self._earlier_levels) :]
        own = [level for level in own if level.m < fresh] + outcome.levels(fresh)
        self.history = self._earlier_levels + own
        self.outcome = outcome
        self._bar.show_level(self.history, record)
        self._on_level(outcome)
        return outcome.verdict.unfinished
