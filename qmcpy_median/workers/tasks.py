"""What runs on a worker: a range of blocks, of a job that the worker keeps between tasks."""

import contextlib
import os
import socket
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from .._arguments import ArgumentError
from ..tally.blocks import BlockSums, Job
from ..tally.sweeps import Sweep

_MOST_JOBS = 4  # An Executor has no way to tell each worker that a run is over.
_jobs: OrderedDict[str, bytes | Job] = OrderedDict()
_jobs_lock = threading.Lock()


class Done(NamedTuple):
    """The answer to a task."""

    blocks: list[BlockSums]
    seconds: float


class NeedsJob(NamedTuple):
    """The answer of a worker that has not been sent the job yet."""

    worker: str


class _OneBlasThread:
    """Holds BLAS to one thread while any run in this process is under way.

    Workers would otherwise oversubscribe the cores, and BLAS may round differently on more
    threads, so serial runs are held to one as well.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit = contextlib.ExitStack()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._limit.enter_context(_blas_libraries().limit(limits=1))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._limit.close()


one_blas_thread = _OneBlasThread()


def _reset_after_fork() -> None:
    # A process pool may fork while another thread of the parent holds one of the locks.
    global _jobs_lock
    _jobs_lock, one_blas_thread._lock = threading.Lock(), threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


@cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def keep_temporaries_mapped() -> None:
    # glibc hands freed memory back to the system, to be faulted in again for the next block,
    # until it has seen a larger allocation freed. This one is never touched, so it costs nothing.
    np.empty(2**24 - 2**16, np.uint8)


def run_blocks(job: Job, sweep: Sweep, indices: range, stop: threading.Event | None = None) -> Done:
    """Evaluate blocks until they are done or `stop` is set."""
    keep_temporaries_mapped()
    began, blocks = time.perf_counter(), []
    for index in indices:
        if stop is not None and stop.is_set():
            break
        blocks.append(job.run(sweep, index))
    return Done(blocks, time.perf_counter() - began)


def pack(job: Job) -> bytes:
    """The job, ready to be sent to other processes."""
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise ArgumentError(
            f"The integrand cannot be sent to the workers, as it does not pickle ({error}). "
            "Create locks, files and connections inside the function, or pass an int as workers "
            "to use threads."
        ) from error


def remember(token: str, packed: bytes) -> None:
    """Keep a job in this process."""
    with _jobs_lock:
        _jobs.setdefault(token, packed)
        while len(_jobs) > _MOST_JOBS:
            _jobs.popitem(last=False)


def forget(token: str) -> None:
    """Drop a job from this process."""
    with _jobs_lock:
        _jobs.pop(token, None)


def run_remotely(token: str, packed: bytes | None, sweep: Sweep, indices: range) -> Done | NeedsJob:
    """Evaluate blocks of the job named `token`, which comes along only if it was asked for."""
    if packed is not None:
        remember(token, packed)
    with _jobs_lock:
        job = _jobs.get(token, packed)
        if job is None:
            return NeedsJob(f"{socket.gethostname()}:{os.getpid()}")
        if isinstance(job, bytes):
            job = _jobs[token] = _unpack(job)
        _jobs.move_to_end(token)
    with one_blas_thread():
        return run_blocks(job, sweep, indices)


def _unpack(packed: bytes) -> Job:
    try:
        return cloudpickle.loads(packed)
    except Exception as error:
        raise ArgumentError(
            f"The integrand was sent, but a worker could not unpickle it ({error!r}). Install "
            "the same packages and modules on the workers."
        ) from error
