"""How a run starts or resumes."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Final, NamedTuple

import numpy as np

from .._blas import one_blas_thread
from ..identity.variables import checksums
from ..integrands.batches import Batching, batching
from ..integrands.calling import Model, Trial, settle
from ..integrands.cube import CubeFunction
from ..integrands.framing import Fit
from ..integrands.periodizing import periodized
from ..nets import replication
from ..storage.record import Record, Stage
from ..tally.blocks import Job
from ..tally.state import State
from ..tally.sweeps import Sweep
from ..workers import tasks
from ..workers.agreement import Agreement
from ..workers.local import Pool
from ..workers.pace import GRANULE, Pace
from ..workers.pools import Workers
from ..workers.scheduler import Scheduler
from .budget import Budget
from .problem import Problem
from .session import Session
from .verify.settings import Saved, check_settings
from .verify.verification import FIRST_BLOCK_LEVEL, probe_points, verify_record

_NOISY_PROBES = 48  # Fewer cannot tell a noisy integrand from another one.
# Seconds for the first block. Less cuts it for cheap integrands; more keeps workers waiting.
_CHEAP_BLOCK = 0.03
_OVERFLOWS: Final = ("raise", "ignore")  # First look for a scale at which NumPy has none.


def check_identity(problem: Problem, saved: Saved, adopt_seed: bool) -> None:
    check_settings(problem, replace(saved, adopt_seed=adopt_seed))


def _plain(integers: Any) -> Any:
    """Python's own ints and lists, which JSON takes."""
    return [_plain(i) for i in integers] if np.iterable(integers) else int(integers)


class _Tried(NamedTuple):
    model: Model
    function: CubeFunction
    x: np.ndarray
    values: np.ndarray


class Opening:
    """The steps from a problem to a session whose first block has ended."""

    def __init__(
        self, problem: Problem, m_init: int, saved: Saved | None = None, kept: bool = False
    ) -> None:
        """With `kept`, the record may be resumed later, so it must say whose it is."""
        self.problem, self.saved = problem, saved
        self.seed, self.ptransform = replication.seed_of(problem.sampler), problem.ptransform
        self.level, self.fit = min(m_init, FIRST_BLOCK_LEVEL), None
        if saved is not None:
            record = saved.record
            self.seed, self.ptransform = np.random.SeedSequence(**record.seed), record.ptransform
            self.fit = record.fit
            if record.stages:
                self.level = min(int(record.stages[0].state.depth.min()), FIRST_BLOCK_LEVEL)
        self.source = replication.source_for(problem.sampler, problem.replicates, self.seed)
        self.x = self.source.rows(range(problem.replicates), 0, 2**self.level)
        self.must_fit = self.fit is None and problem.framing.must_fit
        # The survey pays for the trial and its checks, and a resumed run does not pay again.
        self._surveyed = problem.framing.must_fit and problem.framing.counts_trial
        self._identity = problem.identity() if kept else {}
        self._scale, self._trials = 1.0, 0  # Of the trial points, and their number so far.

    @contextlib.contextmanager
    def session(self, workers: Any, watched: bool) -> Iterator[Session]:
        """Settle how the integrand is called, and open the workers.

        Args:
            watched: Whether a bar or a checkpoint waits for partial results.
        """
        parallel = not isinstance(workers, int) or workers != 1
        with contextlib.ExitStack() as stack:
            if parallel:  # So that this thread rounds as the workers do.
                stack.enter_context(one_blas_thread(search=True))
            here = Pool(Pace())
            # With as many points as coordinates, a function of one point looks vectorized.
            few = GRANULE * (1 + (self.source.d == GRANULE))
            self._settle(here, self.x[:few] if watched or parallel or self.must_fit else self.x)
            if parallel:  # The integrand's first call may have loaded a library.
                stack.enter_context(one_blas_thread(search=True))
            session = self._examined(here, watched)
            if self._is_worth_retrying(here.pace):
                self._settle(here, self.x)
                session = self._examined(here, watched)
            agreement = partial(self._agreement, here.pace)
            pool = stack.enter_context(Workers(workers)).pool(
                here.pace, self.source, session.model, agreement
            )
            session.scheduler = Scheduler(pool, watched or parallel)
            yield session

    def _examined(self, here: Pool, watched: bool) -> Session:
        model = self.tried.model
        record = self.saved.record if self.saved else self._new_record(model, watched)
        session = Session(self.problem, self.source, model, Scheduler(here, False), record)
        session.origin = self.saved.origin if self.saved else ""
        self._examine(session, *self.tried[1:])
        return session

    def _is_worth_retrying(self, pace: Pace) -> bool:
        """A cheap integrand gets its first block whole, since a smaller batch may round anew."""
        if self.must_fit or len(self.tried.x) == len(self.x) or not self.tried.model.takes_batches:
            return False
        return pace.seconds(len(self.x)) < _CHEAP_BLOCK or pace.fewest >= len(self.x)

    def _new_record(self, model: Model, watched: bool) -> Record:
        names = ("entropy", "spawn_key", "pool_size")
        seed = {name: _plain(getattr(self.seed, name)) for name in names}
        record = Record(self._identity, seed, model.calling, self.ptransform)
        if watched:
            return self._described(record, model)
        return replace(record, variables=checksums(model)) if self._identity else record

    def _described(self, record: Record, model: Model) -> Record:
        """An argument that evaluations change, such as a buffer, is no part of the identity."""
        if not self._identity:
            return record
        steady = self.problem.identity().items() & self._identity.items()
        identity = {name: fact for name, fact in self._identity.items() if (name, fact) in steady}
        return replace(record, identity=identity, variables=checksums(model))

    def _function(self, model: CubeFunction) -> CubeFunction:
        if self.must_fit:
            return model
        return periodized(self.problem.framing.over(model, self.fit or Fit()), self.ptransform)

    def _points(self, x: np.ndarray) -> np.ndarray:
        return self.problem.framing.trial_points(x, self._scale) if self.must_fit else x

    def _settle(self, pool: Pool, x: np.ndarray) -> None:
        models = self.problem.candidates()
        if self.saved is not None and self.saved.record.stages:
            stored = self.saved.record.calling  # The points' memory order can change a last bit.
            models = sorted(models, key=lambda model: model.calling is not stored)
        attempt = partial(settle, models, partial(self._try, pool, x))
        scaled = self.must_fit and self._surveyed
        self.tried = self._at_some_scale(attempt) if scaled else attempt()

    def _at_some_scale(self, attempt: Callable[[], _Tried]) -> _Tried:
        """The points before a survey are not the user's choice, so f may overflow at them."""
        errors: list[ArithmeticError] = []
        for overflow in _OVERFLOWS:
            errors.clear()
            for scale in self.problem.framing.trial_scales:
                self._scale = scale
                try:
                    with np.errstate(all="ignore", over=overflow):
                        return attempt()
                except ArithmeticError as error:
                    errors.append(error)
        raise errors[0]

    def _try(self, pool: Pool, x: np.ndarray, model: Model) -> _Tried:
        function, x = self._function(Trial(model)), self._points(x)
        self._trials += len(x)
        strict = model.by_columns or not self.must_fit
        work = partial(tasks.evaluate, function, x, None, strict)
        values = pool.here(tasks.Task(work, len(x)))
        if values.size == 0:
            shape = values.shape[:-1]
            raise ValueError(f"The integrand must have at least one output; its shape is {shape}.")
        return _Tried(model, self._function(model), x, values)

    @staticmethod
    def _examine(
        session: Session, function: CubeFunction, x: np.ndarray, values: np.ndarray
    ) -> None:
        pool, session.repeats = session.scheduler.pool, 0

        def evaluate(function: CubeFunction, x: np.ndarray) -> np.ndarray:
            session.repeats += function.cost * len(x)
            return pool.here(tasks.Task(partial(tasks.evaluate, function, x, None, False), len(x)))

        if session.model.takes_batches and session.batching is not Batching.MIXES:
            session.batching = batching(function, x, values, evaluate)
        pool.pace.takes_singles = session.batching is Batching.SINGLES

    def _agreement(self, pace: Pace) -> Agreement:
        replicates = self.source.replicates
        x = self.source.rows(range(replicates), 0, -(-_NOISY_PROBES // replicates))
        model, function = self.tried[:2]
        return Agreement(model, function, self._points(x), probe_points(pace))

    def finish(self, session: Session, budget: Budget | None, guarded: bool = True) -> None:
        """Make the fit and end the first block, or else verify the saved ones."""
        head: np.ndarray | None = self.tried.values
        if self.must_fit:
            assert budget is not None
            self._fit(session, budget)
            head = None
        if session.record.stages:
            verify_record(session, session.record, session.origin, head)
            # A record of an earlier release knows less about its problem.
            session.record = self._described(session.record, session.model)
        else:
            self._end_first_block(session, head, guarded)
        session.repeats *= not self._surveyed

    def _end_first_block(self, session: Session, head: np.ndarray | None, guarded: bool) -> None:
        job = session.job(None, Trial(session.model))
        if head is not None and head.shape[-1] == len(self.x) and not session.pending.entries:
            values = head
        else:
            values = session.evaluate(job.function, self.x, head=head)
        record, framing = session.record, self.problem.framing
        if self._surveyed:  # The trial points may all have been far from the mass.
            self._examine(session, session.job(None).function, self.x, values)
            record = record.charged(0, session.repeats)
        stage = Stage(None, 0, job.function.cost, self._first_state(job, values, guarded))
        fitted = record.fit or Fit()
        if framing.empty.any():
            spare_axes = (1,) * (values.ndim - 1 - framing.empty.ndim)
            empty = framing.empty.reshape(framing.empty.shape + spare_axes)
            fitted = replace(fitted, empty=np.broadcast_to(empty, values.shape[:-1]))
        session.commit(replace(record, fit=fitted, stages=(stage,)))

    def _fit(self, session: Session, budget: Budget) -> None:
        spent = self._trials + session.repeats if self._surveyed else 0

        def evaluate(function: CubeFunction, x: np.ndarray) -> np.ndarray:
            nonlocal spent
            spent += len(x)
            return session.evaluate(function, x, strict=False)

        room = budget.spare - spent, budget.n_limit - budget.spare
        fitted = self.problem.framing.fit(
            session.model, self.tried.values, evaluate, self.source, self.seed, *room
        )
        session.commit(replace(session.record, fit=fitted).charged(0, spent))

    def _first_state(self, job: Job, values: np.ndarray, guarded: bool) -> State:
        source, shape, is_complex = self.source, values.shape[:-1], values.dtype.kind == "c"
        state = State.begin(shape, is_complex, source.replicates, source.d, guarded)
        everything, slab_sums = np.ones(shape, bool), state.detector.slab_sums(self.level)
        sweep = Sweep(
            0, self.level, everything, is_complex, source.replicates, True, 0, slab_sums, True
        )
        return state.with_blocks(sweep, [job.reduce(sweep, 0, values, slab_sums.mark(self.x))])
