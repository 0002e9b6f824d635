"""Telling a narrow peak from a jump, and a rare event from the flank of a peak."""

import warnings

import numpy as np
import pytest
import qmcpy as qp
from qmcpy.util import MaxSamplesWarning
from scipy import special, stats

from qmcpy_median import CubQMCMedian, HeavyTailWarning, ScrambledSobol, integrate

from ..support import FALSE_ALARM, Recorder, assert_same_run, on_cube, smooth, solve


def peak(x, width=0.003):
    return np.exp(-(((x[..., 0] - 0.37) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_peak_is_not_charged_as_a_jump(seed):
    # As a jump, of the peak's height, it would need 2^22 points a replicate.
    recorder = Recorder(peak)
    solution, data = solve(recorder, seed=seed, abs_tol=1e-5, n_limit=2**23)
    assert abs(solution - 1) <= data.error_bound <= 1e-5
    assert data.n < data.n_total == len(recorder.points) - 1 < 1.1 * data.n  # 1 is the repeat.


def test_a_real_jump_beside_a_peak_is_still_allowed_for():
    # So near to a half that the replicates tie on it.
    solution, data = solve(lambda x: peak(x) + 5 * (x[..., 0] < 0.5 + 2e-8), abs_tol=1e-5)
    assert data.n_total > data.n
    assert abs(solution - 3.5 - 1e-7) <= data.error_bound
    assert data.error_bound >= 0.3 * 5 / data.n_rep


def test_an_inspection_is_the_same_after_a_resume():
    criterion = CubQMCMedian(on_cube(peak), abs_tol=1e-2)
    _, early = criterion.integrate()
    criterion.set_tolerance(1e-5)
    assert_same_run(criterion.integrate(resume=early)[1], solve(peak, abs_tol=1e-5)[1])


@pytest.mark.filterwarnings("ignore:The integrand was constant")
@pytest.mark.parametrize("d", [1, 4])
def test_an_option_far_out_of_the_money(d):
    def call(x):
        return np.maximum(special.ndtri(x).sum(-1) / np.sqrt(d) - 3.5, 0)

    for seed in range(20):
        solution, data = solve(call, d, seed=seed, abs_tol=0.025)
        assert abs(solution - 5.85e-5) <= data.error_bound


@pytest.mark.parametrize(
    "f",
    [
        lambda x: peak(x, 1e-5),
        lambda x: np.maximum(stats.cauchy.pdf(x[..., 0], 0.4, 1e-6) - 1, 0),
        lambda x: (z := special.ndtri(x[..., 0]), (z > 3) * np.exp(5 * z - 12.5) / 0.97725)[1],
    ],
)
def test_a_flank_or_an_event_with_a_heavy_tail_still_holds_the_run(f):
    misses = 0
    for seed in range(30):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solution, _ = solve(f, seed=seed, abs_tol=0.3, n_limit=2**17)
        misses += abs(solution - 1) > 0.3 and not caught
    assert misses <= stats.binom.isf(FALSE_ALARM, 30, 0.01)


def test_an_estimate_that_rests_on_a_few_values_is_unresolved():
    measure = qp.Lebesgue(qp.Gaussian(ScrambledSobol(1, seed=7)))
    with pytest.warns(HeavyTailWarning):
        _, data = CubQMCMedian(
            qp.CustomFun(measure, lambda t: stats.norm.pdf(t[..., 0], 10))
        ).integrate()
    assert data.status == "unresolved"
    assert not data.comb_flags
    with pytest.warns(HeavyTailWarning):
        result = integrate(
            lambda x: 1e-30 * peak(x, 3e-7), 0, 1, abs_tol=1, seed=7, n_init=2**16, adapt=False
        )
    assert (result.status, result.converged) == ("unresolved", False)


@pytest.mark.filterwarnings("ignore::qmcpy_median.HeavyTailWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_tail_that_is_well_sampled_still_converges(seed):
    assert solve(lambda x: x[..., 0] ** -0.85, seed=seed, abs_tol=5)[1].status == "converged"


def test_a_short_run_on_a_bounded_function_names_no_tail():
    for seed in range(10):
        with pytest.warns(MaxSamplesWarning):  # A HeavyTailWarning would be an error.
            solve(smooth, 3, seed=seed, abs_tol=1e-4, n_limit=1024)
