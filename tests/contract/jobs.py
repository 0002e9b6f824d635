"""One job for each entry point and each kind of space. A new one joins every contract here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import qmcpy as qp
from scipy import stats
from scipy.special import ndtri

import qmcpy_median as qm


class Job(NamedTuple):
    """`call` takes the function, and the keywords that all entry points share."""

    call: Callable
    f: Callable
    exact: object
    tolerance: dict

    def __call__(self, f=None, **options):
        return self.call(f or self.f, **{"seed": 1} | self.tolerance | options)


def under(entry, distribution, *more, **fixed):
    return lambda f, **options: entry(f, distribution, *more, **fixed, **options)


def rule(f, seed, **options):
    integrand = qp.CustomFun(qp.Gaussian(qm.ScrambledSobol(4, seed=seed)), f)
    _, data = qm.CubQMCMedian(integrand, 0, adapt=True, **options).integrate()
    last = data.history[-1]
    facts = data.status, data.status == "converged", data.n_total, data.history
    return qm.Result(last.median, last.error_bound, *facts)


def digital(z):
    return 1.0 * (z.sum(-1) / 2 > 0.3)


def two_modes(x):
    logs = [stats.norm.logpdf(x, centre, 0.3).sum(1) for centre in (-3, 3)]
    return np.logaddexp(*logs) - np.log(2)


def euler(x, level):
    fine, coarse = ((1 + x[:, 0] / k) ** k for k in (2**level, 2**level / 2))
    return fine - coarse if level else fine


def weighted(f, **options):
    return qm.expect(lambda x: x[:, 0], [stats.norm()] * 2, log_weight=f, **options)


def credible(f, **options):
    return qm.quantile(lambda x: x[:, 0], [stats.norm()] * 2, [0.1, 0.9], log_weight=f, **options)


def total(x):
    return x.sum(1)


COPULA = qp.GaussianCopula(qp.DigitalNetB2(2), [stats.norm()] * 2, [[1, 0.5], [0.5, 1]])
NORMALS, LINE = stats.norm(np.zeros(4)), ([-np.inf] * 2, [np.inf] * 2)
T = stats.multivariate_t([0, 0], [[1, 0.5], [0.5, 1]], df=8)
JOBS = {
    "integrate over a box": Job(
        under(qm.integrate, [0] * 3, [1] * 3),
        lambda x: np.exp(x.sum(1)),
        (np.e - 1) ** 3,
        {"rel_tol": 1e-4},
    ),
    "integrate over the plane": Job(
        under(qm.integrate, *LINE),
        lambda x: np.exp(-((x - 40) ** 2).sum(1)),
        np.pi,
        {"rel_tol": 1e-3},
    ),
    "integrate with a plan": Job(
        under(qm.integrate, [0] * 4, [1] * 4, adapt=True),
        lambda x: digital(ndtri(x)),
        stats.norm.sf(0.3),
        {"rel_tol": 3e-4},
    ),
    "expect with rare values": Job(
        under(qm.expect, [stats.bernoulli(1e-6), stats.gamma(2)]),
        lambda x: 1e6 * x[:, 0] + x[:, 1],
        3.0,
        {"rel_tol": 1e-2},
    ),
    "expect under Student's t": Job(
        under(qm.expect, T), lambda x: 5 + x[:, 0], 5, {"rel_tol": 1e-3}
    ),
    "probability": Job(
        under(qm.probability, NORMALS), lambda x: 4.5 - x[:, 0], stats.norm.sf(4.5), {}
    ),
    "log under a prior": Job(
        under(qm.expect, [stats.norm(0, 5)] * 2, log=True),
        two_modes,
        2 * stats.norm.logpdf(3, 0, np.hypot(5, 0.3)),
        {"rel_tol": 1e-2},
    ),
    "log between limits": Job(
        under(qm.integrate, [0, 0], [np.inf, 1], log=True),
        lambda x: -3 * x[:, 0] - 700,
        -np.log(3) - 700,
        {"rel_tol": 1e-2},
    ),
    "log_weight": Job(weighted, lambda x: -((x[:, 0] - 3) ** 2) / 2, 1.5, {"rel_tol": 3e-3}),
    "quantile": Job(under(qm.quantile, NORMALS, 0.999), total, 2 * ndtri(0.999), {"rel_tol": 3e-3}),
    "credible limits": Job(
        credible,
        lambda x: -((x[:, 0] - 3) ** 2) / 2,
        1.5 + ndtri([0.1, 0.9]) / 2**0.5,
        {"rel_tol": 1e-2},
    ),
    "shortfall by name": Job(
        under(qm.expected_shortfall, {"a": stats.expon(), "b": 2.0}, 0.99),
        lambda x: x["a"] * x["b"],
        2 + 2 * np.log(100),
        {"rel_tol": 3e-3},
    ),
    "exceedance under a copula": Job(
        under(qm.exceedance, COPULA, [1, 6]),
        total,
        stats.norm.sf([1, 6], 0, 3**0.5),
        {"rel_tol": 3e-2},
    ),
    "log under Dirichlet's law": Job(
        under(qm.expect, stats.dirichlet([1, 1, 1]), log=True),
        lambda x: 20 * np.log(x[:, 0]),
        np.log(2 / 21 / 22),
        {"rel_tol": 1e-2},
    ),
    "expect under a transform": Job(
        under(qm.expect, qm.Transform(np.sqrt, 2)), total, 4 / 3, {"rel_tol": 1e-4}
    ),
    "Sobol' indices": Job(
        under(qm.sobol_indices, [stats.uniform()] * 3),
        lambda x: abs(x[:, 0] - 0.5) + x[:, 1] / 2,
        np.tile([0.5, 0.5, 0], (2, 1)),
        {"abs_tol": 2e-3},
    ),
    "multilevel": Job(
        under(qm.multilevel, 1, cost=lambda level: 2**level), euler, np.e - 1, {"rel_tol": 3e-3}
    ),
    "CubQMCMedian": Job(rule, digital, stats.norm.sf(0.3), {"rel_tol": 3e-4}),
}
