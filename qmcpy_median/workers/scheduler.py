"""Cutting work into tasks for a pool.

Work comes in units that are the same for any workers: a sweep's blocks, or a fixed number of
points. Only a unit that is slow, or that would leave workers idle, is cut into pieces.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..integrands.cube import CubeFunction
from ..nets.sources import block_points
from ..tally.blocks import BlockSums, Job
from ..tally.sweeps import Sweep
from . import tasks
from .local import TASKS_PER_WORKER, Pool, ThreadPool
from .pace import GRANULE
from .tasks import Task

_BYTES_PER_TASK = 2**21  # Of its answer. More holds much memory in the tasks in flight.
_POINTS_PER_UNIT = 2**13  # Enough to hide a call's fixed cost, and few enough for the cache.
_WIDEST_GRANULE = 64  # Large pieces are cut where even the widest BLAS kernel would be.
_LONGEST_UNIT = 0.4  # Seconds. A longer one holds up the bar, the checkpoint and Ctrl-C.
_WORTH_SHARING = 0.02  # Seconds. A shorter unit is left whole, though workers stay idle.
# In multiples of the time to send a task: the least work that is sent, and the least piece that is
# halved. So sending adds an eighth at most.
_WORTH_SENDING, _WORTH_HALVING = 12, 8
# Threads take turns at the blocks if each can do so many in the time of one task, so that none
# waits long for the last.
_WORTH_TURNS = 12


@dataclass(frozen=True)
class Scheduler:
    """Cuts work into tasks, and gives them to a pool.

    Attributes:
        watched: Whether anything waits for partial results: workers, a bar or a checkpoint.
    """

    pool: Pool
    watched: bool

    def must_cut(self, points: int, units: int) -> bool:
        """Whether so many units of so many points each should go out in pieces."""
        pool, seconds = self.pool, self.pool.pace.seconds(points)
        if not self.watched or points <= pool.pace.fewest:
            return False
        worth_sharing = seconds > max(_WORTH_SHARING, _WORTH_SENDING * pool.overhead)
        return seconds > _LONGEST_UNIT or (worth_sharing and units < 4 * (pool.width - 1))

    def sums(self, job: Job, sweep: Sweep, done: int) -> Iterator[list[BlockSums]]:
        """The sums of the blocks from number `done` on, in order, a task at a time."""
        pool, parts, points = self.pool, 2 * self.pool.width - 1, sweep.block_points
        # A generous size for a block's sums: complex outputs, and the jump detector's slab sums.
        each = 128 + sweep.slab_sums.empty(2, 1).nbytes
        block_bytes = int(sweep.wanted.sum()) * len(sweep.block(0)[0]) * each

        def cut(first: int) -> Iterator[Task]:
            while first < len(sweep):
                seconds, left = pool.pace.seconds(points), len(sweep) - first
                # Tasks shrink towards the end, so that all workers finish together.
                count = min(
                    left / parts, pool.task_seconds / seconds, _BYTES_PER_TASK / block_bytes
                )
                indices = range(first, first + max(1, int(count)))
                work = partial(tasks.sum_blocks, job, sweep, indices)
                yield Task(work, points, len(indices))
                first = indices.stop

        most = TASKS_PER_WORKER * pool.width * _BYTES_PER_TASK // block_bytes
        while isinstance(pool, ThreadPool) and (indices := range(done, len(sweep))):
            is_quick = _WORTH_TURNS * pool.pace.seconds(points) < pool.task_seconds
            if not is_quick or most < min(len(indices), _WORTH_TURNS * pool.width):
                break
            yield (blocks := pool.share(partial(job.run, sweep), indices[:most], points))
            done += len(blocks)
        yield from pool.map(cut(done))

    def values(
        self, function: CubeFunction, x: np.ndarray, wanted: np.ndarray | None, strict: bool
    ) -> Iterator[np.ndarray]:
        """The values at x, in order, a task at a time."""
        work = partial(tasks.evaluate, function, wanted=wanted, strict=strict)
        return self.pieces(work, x)

    def pieces(self, work: Callable[[np.ndarray], Any], x: np.ndarray) -> Iterator[Any]:
        """What `work` makes of the points x, in order, a task at a time."""
        if not len(x):
            return iter(())
        pool, unit = self.pool, min(len(x), _POINTS_PER_UNIT, block_points(x[0].size, 1))
        sent = pool.pace.seconds(len(x)) > _WORTH_SENDING * pool.overhead

        def cut(first: int) -> Iterator[Task]:
            while first < len(x):
                pieces, size, granule = 1, unit, min(unit, GRANULE)
                if self.must_cut(unit, -(-len(x) // unit)):
                    pieces, size = self._round(len(x) - first, pool.width if sent else 1)
                    size, granule = min(size, unit), min(unit, pool.pace.granule)
                for _ in range(pieces):
                    # A point that is left alone is rounded differently, even by np.sum.
                    stop = first + size if first + size + granule <= len(x) else len(x)
                    if len(points := x[first:stop]):
                        yield Task(partial(work, points), len(points))
                    first = stop

        return pool.map(cut(0)) if sent else map(pool.here, cut(0))

    def joined(
        self, function: CubeFunction, x: np.ndarray, head: np.ndarray | None = None
    ) -> np.ndarray:
        """All values at x, finite or not. `head` has the first few, if they are known."""
        known = [] if head is None else [head]
        rest = x[sum(values.shape[-1] for values in known) :]
        return np.concatenate([*known, *self.values(function, rest, None, False)], -1)

    def _round(self, points: int, width: int) -> tuple[int, int]:
        """How many equal pieces go out next, one for each worker, and their size."""
        pool, pace = self.pool, self.pool.pace
        seconds = pace.seconds(points)
        # Sending k pieces takes k · overhead, and doing one seconds / k.
        pieces = max(1, int(min(width, math.sqrt(seconds / pool.overhead))))
        each = seconds / pieces
        # Pieces halve towards the end, so that all workers finish together.
        halves = pieces > 1 and each > _WORTH_HALVING * pieces * pool.overhead
        piece = each / max(each / pool.task_seconds // 1 + 1, 1 + halves)
        size = max(1, math.ceil(max(piece / pace.seconds(1), pace.fewest) - 1e-9))
        step = max(pace.granule, min(_WIDEST_GRANULE, 2 ** size.bit_length() // 8))
        return pieces, step * math.ceil(size / step)
