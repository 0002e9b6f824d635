"""From the `workers` argument to a pool."""

import contextlib
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cached_property
from numbers import Integral
from typing import Any

from .._arguments import ArgumentError
from .._blas import one_blas_thread
from .agreement import Agreement
from .distant import DaskPool, ProcessPool
from .local import Pool, ThreadPool, cores
from .pace import Pace
from .remote import Token


def _is_dask_client(workers: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(workers, distributed.Client)


def checked_workers(workers: Any) -> Any:
    """Return `workers` if `Workers` can use it."""
    count = isinstance(workers, Integral) and not isinstance(workers, bool)
    if count and (workers >= 1 or workers == -1):
        return int(workers)
    if isinstance(workers, Executor) or _is_dask_client(workers):
        return workers
    raise ArgumentError(
        "workers must be a positive int, -1 for all cores, a concurrent.futures.Executor or a "
        f"Dask Client, not {workers!r}."
    )


class Workers(contextlib.ExitStack):
    """The `workers` argument while it is in use, by one problem or by several in turn.

    An Executor or Client of the user's is left running at the end.

    Attributes:
        parallel: Whether anything other than the calling thread evaluates.
    """

    def __init__(self, workers: Any) -> None:
        super().__init__()
        self._given, self._run = workers, uuid.uuid4().hex
        self.parallel = not isinstance(workers, int) or workers != 1
        self._pools = 0

    def __enter__(self) -> "Workers":
        self.hold_blas(search=False)
        return self

    def hold_blas(self, search: bool = True) -> None:
        """Give each loaded BLAS one thread until the end, so that it rounds as on the workers.

        Args:
            search: Look for libraries that were loaded without an import, which can be slow.
        """
        if self.parallel:
            self.enter_context(one_blas_thread(search))

    def pool(self, pace: Pace, kept: tuple[Any, ...], agreement: Callable[[], Agreement]) -> Pool:
        """The pool that evaluates one problem.

        Args:
            kept: What other processes are sent once: the source, the model and any tables.
            agreement: Gives what other processes must reproduce. It is called only for those.
        """
        executor, pool = self._executor, Pool(pace)
        if isinstance(executor, ThreadPoolExecutor):
            pool = ThreadPool(pace, executor, caller_helps=executor is not self._given)
        elif executor is not None:
            kind = DaskPool if _is_dask_client(executor) else ProcessPool
            pool = kind(pace, executor, Token(self._run, self._pools), kept, agreement())
        self._pools += 1
        self.callback(pool.close)
        return pool

    @cached_property
    def _executor(self) -> Any:
        if not isinstance(self._given, int):
            return self._given
        if (threads := cores() if self._given == -1 else self._given) == 1:
            return None
        executor = ThreadPoolExecutor(threads, "qmcpy_median")
        # Not waiting: after Ctrl-C a thread may be deep inside a slow integrand.
        self.push(lambda kind, *_: executor.shutdown(wait=kind is not KeyboardInterrupt))
        return executor
