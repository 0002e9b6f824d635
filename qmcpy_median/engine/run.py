"""A run to a tolerance: the driver's states, fed to the rule, the checkpoint and the bar."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import ArgumentError, boolean
from ..integrands.batches import MIXING_WARNING, Batching
from ..rule.verdict import Goal
from ..workers.agreement import SHARED_NOISE_WARNING
from ..workers.pools import checked_workers
from .budget import Budget
from .checkpoint import Checkpoint, checkpoint_at
from .concerns import Concerns, Wording
from .driver import advance
from .inspection import inspect_jumps
from .opening import Opening, Saved, check_identity
from .outcome import Level, Outcome
from .problem import Problem
from .progress import NoProgress, Progress
from .record import Record
from .schedule import AUTO, Schedule, checked_adapt
from .session import Session
from .witnesses import places_of_extremes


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
        self._bar = NoProgress()

    def solve(
        self,
        goal_for: Callable[[tuple[int, ...]], Goal],
        resume: Record | None = None,
        on_level: Callable[[Outcome], None] = lambda outcome: None,
    ) -> Outcome:
        """Run to the end.

        Args:
            goal_for: Gives the goal, once the shape of the outputs is known.
            resume: A record to resume. A checkpoint that has got further is preferred.
            on_level: Told of each level that is judged.
        """
        self._on_level = on_level
        with contextlib.ExitStack() as stack:
            stack.enter_context(self.checkpoint.in_use())
            saved = self._saved(resume)
            opening = Opening(self.problem, self.budget.m_init, *saved[:1])
            watched = self.progress or isinstance(self.checkpoint, Checkpoint)
            session = stack.enter_context(opening.session(self.workers, watched))
            for other in saved[1:]:
                opening.verify_other(session, other)
            if self.progress:
                self._bar = Progress(session.snapshot(), self.budget)
            if watched:
                session.on_change = lambda: self._show(session.snapshot())
            finished = False
            try:
                opening.finish(session, self.budget)
                self._goal = goal_for(session.record.state.depth.shape)
                self._go_through_stages(session)
                finished = True
            except KeyboardInterrupt:
                self.checkpoint.save(session.snapshot())
                raise
            finally:
                self._bar.close(finished)
            self.checkpoint.save(session.snapshot())
            self._job, self._doubts = (
                session.job(session.record.stage.plan),
                [*session.model.doubts],
            )
            agreement = session.dealer.pool.agreement
            self._doubts += [MIXING_WARNING] * (session.batching is Batching.MIXES)
            self._doubts += [SHARED_NOISE_WARNING] * bool(agreement and agreement.shares_noise)
        assert self.outcome is not None
        return self.outcome

    def warn(self, wording: Wording) -> None:
        """Warn the code that called the entry point of all that needs care."""
        assert self.outcome is not None
        outcome, job = self.outcome, self._job

        def place(row: int) -> str | None:
            places = places_of_extremes(job.source, outcome.state, row)
            return job.function.locate(places[0])[1] if places else None

        planning = self.adapt not in (False, AUTO)
        Concerns(outcome, wording, self.budget.advice(outcome.record), planning, place).warn(
            self._doubts
        )

    def _saved(self, resume: Record | None) -> list[Saved]:
        """The records to resume, the one that has got farthest first."""
        found = []
        if resume is not None:
            found.append(Saved(resume, "The data given as resume"))
            check_identity(self.problem, found[0], adopt_seed=False)
        if (stored := self.checkpoint.load()) is not None:
            found.insert(0, Saved(stored, self.checkpoint.origin))
            check_identity(self.problem, found[0], adopt_seed=resume is None)

        def progress(saved: Saved) -> tuple[int, int]:
            record = saved.record
            return record.spent, int(record.state.depth.sum()) if record.stages else 0

        return sorted(found, key=progress, reverse=True)

    def _show(self, record: Record) -> None:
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
                # Channels can make even the first level cost more than the budget has.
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
        outcome, earlier = Outcome(session.snapshot(), self._goal, source=session.source), self.outcome
        if inspect_jumps(session, outcome, self.budget):
            outcome = Outcome(session.snapshot(), self._goal, source=session.source)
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
        self.history = [level for level in self.history if level.m < fresh] + outcome.levels(fresh)
        self.outcome = outcome
        self._bar.show_level(self.history, record)
        self._on_level(outcome)
        return outcome.verdict.unfinished
