"""`log=True` and `log_weight`, against integrals that are known."""

import warnings

import numpy as np
import pytest
from qmcpy.util import CubatureWarning, MaxSamplesWarning
from scipy import special, stats

from benchmarks.posterior_problems import drawn
from qmcpy_median import NonFiniteValueError, expect, integrate
from qmcpy_median.estimands.logs import LogColumns
from qmcpy_median.rule.solving import Sums
from qmcpy_median.search.modes import adaptation

from ..support import Recorder
from .support import normals

WHOLE = [-np.inf, np.inf]


def seen(datum, noise=0.1):
    """A log likelihood, and its log evidence under a standard normal prior."""
    exact = stats.norm.logpdf(datum, 0, np.hypot(1, noise))
    return lambda x: stats.norm.logpdf(datum, x[:, 0], noise), exact


def assert_right(result, exact):
    assert result.converged and np.shape(result.estimate) == np.shape(exact)
    assert np.all(abs(result.estimate - exact) <= result.error + 1e-13)


@pytest.mark.parametrize(
    "kind",
    [
        "linear models",
        "skewed rates",
        "several modes",
        "bananas",
        "heavy tails",
        "discrete priors",
        "hard edges",
    ],
)
def test_a_random_problem_of_each_kind(kind):
    problem = drawn(kind, 1)
    assert_right(problem.run(rel_tol=0.03, seed=1), problem.exact)


@pytest.mark.parametrize("constant", [-1e6, 0, 1e6])
@pytest.mark.parametrize("datum", [0.3, 12, -30])
def test_logs_of_any_size_and_data_far_out(constant, datum):
    log_f, exact = seen(datum)
    result = expect(lambda x: log_f(x) + constant, stats.norm(), log=True, seed=1)
    assert_right(result, exact + constant)
    assert result.error <= 1e-4 and "log evidence" in str(result)


@pytest.mark.parametrize(("hits", "trials"), [(0, 200), (3, 5000), (12, 40), (990, 1000)])
def test_probes_of_a_skewed_modes_tail_are_not_taken_for_another_mode(hits, trials):
    def log_likelihood(p):
        return stats.binom.logpmf(hits, trials, p[:, 0])

    result = expect(log_likelihood, stats.beta(2, 3), log=True, adapt=True, seed=2)
    assert_right(result, stats.betabinom.logpmf(hits, trials, 2, 3))


def test_a_bounded_prior_and_a_correlated_one():
    binomial = expect(
        lambda p: stats.binom.logpmf(3, 5000, p[:, 0]), stats.beta(2, 3), log=True, seed=1
    )
    assert_right(binomial, stats.betabinom.logpmf(3, 5000, 2, 3))
    cov, noise = np.array([[4, 1.9], [1.9, 1]]), stats.multivariate_normal([3, -1], 0.01)
    result = expect(noise.logpdf, stats.multivariate_normal(cov=cov), log=True, seed=1)
    assert_right(result, stats.multivariate_normal(cov=cov + 0.01 * np.eye(2)).logpdf([3, -1]))


@pytest.mark.parametrize(
    ("log_f", "a", "b", "exact"),
    [
        (lambda x: 500 * np.log(x[:, 0]) - x[:, 0], 0, np.inf, special.gammaln(501)),
        (lambda x: x[:, 0] * 1e4, -np.inf, 3, 3e4 - np.log(1e4)),
        (lambda x: -np.log1p(x[:, 0] ** 2), *WHOLE, np.log(np.pi)),
        (lambda x: stats.norm.logpdf(x[:, 0], 3e6, 1e-3), *WHOLE, 0),
        (
            lambda x: stats.norm.logpdf(x, [0, 1e3], [1e-5, 1e5]).sum(1),
            [-np.inf] * 2,
            [np.inf] * 2,
            0,
        ),
        (lambda x: np.logaddexp(*stats.norm.logpdf(x, [0, 200]).T), *WHOLE, np.log(2)),
        (lambda x: np.log(x[:, 0] * x[:, 1]), [0, 0], [1, lambda x: x[..., 0]], np.log(1 / 8)),
        (lambda x: -x[..., 0], [[0], [500]], [[1], [np.inf]], [np.log(1 - 1 / np.e), -500]),
        (
            lambda x: -((x - [0, 50, 50.1]) ** 2) + [0, -1e3, 1e3],
            *WHOLE,
            np.log(np.pi) / 2 + np.r_[0, -1e3, 1e3],
        ),
    ],
)
def test_densities_between_limits(log_f, a, b, exact):
    assert_right(integrate(log_f, a, b, log=True, rel_tol=1e-3, seed=1), exact)


def test_a_broad_shoulder_under_a_spike():
    def log_f(x):
        parts = (stats.norm.logpdf(x, 0, width).sum(1) for width in (0.01, 0.3))
        return np.logaddexp(*parts) - stats.norm.logpdf(x).sum(1)

    assert_right(expect(log_f, normals(8), log=True, rel_tol=0.01, seed=1), np.log(2))


@pytest.mark.parametrize("kind", ["funnels", "turned funnels"])
def test_a_funnel_is_right_or_warns(kind):
    problem = drawn(kind, 6 if kind == "funnels" else 5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = problem.run(rel_tol=0.01, n_limit=2**19, seed=6)
    assert caught or abs(result.estimate - problem.exact) <= result.error


def test_a_mixture_that_cannot_cover_a_funnel_says_so(monkeypatch):
    monkeypatch.setattr(adaptation, "refine_flow", lambda flow, sample: (flow, 0.0))
    with pytest.warns(Warning) as caught:
        result = drawn("funnels", 6).run(rel_tol=0.05, n_limit=2**20, seed=1)
    assert not result.converged and any("non-centred" in str(one.message) for one in caught)


def test_moments_and_evidence_from_one_set_of_likelihoods():
    log_f, evidence = seen(3.0, 0.5)
    likelihood, mean, variance = Recorder(log_f), 2.4, 0.2
    result = expect(
        lambda x: x ** [0, 1, 2], stats.norm(), log_weight=likelihood, rel_tol=1e-3, seed=1
    )
    assert_right(result, [1, mean, mean**2 + variance])
    assert abs(result.log_evidence - evidence) <= result.log_evidence_error < 1e-3
    assert len(likelihood.points) == result.n_total and "log evidence" in str(result)
    assert result.history[-1].replicate_estimates.shape == (3, 13)  # No division of alpha.


def test_a_weighted_mean_is_the_median_of_each_replicates_own_ratio():
    rows = LogColumns(
        np.array([], int), np.array([], int), np.array(1), np.zeros(1), np.array([10.0])
    )
    replicates, zeros = np.array([[1.0, 2, 3], [2, 4.2, 5.7]]), np.zeros(2)
    sums = Sums(replicates, np.array([2, 4.2]), np.array([1, 2.2]), zeros, zeros)
    assert rows.solve(sums)[:3] == pytest.approx((12, 11.9, 12.1))
    guarded = sums._replace(guards=np.array([0.25, 0.5]))
    assert rows.solve(guarded)[:3] == pytest.approx((12, 11, 13))
    assert rows.solve(sums._replace(error=np.array([2, 2.2])))[1:3] == (-np.inf, np.inf)


def test_a_mean_under_a_density_and_the_log_of_one():
    def gamma(x):
        return 4 * np.log(x[:, 0]) - x[:, 0]

    result = integrate(lambda x: x[:, 0], 0, np.inf, log_weight=gamma, seed=1)
    assert_right(result, 5)
    assert abs(result.log_evidence - np.log(24)) <= result.log_evidence_error
    far = integrate(
        lambda x: -99 * x[:, 0] - 1e4, 0, np.inf, log=True, log_weight=gamma, rel_tol=1e-3, seed=1
    )
    assert_right(far, -5 * np.log(100) - 1e4)


def test_a_mean_of_zero_asks_for_abs_tol():
    options = {"log_weight": seen(0)[0], "n_limit": 2**15, "seed": 1}
    with pytest.warns(MaxSamplesWarning, match="set abs_tol"):
        expect(lambda x: x[:, 0], stats.norm(), **options)
    assert_right(expect(lambda x: x[:, 0], stats.norm(), abs_tol=1e-3, **options), 0)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("beyond", [1.0, 5.0])
def test_nan_and_infinity_are_errors_that_give_the_point(bad, beyond):
    def log_f(x):
        return np.where(x[:, 0] > beyond, bad, seen(5.0)[0](x))

    with pytest.raises(NonFiniteValueError, match=f"^f returned {bad} at the point") as caught:
        expect(log_f, stats.norm(), log=True, seed=1)
    assert caught.value.point[0] > beyond
    with pytest.raises(NonFiniteValueError, match=f"^log_weight returned {bad}"):
        expect(lambda x: x, stats.norm(), log_weight=log_f, seed=1)


def test_underflow_names_log_and_an_empty_support_is_not_convergence():
    with pytest.warns(CubatureWarning, match="log=True"):
        expect(lambda x: np.exp(-1e4 - x[:, 0] ** 2), stats.norm(), abs_tol=0.01, seed=1)
    with pytest.warns(Warning) as caught:
        result = expect(
            lambda x: np.full(len(x), -np.inf), stats.norm(), log=True, n_limit=2**14, seed=1
        )
    assert any("-inf" in str(one.message) and "points" in str(one.message) for one in caught)
    assert result.estimate == -np.inf and not result.converged


def test_points_show_a_mode_that_no_start_leads_to():
    def log_f(x):
        return np.logaddexp(0, np.where(abs(x[:, 0] - 7) < 1e-3, seen(7, 1e-4)[0](x) + 25, -np.inf))

    exact = np.logaddexp(0, seen(7, 1e-4)[1] + 25)
    assert_right(expect(log_f, stats.norm(), log=True, points=[7], rel_tol=1e-3, seed=1), exact)


def test_without_adapting_only_an_offset_is_found():
    log_f, exact = seen(0.5, 0.5)
    result = expect(lambda x: log_f(x) - 1e4, stats.norm(), log=True, adapt=False, seed=1)
    assert_right(result, exact - 1e4)
    assert result.plan is None
    with pytest.warns(Warning):
        assert not expect(
            seen(12, 0.01)[0], stats.norm(), log=True, adapt=False, n_limit=2**16, seed=1
        ).converged


@pytest.mark.parametrize("n_limit", [300, 1000, 3000, 10_000])
def test_evaluations_are_counted_and_limited(n_limit):
    problem = drawn("several modes", 2)
    log_f = Recorder(problem.log_f)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = problem._replace(log_f=log_f).run(n_limit=n_limit, rel_tol=0.1, seed=1)
    assert len(log_f.points) == result.n_total <= n_limit
    assert caught or abs(result.estimate - problem.exact) <= result.error


def test_a_plan_is_reused_unless_it_no_longer_fits():
    first = expect(seen(2)[0], stats.norm(), log=True, seed=1)
    near, far = (
        expect(seen(x)[0], stats.norm(), log=True, adapt=first.plan, seed=2) for x in (2.03, -4)
    )
    assert_right(near, seen(2.03)[1])
    assert_right(far, seen(-4)[1])
    assert "importance mixture" in str(first.plan) and near.plan.n_total < first.plan.n_total


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"abs_tol": 0.1}, "abs_tol is of no use"),
        ({"log": 1}, "log must be True or False"),
        ({"log_weight": 3}, "log_weight must be a function"),
        ({"log_weight": lambda x: x * [1, 2]}, "one number for each point"),
        ({"f": lambda x: 1j * x}, "real numbers"),
        ({"a": 2}, "Swap"),
        ({"points": [5]}, "outside the range"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        integrate(**{"f": lambda x: x[:, 0], "a": 0, "b": 1, "log": True} | change)
