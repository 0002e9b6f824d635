"""Quantiles, shortfalls and exceedance curves, beside Monte Carlo and sorted Sobol' points.

python -m benchmarks.tails [losses curve drawn_losses] [--seeds N]
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from qmcpy_median import exceedance, expected_shortfall, quantile
from qmcpy_median._blas import one_blas_thread
from qmcpy_median.spaces.distributions.parsing import checked_distribution

from .field import Runs, measured
from .sections import run_sections
from .study_problems import ANSWERS, LOSSES
from .tables import print_table

REL_TOL = 2e-3


class Loss(NamedTuple):
    f: Callable
    inputs: Any
    q: float
    quantile: float


def _gammas(rng, d, q):
    shapes = rng.uniform(0.5, 4, d)
    return Loss(lambda x: x.sum(1), stats.gamma(shapes), q, stats.gamma(shapes.sum()).ppf(q))


def _maxima(rng, d, q):
    scales = rng.uniform(0.7, 1, d)
    exact = optimize.brentq(lambda t: special.log_ndtr(t / scales).sum() - np.log(q), -9, 9)
    return Loss(lambda x: 10 + x.max(1), stats.norm(0, scales), q, 10 + exact)


def _bounded(rng, d, q):
    """A product of uniform variables."""
    exact = np.exp(-stats.gamma(d).isf(q))
    return Loss(lambda x: x.prod(1), [stats.uniform()] * d, q, exact)


def _counts(rng, d, q):
    rates = rng.uniform(1, 5, d)
    return Loss(
        lambda x: 1 + x.sum(1), stats.poisson(rates), q, 1 + stats.poisson(rates.sum()).ppf(q)
    )


def _students(rng, d, q):
    df, weights = rng.uniform(3, 8), rng.normal(size=d)
    exact = 20 + np.linalg.norm(weights) * stats.t(df).ppf(q)
    return Loss(lambda x: 20 + x @ weights, stats.multivariate_t(np.zeros(d), df=df), q, exact)


KINDS = {
    "sums of gammas": _gammas,
    "maxima": _maxima,
    "bounded inputs": _bounded,
    "counts": _counts,
    "Student's t": _students,
}


def drawn(kind, seed):
    """In 2 to 8 dimensions, with a tail of 0.3 to 1e-7. One in four is a lower tail."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    tail = 10 ** rng.uniform(-7, -0.5)
    return KINDS[kind](rng, int(rng.integers(2, 9)), tail if rng.random() < 0.25 else 1 - tail)


def _runs(entry, f, inputs, q, exact, noise, rel_tol, seeds, n_limit=2**24):
    """A run is missed if it is beyond its tolerance by more than the reference's own error."""

    def solve(seed):
        result = entry(f, inputs, q, rel_tol=rel_tol, seed=seed, n_limit=n_limit)
        return result.estimate, result.n_total

    return Runs(
        measured(partial(solve, k), exact, rel_tol * abs(exact) + 3 * noise) for k in range(seeds)
    )


def _sorted_errors(f, inputs, q, exact, evaluations):
    """The root mean square relative errors of Monte Carlo and of Sobol' points, on 8 seeds."""
    law, m, errors = checked_distribution(inputs), min(round(np.log2(evaluations)), 18), []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        both = rng.random((2**m, law.d)), stats.qmc.Sobol(law.d, seed=rng).random_base2(m)
        errors.append(
            [np.quantile(f(law.draw(u)), q, method="inverted_cdf") / exact - 1 for u in both]
        )
    return 2**m, np.sqrt(np.mean(np.square(errors), 0))


def losses(seeds=100):
    """Each quantile and shortfall to 0.2%, and the shortfall of defaults_61 to 1%.

    A cell has the evaluations, the search included, and the processor time, as geometric means, and
    the silent misses. The errors are root mean squares. The peers sort about as many values, up to
    2^18, and give no bound. The two dearest losses get a fifth of the seeds.
    """
    rows, means = [], []
    for name, (f, inputs, q) in LOSSES.items():
        known, whole = ANSWERS["losses"][name], name == "defaults_61"
        count = max(seeds // 5, 1) if whole or name == "claims_10" else seeds
        noise, rel_tol = known["standard_error"], 5 * REL_TOL if whole else REL_TOL
        ours = _runs(quantile, f, inputs, q, known["quantile"], noise, REL_TOL, count)
        beyond = _runs(expected_shortfall, f, inputs, q, known["tail_mean"], noise, rel_tol, count)
        n, errors = _sorted_errors(f, inputs, q, known["quantile"], ours.evaluations)
        own = REL_TOL * np.sqrt(np.mean([run.error**2 for run in ours]))
        rows.append(
            [name, ours, beyond, *(f"{100 * error:.2g}%" for error in (own, *errors)), f"{n:,}"]
        )
        means += [[ours.evaluations, beyond.evaluations]] * (not whole)
    rows.append(
        ["Geometric mean of the first six", *map("{:,.0f}".format, stats.gmean(means)), *[""] * 4]
    )
    print_table(
        ["Loss", "Quantile", "Shortfall", "Our error", "Monte Carlo's", "Sobol's", "Their points"],
        rows,
    )


def curve(seeds=10):
    """The 50 thresholds of equities_30 whose probabilities run from 0.3 to 1e-5, each to 1%."""
    f, inputs, _ = LOSSES["equities_30"]
    thresholds = np.linspace(2.25, 16.4, 50)
    found = [exceedance(f, inputs, thresholds, seed=seed) for seed in range(seeds)]
    estimates = np.array([one.estimate for one in found])
    worst = abs(estimates / estimates.mean(0) - 1).max()
    cells = [f"{stats.gmean([one.n_total for one in found]):,.0f}", f"{100 * worst:.2g}%"]
    print_table(["Evaluations", "Largest distance from the seeds' mean"], [cells])


def drawn_losses(seeds=20):
    """Quantiles to 1% of losses with exact values, a new one for each seed.

    Cells are as above. `n_limit` is 2^20, and a run that reaches it warns.
    """
    rows = []
    for kind in KINDS:
        jobs = [drawn(kind, seed) for seed in range(1000, 1000 + seeds)]
        rows.append([kind, Runs(_runs(quantile, *job, 0, 1e-2, 1, 2**20)[0] for job in jobs)])
    print_table(["Kind", "Ours"], rows)


SECTIONS = {
    "Quantiles and shortfalls": losses,
    "An exceedance curve": curve,
    "Random losses": drawn_losses,
}

if __name__ == "__main__":
    with one_blas_thread():
        sys.exit(run_sections("benchmarks.tails", __doc__, SECTIONS))
