"""Threads that take turns at quick blocks."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from qmcpy_median.workers.local import ThreadPool
from qmcpy_median.workers.pace import Pace


@pytest.fixture(params=[False, True], ids=["given", "own"])
def pool(request):
    with ThreadPoolExecutor(3) as executor:
        pool = ThreadPool(Pace(), executor, caller_helps=request.param)
        pool.turns_seconds = 600
        yield pool


def test_as_many_threads_work_as_were_asked_for_and_results_are_in_order(pool):
    all_three = threading.Barrier(3, timeout=60)

    def work(index):
        all_three.wait()
        return index, threading.get_ident()

    indices, threads = zip(*pool.share(work, range(5, 35), 1), strict=True)
    assert indices == tuple(range(5, 35)) and len(set(threads)) == 3
    assert (threading.get_ident() in threads) == pool.caller_helps


def test_the_runs_own_arithmetic_is_whole_and_stays_off_a_given_executor(pool):
    pool.turns_seconds = -1
    results = pool.each(lambda item: (item, threading.get_ident()), "abcdefg")
    assert "".join(item for item, _ in results) == "abcdefg"
    assert pool.caller_helps or {thread for _, thread in results} == {threading.get_ident()}


def test_once_the_time_is_up_the_first_few_are_returned(pool):
    pool.turns_seconds = -1
    assert pool.share(abs, range(100), 1) in ([0], [0, 1], [0, 1, 2])


def test_the_first_blocks_error_is_raised_though_a_later_one_fails_sooner(pool):
    later_has_failed = threading.Event()

    def work(index):
        if index == 4:
            later_has_failed.wait(60)
        if index >= 4:
            later_has_failed.set()
            raise IndexError(f"block {index}")

    with pytest.raises(IndexError, match=r"block 4$"):
        pool.share(work, range(100), 1)
