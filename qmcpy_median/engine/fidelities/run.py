"""A multilevel run: a step advances each fidelity in turn, or looks at their sum."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._arguments import ArgumentError
from ...identity.facts import difference
from ...integrands.failures import add_note
from ...planning.plan import Plan
from ...rule.replicates import LEVELS
from ...storage.checkpoint import MULTILEVEL
from ...storage.multilevel import Look, MultilevelRecord
from ..budget import Budget
from ..loop import Loop
from ..opening import open_session, seed_arguments
from ..schedule import Schedule
from ..session import Session
from ..verify.settings import Saved, check_seed, refusal
from .concerns import concerns
from .fidelity import Fidelity
from .hierarchy import Hierarchy
from .outcome import MultilevelOutcome
from .sequence import NextStep

# A fidelity is planned only once it wants more than 2^m points in a replicate, for this m. On the
# models of benchmarks/multilevel.py, 9 takes twice as long for a seventh fewer evaluations.
_PLAIN_LEVELS = 11


class MultilevelRun(Loop):
    """After an interruption, `outcome` is the last look."""

    kind = MULTILEVEL

    def __init__(
        self, hierarchy: Hierarchy, n_init: Any, n_limit: Any, adapt: Any, *outlets: Any
    ) -> None:
        """The `outlets` are `workers`, `progress` and `checkpoint`."""
        self.hierarchy = hierarchy
        self.m_init, self.n_limit = hierarchy.checked_budget(n_init, n_limit)
        super().__init__(adapt, hierarchy.coarsest_dimension, *outlets)
        self.outcome: MultilevelOutcome | None = None
        self.fidelities: list[Fidelity] = []
        self._working: int | None = None  # The fidelity that is being evaluated.

    def snapshot(self) -> MultilevelRecord:
        replicates = tuple(session.snapshot() for session in self._sessions)
        pilots, saved = tuple(one.pilots.snapshot() for one in self.fidelities), self._saved
        replicates += saved.replicates[len(replicates) :]
        pilots += saved.pilots[len(pilots) :]
        progress = self._allocation, self._looks, replicates, pilots
        return MultilevelRecord(saved.identity, saved.seed, *progress)

    def warn(self, has_notes: bool = True) -> None:
        """Warn the code that called the entry point of all that needs care."""
        assert self.outcome is not None
        more = f"Raise n_limit (now {self.n_limit:,})"
        for k, (one, m) in enumerate(zip(self.fidelities, self._allocation, strict=False)):
            if 2 ** (m + 1) > one.term.problem.capacity:
                more = f"Level {k} has used its sampler's {2**m:,} points: use a longer sequence"
        self._warn(concerns(self.outcome, more), has_notes)

    def _open(self, saved: list[tuple[MultilevelRecord, str]]) -> None:
        """All records must be this problem's, and the one with the most work is resumed."""
        hierarchy, self._seed = self.hierarchy, self.hierarchy.seed
        self._records = sorted(saved, key=lambda pair: pair[0].spent)
        if saved and not (self._resumes or hierarchy.seeded):
            self._seed = np.random.SeedSequence(**self._records[-1][0].seed)
        for record, origin in saved:
            if words := difference(record.identity, hierarchy.identity()):
                raise refusal(origin, words)
            check_seed(record.seed, self._seed, origin)
        empty = MultilevelRecord(hierarchy.identity(), seed_arguments(self._seed), (), (), (), ())
        self._saved = self._records[-1][0] if saved else empty
        missing = hierarchy.fewest - len(self._saved.allocation)
        self._allocation = self._saved.allocation + (self.m_init,) * missing
        self._looks = self._saved.looks
        # All that was saved is verified before anything new is evaluated.
        while len(self.fidelities) < max(1, len(self._saved.replicates)):
            self._open_next()
        self._goal = self._goal_for(self.fidelities[0].shape)
        for look in self._looks:
            self._judge(look)

    def _step(self) -> bool:
        """Make a plan, take a look or move to the next allocation."""
        if self.outcome and self.outcome.is_final:
            return False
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
        if self._plan_next(step):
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
        if (k := len(self._allocation)) < len(step.wanted) and k >= self.hierarchy.usual:
            try:
                self.hierarchy.term(k, self._seed)
            except ArgumentError:  # As with too many dimensions. The user has not asked for it.
                self.hierarchy = replace(self.hierarchy, most=k)
                return True
        self._allocation = step.wanted
        return True

    def _open_next(self) -> None:
        """Open one more fidelity, and verify what was saved of it."""
        self._working = k = len(self.fidelities)
        term = self.hierarchy.term(k, self._seed)
        if 2**self.m_init > (capacity := term.problem.capacity):
            raise ArgumentError(
                f"n_init must be at most the sampler's {capacity} points, not {2**self.m_init}."
            )
        saved = [
            Saved(one.replicates[k], origin)
            for one, origin in self._records
            if k < len(one.replicates)
        ]
        # It may spend half of what the others leave on measuring f's rounding.
        level_cost = term.problem.replicates * 2**self.m_init
        unopened = len(self._allocation) - k
        spare = max(self._spare() - 2 * unopened * level_cost, 0) // (2 * max(unopened, 1))
        session = open_session(
            term.problem,
            self.m_init,
            self._pool,
            level_cost + spare,
            saved=saved[-1:] if k < len(self._saved.replicates) else [],
            others=saved[:-1] if k < len(self._saved.replicates) else saved,
            kept=self._kept,
            watched=self._watched,
            on_start=self._watch,
        )
        self._warn_of_mixing()
        pilots = self._saved.pilots[k] if k < len(self._saved.pilots) else None
        fidelity = Fidelity(term, session, pilots, self.hierarchy.alpha)
        if k and fidelity.shape != (shape := self.fidelities[0].shape):
            self._sessions.pop()
            raise ArgumentError(
                f"Every level must have outputs of one shape, but level 0 has {shape} and "
                f"level {k} has {fidelity.shape}."
            )
        self.fidelities.append(fidelity)
        self._working = None

    def _working_on(self) -> tuple[Session, Callable[[], bool]] | None:
        if (k := self._working) is None or k == len(self.fidelities):
            return None
        schedule = self._schedule(k, np.ones(self.fidelities[k].shape))
        return self.fidelities[k].session, partial(schedule.abandon, self.m_init)

    def _note(self, error: BaseException) -> None:
        super()._note(error)
        is_fs = isinstance(error, Exception) and not isinstance(error, ArgumentError)
        if is_fs and self._working is not None:
            add_note(error, f"This happened at level {self._working}.")

    def _spare(self) -> int:
        """The evaluations that the present allocation leaves."""
        return self.n_limit - int(sum(map(Fidelity.evaluations, self.fidelities, self._allocation)))

    def _schedule(self, k: int, tolerances: np.ndarray) -> Schedule:
        """One fidelity's. It gets half of what is spare, so that the others have room too."""
        fidelity = self.fidelities[k]
        record, problem = fidelity.session.record, fidelity.term.problem
        limit = record.evaluations(record.state.level) + self._spare() // 2
        budget = Budget(self.m_init, limit, problem.capacity, problem.replicates)
        adapt = True if k and isinstance(self.adapt, Plan) else self.adapt
        return fidelity.schedule(adapt, tolerances, budget)

    def _plan_next(self, step: NextStep) -> bool:
        """Plan the first fidelity that is due, and say whether there was one."""
        if self.adapt is False:
            return False
        for k, (now, wanted) in enumerate(zip(self._allocation, step.wanted, strict=False)):
            if wanted > max(now, _PLAIN_LEVELS):
                schedule = self._schedule(k, step.planned_tolerances)
                if wanted > schedule.until:
                    self._plan(schedule, wanted)
                    return True
            # A kink or a jump of one term lies at two places in a difference, where no plan helps.
            if self.fidelities[k].is_rough:
                break
        return False

    def _judge(self, look: Look) -> None:
        self.outcome = MultilevelOutcome(self.hierarchy, self.fidelities, look, self._goal)
        self.history.append(self.outcome.entry)
        if look is self._looks[-1]:
            self._bar.show_spent(self.outcome.entry.n_total)
            self._bar.show_estimate(self.outcome.entry, f", {len(look.levels)} levels")
            self.checkpoint.offer(self.snapshot())
            if self._on_look is not None:
                self._on_look(self.outcome)
