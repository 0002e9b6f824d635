"""Integrals over hard domains, and tight tolerances beside `scipy.integrate.cubature`.

python -m benchmarks.domains [hard] [kinds] [tight] [survey] [--seeds N] [--write]
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, inf, log, pi, sin, sqrt
from scipy import integrate as scipy_integrate
from scipy import special, stats

from qmcpy_median import Result, integrate

from .domain_kinds import KINDS, Case, drawn, normal, spread
from .tables import add_write_option, print_table, published

HARD_LIMIT, KINDS_LIMIT, TIGHT_LIMIT, TIGHT = 2**19, 2**21, 2**22, 1e-8


def gaussian(d, correlation=0.0, mean=0.0, deviation=1.0):
    """The normal density with one correlation between all coordinates."""
    root = deviation * np.linalg.cholesky(correlation + (1 - correlation) * np.eye(d))
    whiten, volume = np.linalg.inv(root).T, np.diag(root).prod()
    return lambda x: normal((x - mean) @ whiten).prod(-1) / volume


ENDS = np.array([1.0, 2.0, 3.0])
HARD = {
    "½N(0,1) + ½N(300,1) on ℝ": Case(
        spread(lambda t: (normal(t) + normal(t, 300)) / 2), -inf, inf, 1
    ),
    "½N(0,1) + ½N(1000,1) on ℝ": Case(
        spread(lambda t: (normal(t) + normal(t, 1000)) / 2), -inf, inf, 1
    ),
    "e^−t + 1e6·e^(−1e6·t) on [0, ∞)": Case(
        spread(lambda t: exp(-t) + 1e6 * exp(-1e6 * t)), 0, inf, 2
    ),
    "N(0,1) on (−∞, 1e6]": Case(spread(normal), -inf, 1e6, 1),
    "(2 + t)^−4 on [0, 1e9], `abs_tol=1e-8`": Case(
        spread(lambda t: (2 + t) ** -4), 0, 1e9, 1 / 24, abs_tol=1e-8
    ),
    "N(1000,1) on ℝ": Case(spread(lambda t: normal(t, 1000)), -inf, inf, 1),
    "e^t · N(0,1) on ℝ": Case(spread(lambda t: exp(t) * normal(t)), -inf, inf, exp(0.5)),
    "t^−1.2 on [1, ∞)": Case(spread(lambda t: t**-1.2), 1, inf, 5),
    "exp(−(51t)²) on ℝ, `rel_tol=1e-8`": Case(
        spread(lambda t: exp(-((51 * t) ** 2))), -inf, inf, sqrt(pi) / 51, rel_tol=1e-8
    ),
    "1 on the triangle y < x": Case(lambda x: np.ones(len(x)), [0, 0], [1, lambda x: x[:, 0]], 0.5),
    "sin t from 0 to 1, 2 and 3": Case(spread(sin), 0, ENDS[:, None], 1 - cos(ENDS)),
}

SMOOTH = {
    "N(0,1) on [1, ∞)": Case(spread(normal), [1], [inf], special.ndtr(-1)),
    "exp(−t²)·cos 3t on ℝ": Case(
        spread(lambda t: exp(-t * t) * cos(3 * t)), [-inf], [inf], sqrt(pi) * exp(-9 / 4)
    ),
    "√t·log t on [0, 1]": Case(spread(lambda t: sqrt(t) * log(t)), [0], [1], -4 / 9),
    "log t·log(1 − t) on [0, 1]": Case(
        spread(lambda t: log(t) * log(1 - t)), [0], [1], 2 - pi**2 / 6
    ),
    "√(1 − t²) on [−1, 1]": Case(spread(lambda t: sqrt(1 - t * t)), [-1], [1], pi / 2),
    "cos t/√t on [0, π/2]": Case(
        spread(lambda t: cos(t) / sqrt(t)), [0], [pi / 2], sqrt(2 * pi) * special.fresnel(1)[1]
    ),
    "e^−t/√t on [0, ∞)": Case(spread(lambda t: exp(-t) / sqrt(t)), [0], [inf], sqrt(pi)),
    "e^−t·log t on [0, ∞)": Case(spread(lambda t: exp(-t) * log(t)), [0], [inf], -np.euler_gamma),
    "t³/(e^t − 1) on [0, ∞)": Case(
        spread(lambda t: t**3 * exp(-t) / -np.expm1(-t)), [0], [inf], pi**4 / 15
    ),
    "1/(1 + t⁴) on ℝ": Case(spread(lambda t: 1 / (1 + t**4)), [-inf], [inf], pi / sqrt(2)),
    "Gaussian on a quadrant": Case(gaussian(2), [0, 0], [inf, inf], 1 / 4),
    "Gaussian, ρ = 0.5, on a quadrant": Case(gaussian(2, 0.5), [0, 0], [inf, inf], 1 / 3),
    "Gaussian, ρ = −0.8, on a quadrant": Case(
        gaussian(2, -0.8), [0, 0], [inf, inf], 1 / 4 - np.arcsin(0.8) / (2 * pi)
    ),
    "Gaussian, ρ = 0.7, on a half-plane": Case(
        gaussian(2, 0.7), [0.5, -inf], [inf, inf], special.ndtr(-0.5)
    ),
    "Gaussian at (40, 40), σ = 3, on a half-plane": Case(
        gaussian(2, 0, 40, 3), [-inf, -inf], [inf, 43], special.ndtr(1)
    ),
    "exp(−x² − y²)·cos xy on ℝ²": Case(
        spread(lambda x, y: exp(-x * x - y * y) * cos(x * y)),
        [-inf, -inf],
        [inf, inf],
        2 * pi / sqrt(5),
    ),
    "(1 + x² + y²)^−2 on a quadrant": Case(
        spread(lambda x, y: (1 + x * x + y * y) ** -2), [0, 0], [inf, inf], pi / 4
    ),
    "√(xy)·log x on [0, 1]²": Case(
        spread(lambda x, y: sqrt(x * y) * log(x)), [0, 0], [1, 1], -8 / 27
    ),
    "√(x + y) on [0, 1]²": Case(
        spread(lambda x, y: sqrt(x + y)), [0, 0], [1, 1], 4 / 15 * (2**2.5 - 2)
    ),
    "1/(1 + xy) on [0, 1]²": Case(spread(lambda x, y: 1 / (1 + x * y)), [0, 0], [1, 1], pi**2 / 12),
    "Gaussian on ℝ³": Case(gaussian(3), [-inf] * 3, [inf] * 3, 1),
    "Gaussian, ρ = 0.5, on an octant": Case(gaussian(3, 0.5), [0] * 3, [inf] * 3, 1 / 4),
    "Gaussian, ρ = 0.3, on a half-space": Case(gaussian(3, 0.3), [-inf, -inf, 0], [inf] * 3, 1 / 2),
    "(x + y + z)²·e^−(x + y + z) on an octant": Case(
        lambda x: x.sum(-1) ** 2 * exp(-x.sum(-1)), [0] * 3, [inf] * 3, 12
    ),
    "(1 + x + y + z)^−4 on [0, 1]³": Case(
        lambda x: (1 + x.sum(-1)) ** -4, [0] * 3, [1] * 3, 1 / 24
    ),
    "Gaussian on an orthant of ℝ⁴": Case(gaussian(4), [0] * 4, [inf] * 4, 1 / 16),
    "Gaussian, ρ = 0.5, on an orthant of ℝ⁴": Case(gaussian(4, 0.5), [0] * 4, [inf] * 4, 1 / 5),
    "Gaussian, ρ = 0.5, on ℝ⁴": Case(gaussian(4, 0.5), [-inf] * 4, [inf] * 4, 1),
    "cos(x₁ + … + x₄) on [0, 1]⁴": Case(
        lambda x: cos(x.sum(-1)), [0] * 4, [1] * 4, cos(2) * (2 * sin(0.5)) ** 4
    ),
    "√(x₁ ⋯ x₄) on [0, 1]⁴": Case(lambda x: sqrt(x.prod(-1)), [0] * 4, [1] * 4, (2 / 3) ** 4),
}


class Solved(NamedTuple):
    result: Result
    right: bool  # Silent, and within the tolerance.
    silent: bool  # Converged, without a warning.


def solve(case, seed, n_limit):
    tolerances = {"abs_tol": case.abs_tol, "rel_tol": case.rel_tol}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = integrate(
            case.f, case.a, case.b, seed=seed, n_limit=n_limit, points=case.points, **tolerances
        )
    allowed = np.maximum(case.abs_tol, case.rel_tol * np.abs(case.exact))
    within = np.all(abs(result.estimate - case.exact) <= allowed)
    silent = result.converged and not caught
    return Solved(result, bool(within and silent), silent)


def hard(seeds):
    rows = []
    for name, case in HARD.items():
        results, right, _ = zip(
            *(solve(case, seed, HARD_LIMIT) for seed in range(seeds)), strict=True
        )
        counts = [result.n_total for result in results]
        rows.append([name, sum(right), f"{np.median(counts):,.0f}", f"{max(counts):,}"])
    print(f"N(m, s) is the normal density. `n_limit` is {HARD_LIMIT:,}.")
    print_table(["Integral", f"Right, of {seeds}", "Median evaluations", "Most"], rows)


def with_cubature(case):
    """SciPy's evaluations and seconds, and words for how it fared."""
    count = 0

    def counted(x):
        nonlocal count
        count += len(x)
        if count > 16 * TIGHT_LIMIT:
            raise TimeoutError
        return case.f(x)

    began = time.process_time()
    try:
        with np.errstate(all="ignore"):
            result = scipy_integrate.cubature(counted, case.a, case.b, rtol=TIGHT)
        remark = "" if abs(result.estimate / case.exact - 1) <= TIGHT else ", wrong"
    except TimeoutError:
        remark = ", stopped"
    return f"{count:,}{remark}", f"{time.process_time() - began:.2f}"


def tight(seeds):
    rows, solved = [], 0
    for name, case in SMOOTH.items():
        began = time.process_time()
        runs = [solve(case._replace(rel_tol=TIGHT), seed, TIGHT_LIMIT) for seed in range(seeds)]
        seconds = (time.process_time() - began) / seeds
        right, count = (
            sum(run.right for run in runs),
            np.median([run.result.n_total for run in runs]),
        )
        solved += right
        rows.append([name, right, f"{count:,.0f}", f"{seconds:.2f}", *with_cubature(case)])
    print(f"At `rel_tol={TIGHT}`, with `n_limit` = {TIGHT_LIMIT:,}, beside SciPy's `cubature`.")
    header = ["Integral", f"Right, of {seeds}", "Evaluations", "Seconds"]
    print_table([*header, "`cubature`'s evaluations", "Its seconds"], rows)
    print(f"{solved} of {seeds * len(SMOOTH)} runs converged, and were right.")


def survey(seeds):
    """The evaluations that come before the first level, and those of any further channel in it."""
    rows, dimensions = [], (1, 2, 4, 10, 20)
    for name, mean in ("Standard normal", 0), ("Normal with all means 50", 50):
        rows.append([name])
        for d in dimensions:
            f, b = gaussian(d, 0, mean), np.full(d, inf)
            firsts = (integrate(f, -b, b, seed=k, rel_tol=0.1).history[0] for k in range(seeds))
            rows[-1].append(f"{np.median([one.n_total - 13 * one.n for one in firsts]):,.0f}")
    print_table(["Added evaluations on ℝ^d", *(f"d = {d}" for d in dimensions)], rows)


def kinds(seeds):
    rows, everything = [], []
    for name in KINDS:
        cases = [drawn(name, seed) for seed in range(seeds)]
        runs = [solve(case, seed, KINDS_LIMIT) for seed, case in enumerate(cases)]
        right, counts = sum(run.right for run in runs), [run.result.n_total for run in runs]
        missed = sum(run.silent and not run.right for run in runs)
        rows.append([name.replace("_", " "), right, missed, f"{stats.gmean(counts):,.0f}"])
        everything += counts
    totals = [sum(row[column] for row in rows) for column in (1, 2)]
    rows.append([f"All {len(everything)} runs", *totals, f"{stats.gmean(everything):,.0f}"])
    print(f"Problems drawn by `benchmarks/domain_kinds.py`, with `n_limit` = {KINDS_LIMIT:,}.")
    print("Evaluations are geometric means. A run that is neither right nor a miss has warned.")
    print_table(["Kind", f"Right, of {seeds}", "Silent misses", "Evaluations"], rows)


# Each table's title, function and default number of seeds.
TABLES = {
    "hard": ("Hard ranges", hard, 20),
    "kinds": ("Random domains", kinds, 5),
    "tight": ("Tight tolerances", tight, 3),
    "survey": ("The cost of a survey", survey, 1),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=TABLES, help=f"any of {', '.join(TABLES)}")
    parser.add_argument("--seeds", type=int, help="for each row")
    add_write_option(parser)
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"the tables are {', '.join(TABLES)}, not {', '.join(unknown)}")
    for name in options.tables:
        title, table, seeds = TABLES[name]
        seeds = options.seeds or seeds
        with published(title, options.write):
            print(f"From `python -m benchmarks.domains {name} --seeds {seeds}`, with seeds from 0.")
            if table is not survey:
                print("A run is *right* if it converges within its tolerance, with no warning.")
            table(seeds)


if __name__ == "__main__":
    main()
