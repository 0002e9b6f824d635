"""Cutting expensive work into pieces. The integrand's cost is simulated, so nothing waits."""

import heapq
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
import qmcpy as qp

from qmcpy_median import CubQMCMedian, ScrambledSobol, integrate
from qmcpy_median.workers.pace import Pace

from ..support import assert_same_run, smooth

BOX = {"a": [0] * 3, "b": [1] * 3, "seed": 7}


class Simulated(ThreadPoolExecutor):
    """Runs each task at once, and keeps the time that so many workers would have taken."""

    def __init__(self, width, clock):
        super().__init__(width)
        self.clock, self.free = clock, [0.0] * width

    def submit(self, function, *arguments):
        clock, future = self.clock, Future()
        sent = clock.now
        clock.now = max(sent, heapq.heappop(self.free))
        answer = function(*arguments)
        heapq.heappush(self.free, ended := clock.now)
        clock.now = sent

        def result():
            clock.now = max(clock.now, ended)
            return answer

        future.result = result
        return future


@pytest.mark.parametrize(
    ("width", "options", "least"),
    [
        (8, {"rel_tol": 1e-2}, 7),
        (8, {"rel_tol": 1e-5, "adapt": True}, 5),
        (256, {"rel_tol": 1e-2}, 64),
    ],
)
def test_a_short_expensive_run_keeps_the_workers_busy(clock, width, options, least):
    with Simulated(width, clock) as pool:
        result = integrate(clock.costing(0.005), **BOX, **options, workers=pool)
    assert result.n_total < 10_000
    assert result.n_total * 0.005 / clock.now > least
    assert_same_run(result, integrate(smooth, **BOX, **options))


@pytest.mark.parametrize(("adapt", "calls"), [(False, 8), ("auto", 14)])
def test_a_cost_for_each_call_is_not_paid_for_each_piece(clock, tmp_path, adapt, calls):
    f = clock.costing(1e-5, each_call=2.0)
    integrate(f, **BOX, rel_tol=1e-2, adapt=adapt, checkpoint=tmp_path / "run.npz")
    assert clock.now < 2.0 * calls


def test_a_first_call_that_compiles_does_not_set_the_pace():
    pace = Pace()
    for points, seconds in (4, 3.0), (1, 2.0), (48, 0.048):
        pace.measure(points, seconds)
    assert pace.seconds(1000) == pytest.approx(1.0)
    assert pace.fewest == 0


def test_one_cheap_point_does_not_hide_the_dear_ones():
    pace = Pace()
    for points, seconds in (4, 0.04), (1, 1e-5), (48, 0.48):
        pace.measure(points, seconds)
    assert pace.seconds(100) == pytest.approx(1.0)


def test_a_cheap_integrand_gets_the_batches_of_a_serial_run(clock, threads, tmp_path):
    f = clock.costing(1e-7, lambda x: smooth(x) * (1 + 1e-13 * len(x)))
    for options in {"workers": threads}, {"checkpoint": tmp_path / "run.npz"}:
        assert_same_run(integrate(f, **BOX, **options), integrate(f, **BOX))


def product(x):
    return np.exp(x @ np.cos(np.arange(1600)).reshape(40, 40) / 20).sum(1)


@pytest.mark.parametrize(
    "run",
    [
        lambda **o: integrate(product, [0] * 40, [1] * 40, seed=7, rel_tol=1e-2, **o),
        lambda **o: CubQMCMedian(
            qp.FinancialOption(ScrambledSobol(16, seed=7)), 2e-3, adapt=True, **o
        ).integrate()[1],
        lambda **o: integrate(
            lambda x: np.stack([np.exp((1j - 1) * x[:, 0]), 1 / (1 + x[:, 0] ** 2)], 1),
            *(0, np.inf),
            seed=7,
            adapt=True,
            **o,
        ),
    ],
    ids=["matrix product", "planned option", "survey"],
)
def test_the_size_of_the_pieces_changes_no_bit(run, monkeypatch):
    whole = run()
    for seconds in 0.05, 0.0042:
        monkeypatch.setattr(Pace, "fewest", 0)
        monkeypatch.setattr(Pace, "seconds", lambda _, points, each=seconds: points * each)
        assert_same_run(run(workers=2), whole)
