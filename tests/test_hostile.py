"""Inputs that trouble other integrators."""

import warnings

import numpy as np
import pytest
import qmcpy as qp
from qmcpy.util import CubatureWarning, MaxSamplesWarning

from qmcpy_median import CubQMCMedian, HeavyTailWarning, ScrambledSobol

from .support import smooth, solve


@pytest.mark.parametrize("place", [1 / 3, 0.5, 0.5 + 3e-6, 0.25 - 1e-4, 0.999])
@pytest.mark.parametrize("slope", [0, 1])
def test_a_step(place, slope):
    solution, data = solve(lambda x: (x[..., 0] < place) + slope * x[..., 1], 2, abs_tol=1e-6)
    assert abs(solution - place - slope / 2) <= 1e-6
    assert 1e-8 < data.error_bound <= 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_event_is_found_or_warned_of(seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution, data = solve(lambda x: x[..., 0] < 1e-6, abs_tol=3e-7, seed=seed)
    assert data.error_bound > 0
    assert abs(solution - 1e-6) <= 3e-7 or "rare event" in str(caught[0].message)


@pytest.mark.parametrize("replications", [25, 100])
def test_spare_replicates_do_not_trim_a_rare_event_away(replications):
    sampler = ScrambledSobol(1, replications, seed=7)
    solution, _ = solve(lambda x: x[..., 0] < 3e-6, sampler=sampler, abs_tol=2e-6, n_init=2**16)
    assert abs(solution - 3e-6) <= 2e-6


@pytest.mark.parametrize("value", [5, 0.1, 0, -1e307, 2 + 3j])
@pytest.mark.parametrize("abs_tol", [1e-2, 1e-30])
def test_a_constant(value, abs_tol):
    with pytest.warns(CubatureWarning, match="constant"):
        solution, data = solve(lambda x: np.full(len(x), value), abs_tol=abs_tol)
    assert (solution, data.status, data.comb_flags) == (value, "constant", True)
    assert data.n_total < (4000 if abs_tol == 1e-2 else 2**21)


def test_a_constant_output_leaves_the_others_alone():
    alone, _ = solve(smooth, 2, abs_tol=1e-5)
    solution, data = solve(lambda x: [np.full(len(x), 5), smooth(x)], 2, 2, abs_tol=1e-5)
    assert (solution.tolist(), data.status) == ([5, alone], "converged")
    with pytest.warns(CubatureWarning, match=r"constant in output \[0\]"):
        solution, data = solve(lambda x: [np.zeros(len(x)), smooth(x)], 2, 2, abs_tol=1e-5)
    assert (solution.tolist(), data.status) == ([0, alone], "constant")


@pytest.mark.parametrize("d", [1, 5])
def test_a_zero_integral_with_only_rel_tol(d):
    with pytest.warns((CubatureWarning, MaxSamplesWarning), match="set abs_tol"):
        _, data = solve(
            lambda x: np.sin(2 * np.pi * x.sum(-1)), d, abs_tol=0, rel_tol=1e-3, n_limit=2**23
        )
    assert not data.comb_flags


@pytest.mark.parametrize(
    ("g", "d", "abs_tol", "exact"),
    [(lambda x: 1e8 + x[..., 0], 1, 1e-12, 1e8 + 0.5), (smooth, 6, 1e-20, 1)],
)
def test_a_tolerance_below_rounding(g, d, abs_tol, exact):
    with pytest.warns(CubatureWarning, match="rounding"):
        solution, data = solve(g, d, abs_tol=abs_tol)
    assert (data.status, data.comb_flags) == ("rounding", False)
    assert abs(solution - exact) <= data.error_bound
    assert data.n_total < 2**21


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_extreme_scales(scale):
    solution, _ = solve(lambda x: scale * smooth(x), 2, abs_tol=0, rel_tol=1e-5)
    assert solution == pytest.approx(scale, rel=1e-5, abs=0)


def test_complex_values():
    solution, data = solve(lambda x: np.exp(1j * x.sum(-1)), 2, abs_tol=1e-6)
    assert abs(solution - ((np.exp(1j) - 1) / 1j) ** 2) <= data.error_bound <= 1e-6
    assert data.error_bound == pytest.approx(abs(data.comb_bound_diff) / 2)
    assert (
        solve(lambda x: 1j * smooth(x), 2, abs_tol=1e-6)[0]
        == 1j * solve(smooth, 2, abs_tol=1e-6)[0]
    )


@pytest.mark.parametrize("power", [0.75, 0.9, 1.0])
def test_a_heavy_tail_is_named(power):
    with pytest.warns(MaxSamplesWarning), pytest.warns(HeavyTailWarning, match="heavy tail"):
        solve(lambda x: x[..., 0] ** -power, abs_tol=1e-3, n_limit=2**22)


def test_a_narrow_peak_is_not_taken_for_zero():
    def g(x):
        return np.exp(-((x - 0.3) ** 2).sum(-1) / 2e-4) / (2e-4 * np.pi) ** 1.5

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HeavyTailWarning)
        assert solve(g, 3, abs_tol=0.3)[0] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("make", [ScrambledSobol, qp.IIDStdUniform])
def test_the_global_random_stream_is_untouched(make):
    before = np.random.get_state()  # noqa: NPY002
    CubQMCMedian(qp.Keister(make(2)), abs_tol=0.1).integrate()
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
