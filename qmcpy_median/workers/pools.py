"""Pools: running the blocks of a sweep here, on threads, on an Executor or on Dask."""

import contextlib
import os
import sys
import threading
import uuid
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from numbers import Integral
from typing import Any

from .._arguments import ArgumentError
from ..tally.blocks import BlockSums, Job
from ..tally.sweeps import Sweep
from . import tasks

_TASKS_PER_WORKER = 3  # In flight, so that a worker never waits for its next one.
_BYTES_PER_TASK = 2**21


class Pool:
    """Runs blocks in the calling thread. Subclasses run them elsewhere."""

    seconds_per_task = 0.05

    def __init__(self, job: Job) -> None:
        self.job = job
        self._seconds_per_point = float("inf")

    def map(self, sweep: Sweep, done: int) -> Iterator[list[BlockSums]]:
        """Yield the sums of the blocks from number `done` on, in order, a task at a time."""
        while done < len(sweep):
            indices = self._next_task(sweep, done, 1)
            done = indices.stop
            yield self._measured(tasks.run_blocks(self.job, sweep, indices))

    def close(self) -> None:
        """Abandon the tasks in flight."""

    def _next_task(self, sweep: Sweep, first: int, shares: int) -> range:
        """Enough blocks to be worth a task, yet at most one of `shares` of those left."""
        replicates, start, stop = sweep.block(0)
        block_seconds = self._seconds_per_point * len(replicates) * (stop - start)
        # A generous size for a block's sums: complex outputs, and what the gauge gathers.
        each = 80 + sweep.gauge.empty(2, 1).nbytes
        block_bytes = int(sweep.wanted.sum()) * len(replicates) * each
        count = min(
            self.seconds_per_task / block_seconds,
            _BYTES_PER_TASK / block_bytes,
            (len(sweep) - first) / shares,
        )
        return range(first, first + max(1, int(count)))

    def _measured(self, answer: tasks.Done) -> list[BlockSums]:
        points = sum(block.points for block in answer.blocks)
        self._seconds_per_point = max(answer.seconds, 1e-9) / points
        return answer.blocks


class _ThreadPool(Pool):
    """Keeps a bounded number of tasks in flight on threads of this process."""

    def __init__(self, job: Job, executor: Any) -> None:
        super().__init__(job)
        self.executor = executor
        self._flying: deque[tuple[range, Any]] = deque()
        self._stop = threading.Event()

    def map(self, sweep: Sweep, done: int) -> Iterator[list[BlockSums]]:
        width = self._width()
        while self._flying or done < len(sweep):
            while done < len(sweep) and len(self._flying) < _TASKS_PER_WORKER * width:
                indices = self._next_task(sweep, done, 2 * width)
                self._flying.append((indices, self._submit(sweep, indices)))
                done = indices.stop
            answer = self._oldest_answer(sweep)
            self._flying.popleft()
            yield self._measured(answer)

    def close(self) -> None:
        self._stop.set()
        for _, future in self._flying:
            future.cancel()

    def _width(self) -> int:
        # Executor has no public size. These are the standard library's name and mpi4py's.
        sizes = (getattr(self.executor, name, None) for name in ("_max_workers", "num_workers"))
        return next(filter(None, sizes), _cores())

    def _submit(self, sweep: Sweep, indices: range) -> Any:
        return self.executor.submit(tasks.run_blocks, self.job, sweep, indices, self._stop)

    def _oldest_answer(self, sweep: Sweep) -> tasks.Done:
        return self._flying[0][1].result()


class _ProcessPool(_ThreadPool):
    """Tasks name the job, and only a worker that asks for it is sent it."""

    seconds_per_task = 0.2

    def __init__(self, job: Job, executor: Any) -> None:
        super().__init__(job, executor)
        self.token, self.packed = uuid.uuid4().hex, tasks.pack(job)

    def _submit(self, sweep: Sweep, indices: range, packed: bytes | None = None) -> Any:
        return self.executor.submit(tasks.run_remotely, self.token, packed, sweep, indices)

    def _oldest_answer(self, sweep: Sweep) -> tasks.Done:
        while isinstance(answer := self._flying[0][1].result(), tasks.NeedsJob):
            served = set()
            for k, (indices, future) in enumerate(list(self._flying)):
                if future.done() and isinstance(request := future.result(), tasks.NeedsJob):
                    packed = None if request.worker in served else self.packed
                    served.add(request.worker)
                    self._flying[k] = indices, self._submit(sweep, indices, packed)
        return answer


class _DaskPool(_ProcessPool):
    """No task depends on data that a worker holds, so the scheduler can rerun any of them."""

    def __init__(self, job: Job, client: Any) -> None:
        super().__init__(job, client)
        client.run(tasks.remember, self.token, self.packed, on_error="ignore")

    def close(self) -> None:
        super().close()
        if self.executor.status == "running":
            with contextlib.suppress(OSError):  # A lost connection must not hide the real error.
                self.executor.run(tasks.forget, self.token, on_error="ignore")

    def _width(self) -> int:
        return max(1, sum(self.executor.nthreads().values()))

    def _submit(self, sweep: Sweep, indices: range, packed: bytes | None = None) -> Any:
        arguments = self.token, packed, sweep, indices
        return self.executor.submit(tasks.run_remotely, *arguments, pure=False)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _is_dask_client(workers: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(workers, distributed.Client)


def checked_workers(workers: Any) -> Any:
    """Return `workers` if `open_pool` can use it."""
    count = isinstance(workers, Integral) and not isinstance(workers, bool)
    if count and (workers >= 1 or workers == -1):
        return int(workers)
    if isinstance(workers, Executor) or _is_dask_client(workers):
        return workers
    raise ArgumentError(
        "workers must be a positive int, -1 for all cores, a concurrent.futures.Executor or a "
        f"Dask Client, not {workers!r}."
    )


@contextlib.contextmanager
def open_pool(workers: Any, job: Job) -> Iterator[Pool]:
    """One pool for a whole run. An Executor or Client of the user's is left running."""
    with contextlib.ExitStack() as stack:
        pool: Pool
        if isinstance(workers, int):
            threads = _cores() if workers == -1 else workers
            if threads == 1:
                pool = Pool(job)
            else:
                executor = ThreadPoolExecutor(threads, "qmcpy_median")
                # Not waiting: after Ctrl-C a thread may be deep inside a slow integrand.
                stack.push(lambda kind, *_: executor.shutdown(wait=kind is not KeyboardInterrupt))
                pool = _ThreadPool(job, executor)
        elif isinstance(workers, ThreadPoolExecutor):
            pool = _ThreadPool(job, workers)
        else:
            pool = (_DaskPool if _is_dask_client(workers) else _ProcessPool)(job, workers)
        stack.callback(pool.close)
        yield pool
