"""Sobol' indices, against models whose decomposition is known."""

import pickle

import numpy as np
import pytest
from qmcpy.util import CubatureWarning
from scipy import stats

from benchmarks.small_budgets import KINDS, drawn
from qmcpy_median import Transform, sobol_indices
from qmcpy_median.search import decomposition

UNIFORM = stats.uniform()


def assert_right(result, exact):
    assert result.converged and (abs(result.estimate - exact) <= result.error + 1e-7).all()
    assert (result.first_order >= 0).all() and (result.first_order <= result.total_order).all()
    assert (result.total_order <= 1).all()


@pytest.mark.parametrize("kind", KINDS)
def test_drawn_products(kind):
    model = drawn(kind, 2)
    assert_right(
        result := sobol_indices(model.f, model.inputs, abs_tol=0.03, seed=1), model.indices
    )
    assert np.array_equal([result.first_order_error, result.total_order_error], result.error)
    variance = (model.variances + model.means**2).prod() - model.means.prod() ** 2
    assert abs(result.mean - model.means.prod()) <= result.mean_error + 1e-6
    assert abs(result.variance - variance) <= result.variance_error + 1e-5 * variance


def test_a_product_of_many_lognormals_takes_the_product():
    result = sobol_indices(lambda x: x.prod(1), [stats.lognorm(0.4)] * 20, seed=1)
    ratio = np.expm1(0.16)
    assert_right(result, np.array([[ratio], [ratio * np.exp(19 * 0.16)]]) / np.expm1(20 * 0.16))
    assert "and a product" in str(result.plan)


def corner(x):
    return 1.0 * (x[:, 0] + x[:, 1] > 1)


CORNER = np.c_[[1 / 3, 2 / 3], [1 / 3, 2 / 3], np.zeros((2, 4))]


@pytest.mark.parametrize("adapt", ["auto", False])
def test_a_jump_that_no_polynomial_fits_gets_pick_freeze(adapt):
    assert_right(sobol_indices(corner, [UNIFORM] * 6, abs_tol=0.02, adapt=adapt, seed=1), CORNER)


def test_replicates_that_meet_more_residual_than_the_pilots_turn_to_pick_freeze(monkeypatch):
    monkeypatch.setattr(decomposition.ForIndices, "_mixes", lambda self, frozen, *_: frozen.mixes)
    assert_right(sobol_indices(corner, [UNIFORM] * 6, abs_tol=0.02, seed=1), CORNER)


def test_names_groups_discrete_and_constant_inputs_and_several_outputs():
    inputs = {
        "count": stats.poisson(4),
        "pair": stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]),
        "k": 2.0,
    }

    def f(x):
        return np.c_[x["count"] + x["pair"].sum(1), x["k"] * x["pair"][:, 0]]

    result = sobol_indices(f, inputs, seed=1)
    assert_right(result, [[4 / 7, 3 / 7, 0], [0, 1, 0]])
    assert result.names == ("count", "pair", "k") and result.mean == pytest.approx([4, 0], abs=0.01)
    text = str(pickle.loads(pickle.dumps(result))).partition("output [1]")[2]
    assert text.index("pair") < text.index("count")
    assert result.plot(output=1).get_yticklabels()[0].get_text() == "pair"
    grouped = sobol_indices(f, inputs, groups={"all": ["count", "pair"], "fixed": ["k"]}, seed=1)
    assert_right(grouped, [[1, 0], [1, 0]])


def test_dependent_inputs_are_refused_unless_they_share_a_group():
    inputs = Transform(lambda u: np.c_[u[:, 0], u[:, 0] + u[:, 1], u[:, 2]], 3)
    with pytest.raises(ValueError, match=r"x\[0\] depends on x\[1\].*groups"):
        sobol_indices(lambda x: 1 / 0, inputs)
    assert_right(
        sobol_indices(lambda x: x.sum(1), inputs, groups=[[0, 1], [2]], seed=1), [5 / 6, 1 / 6]
    )


@pytest.mark.parametrize("groups", [[], [[]], [[0], [7]], "ab", 3, [[0], [0]], {"a": ["b"]}])
def test_bad_groups_are_refused(groups):
    with pytest.raises(ValueError, match=r"^groups "):
        sobol_indices(lambda x: 1 / 0, [UNIFORM] * 2, groups=groups)


@pytest.mark.parametrize(
    "f", [lambda x: 0 * x[:, 0], lambda x: 3 + 0 * x[:, 0], lambda x: 1e9 + 1e-7 * x[:, 0]]
)
def test_a_function_without_variance_says_so(f):
    with pytest.warns(CubatureWarning, match="no variance to share out"):
        result = sobol_indices(f, [UNIFORM] * 2, seed=1)
    assert not result.converged and not result.estimate.any() and (result.error == 1).all()


def test_a_budget_is_spent_without_a_warning():
    model = drawn("kinks", 3)
    result = sobol_indices(model.f, model.inputs, abs_tol=0, n_limit=1000, seed=1)
    assert result.n_total <= 1000 and (abs(result.estimate - model.indices) <= result.error).all()
    assert result.error.max() < 0.1
