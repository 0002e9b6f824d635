"""A run's live side: the integrand, its workers, and the latest record."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..identity.sameness import Match, Probe, noise_budget
from ..integrands.batches import Batching
from ..integrands.calling import Model
from ..integrands.cube import CubeFunction
from ..integrands.periodizing import periodized
from ..maps.fit import Fit
from ..nets.sources import Source
from ..planning.plan import Plan
from ..planning.planned import planned
from ..storage.journal import Journal, fingerprint
from ..storage.record import Record
from ..tally.blocks import Job
from ..workers.scheduler import Scheduler
from ..workers.tasks import probe
from .problem import Problem
from .verify.settings import CHANGED, refusal

# The requests of a journal that a resumed run checks, for two evaluations each.
_CONFIRMATIONS = 3


class Session:
    """Evaluates a problem, and keeps the record up to date.

    Attributes:
        origin: Words for where the record came from.
        batching: What the integrand has shown of how it treats a batch.
        repeats: The evaluations that have shown it.
        on_change: Called whenever `snapshot` has something new.
        pending: The values that the record has not taken in yet.
        planning: The values that the planner was given.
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
        self.rounds = list(record.planning.rounds)

    @property
    def seed(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(**self.record.seed)

    def function(self) -> CubeFunction:
        """The function on the cube, before any plan."""
        return self.problem.framing.over(self.model, self.record.fit or Fit())

    def job(
        self, plan: Plan | None, model: CubeFunction | None = None, record: Record | None = None
    ) -> Job:
        """What the replicates evaluate under a plan. The defaults are the session's own."""
        record = record or self.record
        function = self.problem.framing.over(model or self.model, record.fit or Fit())
        return Job(self.source, periodized(planned(function, plan), record.ptransform))

    def commit(self, record: Record) -> None:
        """Go on to a record that has taken in all pending values."""
        self.record, self.pending = replace(record, pending=()), Journal()
        self.on_change()

    def snapshot(self) -> Record:
        """The record, with the values that have been found since it was made."""
        planning = self.record.planning._replace(
            rounds=tuple(self.rounds), entries=self.planning.entries, spent=self.planning.spent
        )
        return replace(self.record, pending=self.pending.entries, planning=planning)

    def evaluate(
        self,
        function: CubeFunction,
        x: np.ndarray,
        wanted: np.ndarray | None = None,
        *,
        strict: bool = True,
        head: np.ndarray | None = None,
    ) -> np.ndarray:
        """Values that are pending until the next commit, and so survive an interruption.

        Args:
            strict: Whether the wanted values must be finite.
            head: The first few values, if the caller has them.
        """
        known = self.recall(self.pending, function, x, wanted)
        if known is None and head is not None:
            known = self.pending.complete([head], function.cost, self.on_change)
        rest = x[0 if known is None else known.shape[-1] :]
        pieces = self.scheduler.values(function, rest, wanted, strict)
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
