"""A few hundred evaluations: a least-squares surrogate, and replicates of 16 points."""

import pickle

import numpy as np
import pytest
from qmcpy.util import MaxSamplesWarning
from scipy import stats

from benchmarks.small_budgets import KINDS, drawn
from benchmarks.study_problems import INDICES
from qmcpy_median import expect, integrate

from ..support import FALSE_ALARM, Recorder

BOREHOLE = INDICES["borehole_8"]


@pytest.mark.parametrize("n_limit", [300, 500, 2000])
def test_the_budget_is_spent_in_a_few_calls_without_a_warning(n_limit):
    result = expect(f := Recorder(BOREHOLE[0]), BOREHOLE[1], rel_tol=0, n_limit=n_limit, seed=1)
    assert len(f.calls) <= 8 and len(f.points) == result.n_total == n_limit
    assert abs(result.estimate - 73.68987) <= result.error < 28.6 * 2.58 / n_limit**0.5


def test_a_loose_tolerance_saves_the_rest_and_a_tight_one_warns():
    assert expect(*BOREHOLE, rel_tol=0.02, n_limit=2000, seed=1).n_total < 1000
    with pytest.warns(MaxSamplesWarning):
        expect(*BOREHOLE, rel_tol=1e-6, n_limit=500, seed=1)


def test_a_budget_that_is_raised_fits_again_on_all_its_points(path):
    f, errors = Recorder(BOREHOLE[0]), []
    for n_limit in 500, 1000, 2000:
        errors.append(
            expect(f, BOREHOLE[1], rel_tol=0, n_limit=n_limit, seed=1, checkpoint=path).error
        )
    assert len(f.points) < 2000 + 2 * 150 and errors[2] < errors[0] / 3


@pytest.mark.parametrize("n", [16, 32, 64])
def test_on_a_smooth_function_the_guards_add_little_on_every_seed(n):
    for seed in range(10):
        options = {"rel_tol": 0, "n_limit": 13 * n, "adapt": False, "seed": seed}
        last = expect(lambda x: x.sum(1), [stats.norm(10)] * 3, **options).history[-1]
        assert last.error_bound <= 3 * abs(last.replicate_estimates - last.median).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("adapt", ["auto", False])
@pytest.mark.filterwarnings("ignore")
def test_steps_and_poles_still_get_an_honest_bound(kind, adapt):
    missed = shifted = 0
    for seed, model in enumerate([drawn(kind, 1)] * 8):
        result = expect(model.f, model.inputs, rel_tol=0, n_limit=400, adapt=adapt, seed=seed)
        missed += abs(result.estimate - model.means.prod()) > result.error
        shifted += abs(2 * result.estimate - model.means.prod()) > result.error
    assert missed <= stats.binom.isf(FALSE_ALARM, 8, 0.01) < shifted


def test_the_plan_offers_its_surrogate():
    inputs = {"a": stats.lognorm(0.3), "k": stats.poisson(2), "c": 2.0}

    def f(x):
        return np.c_[np.sqrt(x["a"] + x["k"]), x["c"] * x["k"]]

    plan = expect(f, inputs, rel_tol=0, n_limit=800, seed=1).plan
    x = {
        "a": inputs["a"].rvs(500, random_state=1),
        "k": inputs["k"].rvs(500, random_state=2),
        "c": np.full(500, 2.0),
    }
    errors = np.sqrt(((plan.surrogate(x) - f(x)) ** 2).mean(0))
    assert (
        errors.max() < 0.01
        and (np.median(abs(plan.surrogate(x) - f(x)), 0) < 3 * plan.surrogate.error + 1e-12).all()
    )
    assert pickle.loads(pickle.dumps(plan)) == plan


@pytest.mark.parametrize(
    "options", [{"rel_tol": 0, "n_limit": 500}, {"rel_tol": 1e-9, "adapt": True}]
)
def test_between_limits_it_is_in_fs_own_units(options):
    surrogate = integrate(
        lambda x: np.exp(x.sum(1)), [0, 3], [2, 1], seed=1, **options
    ).plan.surrogate
    assert surrogate([[1, 2]]) == pytest.approx([np.exp(3)], rel=1e-4)
    assert np.isnan(surrogate([[5, 2]])).all()
