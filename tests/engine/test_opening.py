"""Opening a run, and opening several problems at different times on the same workers."""

import threading
from concurrent.futures import Executor, Future

import numpy as np
import pytest

from qmcpy_median import integrate
from qmcpy_median.api.adapter.problems import problem_for
from qmcpy_median.engine.driver import advance
from qmcpy_median.engine.opening import open_session
from qmcpy_median.search import evaluator
from qmcpy_median.workers import remote
from qmcpy_median.workers.pools import Workers

from ..support import assert_same_run, on_cube, smooth
from .support import interrupted_after, stored

DIMENSIONS = range(1, 8)


def tables(workers, g=smooth):
    """Each problem's sums. Every problem is taken one level on after the next one has opened."""
    with Workers(workers) as shared:
        sessions = []
        for d in DIMENSIONS:
            sessions.append(open_session(problem_for(on_cube(g, d), 7, "r"), 8, shared))
            for session in sessions:
                advance(session, 8 + d, lambda: np.array(False))
    return [session.record.state.table for session in sessions]


def test_problems_share_one_pool_of_threads():
    seen = set()

    def g(x):
        seen.add(threading.current_thread())
        return smooth(x)

    np.testing.assert_array_equal(tables(2, g), tables(1))
    assert 1 < len(seen) <= 3
    assert [thread for thread in seen if thread.is_alive()] == [threading.current_thread()]


def test_a_worker_keeps_all_the_problems_of_a_run():
    answers = []

    class AtOnce(Executor):
        def submit(self, function, *arguments):
            future = Future()
            future.set_result(function(*arguments))
            answers.append(future.result())
            return future

    assert len(DIMENSIONS) > remote._MOST_RUNS
    np.testing.assert_array_equal(tables(AtOnce()), tables(1))
    assert answers and all(isinstance(answer, remote.Answer) for answer in answers)


def test_a_fit_keeps_only_its_first_values_and_still_resumes(path, monkeypatch):
    def f(x):
        return np.exp(-((x - [0, 50]) ** 2))

    options = {"a": -np.inf, "b": np.inf, "seed": 7, "checkpoint": path}
    whole = integrate(f, **options)
    surveyed = stored(path).charges[0].evaluations  # Each gives two numbers.
    path.unlink()
    monkeypatch.setattr(evaluator, "MOST_RECORDED", int(1.8 * surveyed))
    with pytest.raises(KeyboardInterrupt):
        integrate(interrupted_after(surveyed - 1, f), **options)
    record = stored(path)
    assert record.fit is None
    assert 0 < sum(entry.values.size for entry in record.pending) <= 1.8 * surveyed
    assert_same_run(integrate(f, **options), whole)
