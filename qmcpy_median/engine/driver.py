"""The one loop: double the points of the outputs that need them, and commit each new state."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..tally.blocks import BlockSums, Job
from ..tally.sweeps import Sweep
from .session import Session
from .verify.verification import verify_workers

# What is evaluated in pieces at one time. Its values wait in the checkpoint until it is complete.
_GROUP_POINTS, _GROUP_NUMBERS = 2**16, 2**22


def advance(session: Session, m_init: int, unfinished: Callable[[], np.ndarray]) -> None:
    """Take the last stage on, until no output needs another level.

    Args:
        m_init: The level that every output reaches before `unfinished` is first asked.
        unfinished: Flags the outputs that need another level.
    """
    job = session.job(session.record.stage.plan)
    while True:
        state = session.record.state
        wanted = state.depth < m_init
        if not wanted.any():
            wanted = unfinished()
            state = session.record.state
        if not wanted.any():
            return
        # After a resume with a tighter tolerance, outputs that had stopped early catch up first.
        sweep = state.next_sweep(wanted, m_init, job.source.together)
        if state.partial is not None and not state.partial.belongs_to(sweep):
            state = replace(state, partial=None)
        for blocks in _sums(session, job, sweep, state.partial.blocks if state.partial else 0):
            state = state.with_blocks(sweep, blocks, session.scheduler.pool.each)
            record = session.record.with_state(state)
            if state.partial is None:
                verify_workers(session, record, sweep)
            session.commit(record)


def _sums(session: Session, job: Job, sweep: Sweep, done: int) -> Iterator[list[BlockSums]]:
    """The sums of the blocks from number `done` on. Slow blocks are evaluated in pieces."""
    numbers = job.source.d + sweep.wanted.size
    group = max(1, min(_GROUP_POINTS, _GROUP_NUMBERS // numbers) // sweep.block_points)
    while done < len(sweep):
        in_pieces = session.scheduler.must_cut(sweep.block_points, len(sweep))
        if not (in_pieces or session.pending.entries):
            yield from session.scheduler.sums(job, sweep, done)
            return
        indices = range(done, min(done + group, len(sweep)))
        points = [job.points(*sweep.block(index)) for index in indices]
        values = session.evaluate(job.function, np.concatenate(points), sweep.wanted)
        parts = np.split(values, np.cumsum([len(x) for x in points])[:-1], -1)
        blocks = zip(indices, parts, map(sweep.slab_sums.mark, points), strict=True)
        yield [job.reduce(sweep, *block) for block in blocks]
        done = indices.stop
