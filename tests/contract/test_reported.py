"""Cases in which the entry points once disagreed."""

import numpy as np
import pytest
import qmcpy as qp
from qmcpy.util import CubatureWarning
from scipy import stats

import qmcpy_median as qm

SINGLE = np.zeros(1, np.float32)


@pytest.mark.parametrize("n_limit", [1200, 2500, 5000])
@pytest.mark.filterwarnings("ignore")
def test_a_search_that_is_cut_short_uses_its_design_point(n_limit):
    options = {"rel_tol": 0.1, "n_limit": n_limit, "seed": 2}
    result = qm.probability(lambda x: 4 - x.sum(1) / 2**0.5, [stats.norm()] * 2, **options)
    assert abs(result.estimate - stats.norm.sf(4)) <= result.error < stats.norm.sf(4) / 2


def logs():
    def f(x):
        return np.float32(-1e6) - x[:, 0] ** 2 / 2

    return qm.expect(f, stats.norm(), log=True, like=SINGLE, seed=1), -1e6 - np.log(2) / 2


def weighted():
    options = {"log_weight": lambda x: -(x[:, 0] ** 2), "rel_tol": 1e-8, "like": SINGLE, "seed": 1}
    return qm.expect(lambda x: 1234.5678 + 0.01 * x[:, 0], stats.norm(), **options), 1234.5678


def pole():
    def f(x, level):
        return (1 - x[:, 0]) ** -0.4 * (level == 0)

    return qm.multilevel(f, 1, levels=2, rel_tol=1e-5, like=SINGLE, seed=1, n_limit=2**22), 1 / 0.6


def custom():
    measure = qp.Uniform(qm.ScrambledSobol(1, seed=1))
    integrand = qp.CustomFun(measure, lambda x: np.float32(1234.5678 + 1e-5 * x[..., 0]))
    last = qm.CubQMCMedian(integrand, 1e-7).integrate()[1].history[-1]
    return qm.Result(last.median, last.error_bound, "", False, 0, ()), 1234.567805


@pytest.mark.parametrize("case", [logs, weighted, pole, custom])
@pytest.mark.filterwarnings("ignore:.*heavy tail")
def test_single_precision_stays_within_its_bound(case):
    with pytest.warns((CubatureWarning, qp.util.MaxSamplesWarning)):
        result, exact = case()
    assert abs(result.estimate - exact) <= result.error


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::qmcpy.util.CubatureWarning")
def test_a_prior_whose_quantiles_overflow_gives_no_numpy_warning():
    @np.errstate(all="ignore")
    def log_likelihood(x):
        return -2.5 * np.log(x[:, 0]) - 3 / x[:, 0]

    prior = stats.invgamma(0.001, scale=0.001)
    result = qm.expect(log_likelihood, prior, log=True, rel_tol=1e-2, seed=1)
    exact = prior.logpdf(1) + log_likelihood(np.ones((1, 1)))[0]
    assert abs(result.estimate - exact + stats.invgamma.logpdf(1, 2.501, scale=3.001)) < 1e-2


def test_an_exception_at_far_points_is_printed_with_the_result():
    def f(x):
        if abs(x).max() > 1e6:
            raise RuntimeError("No solution.")
        return np.exp(-(x[:, 0] ** 2))

    result = qm.integrate(f, -np.inf, np.inf, seed=1)
    assert result.converged and "RuntimeError: No solution." in " ".join(str(result).split())
