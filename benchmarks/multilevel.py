"""Multilevel rules against the continuous limit: python -m benchmarks.multilevel"""

import argparse
import time
import warnings
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np
import qmcpy as qp
from qmcpy.util import MaxLevelsWarning

from qmcpy_median import CubMLQMCMedian, CubQMCMedian, ScrambledSobol, multilevel
from qmcpy_median._blas import one_blas_thread

from .multilevel_models import KINDS, cases, drawn
from .tables import RESULTS, add_write_option, print_table, published

PARTS = "rules", "drawn", "slopes"
OURS, PEER = "ours", "CubMLQMC"
# Each rule, and the replications of its DigitalNetB2. QMCPy's examples have 32.
RULES = {
    OURS: (CubMLQMCMedian, None),
    "ours, 32": (CubMLQMCMedian, 32),
    "planned": (partial(CubMLQMCMedian, adapt=True), None),
    PEER: (qp.CubMLQMC, 32),
    "CubMLQMCCont": (qp.CubMLQMCCont, 32),
}
PLOT = RESULTS.parents[1] / "docs" / "images" / "multilevel.png"


class Run(NamedTuple):
    missed: bool
    warned: bool
    cost: float
    seconds: float


def run(rule, case, tolerance, seed):
    criterion, replications = RULES[rule]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if criterion in (qp.CubMLQMC, qp.CubMLQMCCont):  # They go on past levels_max, without end.
            warnings.simplefilter("error", MaxLevelsWarning)
        began = time.process_time()
        try:
            integrand = case.make(qp.DigitalNetB2(seed=seed, replications=replications))
            solution, data = criterion(integrand, abs_tol=tolerance).integrate()
        except MaxLevelsWarning:
            return Run(False, True, np.nan, np.nan)
    seconds = time.process_time() - began
    return Run(abs(solution - case.limit) > tolerance, bool(caught), data.cost_level.sum(), seconds)


def misses(runs):
    silent, warned = sum(r.missed and not r.warned for r in runs), sum(r.warned for r in runs)
    return f"{silent}/{len(runs)}" + (f" ({warned} warned)" if warned else "")


def compare_rules(seeds, other_seeds, names):
    missed, work, ratios = [], [], []
    for name, case in cases().items():
        if names and name not in names:
            continue
        for rule in RULES:  # Untimed: it pays for compilation and for reading tables.
            run(rule, case, case.tolerances[0], 0)
        for tolerance in case.tolerances:
            runs = {rule: [] for rule in RULES}
            for turn, ours in enumerate(np.array_split(range(seeds), other_seeds)):
                for rule in RULES:  # They take turns, so that all meet the same load.
                    own = ours.tolist() if rule == OURS else [turn]
                    runs[rule] += [run(rule, case, tolerance, seed) for seed in own]
            missed.append([name, tolerance, *map(misses, runs.values())])
            cost, seconds = np.nanmedian([r[2:] for r in runs[PEER]], 0)
            ours = [
                np.median([r[2:] for r in runs[rule]], 0) / (cost, seconds)
                for rule in list(RULES)[:3]
            ]
            right = not any(r.missed or r.warned for r in runs[PEER])
            ratios += [np.ravel(ours, "F")] * right
            figures = [f"{ratio:.2f}" for ratio in np.ravel(ours, "F")] if right else ["-"] * 6
            work.append([name, tolerance, f"{cost:,.0f}", f"{seconds:.3f}", *figures])
    print(
        "Silent misses of the continuous limit, of so many runs, with seeds from 0 and default "
        'arguments. All rules run the same integrands on `DigitalNetB2`. "Ours" is '
        '`CubMLQMCMedian` with its 13 replicates, "ours, 32" has the 32 of QMCPy\'s examples, as '
        'the peers do, and "planned" has `adapt=True`. A peer that passes `levels_max` is stopped.'
    )
    print_table(["Problem", "Tolerance", *RULES], missed)
    print(
        "Median cost in steps, pilots and planning included, and median processor time on one "
        "thread, over `CubMLQMC`'s, where that never missed."
    )
    if ratios:
        means = (f"{mean:.2f}" for mean in np.exp(np.log(ratios).mean(0)))
        work.append(["Geometric mean", "", "", "", *means])
    header = [f"{figure}: {rule}" for figure in ("Cost", "Time") for rule in list(RULES)[:3]]
    print_table(["Problem", "Tolerance", "Its steps", "Its seconds", *header], work)


def drawn_models(seeds):
    rows = []
    for kind in KINDS:
        counts = Counter()
        for seed in range(seeds):
            f, tolerance = drawn(kind, seed)
            options = {"abs_tol": tolerance, "rel_tol": 0, "seed": seed, "n_limit": 2**20}
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = multilevel(f, 4, cost=lambda level: 2**level, adapt=False, **options)
            counts[str(result.status)] += 1
            counts["missed"] += not caught and abs(result.estimate - f.limit) > tolerance
        rows.append([kind, *(counts[key] for key in ("missed", "converged", "bias", "n_limit"))])
    print(
        f"`multilevel` on {seeds} models of each kind, whose rates, variances and tolerances are "
        "drawn at random (benchmarks/multilevel_models.py), with `n_limit=2**20`."
    )
    print_table(["Corrections", "Silent misses", "Converged", "Warned of bias", "At n_limit"], rows)


def one_level_cost(case, tolerance, seed):
    """With the fewest steps, a power of two, whose exact bias is within half the tolerance."""
    for steps in 2 ** np.arange(1, 15):
        option = case.make(ScrambledSobol(steps, seed=seed))
        if (bias := abs(option.get_exact_value() - case.limit)) <= tolerance / 2:
            return steps * CubQMCMedian(option, tolerance - bias).integrate()[1].n_total
    raise ValueError(f"No number of steps reaches {tolerance}.")


def slopes(seeds, plot):
    case, tolerances = cases()["Asian, right"], 0.2 / 2.0 ** np.arange(6)

    def multilevel_cost(adapt, case, tolerance, seed):
        option = case.make(ScrambledSobol(seed=seed))
        return CubMLQMCMedian(option, tolerance, adapt=adapt).integrate()[1].cost_level.sum()

    ways = {
        "one fine level": one_level_cost,
        "multilevel": partial(multilevel_cost, False),
        "multilevel, planned": partial(multilevel_cost, True),
    }
    costs = {
        name: [np.median([way(case, t, seed) for seed in range(seeds)]) for t in tolerances]
        for name, way in ways.items()
    }
    powers = {name: -np.polyfit(np.log(tolerances), np.log(c), 1)[0] for name, c in costs.items()}
    print(
        f"Median steps over {seeds} seeds on the geometric Asian option with the right rule. The "
        "one fine level runs `CubQMCMedian`, and is told its exact bias, which a user is not."
    )
    rows = [
        [name, *(f"{c:.2g}" for c in each), f"{powers[name]:.2f}"] for name, each in costs.items()
    ]
    print_table(["Tolerance", *(f"{t:g}" for t in tolerances), "Slope"], rows)
    if plot:
        draw(tolerances, costs, powers)
        print(
            "![Cost against tolerance, for one level and for "
            "many](../../docs/images/multilevel.png)"
        )


def draw(tolerances, costs, powers):
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(6, 4), layout="constrained")
    for (name, each), marker in zip(costs.items(), "osD", strict=True):
        ax.loglog(tolerances, each, marker=marker, label=f"{name}: slope {powers[name]:.2f}")
    ax.set(xlabel="abs_tol", ylabel="time steps", title="A geometric Asian option, to its limit")
    ax.invert_xaxis()
    ax.legend()
    figure.savefig(PLOT, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="for our rule, and of drawn models")
    parser.add_argument("--other-seeds", type=int, default=10, help="for the other rules")
    parser.add_argument("--slope-seeds", type=int, default=3)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--problems", nargs="+", choices=list(cases()))
    add_write_option(parser)
    given = parser.parse_args()
    counts = (
        f"--seeds {given.seeds} --other-seeds {given.other_seeds} --slope-seeds {given.slope_seeds}"
    )
    for part, title, work in [
        (
            "rules",
            "Multilevel rules",
            partial(compare_rules, given.seeds, given.other_seeds, given.problems),
        ),
        ("drawn", "Multilevel on drawn models", partial(drawn_models, given.seeds)),
        ("slopes", "Multilevel against one level", partial(slopes, given.slope_seeds, given.write)),
    ]:
        if part in given.parts:
            with published(title, given.write):
                print(f"`python -m benchmarks.multilevel --parts {part} {counts}`\n")
                work()


if __name__ == "__main__":
    with one_blas_thread():
        main()
