"""Expensive integrands on many workers, and the fixed cost of a short run.

    python -m benchmarks.expensive [spread pauses fixed] [--write]

It prints Markdown tables. The integrand sleeps, so eight workers do not need eight cores.
"""

import contextlib
import logging
import multiprocessing
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import qmcpy as qp

from qmcpy_median import CubQMCMedian, ScrambledSobol, integrate
from qmcpy_median.storage.formats import decode

from .sections import run_sections
from .tables import print_table

WORKERS, SECONDS_A_POINT = 8, 0.005
RUNS = {"Plain": {"rel_tol": 1e-2}, "`adapt=True`": {"rel_tol": 1e-5, "adapt": True}}


def sleeper(x, seconds):
    time.sleep(seconds * len(x))
    return np.exp(-(x**2).sum(1)) / (1 + x[:, 0] * x[:, 1])


def run(seconds, **options):
    """The wall time and the result."""
    began = time.perf_counter()
    result = integrate(sleeper, [0] * 4, [1] * 4, args=(seconds,), seed=7, **options)
    return time.perf_counter() - began, result


def gain(workers, options):
    """Over a serial run, which takes the time of its sleeps at least."""
    expected = run(0, **options)[1]
    run(SECONDS_A_POINT / 5, workers=workers, **options)  # Workers start, import and compile.
    seconds, result = min(
        (run(SECONDS_A_POINT, workers=workers, **options) for _ in range(2)), key=lambda r: r[0]
    )
    if (result.estimate, result.n_total) != (expected.estimate, expected.n_total):
        raise RuntimeError("The workers changed the result.")
    return f"{result.n_total * SECONDS_A_POINT / seconds:.1f}× ({seconds:.2f} s)"


def print_gains(pools):
    header = [f"{name}, {run(0, **RUNS[name])[1].n_total:,} evaluations" for name in RUNS]
    rows = []
    for name, opened in pools.items():
        with opened() as workers:
            rows.append([name, *(gain(workers, options) for options in RUNS.values())])
    print_table(["Workers", *header], rows)


@contextlib.contextmanager
def dask_client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    options["silence_logs"] = logging.ERROR
    with LocalCluster(n_workers=WORKERS, **options) as cluster, Client(cluster) as client:
        yield client


def spread():
    """The gain from workers, on an integrand in 4 dimensions that sleeps 5 ms a point.

    It is the time of all the sleeps over the better of two runs, with seed 7. Every run has the
    bits of a serial one. The 256 threads stand in for a cluster, without its latency.
    """
    spawn = multiprocessing.get_context("spawn")
    print_gains(
        {
            "8 threads": lambda: contextlib.nullcontext(WORKERS),
            "8 processes": lambda: ProcessPoolExecutor(WORKERS, spawn),
            "8 Dask workers": dask_client,
            "256 threads": lambda: contextlib.nullcontext(256),
        }
    )


INTERRUPTED = """
import signal, sys
from benchmarks.expensive import run
signal.signal(signal.SIGINT, signal.default_int_handler)
run(0, rel_tol=1e-2)
print(flush=True)
seconds, workers, path = float(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
run(seconds, rel_tol=1e-12, adapt=False, workers=workers, checkpoint=path)
"""


def interrupted(seconds, workers, path, after=4.0):
    """The longest time between saves, the evaluations that Ctrl-C keeps, and the time to exit."""
    command = [sys.executable, "-c", INTERRUPTED, str(seconds), str(workers), str(path)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=Path(__file__).parent.parent, **pipes) as process:
        process.stdout.readline()
        saves, seen = [time.perf_counter()], None
        while (now := time.perf_counter()) < saves[0] + after:
            if path.exists() and seen != (seen := path.stat().st_mtime_ns):
                saves.append(now)
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
    exit_seconds, kept = time.perf_counter() - now, decode(path.read_bytes(), "").spent
    return f"{np.diff([*saves, now]).max():.1f}", f"{kept:,}", f"{exit_seconds:.1f}"


def pauses():
    """A plain run with a checkpoint, on an integrand that sleeps, and Ctrl-C after 4 s.

    At 200 ms a point the longest pause is the start, before the cost of a point is known.
    """
    rows = []
    for seconds, workers in (1e-5, 1), (1e-2, 1), (1e-2, WORKERS), (0.2, 1):
        with tempfile.TemporaryDirectory() as folder:
            found = interrupted(seconds, workers, Path(folder) / "run.npz")
        rows.append([f"{1e3 * seconds:g}", workers, *found])
    header = ["ms a point", "Threads", "Longest s without a save", "Evaluations kept", "s to exit"]
    print_table(header, rows)


def fixed():
    """The least CPU time of 500 runs that stop at their first level, in 3 dimensions.

    That is 3,328 evaluations, and 1,024 for `CubQMCNetG`. The first column includes building the
    sampler and the integrand.
    """

    def f(x):
        return np.exp(x.sum(-1))

    def call(rule, sampler, seed):
        """The time with the building of the integrand, and without."""
        began = built = time.thread_time()
        if rule is integrate:
            integrate(f, [0] * 3, [1] * 3, rel_tol=1e-2, seed=seed)
        else:
            integrand = qp.CustomFun(qp.Uniform(sampler(3, seed=seed)), f)
            built = time.thread_time()
            rule(integrand, 0.1).integrate()
        return time.thread_time() - np.array([began, built])

    calls = {
        "`integrate`": (integrate, None),
        "`CubQMCMedian` on `ScrambledSobol`": (CubQMCMedian, ScrambledSobol),
        "`CubQMCMedian` on `DigitalNetB2`": (CubQMCMedian, qp.DigitalNetB2),
        "`CubQMCNetG` on `DigitalNetB2`": (qp.CubQMCNetG, qp.DigitalNetB2),
    }
    least = dict.fromkeys(calls, np.inf)
    for _ in range(10):  # In turns, so that all meet the same load.
        for name, how in calls.items():
            for seed in range(50):
                least[name] = np.minimum(least[name], 1e3 * call(*how, seed))
    *_, (peer, _) = least.values()
    rows = [
        [name, f"{whole:.1f}", f"{whole / peer:.2f}", f"{alone:.1f}"]
        for name, (whole, alone) in least.items()
    ]
    print_table(["Call", "ms", "Ratio to `CubQMCNetG`", "ms, given the integrand"], rows)


SECTIONS = {
    "Many workers": spread,
    "Checkpoints and Ctrl-C": pauses,
    "The fixed cost of a call": fixed,
}

if __name__ == "__main__":
    sys.exit(run_sections("benchmarks.expensive", __doc__, SECTIONS))
