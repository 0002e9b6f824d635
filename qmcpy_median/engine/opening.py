"""How a run starts or resumes."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._blas import find_libraries, one_blas_thread
from ..integrands.batches import Batching, batching
from ..integrands.calling import Model, Trial, settle
from ..integrands.cube import CubeFunction
from ..integrands.periodizing import periodized
from ..integrands.sameness import agree, agree_in_noise
from ..nets import replication
from ..tally.blocks import Job
from ..tally.state import State
from ..tally.sums import HIGHEST, LOWEST, SUM
from ..tally.sweeps import Sweep
from ..workers import tasks
from ..workers.agreement import Agreement
from ..workers.dealing import Dealer
from ..workers.pace import GRANULE, Pace
from ..workers.pools import Pool, open_pool
from .budget import Budget
from .facts import difference
from .problem import Problem
from .record import Record, Stage
from .session import CHANGED, Session, refusal
from .witnesses import witnesses

_PILOT_LEVEL = 2
_WITNESSES = 32
_NOISY_PROBES = 48  # Fewer cannot tell a noisy integrand from another one.


class Saved(NamedTuple):
    """A record, and words for where it came from."""

    record: Record
    origin: str


def check_identity(problem: Problem, saved: Saved, adopt_seed: bool) -> None:
    """Refuse a record whose settings are another problem's.

    Args:
        adopt_seed: Accept the saved seed if the sampler was built without one.
    """
    if words := difference(saved.record.identity, problem.identity()):
        raise refusal(saved.origin, words)
    seed, own = np.random.SeedSequence(**saved.record.seed), replication.seed_of(problem.sampler)
    adopt = adopt_seed and not replication.has_chosen_seed(problem.sampler)
    if not adopt and not np.array_equal(seed.pool, own.pool):
        raise refusal(saved.origin, f"its seed is {_seed_words(seed)}, not {_seed_words(own)}")


def _seed_words(seed: np.random.SeedSequence) -> str:
    return f"{seed.entropy}" + (f" with spawn key {seed.spawn_key}" if seed.spawn_key else "")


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

    def __init__(self, problem: Problem, m_init: int, saved: Saved | None = None) -> None:
        self.problem, self.saved = problem, saved
        seed, self.ptransform = replication.seed_of(problem.sampler), problem.ptransform
        self.level, self.fitted = min(m_init, _PILOT_LEVEL), None
        if saved is not None:
            seed, self.ptransform = (
                np.random.SeedSequence(**saved.record.seed),
                saved.record.ptransform,
            )
            self.fitted = saved.record.fitted
            if saved.record.stages:
                self.level = min(int(saved.record.stages[0].state.depth.min()), _PILOT_LEVEL)
        self.seed, self.source = (
            seed,
            replication.source_for(problem.sampler, problem.replicates, seed),
        )
        self.x = self.source.rows(range(problem.replicates), 0, 2**self.level)
        self.must_fit = self.fitted is None and problem.framing.must_fit

    @contextlib.contextmanager
    def session(self, workers: Any, watched: bool) -> Iterator[Session]:
        """Settle how the integrand is called, and open the workers.

        Args:
            watched: Whether a bar or a checkpoint waits for partial results.
        """
        parallel = not isinstance(workers, int) or workers != 1
        with contextlib.ExitStack() as stack:
            if parallel:  # Workers would otherwise oversubscribe the cores.
                find_libraries()
                stack.enter_context(one_blas_thread())
            here = Pool(Pace())
            # With as many points as coordinates, a function of one point looks vectorized.
            few = GRANULE * (1 + (self.source.d == GRANULE))
            x = self.x[:few] if watched or parallel or self.must_fit else self.x
            self.tried = settle(self.problem.candidates(), partial(self._try, here, x))
            model = self.tried.model
            record = self.saved.record if self.saved else self._new_record(model)
            session = Session(self.problem, self.source, model, Dealer(here, False), record)
            session.origin = self.saved.origin if self.saved else ""
            self._examine(session, *self.tried[1:])
            kept = self.source, model
            pool = stack.enter_context(open_pool(workers, here.pace, kept, self._agreement))
            session.dealer = Dealer(pool, watched or parallel)
            yield session

    def _new_record(self, model: Model) -> Record:
        names = ("entropy", "spawn_key", "pool_size")
        seed = {name: _plain(getattr(self.seed, name)) for name in names}
        return Record(self.problem.identity(), seed, model.calling, self.ptransform)

    def _function(self, model: CubeFunction) -> CubeFunction:
        if self.must_fit:
            return model
        return periodized(self.problem.framing.over(model, self.fitted or {}), self.ptransform)

    def _points(self, x: np.ndarray) -> np.ndarray:
        return self.problem.framing.trial_points(x) if self.must_fit else x

    def _try(self, pool: Pool, x: np.ndarray, model: Model) -> _Tried:
        function, x = self._function(Trial(model)), self._points(x)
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
        pool = session.dealer.pool

        def evaluate(function: CubeFunction, x: np.ndarray) -> np.ndarray:
            session.repeats += function.cost * len(x)
            return pool.here(tasks.Task(partial(tasks.evaluate, function, x, None, False), len(x)))

        if session.model.takes_batches and session.batching is not Batching.MIXES:
            session.batching = batching(function, x, values, evaluate)
        pool.pace.takes_singles = session.batching is Batching.SINGLES

    def _agreement(self) -> Agreement:
        x = self.source.rows(
            range(self.source.replicates), 0, -(-_NOISY_PROBES // self.source.replicates)
        )
        return Agreement(self.tried.function, self._points(x), 2)

    def finish(self, session: Session, budget: Budget | None, guarded: bool = True) -> None:
        """Make the fit and end the first block, or else verify the saved ones."""
        head: np.ndarray | None = self.tried.values
        if self.must_fit:
            head = None
            assert budget is not None
            self._fit(session, budget)
        job = session.job(None, Trial(session.model))
        if session.record.stages:
            self.verify(session, session.record, session.origin)
            return
        values = session.evaluate(job.function, self.x, head=head)
        if self.must_fit:  # The trial points may all have been far from the mass.
            self._examine(session, session.job(None).function, self.x, values)
        stage = Stage(None, 0, job.function.cost, self._first_state(job, values, guarded))
        record, framing = session.record, self.problem.framing
        fitted = dict(record.fitted or {})
        if framing.empty.any():
            spare_axes = (1,) * (values.ndim - 1 - framing.empty.ndim)
            fitted["empty"] = np.broadcast_to(
                framing.empty.reshape(framing.empty.shape + spare_axes), values.shape[:-1]
            )
        if framing.counts_trial and record.charges:
            record = record.charged(0, session.repeats)
        session.commit(replace(record, fitted=fitted, stages=(stage,)))

    def _fit(self, session: Session, budget: Budget) -> None:
        framing = self.problem.framing
        spent = framing.counts_trial * len(self.tried.x)

        def evaluate(function: CubeFunction, x: np.ndarray) -> np.ndarray:
            nonlocal spent
            spent += len(x)
            return session.evaluate(function, x, strict=False)

        arguments = (
            self.tried.values,
            evaluate,
            self.source,
            self.seed,
            budget.spare - spent,
            budget.n_limit - budget.spare,
        )
        fitted = framing.fit(session.model, *arguments)
        session.commit(replace(session.record, fitted=fitted).charged(0, spent))

    def _first_state(self, job: Job, values: np.ndarray, guarded: bool) -> State:
        source, shape, is_complex = self.source, values.shape[:-1], values.dtype.kind == "c"
        state = State.begin(shape, is_complex, source.replicates, source.d, guarded)
        everything, gauge = np.ones(shape, bool), state.watch.gauge(self.level)
        sweep = Sweep(
            0, self.level, everything, is_complex, source.replicates, True, 0, gauge, True
        )
        return state.with_blocks(sweep, [job.reduce(sweep, 0, values, gauge.mark(self.x))])

    def verify_other(self, session: Session, other: Saved) -> None:
        """Refuse a second record, which is not resumed, if it is another integrand's."""
        if other.record.stages and session.record.stages:
            self.verify(session, *other)

    def verify(self, session: Session, record: Record, origin: str) -> None:
        """Refuse a record unless the integrand still gives its first and its extreme values."""
        job, old = session.job(None, Trial(session.model)), record.stages[0].state
        values = session.fresh_values(job.function, self.x, self.tried.values)
        fresh = self._first_state(job, values, False)
        if fresh.parts != old.parts:
            raise refusal(origin, CHANGED)
        if not agree(*(self._first_values(state) for state in (old, fresh))):
            again = self._first_state(job, session.fresh_values(job.function, self.x), False)
            noisy = not agree(*(self._first_values(state) for state in (fresh, again)))
            if noisy and agree_in_noise(*map(self._first_means, (fresh, again, old))):
                return
            raise refusal(origin, CHANGED)
        for stage in (record.stages[0], *record.stages[1:][-2:]):
            removed = stage.plan._allowance.size if stage.plan else 0.0
            if found := witnesses(self.source, stage.state, _WITNESSES, removed):
                again_there = partial(
                    session.fresh_values, session.job(stage.plan).function, found.x
                )
                if not found.confirmed_by(first := again_there()) and agree(first, again_there()):
                    raise refusal(origin, CHANGED)

    def _first_values(self, state: State) -> np.ndarray:
        table = state.table[: self.level + 1][..., [SUM, LOWEST, HIGHEST]]
        return np.moveaxis(table, 1, 0).reshape(table.shape[1], -1)

    def _first_means(self, state: State) -> np.ndarray:
        """The mean of the points that each level adds to each replicate. They are independent."""
        means = state.table[: self.level + 1, ..., SUM]
        return np.concatenate([means[0], *(2 * means[1:] - means[:-1])], -1)
