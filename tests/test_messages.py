"""Warnings say what is true, point at the caller, and offer only what the caller can do."""

import inspect
import re
import warnings
from fractions import Fraction
from math import factorial

import numpy as np
import pytest
import qmcpy as qp
from scipy import stats

from qmcpy_median import CubQMCMedian, ScrambledSobol, convergence, expect, integrate

from .support import on_cube, smooth

ENTRY_POINTS = [CubQMCMedian, integrate, expect]
ARGUMENTS = {entry: set(inspect.signature(entry).parameters) for entry in ENTRY_POINTS}
every_entry = pytest.mark.parametrize("entry", ENTRY_POINTS, ids=lambda entry: entry.__name__)


def run(entry, f, d=1, **options):
    """Integrate f over the unit cube, and give the result or the error, and the warnings."""
    options = {"abs_tol": 0, "rel_tol": 1e-4, "n_limit": 2**18} | options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if entry is CubQMCMedian:
                result = CubQMCMedian(on_cube(f, d), **options).integrate()[1]
            elif entry is integrate:
                result = integrate(f, [0] * d, [1] * d, seed=7, **options)
            else:
                result = expect(f, [stats.uniform()] * d, seed=7, **options)
        except (TypeError, ValueError) as error:
            result = error
    return result, caught


def said(entry, f, d=1, **options):
    result, caught = run(entry, f, d, **options)
    errors = [result] * isinstance(result, Exception)
    return " ".join(map(str, [*errors, *(warning.message for warning in caught)]))


def remedies(message):
    """The words of a message that name an argument: of ours, or that look like one."""
    known = set().union(*ARGUMENTS.values()) - {"a", "b", "f", "integrand", "points", "net"}
    message = re.sub(r"\w+\.\w+(\(.*?\))?|otypes=\S*", "", message)  # NumPy's names.
    found = {word for word in re.findall(r"\w+", message) if word in known or "_" in word}
    return found | {*re.findall(r"(\w+)=", message), *re.findall(r"\bas (points)", message)}


def power(p):
    return lambda x: x[:, 0] ** -p


def far_peak(x):
    return np.exp(50 - (stats.norm.ppf(x[:, 0]) - 10) ** 2 / 2 + stats.norm.ppf(x[:, 0]) ** 2 / 2)


def subnormal(x):
    return x[:, 0] ** 462 * (1 - x[:, 0]) ** 606


def wave(x):
    return np.sin(2 * np.pi * x.sum(1))


ramp = np.vectorize(lambda t: 0 if t < 0.9 else t)
PLAIN = {"adapt": False}
# The words that identify a message, and the call that earns it.
MESSAGES = {
    "Raise n_limit (now": (smooth, {"d": 3, "rel_tol": 1e-9} | PLAIN),
    "may be zero": (wave, {"d": 3} | PLAIN),
    "subtract a large constant": (lambda x: 1e8 + x[:, 0], {"rel_tol": 1e-20}),
    "subnormal": (subnormal, {}),
    "was constant": (lambda x: 0 * x[:, 0], {"abs_tol": 0.1}),
    "If it is not constant": (lambda x: 0 * x[:, 0] + 1, {"abs_tol": 0.1, "adapt": True}),
    "seems to diverge": (power(1.5), PLAIN),
    "may exceed its bound": (power(0.8), PLAIN),
    "is unresolved": (far_peak, {"abs_tol": 1e30, "n_limit": 2**21} | PLAIN),
    "other points": (lambda x: x[:, 0] * x.mean(), {"abs_tol": 1}),
    "np.vectorize": (lambda x: ramp(x[:, 0]), {"n_limit": 4000}),
    "is below the": (smooth, {"n_init": 256, "n_limit": 1000}),
    "power of two": (smooth, {"n_init": 100}),
    "both 0": (smooth, {"rel_tol": 0, "n_limit": 2**30}),
    "masked": (lambda x: np.ma.log(x[:, 0] - 0.5), {}),
    "Make it finite": (lambda x: np.where(x[:, 0] < 0.5, np.inf, 0), {}),
    "must return an array": (lambda x: 1.0, {}),
}


@every_entry
@pytest.mark.parametrize("words", MESSAGES)
def test_every_remedy_is_an_argument_of_the_function_called(entry, words):
    f, options = MESSAGES[words]
    result, caught = run(entry, f, **options)
    assert [warning.filename for warning in caught] == [__file__] * len(caught)
    message = " ".join([str(result) * isinstance(result, Exception), *map(str, caught)])
    assert words in message
    texts = [result] if isinstance(result, Exception) else [w.message for w in caught]
    # The shape of a QMCPy integrand's outputs is an argument of that integrand.
    allowed = ARGUMENTS[entry] | ({"dimension_indv"} if entry is CubQMCMedian else set())
    assert remedies(" ".join(map(str, texts))) <= allowed


def test_that_check_sees_a_foreign_remedy():
    for advice in ["Pass vectorized=False.", "Give the place as points.", "Raise max_iter."]:
        assert remedies(advice) - ARGUMENTS[CubQMCMedian]
    assert remedies("Change error_fun.") - ARGUMENTS[integrate]


def test_warnings_point_at_the_line_of_the_call():
    def lines(call):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call()
        assert {(w.filename, w.lineno) for w in caught} == {
            (__file__, call.__code__.co_firstlineno)
        }

    few = on_cube(smooth, sampler=ScrambledSobol(1, 4))
    lines(lambda: integrate(smooth, 0, 1, n_limit=210))
    lines(lambda: expect(smooth, stats.norm(), n_limit=210))
    lines(lambda: CubQMCMedian(few, 1e-9, n_limit=300, inflate=2).integrate())
    lines(lambda: convergence(few, m_max=3))


@every_entry
@pytest.mark.parametrize(
    "f",
    [
        power(1.5),
        power(0.9),
        lambda x: x[:, 0] ** -1.5 - 3,
        lambda x: 1 / (x[:, 0] - 0.3),
        lambda x: np.exp(-(((x[:, 0] - 0.3) / 1e-3) ** 2)),
        lambda x: -1.0 * (x[:, 0] < 1e-3),
        lambda x: (x[:, 0] < 1e-3) + 1e-9j * wave(x),
    ],
)
@pytest.mark.parametrize("n_limit", [2**12, 2**16])
def test_only_an_integral_that_cancels_may_be_zero(entry, f, n_limit):
    message = said(entry, f, n_limit=n_limit, adapt=False)  # Or x^-0.9 would converge.
    assert "Stopped after" in message
    assert "may be zero" not in message


@every_entry
@pytest.mark.parametrize("adapt", [False, True])
def test_setting_abs_tol_does_end_a_zero_integral(entry, adapt):
    assert "set abs_tol" in said(entry, wave, 3, adapt=adapt, n_limit=2**16)
    assert said(entry, wave, 3, adapt=adapt, abs_tol=1e-2) == ""


def test_under_both_tolerances_abs_tol_is_no_remedy():
    message = said(CubQMCMedian, wave, 3, abs_tol=1e-2, error_fun="BOTH")
    assert "error_fun='EITHER'" in message
    assert "set abs_tol" not in message


@pytest.mark.parametrize(
    ("combine", "zero"),
    [
        (lambda low, high: (low[0] - high[1], high[0] - low[1]), True),
        (lambda low, high: (low.sum(), high.sum()), False),
    ],
)
def test_a_combination_of_positive_integrals_may_be_zero_or_not(combine, zero):
    integrand = on_cube(lambda x: 1.0 * (x.T < 1e-3), 2, 2)
    integrand.d_comb, integrand.bound_fun = (), combine
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _, data = CubQMCMedian(integrand, 0, 1e-3, n_limit=2**14).integrate()
    assert data.comb_bound_low <= 0 <= data.comb_bound_high
    assert ("may be zero" in str(caught[0].message)) == zero


def diverges_near(message):
    return np.array(re.search(r"diverge near the point \[(.*?)\]", message)[1].split(","), float)


@every_entry
@pytest.mark.parametrize("place", [0, 1, 0.3])
@pytest.mark.parametrize("factor", [1, -1, 1j])
def test_a_divergent_integral_is_located(entry, place, factor):
    message = said(entry, lambda x: x[:, 0] + factor * abs(x[:, 1] - place) ** -1.5, 2, **PLAIN)
    assert diverges_near(message)[1] == pytest.approx(place, abs=1e-3)
    assert "Raise n_limit" not in message
    assert "tolerance of 0. " not in message


def test_divergence_at_infinity():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        integrate(lambda x: x[:, 0] ** -0.5, 1, np.inf, n_limit=2**18, seed=7)
    assert diverges_near(str(caught[-1].message)) > 1e3


@every_entry
def test_an_integrable_singularity_is_not_said_to_diverge(entry):
    assert "diverge" not in said(entry, power(0.8))


@every_entry
def test_the_n_init_that_is_offered_sees_more(entry):
    def rare(x):
        return x[:, 0] < 1e-9

    first, caught = run(entry, rare, abs_tol=1e-3)
    n = int(re.search(r"n_init above ([\d,]+)", str(caught[0].message))[1].replace(",", ""))
    spent = [run(entry, rare, abs_tol=1e-3, n_init=k)[0].n_total for k in (n, 2 * n)]
    assert spent[0] <= first.n_total < spent[1] / 1.5
    assert "n_init" not in said(entry, rare, abs_tol=1e-9, n_limit=4000)


def test_no_tolerance_is_offered_against_an_infinite_bound():
    message = said(CubQMCMedian, far_peak, n_limit=2**12)
    assert "the error bound is inf" in message
    assert "abs_tol" not in message


@every_entry
def test_subnormal_values_count_as_rounding(entry):
    exact = Fraction(factorial(462) * factorial(606), factorial(1069))
    result, caught = run(entry, subnormal)
    last = result.history[-1]
    assert result.status == "rounding"
    assert abs(Fraction(last.median) - exact) <= Fraction(last.error_bound)
    assert "rescale" in str(caught[0].message)

    def rescaled(x):
        return (2 * x[:, 0]) ** 462 * (2 - 2 * x[:, 0]) ** 606

    result, caught = run(entry, rescaled)
    assert (result.status, caught) == ("converged", [])
    assert result.history[-1].median == pytest.approx(float(exact * 2**1068), rel=1e-4)


def test_mass_beyond_the_reach_of_doubles():
    options = {"rel_tol": 1e-3, "n_limit": 2**21, "seed": 7}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        integrate(lambda x: (1 - x[:, 0]) ** -0.9, 0, 1, points=[1], **options)
    assert "move the singularity to 0" in " ".join(str(warning.message) for warning in caught)
    moved = integrate(lambda x: x[:, 0] ** -0.9, 0, 1, points=[0], **options)
    assert moved.estimate == pytest.approx(10, rel=1e-3)


def test_the_advice_is_for_the_output_that_it_names():
    integrand = on_cube(lambda x: [1e-320 * x[:, 0], 1e8 + x[:, 0]], 1, 2)
    with pytest.warns(qp.util.CubatureWarning, match=r"output \[1\].*subtract a large constant"):
        CubQMCMedian(integrand, abs_tol=1e-12).integrate()
