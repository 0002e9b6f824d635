"""Time and memory, against the peers in the same run.

    python -m benchmarks.speed [tolerance threads points memory growth expensive]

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
from qmcpy_median._blas import one_blas_thread
from qmcpy_median.study import PanProduct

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
    times, gains, counts, memory = {}, {}, [], []
    for name, problem in PROBLEMS.items():
        for rule in RULES:
            solve(rule, problem if rule == "auto" else (*problem[:2], 1.0))
        runs = np.array([[timed(solve, rule, problem, seed) for rule in RULES] for seed in SEEDS])
        times[name], evaluations = stats.gmean(runs).T
        own, peers = np.split(times[name], 2)
        plain_seconds, plain_evaluations = runs[0, 1]
        scipy = timed(qmc_quad, problem, int(plain_evaluations))[0] / plain_seconds
        gains[name] = [*(peers / own[:, None]).ravel(), scipy]
        counts.append([name, *(f"{n / 1e6:.2f}" for n in evaluations)])
        peaks = (peak_megabytes(f"solve({rule!r}, PROBLEMS[{name!r}])") for rule in RULES)
        memory.append([name, *map(round, peaks)])
    gains["Geometric mean"] = stats.gmean(list(gains.values()))
    print_table(["Seconds", *RULES], [[k, *(f"{s:.3f}" for s in row)] for k, row in times.items()])
    pairs = [f"{own} against {peer}" for own in list(RULES)[:2] for peer in list(RULES)[2:]]
    rows = [[name, *(f"{gain:.1f}×" for gain in row)] for name, row in gains.items()]
    print_table(["Times sooner", *pairs, "plain against `qmc_quad`, equal n"], rows)
    print_table(["Evaluations, millions", *RULES], counts)
    print_table(["Peak MB above the imports", *RULES], memory)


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

    rules = {"`adapt=True`": {"rule": "plain", "adapt": True}}
    rules |= {rule: {"rule": rule} for rule in RULES if rule != "auto"}
    rows = []
    for cost in (0, 1e-7, 1e-6, 1e-5):
        problem = partial(slowed, seconds=cost), 3, 1e-3
        times = stats.gmean(
            [[timed(solve, problem=problem, seed=s, **r)[0] for r in rules.values()] for s in SEEDS]
        )
        rows.append([f"{1e6 * cost:g}", *(f"{t:.3f}" for t in times)])
    print_table(["Added µs per evaluation", *(f"{rule}, s" for rule in rules)], rows)


def main():
    every = tolerance, threads, points, memory, growth, expensive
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
