"""Time and memory, against the peers in the same run.

    python -m benchmarks.speed [tolerance threads points memory growth expensive cluster]

It prints Markdown tables. Memory is read from /proc, so that part needs Linux.
"""

import argparse
import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import qmcpy as qp
from scipy import integrate, stats

from qmcpy_median import ScrambledNiederreiter, ScrambledSobol
from qmcpy_median.engine.problem import start
from qmcpy_median.engine.qmcpy_problem import problem_for
from qmcpy_median.study import PanProduct
from qmcpy_median.tally.slabs import Gauge
from qmcpy_median.tally.sweeps import Sweep
from qmcpy_median.workers.pools import open_pool
from qmcpy_median.workers.tasks import one_blas_thread

from .problems import PROBLEMS, RULES, fixed_run, solve, timed
from .tables import print_table

SEEDS = range(8)


def best(function, *args, repeats=5):
    return min(timed(function, *args)[0] for _ in range(repeats))


def in_new_process(code):
    """The number that a script prints."""
    root = Path(__file__).parent.parent
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=root))


def peak_megabytes(call):
    """The peak resident memory of a call, above that of the imports."""
    return in_new_process(
        "from benchmarks.problems import *\n"
        "def peak(): return int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])\n"
        f"before = peak()\n{call}\nprint((peak() - before) / 1024)"
    )


def qmc_quad(problem, evaluations):
    make, d, _ = problem
    f, engine = make(qp.IIDStdUniform(d)).f, stats.qmc.Sobol(d, seed=0)
    # SciPy first tries f on the corners of the box, where the normal quantile is infinite.
    low, high = np.full(d, 1e-16), np.full(d, 1 - 1e-16)
    options = {"n_estimates": 13, "n_points": evaluations // 13, "qrng": engine}
    integrate.qmc_quad(lambda x: f(np.atleast_2d(x.T)), low, high, **options)


def tolerance():
    """Time to tolerance, on one thread: geometric means over the seeds."""
    rows, costs, speedups = [], [], []
    for name, problem in PROBLEMS.items():
        for rule in RULES:
            solve(rule, (*problem[:2], 1.0))
        runs = np.array([[timed(solve, rule, problem, seed) for rule in RULES] for seed in SEEDS])
        seconds, evaluations = stats.gmean(runs).T
        own_seconds, own_evaluations = runs[0, 0]
        scipy = timed(qmc_quad, problem, int(own_evaluations))[0] / own_seconds
        speedups.append([*seconds[1:] / seconds[0], scipy])
        rows.append([name, *(f"{s:.3f}" for s in seconds), *(f"{s:.1f}×" for s in speedups[-1])])
        memory = (peak_megabytes(f"solve({rule!r}, PROBLEMS[{name!r}])") for rule in RULES)
        costs.append([name, *(f"{n / 1e6:.2f}" for n in evaluations), *map(round, memory)])
    rows.append(["geometric mean", "", "", "", *(f"{s:.1f}×" for s in stats.gmean(speedups))])
    against = [f"Against {peer}" for peer in ("Student-t", "NetG", "`qmc_quad`, equal n")]
    print_table(["Problem", *(f"{rule}, s" for rule in RULES), *against], rows)
    units = [f"{rule}, {unit}" for unit in ("millions", "MB") for rule in RULES]
    print_table(["Problem", *units], costs)


def threads():
    """workers=2 against 1, beside what two separate processes gain on this machine."""
    rows = []
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for name, (make, d, _) in PROBLEMS.items():
            m = 10
            while best(fixed_run, make, d, m, repeats=2) < 0.5:
                m += 1
            times = []
            for _ in range(11):
                one, two = (timed(fixed_run, make, d, m, workers=k)[0] for k in (1, 2))
                both = timed(list, pool.map(fixed_run, [make] * 2, [d] * 2, [m] * 2))[0]
                times.append([one, one / two, 2 * one / both])
            seconds, *gains = np.median(times, 0)
            rows.append([name.rsplit(",", 1)[0], f"{seconds:.2f}", *(f"{g:.2f}×" for g in gains)])
    print_table(["Integrand", "One thread, s", "`workers=2`", "Two separate processes"], rows)


def points():
    """Generating about 2^24 coordinates, and constructing samplers."""
    rows = []
    for d in (2, 32, 1000):
        n, engine = 2 ** round(np.log2(2**24 / d)), stats.qmc.Sobol(d, seed=0)
        ours, *others = (
            best(generate, n, repeats=9)
            for generate in (
                ScrambledSobol(d, seed=0),
                qp.DigitalNetB2(d, seed=0),
                lambda n, engine=engine: engine.reset().random(n),
                lambda n, d=d: np.full((n, d), 0.5),
            )
        )
        rows.append([d, f"{1e3 * ours:.1f}", *(f"{other / ours:.1f}×" for other in others)])
    print_table(["d", "ms", "Against `DigitalNetB2`", "Against SciPy", "Against `np.full`"], rows)

    theirs, rows = best(qp.DigitalNetB2, 1000, 13), []
    for make in (ScrambledSobol, ScrambledNiederreiter):
        ours = best(make, 1000, 13)
        rows.append([f"`{make.__name__}(1000, 13)`", f"{1e3 * ours:.1f}", f"{theirs / ours:.0f}×"])
    print_table(["Construction", "ms", "Against `DigitalNetB2`"], rows)

    first_call = (
        "import time, qmcpy as qp\nbegan = time.perf_counter()\nimport qmcpy_median as qm\n"
        "qm.CubQMCMedian(qp.Keister(qm.ScrambledSobol(3, seed=7)), 1e-4).integrate()\n"
        "print(time.perf_counter() - began)"
    )
    seconds = np.median([in_new_process(first_call) for _ in range(7)])
    print(f"The quickstart in a new process, above `import qmcpy`: {seconds:.2f} s")


def memory():
    """Peak memory above the imports, in MB."""
    levels = (8, 17, 21, 25)
    rows = [
        [
            f"Keister, d = {d}",
            *(round(peak_megabytes(f"fixed_run(qp.Keister, {d}, {m})")) for m in levels),
        ]
        for d in (3, 12)
    ]
    print_table(["Evaluations", *(f"13 · 2^{m}" for m in levels)], rows)
    print(f"Product, s = 10,000: {peak_megabytes('fixed_run(PanProduct, 10_000, 10)'):.0f} MB")


def growth():
    """Nanoseconds per coordinate, on the paper's product."""
    sizes = [(100, 14), (100, 18), (100, 21), (1000, 14), (1000, 17), (10_000, 11), (10_000, 14)]
    rows = []
    for d, m in sizes:
        seconds, n = timed(fixed_run, partial(PanProduct, gamma=3), d, m)
        rows.append([f"{d:,}", f"13 · 2^{m}", f"{seconds:.2f}", f"{1e9 * seconds / n / d:.1f}"])
    print_table(["d", "Evaluations", "Seconds", "ns per coordinate"], rows)


def expensive():
    """Keister's integrand in 3 dimensions to 1e-3, slowed down by a busy loop."""

    def slowed(sampler, seconds):
        keister = qp.Keister(sampler)

        def g(t):
            until = time.perf_counter() + seconds * t[..., 0].size
            while time.perf_counter() < until:
                pass
            return keister.g(t)

        return qp.CustomFun(keister.true_measure, g)

    rows = []
    for cost in (0, 1e-7, 1e-6, 1e-5):
        problem = partial(slowed, seconds=cost), 3, 1e-3
        times = stats.gmean([[timed(solve, r, problem, s)[0] for r in RULES] for s in SEEDS])
        rows.append([f"{1e6 * cost:g}", *(f"{t:.3f}" for t in times)])
    print_table(["Added µs per evaluation", *(f"{rule}, s" for rule in RULES)], rows)


def cluster():
    """The cost of a task that has almost no work in it, with two workers on this machine."""
    from distributed import Client, LocalCluster

    job, _ = start(problem_for(qp.Keister(ScrambledSobol(2, seed=0)), 7), 8)
    sweep = Sweep(8, 8, np.array(True), False, 13, False, 4, Gauge())

    def milliseconds(workers):
        with open_pool(workers, job) as pool:
            pool.seconds_per_task = 0  # One block in each task.
            return f"{1e3 * best(lambda: list(pool.map(sweep, 0)), repeats=3) / len(sweep):.2f}"

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    rows = [["Serial", milliseconds(1)], ["Threads", milliseconds(2)]]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        rows.append(["`ProcessPoolExecutor`", milliseconds(pool)])
    with LocalCluster(n_workers=2, **options) as local, Client(local) as client:
        rows.append(["Dask `LocalCluster`", milliseconds(client)])
    print_table(["Workers", "ms per task"], rows)


def main():
    every = tolerance, threads, points, memory, growth, expensive, cluster
    sections = {section.__name__: section for section in every}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; default: all")
    names = parser.parse_args().sections or sections
    if unknown := set(names) - set(sections):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    fixed_run(qp.Keister, 2, 8)  # Compile.
    with one_blas_thread():
        for name in names:
            print(sections[name].__doc__)
            sections[name]()


if __name__ == "__main__":
    main()
