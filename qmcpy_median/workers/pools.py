"""From the `workers` argument to a pool."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from numbers import Integral
from typing import Any

from .._arguments import ArgumentError
from .agreement import Agreement
from .distant import DaskPool, ProcessPool
from .local import Pool, ThreadPool, cores
from .pace import Pace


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
            threads = cores() if workers == -1 else workers
            if threads == 1:
                pool = Pool(pace)
            else:
                executor = ThreadPoolExecutor(threads, "qmcpy_median")
                # Not waiting: after Ctrl-C a thread may be deep inside a slow integrand.
                stack.push(lambda kind, *_: executor.shutdown(wait=kind is not KeyboardInterrupt))
                pool = ThreadPool(pace, executor)
        elif isinstance(workers, ThreadPoolExecutor):
            pool = ThreadPool(pace, workers)
        else:
            kind = DaskPool if _is_dask_client(workers) else ProcessPool
            pool = kind(pace, workers, kept, agreement())
        stack.callback(pool.close)
        yield pool
