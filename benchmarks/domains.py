"""Integrals over hard domains, and tight tolerances beside `scipy.integrate.cubature`.

python -m benchmarks.domains [hard] [tight] [survey] [--seeds N]
"""

import argparse
import time
import warnings

import numpy as np
from numpy import cos, exp, inf, log, pi, sin, sqrt
from scipy import integrate as scipy_integrate
from scipy import special

from qmcpy_median import integrate

from .domain_kinds import Case, normal, spread
from .tables import print_table

HARD_LIMIT, TIGHT_LIMIT, TIGHT = 2**19, 2**22, 1e-8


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


def solve(case, seed, n_limit):
    """The result, and whether it converged within the tolerance and without a warning."""
    tolerances = {"abs_tol": case.abs_tol, "rel_tol": case.rel_tol}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = integrate(
            case.f, case.a, case.b, seed=seed, n_limit=n_limit, points=case.points, **tolerances
        )
    allowed = np.maximum(case.abs_tol, case.rel_tol * np.abs(case.exact))
    within = np.all(abs(result.estimate - case.exact) <= allowed)
    return result, bool(within and result.converged and not caught)


def hard(seeds):
    rows = []
    for name, case in HARD.items():
        results, right = zip(*(solve(case, seed, HARD_LIMIT) for seed in range(seeds)), strict=True)
        counts = [result.n_total for result in results]
        rows.append([name, sum(right), f"{np.median(counts):,.0f}", f"{max(counts):,}"])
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
        right, count = sum(ok for _, ok in runs), np.median([run.n_total for run, _ in runs])
        solved += right
        rows.append([name, right, f"{count:,.0f}", f"{seconds:.2f}", *with_cubature(case)])
    header = ["Integral", f"Right, of {seeds}", "Evaluations", "Seconds"]
    print_table([*header, "`cubature`'s evaluations", "Its seconds"], rows)
    print(f"{solved} of {seeds * len(SMOOTH)} runs converged, and were right.")


def survey():
    """The evaluations that come before the first level, and those of any further channel in it."""
    rows, dimensions = [], (1, 2, 4, 10, 20)
    for name, mean in ("Standard normal", 0), ("Normal with all means 50", 50):
        firsts = (
            integrate(gaussian(d, 0, mean), [-inf] * d, [inf] * d, seed=0, rel_tol=0.1).history[0]
            for d in dimensions
        )
        rows.append([name, *(f"{first.n_total - 13 * first.n:,}" for first in firsts)])
    print_table(["Added evaluations on ℝ^d", *(f"d = {d}" for d in dimensions)], rows)


def main():
    tables = "hard", "tight", "survey"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=tables, help=f"any of {', '.join(tables)}")
    parser.add_argument("--seeds", type=int, help="by default 100 for hard and 5 for tight")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"the tables are {', '.join(tables)}, not {', '.join(unknown)}")
    if "hard" in options.tables:
        hard(options.seeds or 100)
    if "tight" in options.tables:
        tight(options.seeds or 5)
    if "survey" in options.tables:
        survey()


if __name__ == "__main__":
    main()
