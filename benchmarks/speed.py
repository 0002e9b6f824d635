"""Time and memory, against the peers in the same run.

    python -m benchmarks.speed [tolerance threads points memory growth expensive] [--write]

It prints Markdown tables, and exits with 1 if a figure falls short of its target. Run it on an idle
machine. Memory is read from /proc, so that part needs Linux.
"""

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
from threadpoolctl import threadpool_limits

from qmcpy_median import ScrambledNiederreiter, ScrambledSobol
from qmcpy_median._blas import one_blas_thread
from qmcpy_median.study import PanProduct

from .problems import PROBLEMS, RULES, fixed_run, solve, timed
from .sections import Figure, run_sections
from .tables import print_table

TARGETS = {"Student-t": 14, "NetG": 7}  # How many times sooner `adapt="auto"` must be.
SECOND_THREAD_TARGET = 1.5


def best(function, *args, repeats=5):
    return min(timed(function, *args)[0] for _ in range(repeats))


def least_times(*functions, repeats=3):
    """They take turns, so that all meet the same load."""
    return np.min([[timed(function)[0] for function in functions] for _ in range(repeats)], 0)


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


def tolerance(seeds=8):
    """Geometric means on one thread, set-up included, with BLAS on one thread for every rule.

    *Auto* and *plain* are `CubQMCMedian` on `ScrambledSobol`, with `adapt="auto"` and without.
    Student-t is `CubQMCRepStudentT` with 25 replicates and NetG is `CubQMCNetG`, both on
    `DigitalNetB2`. SciPy's `qmc_quad` has no tolerance, so it gets as many points as the plain
    rule took for the first seed. The product is `PanProduct` with γ = 3.
    """
    times, gains, counts = {}, {}, []
    for name, problem in PROBLEMS.items():
        for rule in RULES:
            solve(rule, problem if rule == "auto" else (*problem[:2], 1.0))
        runs = np.array(
            [[timed(solve, rule, problem, seed) for rule in RULES] for seed in range(seeds)]
        )
        times[name], evaluations = stats.gmean(runs).T
        own, peers = np.split(times[name], 2)
        plain_seconds, plain_evaluations = runs[0, 1]
        scipy = timed(qmc_quad, problem, int(plain_evaluations))[0] / plain_seconds
        gains[name] = [*(peers / own[:, None]).ravel(), scipy]
        counts.append([name, *(f"{n / 1e6:.2f}" for n in evaluations)])
    gains["Geometric mean"] = stats.gmean(list(gains.values()))
    print_table(["Seconds", *RULES], [[k, *(f"{s:.3f}" for s in row)] for k, row in times.items()])
    pairs = [f"{own} against {peer}" for own in list(RULES)[:2] for peer in list(RULES)[2:]]
    rows = [[name, *(f"{gain:.1f}×" for gain in row)] for name, row in gains.items()]
    print_table(["Times sooner", *pairs, "plain against `qmc_quad`, equal n"], rows)
    print_table(["Evaluations, millions", *RULES], counts)
    means = zip(TARGETS.items(), gains["Geometric mean"], strict=False)
    return [Figure(f"Auto against {peer}", gain, target) for (peer, target), gain in means]


def limit_blas():
    threadpool_limits(1, user_api="blas")


def threads(seeds=8):
    """The gain from `workers=2` on plain runs: geometric means, of the best of three for a seed.

    *To tolerance* are the runs of [the time to tolerance](#time-to-tolerance), in which the calling
    thread alone starts the run and judges each level. *Long* runs go straight to a level that
    takes at least half a second. The last column is what the machine allows: two unrelated
    processes, each doing a whole long run.
    """
    rows = {}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), limit_blas) as pool:
        for name, problem in PROBLEMS.items():
            runs = [
                least_times(*(partial(solve, "plain", problem, seed, workers=k) for k in (1, 2)))
                for seed in range(seeds)
            ]
            one, two = stats.gmean(runs)
            make, d, m = *problem[:2], 10
            while best(fixed_run, make, d, m, repeats=1) < 0.5:
                m += 1
            long_one, long_two, both = least_times(
                partial(fixed_run, make, d, m),
                partial(fixed_run, make, d, m, workers=2),
                lambda sizes=([make] * 2, [d] * 2, [m] * 2): list(pool.map(fixed_run, *sizes)),
            )
            rows[name] = [one, one / two, long_one / long_two, 2 * long_one / both]
    rows["Geometric mean"] = stats.gmean(list(rows.values()))
    print_table(
        ["Problem", "One thread, s", "To tolerance", "Long", "Two separate processes"],
        [[k, f"{row[0]:.3f}", *(f"{gain:.2f}×" for gain in row[1:])] for k, row in rows.items()],
    )
    return [
        Figure("A second thread, to tolerance", rows["Geometric mean"][1], SECOND_THREAD_TARGET)
    ]


def points():
    """Generating about 2^24 coordinates (the best of 9), and constructing samplers (of 5)."""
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
    seconds = np.median([in_new_process(first_call) for _ in range(3)])
    print(f"The quickstart in a new process, above `import qmcpy`: {seconds:.2f} s.")


def memory():
    """Peak resident memory above that of the imports, in MB, in a new process and with seed 0.

    Nearly all of `CubQMCMedian`'s is numba's. It stops growing once blocks are full size.
    """
    rules = [rule for rule in RULES if rule != "plain"]
    rows = [
        [name, *(round(peak_megabytes(f"solve({rule!r}, PROBLEMS[{name!r}])")) for rule in rules)]
        for name in PROBLEMS
    ]
    print_table(["To tolerance", *rules], rows)
    levels = (8, 17, 21, 24)
    peaks = (round(peak_megabytes(f"fixed_run(qp.Keister, 6, {m})")) for m in levels)
    print_table(["Evaluations", *(f"13 · 2^{m}" for m in levels)], [["Keister, d = 6", *peaks]])
    print(
        f"The product at s = 10,000: {peak_megabytes('fixed_run(PanProduct, 10_000, 10)'):.0f} MB."
    )


def growth():
    """Plain runs on `PanProduct`, where most of the time is the integrand's own `exp`.

    Time is linear in n, and in d until the matrices leave the cache.
    """
    sizes = [(100, 14), (100, 19), (1000, 12), (1000, 15), (10_000, 10), (10_000, 12)]
    rows = []
    for d, m in sizes:
        seconds, n = timed(fixed_run, partial(PanProduct, gamma=3), d, m)
        rows.append([f"{d:,}", f"13 · 2^{m}", f"{seconds:.2f}", f"{1e9 * seconds / n / d:.1f}"])
    print_table(["d", "Evaluations", "Seconds", "ns per coordinate"], rows)


def expensive(seeds=8):
    """Keister's integrand in 3 dimensions to 1e-3, slowed by a busy loop: geometric means."""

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
            [
                [timed(solve, problem=problem, seed=s, **r)[0] for r in rules.values()]
                for s in range(seeds)
            ]
        )
        rows.append([f"{1e6 * cost:g}", *(f"{t:.3f}" for t in times)])
    print_table(["Added µs per evaluation", *(f"{rule}, s" for rule in rules)], rows)


SECTIONS = {
    "Time to tolerance": tolerance,
    "A second thread": threads,
    "A slower integrand": expensive,
    "Memory": memory,
    "Time for each coordinate": growth,
    "Generating points": points,
}

if __name__ == "__main__":
    fixed_run(qp.Keister, 2, 8)  # Compile.
    with one_blas_thread():
        sys.exit(run_sections("benchmarks.speed", __doc__, SECTIONS))
