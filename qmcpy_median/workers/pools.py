"""Pools: running tasks here, on threads, on an Executor or on Dask."""

import contextlib
import os
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from .._arguments import ArgumentError
from .._blas import one_blas_thread
from . import remote, shipping
from .agreement import Agreement
from .pace import Pace
from .tasks import Done, Task, float_settings, timed

_TASKS_PER_WORKER = 3  # In flight, so that a worker never waits for its next one.
# The first tasks bring the integrand unasked, up to this many bytes in all. Less leaves workers
# idle while they ask; more sends a large model to workers that have it.
_UNASKED_BYTES = 2**22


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
        return self._measured(task, timed(task.work))

    def map(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """Yield the results in order. Tasks are drawn late, so they can follow the pace."""
        return map(self.here, tasks)

    def close(self) -> None:
        """Abandon the tasks in flight."""

    def _measured(self, task: Task, done: Done) -> Any:
        self.pace.measure(task.points, done.seconds / task.calls)
        return done.result


class _ThreadPool(Pool):
    """Keeps a bounded number of tasks in flight on threads of this process."""

    overhead = 2e-4
    sends_rounds = False  # Whether a task for each worker costs little more to send than one.

    def __init__(self, pace: Pace, executor: Any) -> None:
        super().__init__(pace)
        self.executor = executor
        self._flying: deque[tuple[Task, Any]] = deque()

    @property
    def width(self) -> int:
        # Executor has no public size. These are the standard library's name and mpi4py's.
        sizes = (getattr(self.executor, name, None) for name in ("_max_workers", "num_workers"))
        return next(filter(None, sizes), None) or _cores()

    def map(self, tasks: Iterable[Task]) -> Iterator[Any]:
        self._abandon()
        tasks = iter(tasks)
        while True:
            room = _TASKS_PER_WORKER * self.width - len(self._flying)
            if room >= (self.width if self.sends_rounds else 1):
                self._launch(islice(tasks, room))
            if not self._flying:
                return
            done = self._oldest_answer()
            yield self._measured(self._flying.popleft()[0], done)

    def close(self) -> None:
        self._abandon()

    def _abandon(self) -> None:
        while self._flying:
            self._flying.pop()[1].cancel()

    def _launch(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            future = self.executor.submit(_on_thread, task.work, float_settings())
            self._flying.append((task, future))

    def _oldest_answer(self) -> Done:
        return self._flying[0][1].result()


def _on_thread(work: Callable[[], Any], settings: dict[str, Any]) -> Done:
    with one_blas_thread(), np.errstate(**settings):
        return timed(work)


class _ProcessPool(_ThreadPool):
    """Tasks only refer to the integrand, and a worker that lacks it asks for it."""

    task_seconds, overhead = 0.2, 5e-4
    agreement: Agreement

    def __init__(
        self, pace: Pace, executor: Any, kept: tuple[Any, Any], agreement: Agreement
    ) -> None:
        super().__init__(pace, executor)
        self.token, self.kept, self.agreement = uuid.uuid4().hex, kept, agreement
        source, model = kept
        self.parcel = remote.Parcel(
            shipping.pack(source), shipping.pack(model, (), agreement.draws_noise)
        )
        affordable = _UNASKED_BYTES // sum(map(len, self.parcel))
        self._unasked = min(affordable, _TASKS_PER_WORKER * self.width)

    def _order(self, task: Task) -> remote.Order:
        work = shipping.pack((task.work, float_settings()), self.kept)
        probe = shipping.pack(self.agreement.probe, self.kept)
        return remote.Order(self.token, work, probe, self.agreement.number)

    def _launch(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            self._flying.append((task, self._send(task, self._unasked > 0)))
            self._unasked -= 1

    def _send(self, task: Task, with_parcel: bool) -> Any:
        parcel = self.parcel if with_parcel else None
        return self.executor.submit(remote.carry_out, self._order(task), parcel)

    def _answer(self, future: Any) -> Any:
        return future.result()

    def _oldest_answer(self) -> Done:
        while isinstance(answer := self._answer(self._flying[0][1]), remote.NeedsParcel):
            served = set()
            for k, (task, future) in enumerate(list(self._flying)):
                if future.done() and isinstance(plea := self._answer(future), remote.NeedsParcel):
                    self._flying[k] = task, self._send(task, plea.worker not in served)
                    served.add(plea.worker)
        if isinstance(answer, shipping.Failure):
            raise answer.error()
        self.agreement.check(answer.testimony)
        return answer.done


class _DaskPool(_ProcessPool):
    """No task depends on data that a worker holds, so the scheduler can rerun any of them.

    Each word with the scheduler takes milliseconds, so tasks go, and answers come, in bundles.
    """

    task_seconds, overhead, sends_rounds = 0.4, 3e-3, True
    _threads, _counted = 1, -np.inf

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._answers: dict[Any, Any] = {}  # By the keys of futures that are in flight.
        self.executor.run(remote.receive, self.token, self.parcel, on_error="ignore")

    @property
    def width(self) -> int:
        if time.monotonic() > self._counted + 1:  # A cluster may grow, but asking takes time.
            self._threads = max(1, sum(self.executor.nthreads().values()))
            self._counted = time.monotonic()
        return self._threads

    def close(self) -> None:
        if self.executor.status == "running":
            with contextlib.suppress(OSError):  # A lost connection must not hide the real error.
                super().close()
                self.executor.run(remote.forget, self.token, on_error="ignore")

    def _abandon(self) -> None:
        if futures := [future for _, future in self._flying]:
            self._flying.clear()
            self.executor.cancel(futures)

    def _launch(self, tasks: Iterable[Task]) -> None:
        if tasks := list(tasks):
            orders = [self._order(task) for task in tasks]
            futures = self.executor.map(remote.carry_out, orders, pure=False)
            self._flying.extend(zip(tasks, futures, strict=True))

    def _send(self, task: Task, with_parcel: bool) -> Any:
        parcel = self.parcel if with_parcel else None
        return self.executor.submit(remote.carry_out, self._order(task), parcel, pure=False)

    def _answer(self, future: Any) -> Any:
        if future.key not in self._answers:
            flying = {one.key: one for _, one in self._flying}
            answers = {key: answer for key, answer in self._answers.items() if key in flying}
            ready = [
                one
                for key, one in flying.items()
                if one is future or (key not in answers and one.status == "finished")
            ]
            gathered = zip(ready, self.executor.gather(ready), strict=True)
            self._answers = answers | {one.key: answer for one, answer in gathered}
        return self._answers[future.key]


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
def open_pool(
    workers: Any, pace: Pace, kept: tuple[Any, Any], agreement: Callable[[], Agreement]
) -> Iterator[Pool]:
    """One pool for a whole run. An Executor or Client of the user's is left running.

    Args:
        kept: The source of points and the model, which other processes are sent once.
        agreement: Gives what other processes must reproduce, if there are any.
    """
    with contextlib.ExitStack() as stack:
        pool: Pool
        if isinstance(workers, int):
            threads = _cores() if workers == -1 else workers
            if threads == 1:
                pool = Pool(pace)
            else:
                executor = ThreadPoolExecutor(threads, "qmcpy_median")
                # Not waiting: after Ctrl-C a thread may be deep inside a slow integrand.
                stack.push(lambda kind, *_: executor.shutdown(wait=kind is not KeyboardInterrupt))
                pool = _ThreadPool(pace, executor)
        elif isinstance(workers, ThreadPoolExecutor):
            pool = _ThreadPool(pace, workers)
        else:
            kind = _DaskPool if _is_dask_client(workers) else _ProcessPool
            pool = kind(pace, workers, kept, agreement())
        stack.callback(pool.close)
        yield pool
