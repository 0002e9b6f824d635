"""BLAS is held to one thread for workers only, and is left as it was found."""

import ctypes
import multiprocessing
import shutil
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from qmcpy_median import _blas, integrate

from .support import smooth

BOX = {"a": [0] * 3, "b": [1] * 3, "seed": 7, "rel_tol": 1e-3}
REAL = ThreadpoolController().select(user_api="blas")


class LikeMKL:
    """A thread follows the process's limit until it sets its own, and 0 undoes that."""

    internal_api, filepath = "mkl", "libmkl_rt.so"

    def __init__(self):
        self.of_process, self.own = 4, threading.local()

    @property
    def num_threads(self):
        return getattr(self.own, "limit", 0) or self.of_process

    def set_num_threads(self, threads):
        before, self.own.limit = getattr(self.own, "limit", 0), threads
        return before


LIBRARIES = []


def limits():
    return {library.num_threads for library in LIBRARIES}


@pytest.fixture(params=["installed", "like MKL"])
def usual(request, monkeypatch):
    """The limits that the user has chosen."""
    LIBRARIES[:] = REAL.lib_controllers if request.param == "installed" else [LikeMKL()]
    found = SimpleNamespace(select=lambda **_: SimpleNamespace(lib_controllers=list(LIBRARIES)))
    monkeypatch.setattr(_blas, "ThreadpoolController", lambda: found)
    monkeypatch.setattr(_blas, "_loaded", (0, None, []))
    monkeypatch.setattr(_blas, "_code_size", lambda: b"%d" % len(LIBRARIES))
    with threadpool_limits(2):
        if limits() <= {1}:
            pytest.skip("no BLAS with a limit to change")
        yield limits()


def seen_by_f(**options):
    seen = set()

    def f(x):
        seen.update(limits())
        return smooth(x)

    integrate(f, **BOX | options)
    return seen


@pytest.mark.parametrize("adapt", [False, True])
def test_only_a_run_with_workers_limits_f(usual, threads, adapt):
    assert seen_by_f(adapt=adapt) == usual
    assert seen_by_f(adapt=adapt, workers=2) == seen_by_f(adapt=adapt, workers=threads) == {1}
    assert limits() == usual


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere every search is a full one")
def test_a_library_that_is_loaded_without_an_import_changes_the_code_size(tmp_path):
    library = shutil.copy(np.random.mtrand.__file__, tmp_path / "another.so")
    before = _blas._code_size()
    ctypes.CDLL(str(library))
    assert before is not None and _blas._code_size() != before


def test_an_error_restores_the_limit(usual):
    with pytest.raises(ZeroDivisionError):
        integrate(lambda x: smooth(x) + 1 // (len(x) < 100), **BOX, workers=2)
    assert limits() == usual


def test_overlapping_runs_restore_the_limit_when_the_last_ends(usual):
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def run(began, awaited):
        seen = set()

        def f(x):
            began.set()
            assert awaited.wait(60)
            seen.update(limits())
            return smooth(x)

        before = limits()
        integrate(f, **BOX, workers=2)
        return seen, before, limits()

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(run, first_began, second_began)
        first_began.wait(60)
        second = pool.submit(run, second_began, first_ended)
        first.add_done_callback(lambda _: first_ended.set())
        assert first.result()[0] == second.result()[0] == {1}
    assert limits() == usual == first.result()[1] == second.result()[2]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_pool_that_forks_during_a_run_is_not_left_limited(usual):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        integrate(smooth, **BOX, workers=pool)
        assert pool.submit(limits).result() == usual


def test_a_library_that_f_loads_is_limited_too(usual):
    late, seen = LikeMKL(), []
    integrate(smooth, **BOX, workers=2)

    def f(x):
        if late in LIBRARIES:
            seen.append(late.num_threads)
        else:
            LIBRARIES.append(late)
        return smooth(x)

    integrate(f, **BOX, workers=2)
    assert set(seen) == {1}
    late.of_process = 3  # The thread follows the process again.
    assert late.num_threads == 3


def test_the_users_own_limits_still_work_from_any_thread():
    integrate(smooth, **BOX, workers=2)

    def limited(threads):
        with threadpool_limits(threads):
            return {library.num_threads for library in REAL.lib_controllers}

    with ThreadPoolExecutor(1) as pool:
        assert [pool.submit(limited, k).result() for k in (1, 2)] == [limited(1), limited(2)]
