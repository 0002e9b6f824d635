"""`expect` under rare values, slow quantiles and long lists."""

import argparse
import time
import warnings
from unittest import mock

import numpy as np
from scipy import stats

from qmcpy_median import expect
from qmcpy_median.search.survey import expectation
from qmcpy_median.spaces.distributions.parsing import checked_distribution

from .tables import add_write_option, print_table, published

N_LIMIT = 2**21
ORDINARY = {
    "x, `poisson(4)`": (lambda x: x[:, 0], stats.poisson(4), 4),
    "x², `binom(100, .3)`": (lambda x: x[:, 0] ** 2, stats.binom(100, 0.3), 921),
    "x, `geom(.1)`": (lambda x: x[:, 0], stats.geom(0.1), 10),
    "x₀x₁, `poisson(4)` and `gamma(3)`": (
        lambda x: x.prod(1),
        [stats.poisson(4), stats.gamma(3)],
        12,
    ),
    "Sum, 100 of `poisson(4)`": (lambda x: x.sum(1), [stats.poisson(4)] * 100, 400),
}
LISTS = {
    "`norm`": stats.norm,
    "`weibull_min`": stats.weibull_min,
    "`poisson`": stats.poisson,
    "`multivariate_normal`, pairs": lambda a: stats.multivariate_normal([a, 0], [[2, 1], [1, 2]]),
}


def random_rare_problem(rng):
    """f, a list of distributions and the mean: a sum of terms, each with a tall rare part."""
    laws, terms, exact = [stats.uniform()], [], 0.5
    for _ in range(rng.integers(1, 4)):
        p, part = 10 ** -rng.uniform(3, 12), rng.uniform(0.2, 2)
        kind = rng.integers(5 if hasattr(stats, "Mixture") else 4)
        if kind == 0:
            law, low, high = stats.bernoulli(p), 1, 1
        elif kind == 1:
            masses = np.insert(rng.dirichlet(np.ones(4)) * (1 - p), low := rng.integers(5), p)
            law, high = stats.rv_discrete(values=(range(5), masses)), low
        elif kind < 4:
            law = stats.poisson(10 ** rng.uniform(-1, 2))
            law = law if kind == 2 else stats.binom(rng.integers(40, 200), rng.uniform(0.1, 0.5))
            low = law.isf(p)
            high = rng.choice([low, np.inf])
            p = law.pmf(low) if high == low else law.sf(low - 1)
        else:
            low, high = 50, 51
            parts = [stats.Normal(), stats.Uniform(a=low, b=high)]
            law = stats.Mixture(parts, weights=[1 - p, p])
        slope = rng.uniform() / (1 + abs(law.mean()))
        laws.append(law)
        terms.append((slope, low, high, part / p))
        exact += slope * law.mean() + part
    slopes, lows, highs, heights = np.transpose(terms)

    def f(x):
        return x[:, 0] + x[:, 1:] @ slopes + ((lows <= x[:, 1:]) & (x[:, 1:] <= highs)) @ heights

    return f, laws, exact


def without_pilot():
    return mock.patch.object(expectation, "rare_variables", lambda distribution: [])


def rare_row(problems, adapt):
    rng, runs = np.random.default_rng(2024), []
    for seed in range(problems):
        (f, laws, exact), rel_tol = random_rare_problem(rng), 10 ** -rng.uniform(1.5, 3.5)
        result = expect(f, laws, rel_tol=rel_tol, seed=seed, adapt=adapt, n_limit=N_LIMIT)
        missed = result.converged and abs(result.estimate - exact) > result.error
        runs.append((missed, not result.converged, np.log(result.n_total)))
    missed, unfinished, log_n = np.transpose(runs)
    return int(missed.sum()), int(unfinished.sum()), f"{np.exp(log_n.mean()):,.0f}"


def mean_evaluations(f, law, seeds):
    runs = [expect(f, law, rel_tol=1e-3, seed=seed).n_total for seed in range(seeds)]
    return f"{np.mean(runs):,.0f}"


def seconds(work, *args, **options):
    start = time.process_time()
    work(*args, **options)
    return time.process_time() - start


def rare_tables(seeds):
    print(
        f"{10 * seeds} random sums of 1 to 3 terms, each with a value or component of probability "
        "1e-3 to 1e-12 that adds 0.2 to 2 to the mean, at rel_tol from 3e-2 to 3e-4 and "
        f"n_limit = {N_LIMIT:,}. The problems come from seed 2024, and run k has seed k."
    )
    rows = [[f"`adapt={adapt!r}`", *rare_row(10 * seeds, adapt)] for adapt in (False, "auto")]
    with without_pilot():
        rows.append(["Without the pilot", *rare_row(10 * seeds, False)])
    print_table(["", "Silently wrong", "Not converged", "Evaluations, geometric mean"], rows)
    print(f"Ordinary problems at rel_tol = 1e-3: mean evaluations over seeds 0 to {seeds - 1}.")
    rows = [[name, mean_evaluations(*problem[:2], seeds)] for name, problem in ORDINARY.items()]
    with without_pilot():
        for row, problem in zip(rows, ORDINARY.values(), strict=True):
            row.append(mean_evaluations(*problem[:2], seeds))
    print_table(["Problem", "With the pilot", "Without"], rows)


def quantile_table():
    print("Quantiles of 65,536 points, the table's making included, against SciPy's ppf of 32.")
    u, rows = np.random.default_rng(0).random((2**16, 1)), []
    laws = stats.vonmises(3), stats.exponnorm(1.5), stats.norminvgauss(1.25, 0.5), stats.zipf(2)
    for law in laws:
        ours = seconds(lambda law=law: checked_distribution(law).draw(u)) / len(u)
        rows.append([f"`{law.dist.name}`", f"{seconds(law.ppf, u[:32]) / 32 / ours:,.0f}"])
    print_table(["Distribution", "Times faster for a point"], rows)


def list_table():
    print("CPU seconds for 13,312 points of a sum, under a list whose parameters all differ.")
    rows, sizes = [], (250, 500, 1000, 2000)
    options = {"rel_tol": 1.0, "n_init": 1024, "adapt": False, "seed": 0}
    for name, make in LISTS.items():
        laws = [make(a) for a in np.linspace(1, 3, sizes[-1])]
        times = [seconds(expect, lambda x: x.sum(1), laws[:size], **options) for size in sizes]
        rows.append([name, *(f"{one:.2f}" for one in times)])
    print_table(["Items", *(f"{size:,}" for size in sizes)], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    add_write_option(parser)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with published("Distributions", options.write):
        print(f"`python -m benchmarks.distributions --seeds {options.seeds}`\n")
        rare_tables(options.seeds)
        quantile_table()
        list_table()


if __name__ == "__main__":
    main()
