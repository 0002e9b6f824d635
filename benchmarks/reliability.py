"""How often does each rule miss its tolerance without a warning, and at what cost?

    python -m benchmarks.reliability [--seeds 1000] [--nets sobol] [--groups smooth jumps] [--write]

It prints Markdown tables. The exit status is 1 if CubQMCMedian misses significantly more often
than alpha on any integrand.
"""

import argparse
import json
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import stats
from tqdm import tqdm

from qmcpy_median._blas import one_blas_thread
from qmcpy_median.workers.tasks import keep_temporaries_mapped

from . import integrands
from .replay import DeepRuns, net_g, tolerance_sweep
from .tables import add_write_option, print_table, published

ALPHAS = (0.1, 0.05, 0.01, 0.001)
STUDENT, NET_G = "Student-t", "CubQMCNetG"
GROUPS = {
    "smooth": integrands.SMOOTH,
    "rough": integrands.ROUGH,
    "jumps": integrands.JUMPS,
    "singular": integrands.SINGULAR,
    "heavy": integrands.HEAVY,
    "steps": integrands.random_steps(2026, 12),
    "variations": integrands.variations(2026),
    "disguises": integrands.disguises(2026, 8),
}
LISTED = ("smooth", "rough", "jumps", "singular")
BATCH = 40
METHOD = """\
`python -m benchmarks.reliability --seeds {seeds} --nets {nets} --net-g-seeds {net_g_seeds}` runs
the plain rule on each integrand of `benchmarks/integrands.py` at 16 tolerances. These fall
geometrically from the 95th percentile of one replicate's error at 2^8 points to 0.8 times that at
2^13. A *silent miss* is a result outside the tolerance with no warning. Rates are at the worst
tolerance, with exact 95% intervals. One deep run for each seed is replayed for every tolerance,
and the tests check replays against real runs. A run that is unfinished at 2^17 points a replicate
counts as warned, at that cost.

Student-t is the rule of `CubQMCRepStudentT` on 25 Sobol' replicates. `CubQMCNetG` has fewer seeds
and at most 2^20 points, because it is slow; it states no `alpha`, and is held to 1%. *Listed* are
smooth, rough, discontinuous and singular integrands. *Heavy* are x^-1/2, x^-3/4 and two lognormals
with σ = 3. The guards' constants were tuned on those. *Steps* have random places and heights, with
and without a smooth part, and *variations* are the listed kinds with random parameters.
*Disguises* are singularities beside a large smooth part, narrow peaks, and far options.
"""


def measure(case, net, seeds, alphas=ALPHAS, student=False, net_g_seeds=0):
    """For each rule: its silent misses, warnings and mean log evaluations, at each tolerance."""
    tolerances = tolerance_sweep(case, net)
    results = defaultdict(list)
    for batch in np.array_split(np.arange(seeds), -(-seeds // BATCH)):
        runs = DeepRuns(case, net, batch)
        tracks = {str(alpha): runs.median(alpha, tolerances[-1]) for alpha in alphas}
        if student:
            tracks[STUDENT] = runs.student(tolerances[-1])
        if batch[0] < net_g_seeds:
            tracks[NET_G] = net_g(case, batch[batch < net_g_seeds], tolerances[-1])
        for rule, track in tracks.items():
            results[rule].append(track.results(case[2], tolerances))
    summary = {}
    for rule, batches in results.items():
        missed, warned, evaluations = np.concatenate(batches, axis=1)
        summary[rule] = {
            "seeds": len(missed),
            "misses": missed.sum(0).tolist(),
            "warnings": warned.sum(0).tolist(),
            "log_evaluations": np.log(evaluations).mean(0).tolist(),
        }
    return summary


def interval(cell):
    """The exact 95% interval of the silent-miss rate at the worst tolerance."""
    return stats.binomtest(max(cell["misses"]), cell["seeds"]).proportion_ci()


def exceeds(cell, alpha):
    return interval(cell).low > alpha


def rate(cell):
    low, high = interval(cell)
    return f"{100 * max(cell['misses']) / cell['seeds']:.1f} ({100 * low:.1f}–{100 * high:.1f})"


def cost(results, rule, names):
    """Evaluations over Student-t's: the geometric mean over integrands and tolerances."""
    cells = [results["sobol"][name] for name in names if name != "rare_event_4"]
    logs = [np.subtract(c[rule]["log_evaluations"], c[STUDENT]["log_evaluations"]) for c in cells]
    return f"{np.exp(np.mean(logs)):.2f}"


def report(results, groups):
    """Print the tables, and return the number of failures."""
    sets = {"listed": [name for g in groups if g in LISTED for name in GROUPS[g]]}
    sets |= {g: list(GROUPS[g]) for g in groups if g not in LISTED}
    sets = {label: names for label, names in sets.items() if names}
    rows, failures = [], []
    for net, cases in results.items():
        for rule in next(iter(cases.values())):
            alpha = 0.01 if rule in (STUDENT, NET_G) else float(rule)
            row = [rule if rule in (STUDENT, NET_G) else f"median, {net}", alpha]
            for names in sets.values():
                cells = {name: cases[name][rule] for name in names if rule in cases[name]}
                over = [name for name, cell in cells.items() if exceeds(cell, alpha)]
                worst = max(cells.values(), key=lambda cell: max(cell["misses"]), default=None)
                row.append(f"{len(over)}; {rate(worst)}" if worst else "not run")
                if rule not in (STUDENT, NET_G):
                    failures += [f"{n} ({net}, alpha {alpha}): {rate(cells[n])}" for n in over]
            rows.append(row)
    print("Integrands significantly above alpha; worst silent-miss rate in % (95% interval)")
    print_table(["Rule", "alpha", *(f"{label} ({len(n)})" for label, n in sets.items())], rows)

    if "sobol" in results:
        rules = [r for r in ("0.01", STUDENT, NET_G) if r in next(iter(results["sobol"].values()))]
        rows = []
        for name in [name for g in groups if g in (*LISTED, "heavy") for name in GROUPS[g]]:
            cells = results["sobol"][name]
            warned = 100 * max(cells["0.01"]["warnings"]) / cells["0.01"]["seeds"]
            counts = (f"{np.exp(np.mean(cells[r]['log_evaluations'])):,.0f}" for r in rules)
            rows.append([name, *(rate(cells[r]) for r in rules), f"{warned:.1f}", *counts])
        print("Sobol', alpha = 0.01: silent misses in %, our warnings in %, and evaluations")
        labels = ["Median", *rules[1:]]
        print_table(["Integrand", *labels, "Warned", *(f"n, {r}" for r in labels)], rows)
        sets = {g: GROUPS[g] for g in groups if g in LISTED} | {"listed": sets.get("listed", [])}
        rules = [*map(str, ALPHAS), *rules[2:]]
        rows = [
            [g, *(cost(results, r, names) for r in rules)] for g, names in sets.items() if names
        ]
        print("Evaluations over Student-t's (Sobol'; the rare event left out)")
        print_table(["Group", *rules], rows)
    print(f"The median is significantly above alpha on: {'; '.join(failures) or 'none'}.")
    return len(failures)


def _work(task):
    net, group, name, seeds, net_g_seeds = task
    net_g_seeds *= net == "sobol" and group in (*LISTED, "heavy")
    with one_blas_thread():
        keep_temporaries_mapped()
        return measure(
            GROUPS[group][name], net, seeds, student=net == "sobol", net_g_seeds=net_g_seeds
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    nets = ["sobol", "niederreiter", "crd"]
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--nets", nargs="+", choices=nets, default=nets)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--net-g-seeds", type=int, default=100, help="it is 20 times slower")
    parser.add_argument("--json", type=Path, help="also write every count to this file")
    parser.add_argument("--processes", type=int, help="by default one for each core")
    add_write_option(parser)
    options = parser.parse_args()
    tasks = [
        (net, group, name, options.seeds, options.net_g_seeds)
        for net in options.nets
        for group in options.groups
        for name in GROUPS[group]
    ]
    results = defaultdict(dict)
    with ProcessPoolExecutor(options.processes) as pool:
        mapped = map if options.processes == 1 else pool.map
        answers = tqdm(mapped(_work, tasks), total=len(tasks))
        for (net, _, name, *_), answer in zip(tasks, answers, strict=True):
            results[net][name] = answer
            if options.json:
                options.json.write_text(json.dumps(results))
    with published("Silent misses of the plain rule", options.write):
        print(METHOD.format(**vars(options) | {"nets": " ".join(options.nets)}))
        failures = report(results, options.groups)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
