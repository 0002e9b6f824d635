"""A run's live side: the integrand, its workers, and the latest record."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..identity.sameness import Match, Probe, noise_budget
from ..integrands.batches import Batching
from ..integrands.calling import Model
from ..integrands.cube import CubeFunction
from ..integrands.failures import Attempt, Caught
from ..integrands.periodizing import periodize
from ..maps.fit import Fit
from ..nets.sources import Source
from ..planning.plan import Plan
from ..planning.planned import apply_plan
from ..search.evaluator import Evaluator
from ..search.journal import Journal, fingerprint
from ..storage.record import Record
from ..tally.blocks import Job
from ..workers.scheduler import Scheduler
from ..workers.tasks import probe
from .problem import Problem
from .verify.settings import CHANGED, refusal

# The requests of a journal that a resumed run checks, for two evaluations each.
_CONFIRMATIONS = 3


class Session:
    """Evaluates a problem, keeps the record up to date, and is the `Host` of its evaluators.

    Attributes:
        origin: Words for where the record came from.
        batching: What the integrand has shown of how it treats a batch.
        repeats: The evaluations that have shown it.
        on_change: Called whenever `snapshot` has something new.
        pending: The values that the record has not taken in yet.
        planning: The values that the planner was given.
        worked: A function, and two points at which it has been evaluated.
        caught: The exceptions that the run has carried on after.
        rounds: What each round of planning was asked for.
    """

    def __init__(
        self, problem: Problem, source: Source, model: Model, scheduler: Scheduler, record: Record
    ) -> None:
        self.problem, self.source, self.model, self.scheduler = problem, source, model, scheduler
        self.record, self.origin = record, ""
        self.batching, self.repeats = Batching.SINGLES, 0
        self.on_change: Callable[[], None] = lambda: None
        self.pending = Journal(record.pending)
        self.planning = Journal(record.planning.entries, record.planning.spent)
        self.rounds, self.caught = list(record.planning.rounds), list(record.caught)
        self.worked: tuple[CubeFunction, np.ndarray] | None = None

    @property
    def seed(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(**self.record.seed)

    def function(self) -> CubeFunction:
        """The function on the cube, before any plan."""
        return self.problem.search.over(self.model, self.record.fit or Fit())

    def job(
        self, plan: Plan | None, model: CubeFunction | None = None, record: Record | None = None
    ) -> Job:
        """What the replicates evaluate under a plan. The defaults are the session's own."""
        record = record or self.record
        function = self.problem.search.over(model or self.model, record.fit or Fit())
        return Job(self.source, periodize(apply_plan(function, plan), record.ptransform))

    def commit(self, record: Record) -> None:
        """Go on to a record that has taken in all pending values."""
        self.record, self.pending = replace(record, pending=()), Journal()
        self.on_change()

    def snapshot(self) -> Record:
        """The record, with the values that have been found since it was made."""
        planning = self.record.planning._replace(
            rounds=tuple(self.rounds), entries=self.planning.entries, spent=self.planning.spent
        )
        for one in sorted(getattr(self.model, "caught", ())):
            self.mention(one)
        pending, caught = self.pending.entries, tuple(self.caught)
        return replace(self.record, pending=pending, planning=planning, caught=caught)

    def restart(self, fit: Fit | None) -> None:
        """Drop the sums and the plans, and go on under another fit, or with None search again."""
        self.record = self.snapshot().restart(fit)
        self.pending, self.planning, self.rounds = Journal(self.record.pending), Journal(), []

    def evaluator(self, most: int) -> Evaluator:
        """One whose values are pending until the next commit."""
        return Evaluator(self, self.pending, most)

    def values(self, function: CubeFunction, x: np.ndarray) -> Iterator[np.ndarray]:
        return self.scheduler.values(function, x, None, False)

    def attempts(self, work: Callable[[np.ndarray], Attempt], x: np.ndarray) -> Iterator[Attempt]:
        return self.scheduler.pieces(work, x)

    @np.errstate(all="ignore")
    def check_for_outage(self) -> int:
        assert self.worked is not None
        function, x = self.worked
        self.scheduler.joined(function, x)
        return function.cost * len(x)

    def mention(self, caught: Caught) -> None:
        """Keep the first of each kind of exception."""
        kinds = [(one.words.partition(":")[0], one.recurs) for one in (*self.caught, caught)]
        if kinds[-1] not in kinds[:-1]:
            self.caught.append(caught)

    def evaluate(
        self,
        function: CubeFunction,
        x: np.ndarray,
        wanted: np.ndarray | None = None,
        *,
        head: np.ndarray | None = None,
    ) -> np.ndarray:
        """Values for the replicates. They are pending until the next commit.

        Args:
            head: The first few values, if the caller has them.
        """
        known = self.recall(self.pending, function, x, wanted)
        if known is None and head is not None:
            known = self.pending.complete([head], function.cost, self.on_change)
        rest = x[0 if known is None else known.shape[-1] :]
        pieces = self.scheduler.values(function, rest, wanted, True)
        return self.pending.complete(pieces, function.cost, self.on_change)

    def recall(
        self,
        journal: Journal,
        function: CubeFunction,
        x: np.ndarray,
        wanted: np.ndarray | None = None,
    ) -> np.ndarray | None:
        """Begin a request, and give the values that an earlier run has found for it.

        The extremes of the first few requests whose values vary are evaluated again.
        """
        known = journal.known(fingerprint(x, wanted))
        if known is None or journal.confirmed >= _CONFIRMATIONS:
            return known
        if extremes := Probe.at_extremes(x, known, wanted):
            budget = noise_budget(self.record.spent, variables_differ=False)
            if extremes.match(partial(probe, function), budget) is Match.DIFFERENT:
                raise refusal(self.origin, CHANGED)
            journal.confirmed += 1
        return known
