"""The side of a worker in another process, which keeps the integrand between tasks."""

import os
import socket
import threading
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._blas import one_blas_thread
from ..identity.variables import Checksums, checksums
from .shipping import Failure, unpack
from .tasks import Done, run_timed

# The runs whose payloads a worker keeps. An Executor cannot tell each worker that a run is over.
_MOST_RUNS = 4


class Token(NamedTuple):
    """Names one problem of a run. Most runs have only one."""

    run: str
    problem: int


class Payload(NamedTuple):
    """The source of points and the integrand, pickled. Each worker is sent them once."""

    source: bytes
    model: bytes


class RemoteTask(NamedTuple):
    """A task. `work` and `probe` are pickled functions that refer to the payload's contents."""

    token: Token
    work: bytes
    probe: bytes
    probe_number: int


class ProbeResult(NamedTuple):
    """What one copy of the integrand gave for a probe, and the variables that it saw."""

    copy: str
    probe_number: int
    values: np.ndarray
    variables: Checksums


class Answer(NamedTuple):
    """A finished task, and the latest probe of the copy of the integrand that did it."""

    done: Done
    probed: ProbeResult


class NeedsPayload(NamedTuple):
    """The answer of a worker that has not been sent the integrand yet."""

    worker: str


@dataclass
class _Cached:
    payload: Payload
    source: Any = None
    models: dict[int, Any] = field(default_factory=dict)  # One for each thread.
    probe_results: dict[int, ProbeResult] = field(default_factory=dict)


_cache: OrderedDict[Token, _Cached] = OrderedDict()  # The one last used comes last.
_lock = threading.Lock()


def _reset_after_fork() -> None:
    # A process pool may fork while another thread of the parent holds the lock.
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


def remember(token: Token, payload: Payload) -> _Cached:
    """Keep a run's payload in this process."""
    with _lock:
        cached = _cache.setdefault(token, _Cached(payload))
        _cache.move_to_end(token)
        while len({one.run for one in _cache}) > _MOST_RUNS:
            _cache.popitem(last=False)
    return cached


def receive(token: Token, payload: Payload) -> None:
    """As `remember`, with nothing to send back."""
    remember(token, payload)


def forget(token: Token) -> None:
    """Drop a run's payload from this process."""
    with _lock:
        _cache.pop(token, None)


def run_task(task: RemoteTask, payload: Payload | None = None) -> Answer | NeedsPayload | Failure:
    """Do a task. The payload comes along only if it was asked for."""
    worker, thread = f"{socket.gethostname()}:{os.getpid()}", threading.get_ident()
    if (known := _cache.get(task.token)) is not None:
        payload = known.payload
    if payload is None:
        return NeedsPayload(worker)
    cached = remember(task.token, payload)
    try:
        if thread not in cached.models:
            with _lock:
                cached.source = cached.source or unpack(payload.source)
                cached.models[thread] = unpack(payload.model)
        kept = cached.source, *cached.models[thread]
        work, settings = unpack(task.work, kept)
        probed = cached.probe_results.get(thread)
        is_first = probed is None
        if probed is None or probed.probe_number != task.probe_number:
            with one_blas_thread():
                values = unpack(task.probe, kept)()
            variables = probed.variables if probed else checksums(kept[1])
            probed = ProbeResult(f"{worker}:{thread}", task.probe_number, values, variables)
            cached.probe_results[thread] = probed
        # The integrand's first call may have loaded a library.
        with one_blas_thread(search=is_first), np.errstate(**settings):
            return Answer(run_timed(work), probed)
    except Exception as error:
        return Failure.of(error)
