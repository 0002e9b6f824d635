"""A multilevel run: the engine's loop on each fidelity in turn, with one pool and one file."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qmcpy.util import CubatureWarning

from ..._arguments import ArgumentError, boolean
from ..._caller import warn_caller
from ...planning.plan import Plan
from ...rule.replicates import LEVELS
from ...rule.verdict import Goal
from ...storage.checkpoint import MULTILEVEL, Checkpoint, checkpoint_at
from ...storage.multilevel import Look, MultilevelRecord
from ...workers.agreement import Disagreement
from ...workers.pools import Workers, checked_workers
from ..budget import Budget
from ..outcome import Level
from ..report.progress import Bar, NoBar
from ..schedule import Schedule, checked_adapt
from .concerns import concerns, name_level
from .fidelity import Fidelity
from .hierarchy import Hierarchy
from .opened import Opened
from .outcome import MultilevelOutcome
from .sequence import NextStep

_SECONDS_BETWEEN_SHOWS = 0.05  # A snapshot copies the pending values, so not after every piece.
# A fidelity is planned only once it wants more than 2^m points in a replicate, for this m. Below it
# a plan cannot repay its evaluations; above, plain points are wasted.
_PLAIN_LEVELS = 9


class MultilevelRun:
    """One call to integrate. After an interruption, `outcome` is the last look."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        n_init: Any,
        n_limit: Any,
        adapt: Any,
        workers: Any,
        progress: bool,
        checkpoint: Any,
    ) -> None:
        self.hierarchy = hierarchy
        self.m_init, self.n_limit = hierarchy.checked_budget(n_init, n_limit)
        self._adapt = checked_adapt(adapt, hierarchy.coarsest_dimension)
        self._workers, self._progress = checked_workers(workers), boolean("progress", progress)
        self._checkpoint = checkpoint_at(checkpoint, MULTILEVEL)
        self.outcome: MultilevelOutcome | None = None
        self.history: list[Level] = []
        self._working: int | None = None  # The fidelity that is being evaluated.
        self._verified, self._next_show = False, 0.0

    def solve(
        self,
        goal_for: Callable[[tuple[int, ...]], Goal],
        resume: MultilevelRecord | None = None,
        on_look: Callable[[MultilevelOutcome], None] | None = None,
    ) -> None:
        """Run to the end.

        Args:
            goal_for: Gives the goal, once the shape of the outputs is known.
            resume: A record to resume. A checkpoint that has got further is preferred.
            on_look: Told of each look. It may keep the run's `snapshot`, to resume it.
        """
        self._on_look, checkpoint = on_look, self._checkpoint
        with checkpoint.in_use(), Workers(self._workers) as self._pool:
            records = [] if resume is None else [(resume, "The data given as resume")]
            if (stored := checkpoint.load()) is not None:
                records.append((stored, checkpoint.origin))
            adopt_seed = resume is None and not self.hierarchy.seeded
            self.fidelities = Opened(self.hierarchy, records, adopt_seed)
            saved = self.fidelities.saved
            missing = self.hierarchy.fewest - len(saved.allocation)
            self._allocation, self._looks = saved.allocation + (self.m_init,) * missing, saved.looks
            self._bar, finished = Bar(saved.spent, 1) if self._progress else NoBar(), False
            try:
                self._go_through_looks(goal_for)
                finished = True
            except Disagreement:
                checkpoint.save(self.snapshot().without_unfinished_work())
                raise
            except BaseException as error:
                name_level(error, self._working)
                if self._verified or not isinstance(error, ArgumentError):  # Or it is a refusal.
                    checkpoint.save(self.snapshot())
                raise
            finally:
                self._bar.close(finished)
            checkpoint.save(self.snapshot())

    def snapshot(self) -> MultilevelRecord:
        """The record, with all values that have been found so far."""
        return replace(self.fidelities.snapshot(), allocation=self._allocation, looks=self._looks)

    def warn(self) -> None:
        """Warn the code that called the entry point of all that needs care."""
        assert self.outcome is not None
        more = f"Raise n_limit (now {self.n_limit:,})"
        for k, (one, m) in enumerate(zip(self.fidelities, self._allocation, strict=False)):
            if 2 ** (m + 1) > one.term.problem.capacity:
                more = f"Level {k} has used its sampler's {2**m:,} points: use a longer sequence"
        earned = [(words, CubatureWarning) for words in self.fidelities.warnings]
        for message, category in [*earned, *concerns(self.outcome, more)]:
            warn_caller(message, category)

    def _go_through_looks(self, goal_for: Callable[[tuple[int, ...]], Goal]) -> None:
        # All that was saved is verified before anything new is evaluated.
        while len(self.fidelities) < max(1, len(self.fidelities.saved.replicates)):
            self._open_next()
        self._goal, self._verified = goal_for(self.fidelities[0].shape), True
        for look in self._looks:
            self._judge(look)
        going = True
        while going and not (self.outcome and self.outcome.is_final):
            try:
                going = self._step()
            except ArgumentError:
                raise
            except Exception:
                if not self._abandon_plan():
                    raise

    def _step(self) -> bool:
        """Make a plan, take a look or move to the next allocation. Say whether there was any."""
        if self._looks and self._spare() < 0:  # The run was resumed with a lower n_limit.
            return False
        for k in range(len(self._allocation)):
            if k == len(self.fidelities):
                self._open_next()
            if self.fidelities[k].plan_is_new:
                self._allocation = (*self._allocation[:k], self.m_init, *self._allocation[k + 1 :])
            self._working = k
            self.fidelities[k].advance_pilots(self._allocation[k])
        self._working = None
        settings = self._allocation, self._looks, self._goal, self.m_init, self.n_limit
        step = NextStep(self.hierarchy, self.fidelities, *settings)
        self._bar.set_total(sum(step.evaluations))
        if self._plan(step):
            return True
        if step.look_is_due:
            for k, level in enumerate(self._allocation):
                self._working = k
                self.fidelities[k].advance(level)
            self._working, self._looks = None, (*self._looks, step.look)
            self._judge(self._looks[-1])
            return True
        if step.wanted == self._allocation or len(self._looks) >= LEVELS:
            return False
        self._allocation = step.wanted
        return True

    def _open_next(self) -> None:
        stored = isinstance(self._checkpoint, Checkpoint)
        on_change = self._show if stored or self._progress else None
        self._working, kept = len(self.fidelities), stored or self._on_look is not None
        self.fidelities.open_next(self.m_init, self._pool, kept, on_change)
        self._working = None

    def _spare(self) -> int:
        """The evaluations that the present allocation leaves."""
        return self.n_limit - int(sum(map(Fidelity.evaluations, self.fidelities, self._allocation)))

    def _schedule(self, k: int, tolerances: np.ndarray) -> Schedule:
        """One fidelity's. It gets half of what is spare, so that the others have room too."""
        fidelity = self.fidelities[k]
        record, problem = fidelity.session.record, fidelity.term.problem
        limit = record.evaluations(record.state.level) + self._spare() // 2
        budget = Budget(self.m_init, limit, problem.capacity, problem.replicates)
        adapt = True if k and isinstance(self._adapt, Plan) else self._adapt
        return fidelity.schedule(adapt, tolerances, budget)

    def _plan(self, step: NextStep) -> bool:
        """Plan the first fidelity that is due, and say whether there was one."""
        if self._adapt is False:
            return False
        for k, (now, wanted) in enumerate(zip(self._allocation, step.wanted, strict=False)):
            if wanted > max(now, _PLAIN_LEVELS):
                schedule = self._schedule(k, step.planned_tolerances)
                if wanted > schedule.until:
                    self._bar.show_planning(True)
                    schedule.replan(wanted)
                    self._bar.show_planning(False)
                    return True
        return False

    def _abandon_plan(self) -> bool:
        """After f has failed under a map, go on without it if the budget allows."""
        if (k := self._working) is None or k == len(self.fidelities):
            return False
        return self._schedule(k, np.ones(self.fidelities[k].shape)).abandon(self.m_init)

    def _judge(self, look: Look) -> None:
        self.outcome = MultilevelOutcome(self.hierarchy, self.fidelities, look, self._goal)
        self.history.append(self.outcome.entry)
        if look is self._looks[-1]:
            self._bar.show_spent(self.outcome.entry.n_total)
            self._bar.show_estimate(self.outcome.entry, f", {len(look.levels)} levels")
            self._checkpoint.offer(self.snapshot())
            if self._on_look is not None:
                self._on_look(self.outcome)

    def _show(self) -> None:
        if time.monotonic() >= self._next_show:
            record = self.snapshot()
            self._checkpoint.offer(record)
            self._bar.show_spent(record.spent)
            self._next_show = time.monotonic() + _SECONDS_BETWEEN_SHOWS
