"""Threads, executors and a real Dask cluster on loopback."""

import os
import signal
import threading
import time
import traceback
from concurrent.futures import Executor, Future

import numpy as np
import pytest
import qmcpy as qp

from qmcpy_median import CubQMCMedian, NonFiniteValueError, ScrambledSobol, integrate
from qmcpy_median.workers.pace import Pace
from qmcpy_median.workers.remote import Payload

from ..support import assert_same_run, smooth, solve
from . import model


def test_results_are_bit_identical(workers):
    option = qp.FinancialOption(ScrambledSobol(16, seed=7))
    assert_same_run(*(CubQMCMedian(option, 4e-3, workers=w).integrate()[1] for w in (1, workers)))

    def f(x):
        return np.stack([np.exp(1j * x.sum(1)), x[:, 0] < 0.3], 1)

    assert_same_run(
        *(integrate(f, [0, 0], [1, 2], seed=7, rel_tol=1e-3, workers=w) for w in (1, workers))
    )


def test_an_exception_arrives_with_its_traceback(workers):
    def fails_in_a_corner(x):
        if x.min() < 1e-5:
            raise ZeroDivisionError("in the corner")
        return x.prod(-1)

    with pytest.raises(ZeroDivisionError, match="in the corner") as caught:
        solve(fails_in_a_corner, 2, abs_tol=1e-12, workers=workers)
    assert "fails_in_a_corner" in "".join(traceback.format_exception(caught.value))
    with pytest.raises(NonFiniteValueError) as caught:
        solve(
            lambda x: np.where(x.min(-1) < 1e-5, np.nan, x.prod(-1)),
            2,
            abs_tol=1e-12,
            workers=workers,
        )
    assert caught.value.point.min() < 1e-5


def test_an_exception_keeps_its_type_message_and_attributes(workers):
    def diverges(x):
        if x.min() < 1e-5:
            raise model.Diverged(12, 0.5)
        return x.prod(-1)

    with pytest.raises(model.Diverged, match=r"step 12, with residual 0\.5") as caught:
        solve(diverges, 2, abs_tol=1e-12, workers=workers)
    assert caught.value.step == 12
    assert solve(lambda x: x[:, 0], workers=workers)[1].comb_flags


def test_an_exception_that_does_not_pickle_keeps_its_type_and_message(remote):
    def holds_a_lock(x):
        if x.min() < 1e-5:
            error = LookupError("no such table")
            error.lock = threading.Lock()
            raise error
        return x.prod(-1)

    with pytest.raises(LookupError, match="no such table"):
        solve(holds_a_lock, 2, abs_tol=1e-12, workers=remote)


def test_workers_take_over_the_callers_errstate(workers):
    def overflows(x):
        return x.prod(-1) + 1 / np.exp(np.where(x.min(-1) < 1e-4, 1e3, 0))

    options = {"n_init": 2**12, "abs_tol": 1, "workers": workers}
    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        solve(overflows, 2, **options)
    with np.errstate(over="ignore"):
        assert solve(overflows, 2, **options)[1].comb_flags


def test_each_thread_of_a_dask_worker_has_its_own_buffer(client):
    class Buffered:
        def __init__(self):
            self.buffer = np.empty(2**16)

        def __call__(self, x):
            out = np.prod(x, -1, out=self.buffer[: len(x)])
            time.sleep(0.005)
            return out

    options = {"n_init": 2**13, "abs_tol": 1}
    assert_same_run(*(solve(Buffered(), 2, workers=w, **options)[1] for w in (1, client)))


def test_an_integrand_with_its_own_pool_runs_on_dask(client):
    def run(workers, parallel):
        measure = qp.Uniform(ScrambledSobol(3, seed=7))
        integrand = qp.CustomFun(measure, model.scaled, parallel=parallel)
        return CubQMCMedian(integrand, 1, n_init=16, workers=workers).integrate()[1]

    assert_same_run(run(client, 2), run(1, False))


def test_an_integrand_that_cannot_be_sent(remote):
    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be sent"):
        solve(lambda x: smooth(x) + lock.locked(), workers=remote)


def test_a_worker_killed_mid_run(client, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    def g(x):
        if len(x) > 8000 and os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.prod(x * np.exp(x), axis=-1)

    _, data = solve(g, 4, abs_tol=2e-5, workers=client)
    assert marker.exists()
    assert_same_run(data, solve(smooth, 4, abs_tol=2e-5)[1])


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs signals")
def test_ctrl_c_waits_for_no_thread_and_drops_the_queue(monkeypatch):
    released, waited, begun = threading.Event(), [], []

    def g(x):
        if threading.current_thread() is not threading.main_thread():
            begun.append(threading.current_thread())
            if len(begun) == 2:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            waited.append(released.wait(20))
        return smooth(x)

    monkeypatch.setattr(Pace, "seconds", lambda _, points: 0.01 * points)
    monkeypatch.setattr(Pace, "fewest", 0)
    handler = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(g, 2, workers=2)
    finally:
        signal.signal(signal.SIGUSR1, handler)
    assert not waited
    released.set()
    for thread in begun:
        thread.join()
    assert waited == [True, True]


class Wide(Executor):
    """Claims many workers, runs tasks at once, and notes what it is sent."""

    def __init__(self, width):
        self._max_workers, self.jobs_sent, self.unread, self.most_unread = width, 0, set(), 0

    def submit(self, function, *arguments):
        self.jobs_sent += any(isinstance(argument, Payload) for argument in arguments)
        future = Future()
        future.set_result(answer := function(*arguments))
        future.result = lambda: (self.unread.discard(future), answer)[1]
        self.unread.add(future)
        self.most_unread = max(self.most_unread, len(self.unread))
        return future


def test_tasks_are_bounded_and_plentiful_and_a_large_model_is_sent_once():
    narrow, wide, table = Wide(2), Wide(200), np.zeros(2**20)
    for executor in (narrow, wide):
        solve(lambda x: x[:, 0] + table[0], 2, n_init=2**20, workers=executor)
        assert executor.jobs_sent == 1
    assert narrow.most_unread <= 6
    assert wide.most_unread >= 100


@pytest.mark.parametrize("count", [2, -1])
def test_a_run_has_one_pool_of_threads_and_ends_it(count):
    seen = set()

    def g(x):
        seen.add(threading.current_thread())
        time.sleep(0.01)  # Or the caller may do all the work before another thread wakes.
        return smooth(x)

    solve(g, 3, abs_tol=1e-4, workers=count)
    assert len(seen) <= 1 + (os.cpu_count() if count < 0 else count)
    assert len(seen) > 1 or count < 0
    assert [thread for thread in seen if thread.is_alive()] == [threading.current_thread()]
