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
from .tasks import Done, timed

_MOST_RUNS = 4  # An Executor has no way to tell each worker that a run is over.


class Token(NamedTuple):
    """Names one problem of a run. Most runs have only one."""

    run: str
    problem: int


class Payload(NamedTuple):
    """What a run sends once, pickled."""

    source: bytes
    model: bytes


class Order(NamedTuple):
    """A task. `work` and `probe` are pickled functions that refer to the payload's contents."""

    token: Token
    work: bytes
    probe: bytes
    probe_number: int


class Testimony(NamedTuple):
    """What one copy of the integrand gave for a probe, and the variables that it saw."""

    copy: str
    probe_number: int
    values: np.ndarray
    variables: Checksums


class Answer(NamedTuple):
    """A finished task, and the testimony of the copy that did it."""

    done: Done
    testimony: Testimony


class NeedsParcel(NamedTuple):
    """The answer of a worker that has not been sent the integrand yet."""

    worker: str


@dataclass
class _Holding:
    payload: Payload
    source: Any = None
    models: dict[int, Any] = field(default_factory=dict)  # One for each thread.
    testimonies: dict[int, Testimony] = field(default_factory=dict)


_holdings: OrderedDict[Token, _Holding] = OrderedDict()  # The one last used comes last.
_lock = threading.Lock()


def _reset_after_fork() -> None:
    # A process pool may fork while another thread of the parent holds the lock.
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


def remember(token: Token, payload: Payload) -> _Holding:
    """Keep a run's payload in this process."""
    with _lock:
        holding = _holdings.setdefault(token, _Holding(payload))
        _holdings.move_to_end(token)
        while len({one.run for one in _holdings}) > _MOST_RUNS:
            _holdings.popitem(last=False)
    return holding


def receive(token: Token, payload: Payload) -> None:
    """As `remember`, with nothing to send back."""
    remember(token, payload)


def forget(token: Token) -> None:
    """Drop a run's payload from this process."""
    with _lock:
        _holdings.pop(token, None)


def carry_out(order: Order, payload: Payload | None = None) -> Answer | NeedsParcel | Failure:
    """Do a task. The payload comes along only if it was asked for."""
    worker, thread = f"{socket.gethostname()}:{os.getpid()}", threading.get_ident()
    if (known := _holdings.get(order.token)) is not None:
        payload = known.payload
    if payload is None:
        return NeedsParcel(worker)
    holding = remember(order.token, payload)
    try:
        if thread not in holding.models:
            with _lock:
                holding.source = holding.source or unpack(payload.source)
                holding.models[thread] = unpack(payload.model)
        kept = holding.source, holding.models[thread]
        work, settings = unpack(order.work, kept)
        testimony = holding.testimonies.get(thread)
        is_first = testimony is None
        if testimony is None or testimony.probe_number != order.probe_number:
            with one_blas_thread():
                values = unpack(order.probe, kept)()
            variables = testimony.variables if testimony else checksums(kept[1])
            testimony = Testimony(f"{worker}:{thread}", order.probe_number, values, variables)
            holding.testimonies[thread] = testimony
        # The integrand's first call may have loaded a library.
        with one_blas_thread(search=is_first), np.errstate(**settings):
            return Answer(timed(work), testimony)
    except Exception as error:
        return Failure.of(error)
