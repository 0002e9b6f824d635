"""Is "converged" true when features meet? A random search for silent misses.

    python -m benchmarks.compositions [--problems 1000] [--first 0] [--seeds 3] [--adapt False]

Each problem of features.py gets a few seeds. If the error exceeds the bound at any level of those
runs, it is retested on fresh seeds, at a tolerance that would have stopped there. Only those decide
whether it is missed significantly more often than alpha. The exit status is 1 if a problem is.
"""

import argparse
import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

from qmcpy_median import integrate

from .features import Problem
from .tables import add_write_option, print_table, published

ALPHA = 0.01
N_LIMIT = 2**19
TOLERANCES = 1e-12, 3e-2
# A retest ends after the first so many seeds if none has missed, which only lowers false alarms.
RETEST_SEEDS = 30, 100
FALSE_ALARM = 1e-3  # The chance that a retest accuses a problem whose rate is alpha.
ADAPT = {"False": False, "auto": "auto", "True": True}


class Run(NamedTuple):
    met: bool  # Some evaluation, the planner's included, lay in every part of every feature.
    silent: bool  # It converged without a warning.
    missed: bool  # It was silent, and outside the tolerance.
    weak_tolerance: float | None  # One at which it would have missed, having met every feature.
    raised: bool = False


class Watched:
    """A problem that counts the evaluations until every part of its features has been met."""

    def __init__(self, problem):
        self.problem, self.until_met = problem, 0
        self.unmet = np.ones(len(problem.parts(np.ones((1, problem.d)))), bool)

    def __call__(self, x):
        if self.unmet.any():
            self.unmet &= ~self.problem.parts(x).any(1)
            self.until_met += len(x)
        return self.problem(x)


def run(problem, adapt, seed):
    f, exact = Watched(problem), problem.exact
    options = {"rel_tol": problem.rel_tol, "n_limit": N_LIMIT, "adapt": adapt, "alpha": ALPHA}
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        try:
            result = integrate(f, [0] * problem.d, [1] * problem.d, seed=seed, **options)
        except Exception as error:  # As when a point falls exactly on a pole. The search goes on.
            print(f"{error!r} under {adapt}, seed {seed}: {problem}", file=sys.stderr, flush=True)
            return Run(False, False, False, None, raised=True)

    def error(estimate):
        return max(abs(estimate - exact) - problem.rounding, 0) / abs(exact)

    met, silent = not f.unmet.any(), result.status == "converged" and not caught
    missed = silent and error(result.estimate) > problem.rel_tol
    weak = problem.rel_tol if met and missed else None
    for level in result.history:
        low = max(1.05 * level.error_bound / abs(exact), TOLERANCES[0])
        high = min(error(level.median), TOLERANCES[1])
        # Two evaluations that test how f treats a batch are in no level's count.
        if met and weak is None and level.n_total + 2 >= f.until_met and low < high:
            weak = float(f"{np.sqrt(low * high):.3g}")
    return Run(met, silent, missed, weak)


def too_many(runs):
    return stats.binom.sf(sum(one.missed for one in runs) - 1, len(runs), ALPHA) < FALSE_ALARM


def examine(number, adapt, seeds):
    """A problem's first runs, the problem as retested, and the retest's runs that met it all."""
    problem, runs, fresh = Problem.drawn(number), [], []
    for k in range(seeds):
        runs.append(run(problem, adapt, 1000 * number + k))
    weak = [one.weak_tolerance for one in runs if one.weak_tolerance]
    if weak:
        problem = problem._replace(rel_tol=problem.rel_tol if problem.rel_tol in weak else weak[0])
        for k in range(RETEST_SEEDS[1]):
            if k == RETEST_SEEDS[0] and not any(one.met and one.missed for one in fresh):
                break
            fresh.append(run(problem, adapt, 1000 * number + 500 + k))
    return runs, problem, [one for one in fresh if one.met]


def measure(numbers, name, seeds):
    """A row of the table, and words for the problems that failed."""
    runs, retested, failures = [], 0, []
    for number in numbers:
        first, problem, fresh = examine(number, ADAPT[name], seeds)
        runs += first
        if fresh:
            misses = sum(one.missed for one in fresh)
            words = f"{number} under `{name}`, {misses} of {len(fresh)}: `{problem}`"
            print("Retested", words, file=sys.stderr, flush=True)
            retested += 1
            failures += [words] * too_many(fresh).item()
    met = [one for one in runs if one.met]
    counts = len(runs), len(met), sum(one.silent for one in met), sum(one.missed for one in met)
    unmet = sum(one.missed for one in runs if not one.met)
    return [
        name,
        *counts,
        retested,
        len(failures),
        unmet,
        sum(one.raised for one in runs),
    ], failures


METHOD = """\
`python -m benchmarks.compositions --problems {problems} --first {first} --seeds {seeds}` draws sums
of two or three steps, rare steps, windows, stairs, ramps, peaks, poles and smooth parts, in 1 to 6
dimensions. `rel_tol` is from 3e-2 to 1e-12, `alpha` is 0.01 and `n_limit` is 2^19. A run has
*met* a feature if f was evaluated within it. If the error exceeds the bound at any level of such
a run, the problem is retested on 30 to 100 fresh seeds, at a tolerance that would have stopped
there. It *fails* if its silent misses then exceed `alpha` at the 0.1% level."""


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first problem")
    parser.add_argument("--seeds", type=int, default=3, help="for each problem, before a retest")
    parser.add_argument("--adapt", nargs="+", choices=ADAPT, default=list(ADAPT))
    add_write_option(parser)
    options = parser.parse_args()
    numbers = range(options.first, options.first + options.problems)
    results = []
    for name in options.adapt:
        results.append(measure(numbers, name, options.seeds))
        print(results[-1][0], file=sys.stderr, flush=True)
    failures = [words for _, some in results for words in some]
    with published("Sums of features", options.write):
        print(METHOD.format(**vars(options)))
        header = ["adapt", "Runs", "Met every feature", "Of those, silent", "Of those, missed"]
        header += ["Problems retested", "Problems failed", "Misses of an unmet feature", "Raised"]
        print_table(header, [row for row, _ in results])
        for words in failures:
            print(f"- Problem {words}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
