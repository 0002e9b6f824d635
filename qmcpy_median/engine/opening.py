"""How a run starts or resumes: `open_session` is the whole sequence."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..identity.variables import checksums
from ..integrands.calling import Model, Trial
from ..integrands.cube import CubeFunction
from ..maps.fit import Fit
from ..nets import replication
from ..nets.sources import Source
from ..search.precision import with_precision
from ..storage.record import Record, Stage
from ..tally.blocks import Job
from ..tally.state import State
from ..tally.sweeps import Sweep
from ..workers.agreement import Agreement
from ..workers.local import Pool
from ..workers.pace import GRANULE, Pace
from ..workers.pools import Workers
from ..workers.scheduler import Scheduler
from .budget import Budget
from .first_calls import FirstCalls, first_calls, with_batching
from .problem import Problem
from .session import Session
from .verify.settings import Saved, check_settings, farthest_first
from .verify.verification import FIRST_BLOCK_LEVEL, probe_points, verify_record

_NOISY_PROBES = 48  # Fewer cannot tell a noisy integrand from another one.
# A first block that takes fewer seconds is evaluated in one call. Less splits it for cheap
# integrands; more keeps workers waiting.
_CHEAP_BLOCK = 0.03
# The numbers that a fit keeps for a resume. Later ones are evaluated again; more fill the memory.
_MOST_PENDING = 2**22


def open_session(
    problem: Problem,
    m_init: int,
    workers: Workers,
    budget: Budget | None = None,
    *,
    saved: Sequence[Saved] = (),
    kept: bool = False,
    watched: bool = False,
    guarded: bool = True,
    on_start: Callable[[Session], None] = lambda session: None,
) -> Session:
    """A session that is ready for the loop: its first block is summed, or its record verified.

    The first block is the first few points of every replicate.

    Args:
        workers: They may serve other sessions too, and the session lasts until they are closed.
        budget: Needed only by a framing that must be fitted.
        saved: Records of earlier runs. All must be this problem's, and the farthest is resumed.
        kept: Whether the record may be resumed later, so that it must say whose it is.
        watched: Whether a bar or a checkpoint waits for partial results.
        guarded: Whether to gather what the jump detector needs.
        on_start: Given the session before any evaluation that is worth saving, so that the caller
            can set its `on_change`, and save its snapshot after an interruption.
    """
    framing, here = problem.framing, Pool(Pace())
    surveyed = framing.must_fit and framing.counts_trial

    # 1. Compare the settings, before f is called. A resumed run keeps its seed and its fit.
    for one in saved:
        check_settings(problem, one)
    saved = farthest_first(saved)
    old = saved[0].record if saved else None
    identity = problem.identity() if kept else {}
    seed = np.random.SeedSequence(**old.seed) if old else replication.seed_of(problem.sampler)
    ptransform, fit = (old.ptransform, old.fit) if old else (problem.ptransform, None)
    if fit is None and not framing.must_fit:
        fit = Fit()
    source = replication.source_for(problem.sampler, problem.replicates, seed)
    level = int(old.stages[0].state.depth.min()) if old and old.stages else m_init
    level = min(level, FIRST_BLOCK_LEVEL)
    x = source.rows(range(problem.replicates), 0, 2**level)

    # 2. Find how f is called. If it may be slow while something waits, a few points come first.
    models = _models(problem, old)

    def call_at(x: np.ndarray) -> FirstCalls:
        return first_calls(models, framing, fit, ptransform, x, here)

    waits = watched or workers.parallel
    # With as many points as coordinates, a function of one point looks vectorized.
    few = GRANULE * (1 + (source.d == GRANULE))
    calls = call_at(x[:few] if waits or fit is None else x)
    workers.hold_blas()  # The first call may have loaded a library.
    calls = with_batching(calls, here)
    if waits and fit is not None and len(x) > few and _is_cheap(calls.model, here.pace, len(x)):
        # The same batch as in a run that nothing waits for, so that it rounds alike.
        calls = with_batching(call_at(x), here)
    model = calls.model

    # 3. Give f to the workers.
    pool = workers.pool(here.pace, source, model, partial(_agreement, calls, source, here.pace))
    record = old or Record(identity, seed_arguments(seed), model.calling, ptransform)
    if kept and not old:
        record = replace(record, variables=checksums(model))
        if watched:
            record = replace(record, identity=_unchanged(identity, problem))
    session = Session(problem, source, model, Scheduler(pool, waits), record)
    session.origin = saved[0].origin if saved else ""

    # 4. A record that is not resumed would be overwritten or ignored, so it must be f's too.
    for other in saved[1:]:
        if other.record.stages:
            verify_record(session, other.record, other.origin)
    on_start(session)

    # 5. Fit the framing: survey a domain, or choose the coefficients of control variates.
    head: np.ndarray | None = calls.values  # At the first few points of x.
    if fit is None:
        assert budget is not None
        _fit_framing(session, calls.values, budget, calls.tried + calls.repeats if surveyed else 0)
        head = None

    # 6. Verify the saved sums, or else make the first ones.
    if session.record.stages:
        verify_record(session, session.record, session.origin, head)
        if kept:  # A record of an earlier release knows less about its problem.
            identity = _unchanged(identity, problem)
            session.record = replace(session.record, identity=identity, variables=checksums(model))
    else:
        job = session.job(None, Trial(model))
        values = _first_block(session, job.function, x, head)
        record = _with_precision(session, values, budget)
        if surveyed:  # The first calls may all have been far from the mass.
            calls = calls._replace(function=session.job(None).function, x=x, values=values)
            calls = with_batching(calls, pool)
            record = record.charged(0, calls.repeats)
        stage = Stage(None, 0, job.function.cost, _first_state(job, level, x, values, guarded))
        fit = _with_empty(record.fit or Fit(), framing.empty, values.shape[:-1])
        session.commit(replace(record, fit=fit, stages=(stage,)))
    # A survey has charged the repeats already.
    session.batching, session.repeats = calls.batching, 0 if surveyed else calls.repeats
    return session


def _models(problem: Problem, old: Record | None) -> Sequence[Model]:
    """A resumed run prefers its old calling, since the points' memory order can change a bit."""
    models = problem.candidates()
    if old is None or not old.stages:
        return models
    return sorted(models, key=lambda model: model.calling is not old.calling)


def _is_cheap(model: Model, pace: Pace, points: int) -> bool:
    """Whether one call on so many points is quick, or hardly slower than a call on one."""
    return model.takes_batches and (pace.seconds(points) < _CHEAP_BLOCK or pace.fewest >= points)


def _agreement(calls: FirstCalls, source: Source, pace: Pace) -> Agreement:
    x = source.rows(range(source.replicates), 0, -(-_NOISY_PROBES // source.replicates))
    return Agreement(calls.model, calls.function, calls.place(x), probe_points(pace))


def seed_arguments(seed: np.random.SeedSequence) -> dict[str, Any]:
    """Those that rebuild a seed, in Python's own ints and lists, which JSON takes."""

    def plain(integers: Any) -> Any:
        return [plain(i) for i in integers] if np.iterable(integers) else int(integers)

    return {name: plain(getattr(seed, name)) for name in ("entropy", "spawn_key", "pool_size")}


def _unchanged(identity: dict[str, str], problem: Problem) -> dict[str, str]:
    """An argument that evaluations change, such as a buffer, is no part of the identity."""
    now = problem.identity()
    return {name: fact for name, fact in identity.items() if now.get(name) == fact}


def _fit_framing(session: Session, tried: np.ndarray, budget: Budget, spent: int) -> None:
    """Make the fit and commit it, charged with its evaluations and the `spent` before it."""

    def evaluate(function: CubeFunction, x: np.ndarray) -> np.ndarray:
        nonlocal spent
        spent += len(x)
        if spent * tried[..., 0].size > _MOST_PENDING:
            return session.scheduler.joined(function, x)
        return session.evaluate(function, x, strict=False)

    session.on_change()  # The first calls have been neither shown nor saved.
    room = budget.spare - spent, budget.n_limit - budget.spare
    fit = session.problem.framing.fit(
        session.model, tried, evaluate, session.source, session.seed, *room
    )
    session.commit(replace(session.record, fit=fit).charged(0, spent))


def _with_precision(session: Session, values: np.ndarray, budget: Budget | None) -> Record:
    """The record, with the least error that f's precision allows, if that is less than double."""
    record, function, spent = session.record, session.job(None).function, 0

    def evaluate(function: CubeFunction, x: np.ndarray) -> np.ndarray:
        nonlocal spent
        spent += function.cost * len(x)
        return session.evaluate(function, x, strict=False)

    spare = 0
    if budget is not None:
        spare = budget.n_limit - function.cost * (budget.n_limit - budget.spare)
        spare -= sum(charge.evaluations for charge in record.charges)
    like, d = np.zeros_like(values[..., 0]), session.source.d
    fit = with_precision(record.fit or Fit(), function, like, evaluate, d, session.seed, spare)
    return replace(record, fit=fit).charged(0, spent) if spent else replace(record, fit=fit)


def _first_block(
    session: Session, function: CubeFunction, x: np.ndarray, head: np.ndarray | None
) -> np.ndarray:
    if head is not None and head.shape[-1] == len(x) and not session.pending.entries:
        return head
    return session.evaluate(function, x, head=head)


def _first_state(job: Job, level: int, x: np.ndarray, values: np.ndarray, guarded: bool) -> State:
    source, shape, is_complex = job.source, values.shape[:-1], values.dtype.kind == "c"
    state = State.begin(shape, is_complex, source.replicates, source.d, guarded)
    everything, slab_sums = np.ones(shape, bool), state.detector.slab_sums(level)
    sweep = Sweep(0, level, everything, is_complex, source.replicates, True, 0, slab_sums, True)
    return state.with_blocks(sweep, [job.reduce(sweep, 0, values, slab_sums.mark(x))])


def _with_empty(fit: Fit, empty: np.ndarray, shape: tuple[int, ...]) -> Fit:
    """With the flags of the leading outputs whose integral is 0, in the shape of all outputs."""
    if not empty.any():
        return fit
    empty = empty.reshape(empty.shape + (1,) * (len(shape) - empty.ndim))
    return replace(fit, empty=np.broadcast_to(empty, shape))
