"""Screening finds narrow modes and hidden regions, and says how fine it was."""

import numpy as np
import pytest
from qmcpy.util import CubatureWarning
from scipy import stats

from benchmarks import event_problems, posterior_problems
from qmcpy_median import expect, integrate, probability
from qmcpy_median.search.modes import posterior

from ..support import FALSE_ALARM

PRIOR = [stats.norm(0, 5)] * 4


def needle(width):
    def log_likelihood(x):
        logs = stats.norm.logpdf(x, 3, 0.1).sum(1), stats.norm.logpdf(x, -3, width).sum(1)
        return np.logaddexp(*logs)

    exact = np.logaddexp(*(4 * stats.norm.logpdf(3, 0, np.hypot(5, s)) for s in (0.1, width)))
    return log_likelihood, exact


def misses(width, seeds, **options):
    f, exact = needle(width)
    runs = [expect(f, PRIOR, log=True, rel_tol=1e-2, seed=k, **options) for k in range(seeds)]
    return sum(abs(run.estimate - exact) > run.error for run in runs)


@pytest.mark.parametrize(("width", "resolution"), [(0.3, None), (0.5, None), (1, 1e-4)])
def test_a_basin_above_the_resolution_is_found(width, resolution):
    assert misses(width, 6, resolution=resolution) <= stats.binom.isf(FALSE_ALARM, 6, 0.01)


@pytest.mark.filterwarnings("ignore:The log density")
def test_it_is_not_without_screening(monkeypatch):
    monkeypatch.setattr(posterior, "batches", lambda *_: ())
    assert misses(0.5, 6) > stats.binom.isf(FALSE_ALARM, 6, 0.01)


def test_drawn_needles():
    models = [posterior_problems.drawn("needles", seed) for seed in range(12)]
    runs = [(model.run(rel_tol=1e-2, seed=1), model.exact) for model in models]
    missed = sum(abs(run.estimate - exact) > run.error for run, exact in runs)
    assert missed <= stats.binom.isf(FALSE_ALARM, 12, 0.01)


@pytest.mark.parametrize("kind", ["counts", "hidden regions"])
@pytest.mark.parametrize("seed", range(4))
def test_drawn_events(kind, seed):
    event = event_problems.drawn(kind, seed)
    result = probability(event.margin, event.distribution, rel_tol=0.05, seed=seed)
    assert result.converged and abs(result.estimate - event.exact()) <= result.error


def test_a_replicate_that_meets_an_unexplained_point_warns():
    with pytest.warns(CubatureWarning, match="far above what the modes.*resolution"):
        expect(needle(0.8)[0], PRIOR, log=True, rel_tol=1e-2, resolution=0.05, n_init=2**14, seed=1)


def test_the_result_states_it_and_a_resume_may_refine_it(path):
    f, exact = needle(1)
    options = {"log": True, "rel_tol": 1e-2, "seed": 0, "checkpoint": path}
    assert "resolution    0.001" in str(expect(f, PRIOR, **options))
    finer = expect(f, PRIOR, resolution=5e-5, **options)
    assert finer.resolution == 5e-5 and abs(finer.estimate - exact) <= finer.error


def test_a_small_budget_coarsens_it():
    options = {"rel_tol": 0.1, "n_limit": 20_000, "seed": 1}
    assert probability(lambda x: 3 - x[:, 0], stats.norm(), **options).resolution > 1e-3
    with pytest.warns(CubatureWarning, match="did not reach resolution = 1e-05"):
        probability(lambda x: 3 - x[:, 0], stats.norm(), resolution=1e-5, **options)


def test_without_a_search_it_sets_the_first_level():
    result = integrate(lambda x: x[:, 0], 0, 1, resolution=1e-4, seed=1)
    assert result.resolution == 1e-4 and 13 * result.history[0].n >= np.log(100) / 1e-4
    with pytest.raises(ValueError, match="resolution"):
        integrate(lambda x: x[:, 0], 0, 1, resolution=2)


@pytest.mark.parametrize("kind", [int, float])
@pytest.mark.parametrize("adapt", ["auto", False])
def test_a_margin_of_zeros_and_ones_is_queried(kind, adapt):
    with pytest.warns(CubatureWarning, match="only 0 and 1.*== 1.*== 0"):
        probability(lambda x: (x[:, 0] > 2).astype(kind), stats.norm(), adapt=adapt, seed=1)


def test_a_likelihood_that_is_zero_nearly_everywhere_ends_soon():
    def f(x):
        return np.where(abs(x - 17).max(1) < 0.1, 0.0, -np.inf)

    with pytest.warns(CubatureWarning, match="points.*resolution"):
        result = expect(f, [stats.uniform(-100, 200)] * 3, log=True, seed=1)
    assert result.error == np.inf and result.n_total < 2**22


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::qmcpy.util.CubatureWarning")
def test_an_estimate_that_is_known_to_be_wrong_has_no_finite_error(seed):
    def ring(x):
        return stats.norm.logpdf(np.hypot(*x.T), 1e-11, 1e-12)

    result = expect(ring, [stats.uniform(-1, 2)] * 2, log=True, rel_tol=1e-2, seed=seed)
    assert abs(result.estimate - np.log(np.pi * 1e-11 / 2)) <= result.error


def test_mass_beyond_the_last_double_is_in_the_bound():
    def run(b):
        options = {"log": True, "rel_tol": 1e-2, "seed": 1}
        return expect(lambda x: stats.beta.logpdf(x[:, 0], 2, b), stats.uniform(), **options)

    assert abs((result := run(0.2)).estimate) <= result.error and result.converged
    with pytest.warns(CubatureWarning, match="nearer to it than floats"):
        result = run(0.08)
    assert abs(result.estimate) <= result.error
