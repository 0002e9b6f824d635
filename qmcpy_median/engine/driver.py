"""The one loop: double the points of the outputs that need them, and yield each new state."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..tally.blocks import Job
from ..tally.state import State
from ..workers.pools import Pool


def states(
    job: Job, state: State, m_init: int, unfinished: Callable[[State], np.ndarray], pool: Pool
) -> Iterator[State]:
    """Yield the state after each task; its `partial` is None when a level has just ended.

    Args:
        m_init: The level that every output reaches before `unfinished` is first asked.
        unfinished: Flags the outputs that need another level. The loop ends when none does.
    """
    while True:
        wanted = state.depth < m_init
        if not wanted.any():
            wanted = unfinished(state)
        if not wanted.any():
            return
        # After a resume with a tighter tolerance, outputs that had stopped early catch up first.
        sweep = state.next_sweep(wanted, m_init, job.source.together)
        if state.partial is not None and not state.partial.belongs_to(sweep):
            state = replace(state, partial=None)
        for blocks in pool.map(sweep, state.partial.blocks if state.partial else 0):
            state = state.with_blocks(sweep, blocks)
            yield state
