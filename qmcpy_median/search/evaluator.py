"""The pilot evaluator: the only way that a search, the planner or an inspection calls f.

It counts the evaluations, keeps their budget, and records the values for a checkpoint.

At points that the user never asked for, f may fail, and its value there is then NaN. After an
exception the points are tried again, in case it was a passing one. If it recurs, f is called at a
point that worked before. An exception there shows an outage, and ends the run with nothing of it
recorded. Otherwise the run goes on, and mentions the exception.
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

import numpy as np

from .._blas import one_blas_thread
from ..integrands.batches import Batching
from ..integrands.calling import Model
from ..integrands.cube import CubeFunction
from ..integrands.failures import Attempt, Caught, attempt
from .journal import Journal

# The numbers that a journal keeps. Later ones are evaluated again after a resume.
MOST_RECORDED = 2**22


class Exhausted(Exception):
    """An evaluator has refused a request, which its budget cannot pay for."""


class Host(Protocol):
    """The run on whose behalf an evaluator calls f."""

    on_change: Callable[[], None]
    batching: Batching

    @property
    def model(self) -> Model: ...

    def values(self, function: CubeFunction, x: np.ndarray) -> Iterator[np.ndarray]:
        """The values at x, finite or not, in pieces from the workers."""

    def attempts(self, work: Callable[[np.ndarray], Attempt], x: np.ndarray) -> Iterator[Attempt]:
        """The same, for work that catches exceptions."""

    def recall(self, journal: Journal, function: CubeFunction, x: np.ndarray) -> np.ndarray | None:
        """Begin a request, and give the values that an earlier run has found for it."""

    def check_for_outage(self) -> int:
        """Call f at a point that worked, and give the evaluations that this took."""

    def mention(self, caught: Caught) -> None:
        """Keep an exception for the run's report."""


class Evaluator:
    """Points have the shape (n, ...), and values (*outputs, n).

    Attributes:
        spent: The evaluations that were asked for, those that the journal answered included.
        most: The budget.
    """

    def __init__(self, host: Host, journal: Journal, most: int) -> None:
        self._host, self._journal = host, journal
        self._numbers, self._width = 0, 1  # The values so far, and those of one point.
        self._blas: contextlib.ExitStack | None = None
        self.spent, self.most = 0, most

    @property
    def left(self) -> int:
        return self.most - self.spent

    @contextlib.contextmanager
    def limit(self, evaluations: float) -> Iterator[None]:
        """Within this, at most so many more may be spent."""
        withheld = max(self.left - int(evaluations), 0)
        self.most -= withheld
        try:
            yield
        finally:
            self.most += withheld

    @contextlib.contextmanager
    def own_arithmetic(self) -> Iterator[None]:
        """Within this the caller's own arithmetic is quiet, and rounds alike with any workers."""
        with contextlib.ExitStack() as self._blas, np.errstate(all="ignore"):
            self._blas.enter_context(one_blas_thread())
            try:
                yield
            finally:
                self._blas = None

    def __call__(self, function: CubeFunction, x: np.ndarray) -> np.ndarray:
        """The values at ordinary points, where an exception ends the run."""
        return self._request(function, x, partial(self._host.values, function))

    def explore(
        self, function: CubeFunction, like: np.ndarray, x: np.ndarray, pinpoint: bool = True
    ) -> np.ndarray:
        """The values at points that the user never asked for, with NaN where f fails.

        Args:
            like: One of its values, for the shape and the type.
            pinpoint: Whether to find out which points of a batch fail, or give up on the batch.
        """
        self._width = like.size
        return self._request(function, x, partial(self._attempt_pieces, function, like, pinpoint))

    def _request(
        self,
        function: CubeFunction,
        x: np.ndarray,
        pieces: Callable[[np.ndarray], Iterator[np.ndarray]],
    ) -> np.ndarray:
        n, host = len(x), self._host
        if n == 1 and host.batching is not Batching.SINGLES:
            x = np.repeat(x, 2, 0)  # SciPy's densities squeeze a single value.
        self._numbers += len(x) * self._width
        journal = self._journal if self._numbers <= MOST_RECORDED else Journal()
        with self._users_blas():
            known = host.recall(journal, function, x)
            rest = x[0 if known is None else known.shape[-1] :]
            # A planner's journal also counts requests that a replay no longer makes.
            paid = max(self.spent + function.cost * (len(x) - len(rest)), self._journal.spent)
            if len(rest) and paid + function.cost * len(rest) > self.most:
                journal.withdraw()
                raise Exhausted
            values = journal.complete(pieces(rest), function.cost, host.on_change)
        if journal is not self._journal:
            self._journal.spent += journal.spent
        self.spent += function.cost * len(x)
        self._width = values[..., 0].size
        return values[..., :n]

    @contextlib.contextmanager
    def _users_blas(self) -> Iterator[None]:
        if (blas := self._blas) is not None:
            blas.close()
        try:
            yield
        finally:
            if blas is not None:
                blas.enter_context(one_blas_thread())

    def _attempt_pieces(
        self, function: CubeFunction, like: np.ndarray, pinpoint: bool, x: np.ndarray
    ) -> Iterator[np.ndarray]:
        host, singly = self._host, not self._host.model.takes_batches
        done, held = 0, list[Attempt]()
        for piece in host.attempts(partial(attempt, function, like, singly), x):
            if held or piece.caught is not None:
                held.append(piece)
            else:
                done += len(piece.failed)
                yield piece.values
        if not held:
            return
        (values, failed, caught), x = Attempt.joined(held), x[done:]
        for alone in singly, singly or pinpoint:
            work = partial(attempt, function, like, alone)
            again = Attempt.joined(list(host.attempts(work, x[failed])))
            values[..., failed], failed[failed] = again.values, again.failed
            if not failed.any():
                break
            probes = host.check_for_outage()
            self.spent, self._journal.spent = self.spent + probes, self._journal.spent + probes
        assert caught is not None
        host.mention(caught._replace(recurs=bool(failed.any())))
        yield values
