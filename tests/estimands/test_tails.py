"""Quantiles, shortfalls and exceedance curves, against laws that are known."""

import pickle

import numpy as np
import pytest
from qmcpy.util import CubatureWarning
from scipy import optimize, special, stats

from benchmarks.tails import KINDS, drawn
from qmcpy_median import HeavyTailWarning, exceedance, expected_shortfall, quantile
from qmcpy_median.estimands import grids

from ..support import FALSE_ALARM, Recorder

NORMAL = stats.norm()


def first(x):
    return x[:, 0]


def total(x):
    return x.sum(1)


def assert_right(result, exact):
    low, high = result.interval
    assert result.converged and np.all((low <= exact) & (exact <= high))
    assert np.all(abs(result.estimate - exact) <= result.error)


def test_both_tails_and_several_outputs_share_a_run():
    q, laws = np.array([1e-9, 0.3, 1 - 1e-9]), [stats.expon()] * 3
    result = quantile(lambda x: np.c_[x[:, 0], x.sum(1)], laws, q, rel_tol=1e-2, seed=1)
    assert_right(result, np.c_[stats.expon.ppf(q), stats.gamma(3).ppf(q)])
    assert result.history[-1].replicate_estimates.shape == (3, 2, 13)
    assert "q = 0.3, output [1]: " in str(pickle.loads(pickle.dumps(result)))


def test_two_tails_of_the_inputs_both_count():
    exact = optimize.brentq(lambda t: NORMAL.sf(t) + NORMAL.sf(t / 0.97) - 1e-6, 3, 7)
    result = quantile(
        lambda x: np.maximum(x[:, 0], -0.97 * x[:, 0]), [NORMAL] * 4, 1 - 1e-6, seed=1
    )
    assert_right(result, exact)


@pytest.mark.parametrize(
    ("f", "laws", "q", "exact"),
    [
        (total, [stats.poisson(3)] * 5, [0.05, 1 - 1e-6], [9, 37]),
        (lambda x: np.maximum(x[:, 0] - 1, 0), NORMAL, 0.5, 0),
        (lambda x: np.minimum(x.sum(1), 2.1), [NORMAL] * 2, 0.999, 2.1),
        (lambda x: 0 * x[:, 0] - 3, NORMAL, 0.1, -3),
    ],
)
def test_a_quantile_at_an_atom_is_that_value(f, laws, q, exact):
    result = quantile(f, laws, q, seed=1)
    assert result.converged and np.array_equal(result.estimate, exact) and not np.any(result.error)


@pytest.mark.parametrize(
    ("f", "law", "q", "ends"),
    [
        (first, stats.bernoulli(0.25), 0.75, (0, 1)),
        (lambda x: x[:, 0] + 3 * (x[:, 0] > 0.7), stats.uniform(), 0.7, (0.7, 3.7)),
    ],
)
def test_on_an_edge_or_in_a_gap_the_interval_holds_both_candidates(f, law, q, ends):
    with pytest.warns(CubatureWarning, match="edge of an atom, or in a gap"):
        result = quantile(f, law, q, seed=1)
    low, high = result.interval
    assert (
        not result.converged and ends[0] - 0.3 < low <= ends[0] and ends[1] <= high < ends[1] + 0.3
    )


def test_a_quantile_of_zero_asks_for_abs_tol():
    with pytest.warns(CubatureWarning, match="may be zero.*abs_tol"):
        quantile(first, NORMAL, 0.5, seed=1)
    assert_right(quantile(total, [NORMAL] * 2, 0.5, abs_tol=1e-2, seed=1), 0)


def test_a_grid_that_does_not_bracket_is_replaced(monkeypatch):
    about = grids.Grids.about

    def misplaced(self, centres, deviations, tolerances):
        monkeypatch.setattr(grids.Grids, "about", about)
        return about(self, centres - 1, 0 * deviations, 1e-6 * tolerances)

    monkeypatch.setattr(grids.Grids, "about", misplaced)
    assert_right(quantile(first, NORMAL, 0.9, adapt=False, seed=1), NORMAL.ppf(0.9))


@pytest.mark.parametrize("entry", [quantile, expected_shortfall])
def test_a_checkpoint_resumes_to_a_tighter_tolerance(entry, path):
    exact = 1 + np.log(1000) - (entry is quantile)
    loose = entry(first, stats.expon(), 0.999, rel_tol=1e-2, seed=1, checkpoint=path)
    tight = entry(f := Recorder(first), stats.expon(), 0.999, rel_tol=2e-5, seed=1, checkpoint=path)
    assert_right(tight, exact)
    assert 0 <= len(f.points) - (tight.n_total - loose.n_total) < 1000
    with pytest.raises(ValueError, match="its q is"):
        entry(first, stats.expon(), 0.99, seed=1, checkpoint=path)


def test_credible_limits_for_all_parameters():
    def log_likelihood(x):
        return stats.norm.logpdf([3, -1], x, 0.2).sum(1)

    q = [0.025, 0.975]
    result = quantile(lambda x: x, [NORMAL] * 2, q, log_weight=log_likelihood, seed=1)
    assert_right(result, np.add.outer(special.ndtri(q) * 0.2 / 1.04**0.5, [3 / 1.04, -1 / 1.04]))


@pytest.mark.parametrize(
    ("law", "q", "exact"),
    [
        (NORMAL, 0.3, NORMAL.pdf(NORMAL.ppf(0.3)) / 0.7),
        (NORMAL, 1 - 2.0**-30, NORMAL.pdf(NORMAL.isf(2.0**-30)) * 2.0**30),
        (stats.pareto(2.5), 0.99, 100**0.4 * 2.5 / 1.5),
        (stats.bernoulli(0.25), 0.75, 1),
        (stats.poisson(3), 0.99, 8 + stats.poisson(3).sf(np.arange(8, 60)).sum() / 0.01),
    ],
)
def test_shortfalls(law, q, exact):
    assert_right(result := expected_shortfall(first, law, q, seed=1), exact)
    assert abs(result.quantile - law.ppf(q)) <= result.quantile_error


def test_a_shortfall_that_does_not_exist_warns():
    with pytest.warns(HeavyTailWarning, match="may not exist"):
        result = expected_shortfall(first, stats.cauchy(), 0.99, seed=1)
    assert result.error == np.inf and not result.converged


def test_a_curve_and_its_plot():
    t = np.array([[30, 1], [10, 5]])
    result = exceedance(total, [stats.expon()] * 2, t, rel_tol=0.03, seed=1)
    assert_right(result, stats.gamma(2).sf(t))
    ax = result.plot()
    assert ax.get_yscale() == "log" and list(ax.lines[0].get_xdata()) == [1, 5, 10, 30]


def test_a_threshold_that_cannot_be_crossed_gets_a_bound():
    with pytest.warns(CubatureWarning, match="one side of a threshold"):
        result = exceedance(first, stats.uniform(), [0.5, 2], seed=1)
    assert result.estimate[1] == 0 < result.error[1] < 1e-5


@pytest.mark.parametrize("q", [0, 1, 1.5, np.nan, [], "0.5", [0.5, -0.1]])
@pytest.mark.parametrize("entry", [quantile, expected_shortfall])
def test_a_bad_q_is_refused_before_f_is_called(entry, q):
    with pytest.raises(ValueError, match=r"^q must"):
        entry(lambda x: 1 / 0, NORMAL, q)


def test_nan_is_refused():
    with pytest.raises(ValueError, match=r"^thresholds must"):
        exceedance(first, NORMAL, [1, np.nan])
    with pytest.raises(ValueError, match="returned nan at the point"):
        quantile(lambda x: np.where(x[:, 0] > 1, np.nan, 0.0), NORMAL, 0.5)


@pytest.mark.parametrize("kind", KINDS)
def test_drawn_losses_are_missed_no_more_often_than_alpha(kind):
    losses, missed, beside = [drawn(kind, seed) for seed in range(4)], 0, 0
    for seed, loss in enumerate(losses):
        result = quantile(loss.f, loss.inputs, loss.q, rel_tol=1e-2, seed=seed)
        missed += abs(result.estimate - loss.quantile) > result.error
        beside += abs(1.03 * result.estimate - loss.quantile) > result.error
    assert missed <= stats.binom.isf(FALSE_ALARM, 4, 0.01) < beside  # A bias would be seen.
