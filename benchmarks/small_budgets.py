"""Means from a few hundred evaluations, and Sobol' indices, beside the peers.

python -m benchmarks.small_budgets [means indices drawn_models] [--seeds N]
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import qmcpy as qp
from scipy import special, stats

from qmcpy_median import expect, sobol_indices
from qmcpy_median._blas import one_blas_thread
from qmcpy_median.spaces.distributions.parsing import checked_distribution

from .field import Runs, measured
from .sections import run_sections
from .study_problems import ANSWERS, INDICES, ishigami, uniforms
from .tables import print_table

FOR_MEANS = "borehole_8", "wing_weight_10", "epidemic_6", "g_function_8"


class Product(NamedTuple):
    """A product of functions of one input each, with their means and variances."""

    f: Callable
    inputs: list
    means: np.ndarray
    variances: np.ndarray

    @property
    def indices(self):
        ratios = self.variances / self.means**2
        return np.array([ratios, ratios * (1 + ratios).prod() / (1 + ratios)]) / (
            (1 + ratios).prod() - 1
        )


def _product(factor, rng, d, law):
    """`factor` takes x and a size and a place for each input. Its moments are by quadrature."""
    sizes, places = rng.uniform(0.3, 1, d) * 0.6 ** np.arange(d), rng.uniform(0.1, 0.9, d)
    z = np.linspace(-8, 8, 400_001)[:, None]
    weights, values = stats.norm.pdf(z[:, 0]), factor(law.ppf(special.ndtr(z)), sizes, places)
    means = np.average(values, 0, weights)
    variances = np.average((values - means) ** 2, 0, weights)
    return Product(lambda x: factor(x, sizes, places).prod(1), [law] * d, means, variances)


KINDS = {
    "kinks": partial(_product, lambda x, a, c: 1 + 4 * a * abs(x - c), law=stats.uniform()),
    "jumps": partial(_product, lambda x, a, c: 1 + a * (x + 2 * (x > c)), law=stats.uniform()),
    "interactions": partial(
        _product, lambda x, a, c: 0.3 + a * np.sin(6 * (x - c)), law=stats.uniform()
    ),
    "lognormals": partial(_product, lambda x, a, c: np.exp(a * x), law=stats.norm()),
    "poles": partial(_product, lambda x, a, c: x ** (-0.4 * a), law=stats.uniform()),
}


def drawn(kind, seed):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    return KINDS[kind](rng, int(rng.integers(2, 7)))


def _on_cube(f, inputs):
    law = checked_distribution(inputs)
    return lambda u: f(law.draw(u.reshape(-1, law.d))).reshape(u.shape[:-1])


def _rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def means(seeds=20):
    """The mean, from `rel_tol=0` and an `n_limit`. All figures are in standard deviations of f.

    A cell has the median bound, the root mean square error, and the runs whose error exceeds their
    bound. One Sobol' net of 512 or 1,024 points gives no bound. Monte Carlo's is at 99%.
    """
    rows, bounds = [], []
    for name in FOR_MEANS:
        (f, inputs), row = INDICES[name], [name]
        g, d = _on_cube(f, inputs), len(inputs)
        values = g(stats.qmc.Sobol(d, seed=0).random_base2(20))
        exact, scale = expect(f, inputs, rel_tol=0, n_limit=2**21, seed=0).estimate, values.std()
        for m, n_limit in (9, 500), (10, 1000):
            runs = [expect(f, inputs, rel_tol=0, n_limit=n_limit, seed=k) for k in range(seeds)]
            errors, own = np.transpose([(run.estimate - exact, run.error) for run in runs]) / scale
            nets = [
                g(stats.qmc.Sobol(d, seed=k).random_base2(m)).mean() - exact for k in range(seeds)
            ]
            missed = f"{(abs(errors) > own).sum()}/{seeds}"
            row += [
                f"{np.median(own):.2g}; {_rms(errors):.2g}; {missed}",
                f"{_rms(nets) / scale:.2g}",
            ]
            bounds.append(np.median(own))
        rows.append(row)
    first, second = stats.gmean(np.reshape(bounds, (-1, 2)))
    rows += [["Geometric mean of the bounds", f"{first:.2g}", "", f"{second:.2g}", ""]]
    rows += [["Monte Carlo's bound", f"{2.576 / 500**0.5:.2g}", "", f"{2.576 / 1000**0.5:.2g}", ""]]
    print_table(["Model", "Ours, 500", "One net's error", "Ours, 1,000", "One net's error"], rows)


def _ours(f, inputs, exact, noise, seed):
    def solve():
        result = sobol_indices(f, inputs, seed=seed, n_limit=2**21)
        return abs(result.estimate - exact).max(), result.n_total

    return measured(solve, 0.0, 0.01 + 3 * noise)


def _scipy(f, inputs, exact):
    """The first power of two at which it is within 0.01, which it cannot know itself."""
    for m in range(6, 17):
        found = stats.sobol_indices(func=lambda x: f(x.T), n=2**m, dists=inputs, rng=0)
        if (error := abs([found.first_order, found.total_order] - exact).max()) < 0.01:
            break
    return f"{2**m * (len(inputs) + 2):,}; {error:.2g}"


def _qmcpy(f, inputs, exact):
    d = len(inputs)
    integrand = qp.CustomFun(qp.Uniform(qp.DigitalNetB2(d, seed=0)), _on_cube(f, inputs))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solution, data = qp.CubQMCNetG(
            qp.SensitivityIndices(integrand), 0.01, n_limit=2**17
        ).integrate()
    return f"{int(data.n_total) * (d + 2):,}; {abs(solution - exact).max():.2g}"


def _chaos(f, inputs, exact):
    """Sparse, of degree 4, in uniform inputs, from 500 points."""
    import openturns as ot

    d, u = len(inputs), stats.qmc.Sobol(len(inputs), seed=0).random(512)[:500]
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * d)
    strategy = ot.FixedStrategy(basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(4))
    selection = ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory())
    law, y = ot.JointDistribution([ot.Uniform(0, 1)] * d), _on_cube(f, inputs)(u)[:, None]
    (fit := ot.FunctionalChaosAlgorithm(u, y, law, strategy, selection)).run()
    found = ot.FunctionalChaosSobolIndices(fit.getResult())
    both = [[get(j) for j in range(d)] for get in (found.getSobolIndex, found.getSobolTotalIndex)]
    return f"500; {abs(both - exact).max():.2g}"


def indices(seeds=10):
    """Every index to 0.01. Our cells have the evaluations, the time and the silent misses.

    The peers' have the evaluations and the largest error, on one seed. SciPy is told where to stop.
    OpenTURNS fits a sparse polynomial of degree 4, and gives no bound. ishigami_100 has 97 idle
    inputs.
    """
    rows, own = [], []
    jobs = {name: (*job, ANSWERS["indices"][name]) for name, job in INDICES.items()}
    padded = {
        k: np.r_[v, np.zeros(97)] if np.ndim(v) else v for k, v in jobs["ishigami_3"][2].items()
    }
    jobs["ishigami_100"] = ishigami, uniforms(*[(-np.pi, np.pi)] * 100), padded
    for name, (f, inputs, known) in jobs.items():
        exact, small = np.array([known["first_order"], known["total_order"]]), len(inputs) <= 10
        runs = Runs(_ours(f, inputs, exact, known["standard_error"], k) for k in range(seeds))
        peers = [
            _scipy,
            _qmcpy if small else None,
            _chaos if small and find_spec("openturns") else None,
        ]
        error = (0.01 + 3 * known["standard_error"]) * max(run.error for run in runs)
        rows.append(
            [
                name,
                runs,
                f"{error:.2g}",
                *(peer(f, inputs, exact) if peer else "" for peer in peers),
            ]
        )
        own += [runs.evaluations] * small
    rows.append(["Geometric mean of the first five", f"{stats.gmean(own):,.0f}", *[""] * 4])
    print_table(["Model", "Ours", "Our largest error", "SciPy", "QMCPy", "OpenTURNS"], rows)


def _beyond_bound(model, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = expect(model.f, model.inputs, rel_tol=0, n_limit=500, seed=seed)
    return abs(result.estimate - model.means.prod()) > result.error and not caught


def drawn_models(seeds=20):
    """Products with exact answers, a new one for each seed: the mean from 500, and the indices."""
    rows = []
    for kind in KINDS:
        models = {seed: drawn(kind, seed) for seed in range(1000, 1000 + seeds)}
        missed = sum(_beyond_bound(model, seed) for seed, model in models.items())
        runs = Runs(_ours(m.f, m.inputs, m.indices, 0, seed) for seed, m in models.items())
        rows.append([kind, f"{missed}/{seeds}", runs])
    print_table(["Kind", "Silent misses of the mean", "Indices to 0.01"], rows)


SECTIONS = {
    "Means on a small budget": means,
    "Sobol' indices": indices,
    "Random models": drawn_models,
}

if __name__ == "__main__":
    with one_blas_thread():
        sys.exit(run_sections("benchmarks.small_budgets", __doc__, SECTIONS))
