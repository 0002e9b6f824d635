"""Does planning miss or warn more often than the plain rule? These are real runs, not replays.

    python -m benchmarks.planned_reliability [--seeds 200] [--groups smooth jumps]

It prints a Markdown table. The exit status is 1 if, on any integrand, a way of running misses
significantly more often than alpha, or warns significantly more often than the plain rule.
"""

import argparse
import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import stats
from tqdm import tqdm

from qmcpy_median import integrate
from qmcpy_median._blas import one_blas_thread

from .reliability import GROUPS
from .replay import tolerance_sweep
from .tables import add_write_option, print_table, published

ALPHA = 0.01
MODES = {"False": False, "auto": "auto", "True": True}
LEVELS, N_LIMIT = (10, 15), 2**22
METHOD = """\
`python -m benchmarks.planned_reliability --seeds {seeds}` makes real runs of `integrate` on the
integrands of [the plain rule's table](reliability.md#silent-misses-of-the-plain-rule). Each seed
has its own
tolerance, from one replicate's error at 2^10 points to that at 2^15, and `n_limit` is 2^22.
*Saving* is the geometric mean of the plain rule's evaluations over the row's. One integrand has too
few runs to resolve `alpha`; the groups' totals do."""


def measure(case, seeds, modes=MODES):
    """For each mode: (missed, warned, planned, evaluations) of each seed, at its own tolerance."""
    d, f, exact = case
    tolerances = tolerance_sweep(case, "sobol", seeds, LEVELS)

    def run(adapt, seed):
        options = {"abs_tol": tolerances[seed], "rel_tol": 0, "n_limit": N_LIMIT}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = integrate(f, [0] * d, [1] * d, seed=seed, adapt=adapt, **options)
        missed = abs(result.estimate - exact) > tolerances[seed] and not caught
        return int(missed), int(bool(caught)), int(result.plan is not None), result.n_total

    return {name: [run(adapt, seed) for seed in range(seeds)] for name, adapt in modes.items()}


def faults(runs):
    """Words for what is significantly wrong on one integrand."""
    plain = np.array(runs["False"])
    for mode, rows in runs.items():
        missed, warned, *_ = np.transpose(rows)
        if stats.binomtest(missed.sum(), len(missed)).proportion_ci().low > ALPHA:
            yield f"adapt={mode} missed {missed.sum()} of {len(missed)}"
        only_here, only_plain = (warned > plain[:, 1]).sum(), (warned < plain[:, 1]).sum()
        if stats.binom.sf(only_here - 1, only_here + only_plain, 0.5) < 0.025:
            yield f"adapt={mode} warned in {warned.sum()} runs, against {plain[:, 1].sum()}"


def report(results):
    """Print the table, and return the number of failures."""
    rows = []
    for group, cases in results.items():
        plain = np.array([runs["False"] for runs in cases.values()])
        for mode in MODES:
            runs = np.array([runs[mode] for runs in cases.values()])
            missed, warned, planned = 100 * runs[..., :3].mean(1).T
            saving = np.exp(np.log(plain[..., 3] / runs[..., 3]).mean())
            numbers = missed.mean(), missed.max(), warned.mean(), planned.mean(), saving
            formats = ".2f", ".1f", ".1f", ".0f", ".1f"
            rows.append([f"{group} ({len(cases)})", mode, *map(format, numbers, formats)])
    headers = ["Silent misses, %", "Worst integrand, %", "Warned, %", "Planned, %", "Saving"]
    print_table(["Group", "adapt", *headers], rows)
    failures = [
        f"{name}: {fault}"
        for cases in results.values()
        for name, runs in cases.items()
        for fault in faults(runs)
    ]
    print(f"Significantly above `alpha`, or warning more often: {'; '.join(failures) or 'none'}.")
    return len(failures)


def _work(task):
    group, name, seeds = task
    with one_blas_thread():
        return measure(GROUPS[group][name], seeds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--json", type=Path, help="also write every run to this file")
    add_write_option(parser)
    options = parser.parse_args()
    tasks = [(group, name, options.seeds) for group in options.groups for name in GROUPS[group]]
    results = {group: {} for group in options.groups}
    with ProcessPoolExecutor() as pool:
        answers = tqdm(pool.map(_work, tasks), total=len(tasks))
        for (group, name, _), answer in zip(tasks, answers, strict=True):
            results[group][name] = answer
            if options.json:
                options.json.write_text(json.dumps(results))
    with published("Silent misses under a plan", options.write):
        print(METHOD.format(seeds=options.seeds))
        failures = report(results)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
