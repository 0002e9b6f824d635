"""Pools of other processes: an Executor's, and Dask's."""

import contextlib
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from . import remote, shipping
from .agreement import Agreement
from .local import TASKS_PER_WORKER, ExecutorPool
from .pace import Pace
from .tasks import Done, Task, float_settings

# The first tasks carry the payload before a worker asks, up to this many bytes in all. A larger
# model is sent only to workers that lack it.
_EAGER_BYTES = 2**22


class ProcessPool(ExecutorPool):
    """Tasks only refer to the integrand, and a worker that lacks it asks for it."""

    task_seconds, overhead = 0.2, 5e-4
    agreement: Agreement

    def __init__(
        self,
        pace: Pace,
        executor: Any,
        token: remote.Token,
        kept: tuple[Any, Any],
        agreement: Agreement,
    ) -> None:
        super().__init__(pace, executor)
        self.token, self.kept, self.agreement = token, kept, agreement
        source, *model = kept
        self.payload = remote.Payload(
            shipping.pack(source), shipping.pack(model, (), agreement.draws_noise)
        )
        affordable = _EAGER_BYTES // sum(map(len, self.payload))
        self._eager = min(affordable, TASKS_PER_WORKER * self.width)

    def _pack(self, task: Task) -> remote.RemoteTask:
        work = shipping.pack((task.work, float_settings()), self.kept)
        probe = shipping.pack(self.agreement.probe, self.kept)
        return remote.RemoteTask(self.token, work, probe, self.agreement.number)

    def _launch(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            self._in_flight.append((task, self._send(task, self._eager > 0)))
            self._eager -= 1

    def _send(self, task: Task, with_payload: bool) -> Any:
        payload = self.payload if with_payload else None
        return self.executor.submit(remote.run_task, self._pack(task), payload)

    def _answer(self, future: Any) -> Any:
        return future.result()

    def _oldest_answer(self) -> Done:
        while isinstance(answer := self._answer(self._in_flight[0][1]), remote.NeedsPayload):
            served = set()
            for k, (task, future) in enumerate(list(self._in_flight)):
                if future.done() and isinstance(
                    request := self._answer(future), remote.NeedsPayload
                ):
                    self._in_flight[k] = task, self._send(task, request.worker not in served)
                    served.add(request.worker)
        if isinstance(answer, shipping.Failure):
            raise answer.error()
        self.agreement.check(answer.probed)
        return answer.done


class DaskPool(ProcessPool):
    """No task depends on data that a worker holds, so the scheduler can rerun any of them.

    Each exchange with the scheduler takes milliseconds, so tasks and answers travel in batches.
    """

    task_seconds, overhead, sends_rounds = 0.4, 3e-3, True
    _threads, _counted = 1, -np.inf

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._answers: dict[Any, Any] = {}  # By the keys of futures that are in flight.
        self.executor.run(remote.receive, self.token, self.payload, on_error="ignore")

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
        if futures := [future for _, future in self._in_flight]:
            self._in_flight.clear()
            self.executor.cancel(futures)

    def _launch(self, tasks: Iterable[Task]) -> None:
        if tasks := list(tasks):
            packed = [self._pack(task) for task in tasks]
            futures = self.executor.map(remote.run_task, packed, pure=False)
            self._in_flight.extend(zip(tasks, futures, strict=True))

    def _send(self, task: Task, with_payload: bool) -> Any:
        payload = self.payload if with_payload else None
        return self.executor.submit(remote.run_task, self._pack(task), payload, pure=False)

    def _answer(self, future: Any) -> Any:
        if future.key not in self._answers:
            in_flight = {one.key: one for _, one in self._in_flight}
            answers = {key: answer for key, answer in self._answers.items() if key in in_flight}
            ready = [
                one
                for key, one in in_flight.items()
                if one is future or (key not in answers and one.status == "finished")
            ]
            gathered = zip(ready, self.executor.gather(ready), strict=True)
            self._answers = answers | {one.key: answer for one, answer in gathered}
        return self._answers[future.key]
