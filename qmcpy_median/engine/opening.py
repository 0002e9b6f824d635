"""How a run starts or resumes: `open_session` is the whole sequence."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..identity.variables import checksums
from ..integrands.calling import Model, Trial
from ..maps.fit import Fit
from ..nets import replication
from ..nets.sources import Source
from ..search.base import Start
from ..search.precision import rounding_fit
from ..storage.record import Record, SearchLog, Stage
from ..tally.state import State
from ..tally.sweeps import Sweep
from ..workers.agreement import Agreement
from ..workers.local import Pool
from ..workers.pace import GRANULE, Pace
from ..workers.pools import Workers
from ..workers.scheduler import Scheduler
from .first_calls import FirstCalls, first_calls, with_batching
from .problem import Problem
from .session import Session
from .verify.settings import Saved, check_settings, farthest_first
from .verify.verification import FIRST_BLOCK_LEVEL, probe_points, verify_record

_FIRST_LEVEL = "first_level"  # In a fit that has replaced another.
_NOISY_PROBES = 48  # Fewer cannot tell a noisy integrand from another one.
# Seconds. A quicker first block is evaluated in one call, since no one sees a bar stand so briefly.
_CHEAP_BLOCK = 0.03


def open_session(
    problem: Problem,
    m_init: int,
    workers: Workers,
    n_limit: int = 2**62,
    *,
    saved: Sequence[Saved] = (),
    others: Sequence[Saved] = (),
    first_block: int = FIRST_BLOCK_LEVEL,
    kept: bool = False,
    watched: bool = False,
    guarded: bool = True,
    on_start: Callable[[Session], None] = lambda session: None,
) -> Session:
    """A session that is ready for the loop: its first block is summed, or its record verified.

    The first block is the first few points of every replicate.

    Args:
        workers: They may serve other sessions too, and the session lasts until they are closed.
        n_limit: The most evaluations, those of the first level included.
        saved: Records of earlier runs. All must be this problem's, and the farthest is resumed.
        others: More of them, which are not resumed in any case.
        first_block: Its last level, which is lower if a plan is sure to discard it.
        kept: Whether the record may be resumed later, so that it must say whose it is.
        watched: Whether a bar or a checkpoint waits for partial results.
        guarded: Whether to gather what the jump detector needs.
        on_start: Given the session before any evaluation that is worth saving, so that the caller
            can set its `on_change`, and save its snapshot after an interruption.
    """
    search, here = problem.search, Pool(Pace())
    surveyed = search.must_fit and search.counts_trial

    # 1. Compare the settings, before f is called. A resumed run keeps its seed and its fit.
    for one in (*saved, *others):
        check_settings(problem, one)
    saved = farthest_first(saved)
    old = saved[0].record if saved else None
    identity = problem.identity() if kept else {}
    seed = np.random.SeedSequence(**old.seed) if old else replication.seed_of(problem.sampler)
    ptransform, fit = (old.ptransform, old.fit) if old else (problem.ptransform, None)
    if fit is None and not search.must_fit:
        fit = Fit()
    source = replication.source_for(problem.sampler, problem.replicates, seed)
    level = int(old.stages[0].state.depth.min()) if old and old.stages else min(m_init, first_block)
    level = min(level, FIRST_BLOCK_LEVEL)
    x = source.rows(range(problem.replicates), 0, 2**level)

    # 2. Find how f is called. If it may be slow while something waits, a few points come first.
    models = _models(problem, old)

    def call_at(x: np.ndarray) -> FirstCalls:
        return first_calls(models, search, fit, ptransform, x, here)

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
    agreement = partial(_agreement, calls, source, here.pace)
    pool = workers.pool(here.pace, (source, model, *search.tables), agreement)
    record = old or Record(identity, seed_arguments(seed), model.calling, ptransform)
    if kept and not old:
        record = replace(record, variables=checksums(model))
        if watched:
            record = replace(record, identity=_stable_identity(identity, problem))
    session = Session(problem, source, model, Scheduler(pool, waits), record)
    session.origin = saved[0].origin if saved else ""
    session.worked, session.batching = (calls.function, calls.x[:2]), calls.batching

    # 4. A record that is not resumed would be overwritten or ignored, so it must be f's too.
    for other in (*saved[1:], *others):
        if other.record.stages:
            verify_record(session, other.record, other.origin)
    on_start(session)

    # 5. Search: survey a domain, find modes or failures, or fit control variates.
    head: np.ndarray | None = calls.values  # At the first few points of x.
    level_cost = problem.replicates * 2**m_init
    if fit is None:
        spent = calls.tried + calls.repeats if surveyed else 0
        _search(session, calls.values, n_limit, level_cost, spent)
        head = None

    # 6. Verify the saved sums, or else make the first ones.
    if session.record.stages:
        verify_record(session, session.record, session.origin, head)
        if kept:  # A record of an older format has fewer facts about its problem.
            identity = _stable_identity(identity, problem)
            session.record = replace(session.record, identity=identity, variables=checksums(model))
    else:
        values = _first_block(session, x, head)
        record = _with_precision(session, values, n_limit, level_cost)
        if surveyed and search.trial_may_miss:
            calls = calls._replace(function=session.job(None).function, x=x, values=values)
            calls = with_batching(calls, pool)
            record = record.charge(0, calls.repeats)
        _commit_first_stage(session, record, x, values, guarded)
    # A survey has charged the repeats already.
    session.batching, session.repeats = calls.batching, 0 if surveyed else calls.repeats
    for caught in calls.caught:
        session.mention(caught)
    return session


def begin_again(session: Session, fit: Fit) -> None:
    """Drop a session's sums, and sum the first block under another fit.

    The first level that is judged under it is the one that the sums had reached.
    """
    session.restart(fit.plus(Fit({_FIRST_LEVEL: np.array(session.record.state.level)})))
    x = session.source.rows(range(session.source.replicates), 0, 2**FIRST_BLOCK_LEVEL)
    _commit_first_stage(session, session.record, x, _first_block(session, x, None), True)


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


def _stable_identity(identity: dict[str, str], problem: Problem) -> dict[str, str]:
    """An argument that evaluations change, such as a buffer, is no part of the identity."""
    now = problem.identity()
    return {name: fact for name, fact in identity.items() if now.get(name) == fact}


def _search(session: Session, tried: np.ndarray, n_limit: int, level_cost: int, spent: int) -> None:
    """Make the fit and commit it, charged with its evaluations and the `spent` before it."""
    session.on_change()  # The first calls have been neither shown nor saved.
    record, search = session.record, session.problem.search
    evaluator = session.evaluator(n_limit - level_cost - record.charges_total - spent)
    start = Start(session.model, tried, evaluator, session.source, session.seed, level_cost)
    record = replace(record, fit=(fit := search.fit(start))).charge(0, spent + evaluator.spent)
    if search.is_cut_short(fit):
        record = replace(record, search=SearchLog(session.pending.entries, n_limit))
    session.commit(record)


def _with_precision(session: Session, values: np.ndarray, n_limit: int, level_cost: int) -> Record:
    """The record, with the least error that f's precision allows, if that is less than double."""
    record, function = session.record, session.job(None).function
    evaluator = session.evaluator(n_limit - function.cost * level_cost - record.charges_total)
    like, epsilon = np.zeros_like(values[..., 0]), session.model.epsilon
    rounding = rounding_fit(function, epsilon, like, evaluator, session.source.d, session.seed)
    record = replace(record, fit=(record.fit or Fit()).plus(rounding))
    return record.charge(0, evaluator.spent) if evaluator.spent else record


def _first_block(session: Session, x: np.ndarray, head: np.ndarray | None) -> np.ndarray:
    if head is not None and head.shape[-1] == len(x) and not session.pending.entries:
        return head
    return session.evaluate(session.job(None, Trial(session.model)).function, x, head=head)


def _commit_first_stage(
    session: Session, record: Record, x: np.ndarray, values: np.ndarray, guarded: bool
) -> None:
    job, source = session.job(None), session.source
    shape, is_complex = values.shape[:-1], values.dtype.kind == "c"
    level = (len(x) // source.replicates).bit_length() - 1
    state = State.begin(shape, is_complex, source.replicates, source.d, guarded)
    everything, slab_sums = np.ones(shape, bool), state.detector.slab_sums(level)
    sweep = Sweep(0, level, everything, is_complex, source.replicates, True, 0, slab_sums, True)
    state = state.with_blocks(sweep, [job.reduce(sweep, 0, values, slab_sums.mark(x))])
    fit = _with_empty(record.fit or Fit(), session.problem.search.empty, shape)
    first = int(fit.arrays().get(_FIRST_LEVEL, 0))
    session.commit(replace(record, fit=fit, stages=(Stage(None, first, job.function.cost, state),)))


def _with_empty(fit: Fit, empty: np.ndarray, shape: tuple[int, ...]) -> Fit:
    """With the flags of the leading outputs whose integral is 0, in the shape of all outputs."""
    if not empty.any():
        return fit
    empty = empty.reshape(empty.shape + (1,) * (len(shape) - empty.ndim))
    return replace(fit, empty=np.broadcast_to(empty, shape))
