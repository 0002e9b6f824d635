"""`CubMLQMCMedian` in scripts that were written for `CubMLQMC` and `CubMLQMCCont`."""

import copy
import pickle

import numpy as np
import pytest
import qmcpy as qp
from qmcpy.util import CubatureWarning, MaxLevelsWarning, ParameterError, ParameterWarning
from scipy.stats import norm

from qmcpy_median import CubMLQMCMedian, CubQMCMedian, ScrambledNet, ScrambledSobol

from .support import LIMIT, Growth, assert_same_result, option


def test_a_script_for_qmcpys_rule_finds_all_its_fields():
    def script(rule):
        fo = qp.FinancialOption(qp.DigitalNetB2(seed=7, replications=32))
        return rule(fo, abs_tol=0.05, n_limit=1e9).integrate()

    (theirs, old), (ours, data) = script(qp.CubMLQMC), script(CubMLQMCMedian)
    assert ours == pytest.approx(theirs, abs=0.05) and data.replications == 32
    caches = {"level_rep_sums", "level_n_increments"}  # QMCPy's own, for its resume.
    for name in {name for name in vars(old) if name[0] != "_"} - caches:
        assert np.ndim(getattr(data, name)) == np.ndim(getattr(old, name)), name
    assert data.mean_level_reps.shape == (data.levels, 32)
    assert data.mean_level[:3] == pytest.approx(old.mean_level[:3], abs=0.01)
    assert data.comb_bound_high - ours == pytest.approx(data.sampling_error + data.bias_estimate)
    assert data.rmse_tol == pytest.approx(old.rmse_tol)
    assert [one.level for one in data.level_integrands] == list(range(data.levels))
    assert "bias_estimate" in repr(data) and "CubMLQMCMedian" in repr(data)


@pytest.mark.parametrize("rule", ["TRAPEZOIDAL", "RIGHT"])
def test_the_interval_holds_the_continuous_limit(rule):
    _, data = CubMLQMCMedian(option(asian_mean_quadrature_rule=rule)).integrate()
    assert data.status == "converged" and data.error_bound <= 0.05
    assert data.comb_bound_low < LIMIT < data.comb_bound_high


@pytest.mark.parametrize("kind", [qp.DigitalNetB2, qp.Lattice, qp.Halton, qp.IIDStdUniform])
def test_qmcpys_samplers_serve_and_are_left_unchanged(kind):
    integrand = Growth(kind(1, seed=7))
    before = copy.deepcopy(integrand.discrete_distrib._base_seed.state)
    solution, data = CubMLQMCMedian(integrand, 0.1).integrate()
    assert abs(solution - (np.e - 1)) <= data.error_bound <= 0.1
    assert integrand.discrete_distrib._base_seed.state == before
    assert integrand.discrete_distrib.no_replications


def test_a_second_call_repeats_the_first_also_under_a_measure():
    criterion = CubMLQMCMedian(Growth(qp.Uniform(qp.DigitalNetB2(1, seed=7))), 0.1)
    assert_same_result(criterion.integrate()[1], criterion.integrate()[1])


def test_a_sampler_with_too_few_replications_gets_more():
    with pytest.warns(ParameterWarning, match="4 replications"):
        criterion = CubMLQMCMedian(option(qp.DigitalNetB2(seed=7, replications=4)), 0.2)
    assert criterion.integrate()[1].mean_level_reps.shape[1] == 13


def test_rmse_tol_is_converted_as_qmcpy_does_it():
    theirs = qp.CubMLQMC(option(qp.DigitalNetB2(replications=8)), abs_tol=0.03, alpha=0.05)
    ours = CubMLQMCMedian(option(), rmse_tol=theirs.rmse_tol, alpha=0.05)
    assert (ours.abs_tol, ours.rmse_tol) == pytest.approx((0.03, theirs.rmse_tol))
    ours.set_tolerance(abs_tol=1, rmse_tol=0.1)
    assert ours.abs_tol == pytest.approx(0.1 * norm.ppf(0.975))
    ours.target_rmse_tol = theirs.rmse_tol
    assert ours.abs_tol == pytest.approx(0.03)


def test_the_arguments_of_the_continuation_rule_are_taken_by_name_or_position():
    with pytest.warns(ParameterWarning, match="no effect here: n_tols, inflate"):
        CubMLQMCMedian(option(), n_tols=5, inflate=1.5)
    with pytest.warns(ParameterWarning, match="inflate, n_tols, theta_init"):
        one = CubMLQMCMedian(option(), 0.1, None, 256, 1e8, 1.5, 0.02, 4, 6, 10, 0.5)
    other = CubMLQMCMedian(option(), 0.1, None, 256, 1e8, 0.02, 4, 6)
    assert repr(one) == repr(other) and other.integrate()[1].levels >= 5


def test_a_resume_repeats_no_evaluation_and_leaves_its_data_unchanged():
    criterion = CubMLQMCMedian(option(), 0.1)
    _, first = criterion.integrate()
    stored = pickle.dumps(first)
    criterion.set_tolerance(abs_tol=0.02)
    solution, tighter = criterion.integrate(resume=first)
    assert abs(solution - LIMIT) <= tighter.error_bound <= 0.02
    assert tighter.resumed and tighter.n_resume_from == first.n_total < tighter.n_total
    assert_same_result(criterion.integrate(resume=pickle.loads(stored))[1], tighter)
    assert first._record.spent == first.n_total and tighter._record.spent == tighter.n_total
    assert "RESUME" in criterion.format_iteration_log()
    criterion.set_tolerance(abs_tol=0.1)
    looser = criterion.integrate(resume=tighter)[1]
    assert (looser.solution, looser.n_total) == (solution, tighter.n_total)


def test_a_resume_of_another_problem_is_refused():
    _, data = CubMLQMCMedian(option(), 0.2).integrate()
    for other, words in [
        (option(strike_price=36), "strike_price"),
        (option(ScrambledSobol(seed=8)), "seed is 7, not 8"),
        (option(asian_mean_quadrature_rule="RIGHT"), "integrand has changed"),
    ]:
        with pytest.raises(ParameterError, match=words):
            CubMLQMCMedian(other).integrate(resume=data)
    with pytest.raises(ParameterError, match="resume must be"):
        CubMLQMCMedian(option()).integrate(resume="data")


def test_a_european_option_needs_no_finer_levels():
    european = qp.FinancialOption(ScrambledSobol(seed=7), option="EUROPEAN")
    solution, data = CubMLQMCMedian(european).integrate()
    assert (data.status, data.levels) == ("converged", 3)
    assert abs(solution - european.get_exact_value()) <= data.error_bound


def test_levels_max_with_too_much_bias_warns_and_can_be_raised():
    criterion = CubMLQMCMedian(Growth(ScrambledSobol(seed=7)), 0.01, levels_max=3)
    with pytest.warns(MaxLevelsWarning, match="level 3"):
        _, data = criterion.integrate()
    assert (data.status, data.levels, data.comb_flags) == ("bias", 4, False)
    criterion.levels_max = 10
    assert criterion.integrate(resume=data)[1].status == "converged"


def test_the_integrands_own_finest_level_is_respected():
    integrand = Growth(ScrambledSobol(seed=7))
    integrand.max_level = 2
    with pytest.warns(MaxLevelsWarning, match="level 2"):
        CubMLQMCMedian(integrand, 0.01).integrate()


@pytest.mark.parametrize("adapt", [False, True])
def test_a_coarse_value_that_is_not_the_fine_one_before_gets_a_warning(adapt):
    with pytest.warns(CubatureWarning, match="coarse value at level 2 .* fine value at level 1"):
        CubMLQMCMedian(Growth(ScrambledSobol(seed=7), offset=0.01), 0.02, adapt=adapt).integrate()


def test_a_dimension_beyond_the_samplers_names_the_level():
    matrices = ScrambledSobol(8, randomize=False).gen_mats[0]
    with pytest.raises(ParameterError, match="Level 3 has 16 dimensions"):
        CubMLQMCMedian(option(ScrambledNet(matrices, 1, seed=7)), 0.01).integrate()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"abs_tol": -1}, "abs_tol"),
        ({"rmse_tol": 0}, "rmse_tol"),
        ({"n_limit": 10.5}, "n_limit"),
        ({"alpha": 2}, "alpha"),
        ({"levels_min": 5, "levels_max": 4}, "levels_max"),
        ({"bias_rate": -1}, "bias_rate"),
        ({"integrand": qp.Keister(ScrambledSobol(2))}, "use CubQMCMedian"),
        ({"integrand": option(qp.DigitalNetB2(randomize=False))}, "randomize"),
    ],
)
def test_a_bad_argument_fails_in_the_constructor(options, words):
    with pytest.raises(ParameterError, match=words):
        CubMLQMCMedian(**{"integrand": option()} | options)


def test_the_single_level_rule_names_this_one():
    for integrand in option(), Growth(ScrambledSobol()):
        with pytest.warns(ParameterWarning, match="use CubMLQMCMedian"):
            CubQMCMedian(integrand, abs_tol=3e-3)
    for keywords in {"rmse_tol": 0.1}, {"levels_max": 5}:
        with pytest.raises(TypeError, match="use CubMLQMCMedian"):
            CubQMCMedian(option(), **keywords)
    CubQMCMedian(option(ScrambledSobol(12)))
