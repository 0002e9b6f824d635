"""Pools in this process: the calling thread, and other threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from .._blas import one_blas_thread
from .agreement import Agreement
from .pace import Pace
from .tasks import Done, Task, float_settings, timed

TASKS_PER_WORKER = 3  # In flight, so that a worker never waits for its next one.


class Pool:
    """Runs tasks in the calling thread. Subclasses run them elsewhere.

    Attributes:
        task_seconds: How long a task should last.
        least_task_seconds: How short a task of whole blocks may get near the end of a level.
        overhead: The seconds of the caller's time that a task takes.
        agreement: What other processes must reproduce, or None if there are none.
    """

    task_seconds, least_task_seconds, overhead = 0.1, 0.0, 1e-5
    agreement: Agreement | None = None

    def __init__(self, pace: Pace) -> None:
        self.pace = pace

    @property
    def width(self) -> int:
        return 1

    def here(self, task: Task) -> Any:
        """Do a task in the calling thread."""
        return self._measured(task, timed(task.work))

    def map(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """Yield the results in order. Tasks are drawn late, so they can follow the pace."""
        return map(self.here, tasks)

    def close(self) -> None:
        """Abandon the tasks in flight."""

    def _measured(self, task: Task, done: Done) -> Any:
        self.pace.measure(task.points, done.seconds / task.calls)
        return done.result


class ThreadPool(Pool):
    """Keeps a bounded number of tasks in flight on threads of this process."""

    # With shorter tasks, threads mostly wait for the GIL. With longer ones, they finish far apart.
    least_task_seconds = 4e-3
    overhead = 2e-4
    sends_rounds = False  # Whether a task for each worker costs little more to send than one.

    def __init__(self, pace: Pace, executor: Any) -> None:
        super().__init__(pace)
        self.executor = executor
        self._in_flight: deque[tuple[Task, Any]] = deque()

    @property
    def width(self) -> int:
        # Executor has no public size. These are the standard library's name and mpi4py's.
        sizes = (getattr(self.executor, name, None) for name in ("_max_workers", "num_workers"))
        return next(filter(None, sizes), None) or cores()

    def map(self, tasks: Iterable[Task]) -> Iterator[Any]:
        self._abandon()
        tasks = iter(tasks)
        while True:
            room = TASKS_PER_WORKER * self.width - len(self._in_flight)
            if room >= (self.width if self.sends_rounds else 1):
                self._launch(islice(tasks, room))
            if not self._in_flight:
                return
            done = self._oldest_answer()
            yield self._measured(self._in_flight.popleft()[0], done)

    def close(self) -> None:
        self._abandon()

    def _abandon(self) -> None:
        while self._in_flight:
            self._in_flight.pop()[1].cancel()

    def _launch(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            future = self.executor.submit(_on_thread, task.work, float_settings())
            self._in_flight.append((task, future))

    def _oldest_answer(self) -> Done:
        return self._in_flight[0][1].result()


def _on_thread(work: Callable[[], Any], settings: dict[str, Any]) -> Done:
    with one_blas_thread(), np.errstate(**settings):
        return timed(work)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
