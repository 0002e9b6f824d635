"""Pools: the calling thread, an executor, and threads of this process."""

import contextlib
import math
import os
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from .._blas import one_blas_thread
from .agreement import Agreement
from .pace import Pace
from .tasks import Done, Task, float_settings, run_timed

TASKS_PER_WORKER = 3  # In flight, so that a worker never waits for its next one.


class Pool:
    """Runs tasks in the calling thread. Subclasses run them elsewhere.

    Attributes:
        task_seconds: How long a task should last.
        overhead: The seconds of the caller's time that a task takes.
        agreement: What other processes must reproduce, or None if there are none.
    """

    task_seconds, overhead = 0.1, 1e-5
    agreement: Agreement | None = None

    def __init__(self, pace: Pace) -> None:
        self.pace = pace

    @property
    def width(self) -> int:
        return 1

    def here(self, task: Task) -> Any:
        """Do a task in the calling thread."""
        return self._record_pace(task, run_timed(task.work))

    def map(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """Yield the results in order. Tasks are drawn late, so they can follow the pace."""
        return map(self.here, tasks)

    def each(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """The results of the run's own arithmetic, which never leaves this process."""
        return [work(item) for item in items]

    def close(self) -> None:
        """Abandon the tasks in flight."""

    def _record_pace(self, task: Task, done: Done) -> Any:
        self.pace.measure(task.points, done.seconds / task.calls)
        return done.result


class ExecutorPool(Pool, ABC):
    """Keeps a bounded number of tasks in flight on an executor."""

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
            yield self._record_pace(self._in_flight.popleft()[0], done)

    def close(self) -> None:
        self._abandon()

    def _abandon(self) -> None:
        while self._in_flight:
            self._in_flight.pop()[1].cancel()

    @abstractmethod
    def _launch(self, tasks: Iterable[Task]) -> None: ...

    def _oldest_answer(self) -> Done:
        return self._in_flight[0][1].result()


class ThreadPool(ExecutorPool):
    """Threads of this process.

    Attributes:
        caller_helps: Whether the calling thread may stand in for one of them.
    """

    # For which they take turns. After less they wait for each other more often; more holds up the
    # bar and the checkpoint.
    turns_seconds = 0.3

    def __init__(self, pace: Pace, executor: Any, caller_helps: bool = False) -> None:
        super().__init__(pace, executor)
        self.caller_helps = caller_helps

    def share(self, work: Callable[[int], Any], indices: range, points: int) -> list[Any]:
        """The results for as many of the first indices as take `turns_seconds`, at least one.

        Each thread takes the next index when it is free. For quick work on so many points each,
        that beats tasks, after each of which the caller wakes and takes a thread's core and GIL.
        """
        results, seconds = self._in_turns(work, indices, self.turns_seconds)
        self.pace.measure(points, seconds / len(results))
        return results

    def each(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        if not self.caller_helps:
            return super().each(work, items)
        return self._in_turns(lambda k: work(items[k]), range(len(items)), math.inf)[0]

    def _in_turns(
        self, work: Callable[[int], Any], indices: range, longest: float
    ) -> tuple[list[Any], float]:
        """The results, and the seconds of all threads together."""
        waiting, end = deque(indices), time.perf_counter() + longest
        results: dict[int, Any] = {}
        errors: dict[int, Exception] = {}

        def take_turns() -> None:
            with contextlib.suppress(IndexError):  # None is left.
                while not (errors or (results and time.perf_counter() > end)):
                    index = waiting.popleft()
                    try:
                        results[index] = work(index)
                    except Exception as error:
                        errors[index] = error

        threads = min(self.width, len(indices))
        futures = [self._submit(take_turns) for _ in range(threads - self.caller_helps)]
        try:
            seconds = (
                run_timed(take_turns) if self.caller_helps else futures.pop(0).result()
            ).seconds
            seconds += sum(future.result().seconds for future in futures if not future.cancel())
        finally:
            waiting.clear()
        if errors:
            raise errors[min(errors)]
        return [results[index] for index in sorted(results)], seconds

    def _launch(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            self._in_flight.append((task, self._submit(task.work)))

    def _submit(self, work: Callable[[], Any]) -> Any:
        return self.executor.submit(_on_thread, work, float_settings())


def _on_thread(work: Callable[[], Any], settings: dict[str, Any]) -> Done:
    with one_blas_thread(), np.errstate(**settings):
        return run_timed(work)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
