"""What every run does, at one fidelity or at many: workers, checkpoint, bar, recovery, warnings."""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from qmcpy.util import CubatureWarning

from .._arguments import ArgumentError
from .._caller import warn_caller
from ..integrands.batches import MIXING_WARNING, Batching
from ..integrands.failures import Caught
from ..maps.fit import Fit
from ..rule.verdict import Goal
from ..storage.checkpoint import Checkpoint, Kind, checkpoint_at
from ..workers.agreement import SHARED_NOISE_WARNING, Disagreement
from ..workers.pools import Workers, checked_workers
from .outcome import Level
from .report.progress import NoBar, bar_for, checked_progress, least_finished
from .schedule import Schedule, checked_adapt
from .session import Session
from .verify.settings import Refusal

_SECONDS_BETWEEN_SHOWS = 0.05  # A snapshot copies the pending values, so not after every piece.


class Loop(ABC):
    """One call to integrate. A subclass says what a step is, and what its record holds.

    Attributes:
        history: An entry for each look. After an interruption the last is the best that is known.
    """

    kind: ClassVar[Kind]

    def __init__(self, adapt: Any, d: int, workers: Any, progress: Any, checkpoint: Any) -> None:
        self.adapt, self.workers = checked_adapt(adapt, d), checked_workers(workers)
        self.progress = checked_progress(progress)
        self.checkpoint = checkpoint_at(checkpoint, self.kind)
        self.history: list[Level] = []
        self._sessions: list[Session] = []
        self._bar, self._next_show = NoBar(), 0.0
        self._shown: Any = None

    @abstractmethod
    def _open(self, saved: list[tuple[Any, str]]) -> None:
        """Open the first sessions, and verify the saved records, which come with their origins."""

    @abstractmethod
    def _step(self) -> bool:
        """Evaluate, plan or look, and say whether the run goes on."""

    @abstractmethod
    def _working_on(self) -> tuple[Session, Callable[[], bool]] | None:
        """The session that a step was evaluating, and what makes it go on without its plan."""

    @abstractmethod
    def snapshot(self) -> Any:
        """The record, with all values that have been found so far."""

    def solve(
        self,
        goal_for: Callable[[tuple[int, ...]], Goal],
        resume: Any = None,
        on_look: Callable[[Any], None] | None = None,
    ) -> None:
        """Run to the end.

        Args:
            goal_for: Gives the goal, once the shape of the outputs is known.
            resume: A record to resume. A checkpoint that has got further is preferred.
            on_look: Told of each outcome. It may keep the run's record, to resume it.
        """
        self._goal_for, self._on_look, self._resumes = goal_for, on_look, resume is not None
        checkpoint, finished = self.checkpoint, False
        with checkpoint.in_use(), Workers(self.workers) as self._pool:
            saved = [] if resume is None else [(resume, "The data given as resume")]
            if (stored := checkpoint.load()) is not None:
                saved.append((stored, checkpoint.origin))
            self._bar = bar_for(self.progress)
            try:
                self._open(saved)
                self._go_on()
                finished = True
            except Refusal:  # It leaves the file as it is.
                raise
            except BaseException as error:
                self._note(error)
                if self._sessions:
                    record, doubtful = self.snapshot(), isinstance(error, Disagreement)
                    checkpoint.save(record.without_unfinished_work() if doubtful else record)
                raise
            finally:
                self._bar.close(finished)
            checkpoint.save(self.snapshot())

    def _go_on(self) -> None:
        """Take the steps. Under a map f meets points that the user never asked for.

        So there, as in an `Evaluator`, an exception gets two more tries, with checks for an
        outage. If it still recurs, the run goes on without the map.
        """
        going, failures = True, Counter[Any]()
        while going:
            try:
                going = self._step()
            except ArgumentError:
                raise
            except Exception as error:
                if (working := self._working_on()) is None:
                    raise
                session, abandon = working
                if not ((plan := session.record.stage.plan) and plan._moves_points):
                    raise
                at = session, len(session.record.stages), session.record.state.level
                failures[at] += 1
                if failures[at] > 1:
                    session.check_for_outage()
                caught = Caught.of(error, recurs=failures[at] > 2)
                if caught.recurs and not abandon():
                    raise
                session.caught = [one for one in session.caught if one.words != caught.words]
                session.mention(caught)

    def _note(self, error: BaseException) -> None:
        """Add what the run knows to an exception that ends it."""
        if isinstance(error, KeyboardInterrupt) and self._sessions and not error.args:
            known = "no estimate yet"
            if self.history:
                known = f"the estimate {least_finished(self.history[-1])}"
            error.args = (
                f"Interrupted after {self.snapshot().spent:,} evaluations, with {known}.",
            )

    @property
    def _kept(self) -> bool:
        """Whether the record may be resumed later."""
        return isinstance(self.checkpoint, Checkpoint) or self._on_look is not None

    @property
    def _watched(self) -> bool:
        """Whether a bar or a checkpoint waits for partial results."""
        return bool(self.progress) or self._bar.is_shown or isinstance(self.checkpoint, Checkpoint)

    def _watch(self, session: Session) -> None:
        """Take on a session that is being opened."""
        self._sessions.append(session)
        if self._watched or self._bar.is_on:
            session.on_change = partial(self._show, session)

    def _show(self, session: Session) -> None:
        ended = session.record is not self._shown and self._watched and len(self._sessions) == 1
        if not ended and time.monotonic() < self._next_show:
            return
        record = self.snapshot()
        self._shown, self._next_show = session.record, time.monotonic() + _SECONDS_BETWEEN_SHOWS
        self.checkpoint.offer(record)
        self._bar.show_spent(record.spent, self._least_total(record))
        if self._bar.is_shown and not session.scheduler.watched:  # The bar has just appeared.
            session.scheduler = replace(session.scheduler, watched=True)

    def _least_total(self, record: Any) -> int:
        """The evaluations that the run is sure to reach."""
        return 0

    def _plan(self, schedule: Schedule, level: int) -> None:
        self._bar.show_activity("planning")
        schedule.replan(level)
        self._bar.show_activity("")

    def _warn_of_mixing(self) -> None:
        """At once, since such a run may never converge."""
        *earlier, last = (session.batching is Batching.MIXES for session in self._sessions)
        if last and not any(earlier):
            warn_caller(MIXING_WARNING, CubatureWarning)

    @property
    def caught(self) -> list[Caught]:
        """The exceptions that the run has carried on after."""
        return list(dict.fromkeys(one for each in self._sessions for one in each.snapshot().caught))

    def _warn(self, concerns: Iterator[tuple[str, type[Warning]]], has_notes: bool) -> None:
        """Warn of what the calls of f, the workers and the search have earned, and of `concerns`.

        Args:
            has_notes: Whether the result mentions the exceptions that recur.
        """
        earned: list[str] = []
        for session in self._sessions:
            agreement, fit = session.scheduler.pool.agreement, session.record.fit or Fit()
            earned += [*session.model.warnings, *session.problem.search.warnings(fit)]
            earned += [SHARED_NOISE_WARNING] * bool(agreement and agreement.shares_noise)
        for words in dict.fromkeys(earned):
            warn_caller(words, CubatureWarning)
        for words, category in concerns:
            warn_caller(words, category)
        for one in self.caught:
            if not (one.recurs and has_notes):
                warn_caller(one.sentence, UserWarning)
