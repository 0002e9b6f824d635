"""convergence, compare, the paper's experiment and the plots."""

import sys
from functools import partial

import numpy as np
import pandas
import pytest
import qmcpy as qp
from matplotlib.figure import Figure
from scipy import integrate as quadrature
from scipy import stats

from qmcpy_median import (
    CompletelyRandomNet,
    CubQMCMedian,
    ScrambledSobol,
    compare,
    convergence,
    integrate,
)
from qmcpy_median.study import PanProduct, plot_run

from ..support import FALSE_ALARM, Recorder, on_cube, smooth, solve

KEISTER = qp.Keister.get_exact_value(2)


@pytest.mark.parametrize("m_max", [0, 1, 5, 13])
def test_convergence_gives_every_level_from_one_pass(m_max):
    recorder = Recorder(lambda x: np.stack([smooth(x), 1j * x[..., 0]]))
    result = convergence(on_cube(recorder, 2, 2), m_max=m_max, r=3, workers=2)
    assert len(np.unique(recorder.points, axis=0)) == 5 * 2**m_max
    assert len(recorder.points) <= 5 * 2**m_max + 6  # A trial of 4 points, and two batch checks.
    y = recorder.g(ScrambledSobol(2, 5, seed=7)(2**m_max))
    expected = np.array([y[..., : 2**m].mean(-1) for m in result.m])
    np.testing.assert_allclose(result.replicates, expected, rtol=1e-13)
    np.testing.assert_allclose(result.median, np.median(expected, -1), rtol=1e-13)
    np.testing.assert_allclose(result.mean, expected.mean(-1), rtol=1e-13)


def test_convergence_combines_outputs():
    integrand = qp.SensitivityIndices(on_cube(lambda x: x @ [1.0, 2.0], 2))
    np.testing.assert_allclose(
        convergence(integrand, m_max=10).median[-1], [[0.2, 0.8]] * 2, atol=1e-2
    )


@pytest.mark.parametrize("alpha", [0, 1])
def test_the_test_function_is_normalized(alpha):
    c = quadrature.quad(lambda x: (x + 1 + alpha) ** 2 * np.exp(2 * x), 0, 1)[0] ** -0.5
    x = ScrambledSobol(3, seed=1)(4)
    expected = np.prod(1 + c / np.array([1, 8, 27]) * (x * np.exp(x) - 1), -1)
    np.testing.assert_allclose(PanProduct(ScrambledSobol(3), 3, alpha).f(x), expected)


def experiment(make, s, gamma):
    """For 12 seeds: the median's slope, and the mean log errors of the median and of the mean."""
    runs = [convergence(PanProduct(make(s, seed=seed), gamma), m_max=12) for seed in range(12)]
    sizes = [
        [np.log2(run.errors(1, estimator=e)[6:]).mean() for run in runs] for e in ("median", "mean")
    ]
    return np.array([[run.rate(1) for run in runs], *sizes])


def could_be_within(sample, low, high):
    margin = stats.t.isf(FALSE_ALARM, len(sample) - 1) * stats.sem(sample)
    return low - margin <= sample.mean() <= high + margin


@pytest.mark.parametrize(("gamma", "slope"), [(2, -1.5), (3, -2.0)])
def test_the_papers_findings_on_a_small_grid(gamma, slope):
    few, many = experiment(ScrambledSobol, 10, gamma), experiment(ScrambledSobol, 100, gamma)
    assert could_be_within(few[0], slope - 0.15, slope + 0.15)
    assert could_be_within(many[0], slope - 0.15, slope + 0.15)
    assert could_be_within(many[1] - few[1], -1, 1)
    assert many[1].mean() < many[2].mean()
    assert not could_be_within(experiment(CompletelyRandomNet, 100, gamma)[1] - many[1], -99, 0)


def test_the_findings_fail_where_they_should():
    assert not could_be_within(experiment(qp.IIDStdUniform, 10, 2)[0], -1.65, -1.35)
    growth = experiment(ScrambledSobol, 100, 0.5)[1] - experiment(ScrambledSobol, 10, 0.5)[1]
    assert not could_be_within(growth, -1, 1)


def test_a_rate_without_the_exact_value():
    result = convergence(on_cube(smooth, sampler=qp.IIDStdUniform(1, seed=7)), m_max=14, r=50)
    assert result.rate() == pytest.approx(-0.5, abs=0.1)
    assert result.errors()[-1] / result.errors(estimator="mean")[-1] == pytest.approx(1.25, abs=0.4)


def test_compare_with_its_defaults():
    result = compare(qp.Keister, 2, abs_tol=[0.1, 0.02], seeds=3)
    table = pandas.DataFrame(result.records)
    assert len(table) == 18
    assert (table["runs"] == 3).all()
    assert abs(result.exact - KEISTER) <= result.reference_error <= 2e-4
    assert "computed reference" in str(result)
    direct = [
        qp.CubQMCNetG(qp.Keister(qp.DigitalNetB2(2, seed=s)), 0.02).integrate() for s in range(3)
    ]
    row = table[table["rule"] == "CubQMCNetG"].iloc[1]
    assert row["error"] == np.median([abs(solution - result.exact) for solution, _ in direct])
    assert row["evaluations"] == np.median([data.n_total for _, data in direct])


def test_compare_reports_misses_limits_and_failures():
    def broken(integrand, abs_tol):
        raise RuntimeError("no <luck>")

    rules = {
        "<b>broken</b>": broken,
        "short": partial(qp.CubMCCLT, n_limit=2**12),
        "ours": (partial(CubQMCMedian, alpha=0.1), qp.Lattice),
    }
    result = compare(qp.Keister, 2, abs_tol=1e-3, exact=KEISTER + 1, seeds=[5, 6], rules=rules)
    failed, short, ours = result.records
    assert (failed["runs"], failed["failures"], failed["failure"]) == (
        0,
        2,
        "RuntimeError: no <luck>",
    )
    assert (short["hit_limit"], short["miss_rate"], short["silent_miss_rate"]) == (2, 1, 0)
    assert (ours["silent_miss_rate"], ours["miss_low"]) == (1, pytest.approx(0.025**0.5))
    assert "reference" not in str(result)
    page = result._repr_html_()
    assert "&lt;b&gt;broken" in page
    assert "<b>" not in page
    assert "<luck>" not in page
    assert len(result.plot(ax=Figure().subplots()).lines) == 2


@pytest.mark.parametrize(
    "change",
    [
        {"abs_tol": -1},
        {"abs_tol": []},
        {"seeds": 0},
        {"rules": [3]},
        {"exact": [1, 2]},
        {"n_limit": 10**5},
    ],
)
def test_compare_names_a_bad_argument(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        compare(qp.Keister, 2, **{"abs_tol": 0.1} | change)


def test_plots_draw_the_numbers_on_the_given_axes():
    ax = Figure().subplots()
    solution, data = solve(smooth, 3, abs_tol=1e-3)
    assert plot_run(data, ax=ax) is ax
    dots, median, *_ = ax.lines
    assert len(dots.get_xdata()) == 13 * len(data.history)
    np.testing.assert_array_equal(median.get_ydata(), [v.median - solution for v in data.history])
    assert plot_run(integrate(lambda x: x**2, [0, 0], [1, 1], seed=7), output=1).lines
    with pytest.raises(ValueError, match="output"):
        plot_run(data, output=1)
    result = convergence(on_cube(smooth, 2), m_max=6)
    np.testing.assert_array_equal(result.plot(1).lines[0].get_ydata(), abs(result.median - 1))


def test_a_plot_without_matplotlib_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        plot_run(solve(smooth)[1])
