"""A run's live side: the integrand, its workers, and the latest record."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..identity.sameness import Match, match, patience, slack_of
from ..integrands.batches import Batching
from ..integrands.calling import Model
from ..integrands.cube import CubeFunction
from ..integrands.framing import Fit
from ..integrands.periodizing import periodized
from ..nets.sources import Source
from ..planning.plan import Plan
from ..planning.planned import planned
from ..storage.journal import Journal, fingerprint
from ..storage.record import Record
from ..tally.blocks import Job
from ..workers.scheduler import Scheduler
from ..workers.tasks import probe
from .problem import Problem
from .verify.extremes import EXTREME_SHARE, extremes_of
from .verify.settings import CHANGED, refusal

_CONFIRMATIONS = 3  # Requests of a journal. Each costs a resumed run two evaluations.


class Session:
    """Evaluates a problem, and keeps the record up to date.

    Attributes:
        origin: Words for where the record came from.
        batching: What the integrand has shown of how it treats a batch.
        repeats: The evaluations that have shown it.
        on_change: Called whenever `snapshot` has something new.
        planning: The planner's values, and `rounds` what it was asked.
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
        flags = np.ones(known.shape[:-1], bool) if wanted is None else wanted
        chosen = extremes_of(known[flags])
        stored = known[flags][:, chosen]

        def values_at(indices: np.ndarray) -> np.ndarray:
            values = probe(function, x[chosen[indices]])
            return values[flags] if values.shape[:-1] == flags.shape else np.empty(0)

        # A planner's point may fail only in company, and then its whole batch has no values.
        if np.isfinite(stored).all() and (stored[:, 0] != stored[:, 1]).any():
            slack, most = slack_of(known[flags], EXTREME_SHARE), patience(self.record.spent, False)
            if match(values_at, stored, slack, most) is Match.DIFFERENT:
                raise refusal(self.origin, CHANGED)
            journal.confirmed += 1
        return known
