"""Threads, executors and a real Dask cluster on loopback."""

import multiprocessing
import os
import signal
import threading
import traceback
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import qmcpy as qp
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

from qmcpy_median import CubQMCMedian, NonFiniteValueError, ScrambledSobol, integrate

from ..support import assert_same_run, smooth, solve


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(params=[2, -1, "threads", "processes", "client"])
def workers(request):
    named = isinstance(request.param, str)
    return request.getfixturevalue(request.param) if named else request.param


def test_results_are_bit_identical(workers):
    option = qp.FinancialOption(ScrambledSobol(16, seed=7))
    assert_same_run(*(CubQMCMedian(option, 5e-4, workers=w).integrate()[1] for w in (1, workers)))

    def f(x):
        return np.stack([np.exp(1j * x.sum(1)), x[:, 0] < 0.3], 1)

    assert_same_run(*(integrate(f, [0, 0], [1, 2], seed=7, workers=w) for w in (1, workers)))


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


@pytest.mark.parametrize("pool", ["processes", "client"])
def test_an_integrand_that_cannot_be_sent(pool, request):
    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be sent"):
        solve(lambda x: smooth(x) + lock.locked(), workers=request.getfixturevalue(pool))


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


class Wide(Executor):
    """Claims many workers, runs tasks at once, and notes what it is sent."""

    def __init__(self, width):
        self._max_workers, self.jobs_sent, self.unread, self.most_unread = width, 0, set(), 0

    def submit(self, function, *arguments):
        self.jobs_sent += any(isinstance(argument, bytes) for argument in arguments)
        future = Future()
        future.set_result(answer := function(*arguments))
        future.result = lambda: (self.unread.discard(future), answer)[1]
        self.unread.add(future)
        self.most_unread = max(self.most_unread, len(self.unread))
        return future


def test_tasks_are_bounded_and_plentiful_and_the_job_is_sent_once():
    narrow, wide = Wide(2), Wide(200)
    for executor in (narrow, wide):
        solve(smooth, 2, n_init=2**21, workers=executor)
        assert executor.jobs_sent == 1
    assert narrow.most_unread <= 6
    assert wide.most_unread >= 200


def test_one_pool_and_one_blas_thread():
    names, blas = set(), set()

    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def g(x):
        names.add(threading.current_thread())
        blas.update(blas_threads())
        return smooth(x)

    with threadpool_limits(2):
        before = blas_threads()
        solve(g, 3, abs_tol=1e-4, workers=2)
        assert blas_threads() == before
    assert blas <= {1}
    assert len(names) == 3
    assert sum(thread.is_alive() for thread in names) == 1
