"""However a run ends, and whenever, the next one gives the bits of an unbroken run."""

import contextlib
import os
import signal
import time

import numpy as np
import pytest

from qmcpy_median import CubQMCMedian, ScrambledSobol, integrate
from qmcpy_median.storage.checkpoint import Checkpoint
from qmcpy_median.storage.formats import encode

from ..support import Recorder, assert_same_run, on_cube, smooth, start_python
from .support import stored


def two_modes(x):
    return np.exp(-((x[:, 0] - 50) ** 2)) + np.exp(-(x[:, 0] ** 2))


def two_outputs(x):
    return np.stack([np.exp((1j - 1) * x[:, 0]), 1 / (1 + x[:, 0] ** 2)], 1)


def with_controls(f, **options):
    sampler = ScrambledSobol(3, seed=7)
    options["control_variates"] = [on_cube(lambda x: x.prod(-1), sampler=sampler)]
    integrand = on_cube(f, sampler=sampler)
    return CubQMCMedian(integrand, 1e-3, control_variate_means=[1 / 8], **options).integrate()[1]


RUNS = {
    "planning": (smooth, lambda f, **o: integrate(f, [0] * 3, [1] * 3, seed=7, **o)),
    "survey": (two_modes, lambda f, **o: integrate(f, -np.inf, np.inf, seed=7, **o)),
    "complex": (two_outputs, lambda f, **o: integrate(f, 0, np.inf, seed=7, rel_tol=1e-6, **o)),
    "controls": (smooth, with_controls),
}


@pytest.mark.parametrize("name", RUNS)
def test_every_state_that_is_saved_leads_to_the_same_bits(path, clock, monkeypatch, name):
    f, run = RUNS[name]
    whole, records = run(f, adapt=True), []
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "offer", lambda _, record: records.append(record))
        assert_same_run(run(clock.costing(0.002, f), adapt=True, checkpoint=path), whole)

    def phase(record):
        return len(record.stages), len(record.charges), bool(record.planning.entries)

    # The first and the last of each phase, and a few in between.
    edges = [k for k in range(1, len(records)) if phase(records[k - 1]) != phase(records[k])]
    for k in {0, *edges, *(k - 1 for k in edges), *range(0, len(records), len(records) // 4)}:
        path.write_bytes(encode(records[k]))
        recorder = Recorder(f)
        assert_same_run(run(recorder, adapt=True, checkpoint=path), whole)
        assert len(recorder.points) < whole.n_total - records[k].spent + 400


# Each line of input starts a run in a child, which spares a new interpreter's imports.
SERVER = """
import multiprocessing, os, signal, sys, time
from concurrent.futures import ProcessPoolExecutor
import numpy as np
from qmcpy_median import integrate
from tests.engine.test_interruptions import OPTIONS, two_modes

def f(x):
    time.sleep(pause * len(x))
    return two_modes(x)

signal.signal(signal.SIGINT, signal.default_int_handler)
integrate(two_modes, **OPTIONS)
for line in sys.stdin:
    pause, kind = float(line.split()[0]), line.split()[1]
    if not (child := os.fork()):
        os.setpgid(0, 0)
        print(os.getpid(), flush=True)
        fork = multiprocessing.get_context("fork")
        workers = ProcessPoolExecutor(2, fork) if kind == "processes" else 2
        integrate(f, **OPTIONS, workers=workers, checkpoint=sys.argv[1])
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""
OPTIONS = {"a": -np.inf, "b": np.inf, "seed": 7, "rel_tol": 1e-7, "adapt": True}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_real_signals_change_no_bit_and_leave_no_lock(path):
    moments = [
        (signal.SIGKILL, "1e-3 threads", lambda r: r.fit is None and r.spent > 100),
        (signal.SIGINT, "1e-3 threads", lambda r: r.fit is None),
        (signal.SIGKILL, "1e-3 threads", lambda r: r.planning.spent > 0),
        # Its workers live on, with a copy of each file that their parent had open.
        (signal.SIGKILL, "1e-4 processes", lambda r: len(r.stages) > 1 or r.planning.charged),
        (signal.SIGINT, "1e-4 threads", lambda r: r.stage.first and r.pending),
    ]
    server, runs = start_python("-c", SERVER, path, stdin=-1), []
    try:
        for number, settings, condition in moments:
            before = stored(path).spent if path.exists() else 0
            print(settings, file=server.stdin, flush=True)
            runs.append(int(server.stdout.readline()))
            while not (path.exists() and condition(now := stored(path)) and now.spent > before):
                os.kill(runs[-1], 0)  # It raises if the run has ended first.
                time.sleep(0.02)
            with pytest.raises(ValueError, match="in use"):
                integrate(two_modes, **OPTIONS, checkpoint=path)
            os.kill(runs[-1], number)
            assert int(server.stdout.readline()) == -number
        resumed = integrate(two_modes, **OPTIONS, checkpoint=path)
    finally:
        for run in runs:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(run, signal.SIGKILL)
        server.kill()
        server.communicate()
    assert_same_run(resumed, integrate(two_modes, **OPTIONS))
