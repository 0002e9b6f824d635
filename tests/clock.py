"""A clock that only the integrand moves, so that an expensive one takes no time."""

import pytest

from qmcpy_median.engine import loop
from qmcpy_median.engine.report import progress
from qmcpy_median.storage import checkpoint
from qmcpy_median.workers import tasks

from .support import smooth


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    perf_counter = monotonic

    def costing(self, each_point, g=smooth, each_call=0.0):
        def costly(x):
            self.now += each_call + each_point * (x.size // x.shape[-1])
            return g(x)

        return costly


@pytest.fixture
def clock(monkeypatch):
    simulated = Clock()
    for module in checkpoint, loop, progress, tasks:
        monkeypatch.setattr(module, "time", simulated)
    return simulated
