"""Planning together with everything else that a run offers."""

import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import qmcpy as qp
from qmcpy.util import CubatureWarning, MaxSamplesWarning
from scipy import stats
from scipy.special import ndtri

from benchmarks.integrands import CASES, keister
from benchmarks.models import MODELS
from qmcpy_median import CompletelyRandomNet, CubQMCMedian, ScrambledNiederreiter, ScrambledSobol
from qmcpy_median.engine import schedule
from qmcpy_median.maps.flow import Flow
from qmcpy_median.maps.mixture import Mixture
from qmcpy_median.planning.planner import Planner
from qmcpy_median.study import plot_run
from qmcpy_median.surrogates.fitting import Fitting

from ..support import FALSE_ALARM, Recorder, assert_same_run, on_cube, smooth, solve
from .support import OPTION, net, option, over_cube, peak, wave, wave_integral


def check(result, exact, tolerance):
    assert result.converged and result.plan is not None
    assert (abs(result.estimate - exact) <= tolerance).all()


@pytest.mark.parametrize(
    ("f", "exact", "tolerance"),
    [(wave, wave_integral(4), 1e-9), (option, OPTION, 1e-5), (peak, 1, 1e-3)],
)
def test_a_planned_run_is_short_and_counts_every_evaluation(f, exact, tolerance):
    recorder = Recorder(f)
    result = over_cube(recorder, 4, tolerance)
    check(result, exact, tolerance)
    assert result.n_total == len(recorder.points) > result.plan.n_total > 0


@pytest.mark.parametrize("scale", [1e-200, 1, 1e100])
def test_a_relative_tolerance_at_any_scale(scale):
    result = over_cube(lambda x: scale * wave(x), 4, 0, rel_tol=1e-9)
    check(result, scale * wave_integral(4), 1e-9 * scale)


def test_auto_is_plain_at_first():
    result, plain = over_cube(wave, 6, 1e-9, adapt="auto"), over_cube(wave, 6, 1, adapt=False)
    check(result, wave_integral(6), 1e-9)
    assert result.history[0].plan is None and result.history[-1].plan is not None
    np.testing.assert_array_equal(
        result.history[0].replicate_estimates, plain.history[0].replicate_estimates
    )


def test_complex_array_outputs_with_tolerances_of_their_own():
    k, tolerances = np.array([[1.0, 2.0], [3.0, 0.5]]), np.array([[1e-8, 1e-3], [1e-6, 1e-7]])
    result = over_cube(lambda x: np.exp(1j * k * x.sum(1)[:, None, None]), 3, tolerances)
    check(result, ((np.exp(1j * k) - 1) / (1j * k)) ** 3, tolerances)


def test_a_ratio_of_integrals():
    def g(x):
        return np.array([smooth(x) * x[..., 0], smooth(x)])

    class Ratio(qp.CustomFun):
        def bound_fun(self, low, high):
            return low[0] / high[1], high[0] / low[1]

        def dependency(self, flags):
            return np.array([flags, flags])

    integrand = Ratio(qp.Uniform(ScrambledSobol(3, seed=1)), g, (2,))
    integrand.d_comb = ()
    solution, data = CubQMCMedian(integrand, 1e-9, adapt=True).integrate()
    assert solution == pytest.approx(np.e - 2, abs=1e-9) and data.plan is not None


def test_control_variates():
    sampler = ScrambledSobol(3, seed=1)
    controls = {
        "control_variates": [on_cube(lambda x: x.sum(-1), sampler=sampler)],
        "control_variate_means": [1.5],
    }
    solution, data = solve(smooth, sampler=sampler, abs_tol=1e-8, adapt=True, **controls)
    assert solution == pytest.approx(1, abs=1e-8) and data.plan is not None


@pytest.mark.parametrize(
    "sampler",
    [
        ScrambledSobol,
        ScrambledNiederreiter,
        CompletelyRandomNet,
        qp.DigitalNetB2,
        qp.Lattice,
        qp.Halton,
        qp.IIDStdUniform,
    ],
)
def test_every_sampler(sampler):
    solution, data = CubQMCMedian(qp.Keister(sampler(3, seed=1)), 1e-5, adapt=True).integrate()
    assert solution == pytest.approx(keister(3)[2], abs=1e-5) and data.plan is not None


@pytest.mark.parametrize(("d", "outputs"), [(20_000, 1), (2, 2000)])
def test_nothing_is_spent_where_no_plan_can_pay(d, outputs):
    def f(x):
        return np.exp(x[:, :2].sum(1))[:, None] * np.arange(1, outputs + 1) / outputs

    ours, plain = over_cube(f, d, 1e-3), over_cube(f, d, 1e-3, adapt=False)
    np.testing.assert_array_equal(*(one.history[-1].replicate_estimates for one in (ours, plain)))
    assert ours.plan is None and ours.n_total - plain.n_total < 64  # Which ask whether to survey.


@pytest.mark.parametrize(("f", "tolerance"), [(option, 1e-6), (peak, 1e-3)])
def test_any_workers_give_the_same_bits(f, tolerance):
    alone = over_cube(f, 4, tolerance)
    with ThreadPoolExecutor(3) as executor:
        for workers in 2, executor:
            shared = over_cube(f, 4, tolerance, workers=workers)
            assert_same_run(alone, shared)
            assert shared.plan == alone.plan


@pytest.mark.parametrize("n_limit", [300, 3400, 3700, 5000, 7000, 30_000])
@pytest.mark.parametrize("f", [option, peak])
def test_n_limit_covers_planning(f, n_limit):
    recorder = Recorder(f)
    with pytest.warns(Warning):
        result = over_cube(recorder, 4, 1e-13, n_limit=n_limit)
    # A run that has not planned leaves out the one evaluation that checks f's batches.
    assert len(recorder.points) - 1 <= result.n_total <= n_limit


def test_the_bar_says_when_it_is_planning(capsys):
    over_cube(wave, 3, 1e-8, progress=True)
    shown = capsys.readouterr().err
    assert "planning" in shown and "planning" not in shown.split("\r")[-1]
    over_cube(wave, 3, 1e-3, progress=True, adapt=False)
    assert "planning" not in capsys.readouterr().err


def test_the_plot_shows_where_a_plan_began():
    from matplotlib.figure import Figure

    result = over_cube(wave, 6, 1e-9, adapt="auto")
    lines = plot_run(result, ax=Figure().subplots()).lines
    marks = [line.get_xdata()[0] for line in lines if line.get_label() == "plan begins"]
    assert marks == [next(level.n_total for level in result.history if level.plan)]


def test_a_plan_is_reused_in_a_sweep():
    first = over_cube(peak, 4, 1e-3)
    near = over_cube(lambda x: peak(x, 1.51), 4, 1e-3, adapt=first.plan)
    check(near, 1, 1e-3)
    same = over_cube(peak, 4, 1e-3, adapt=first.plan, seed=2)
    assert same.plan.n_total < first.plan.n_total


@pytest.mark.parametrize("f", [wave, option, peak])
def test_a_plan_for_another_function_and_shape_does_no_harm(f):
    plan = over_cube(f, 4, 1e-4).plan
    result = over_cube(lambda x: np.c_[smooth(x), 1j * wave(x)], 4, 1e-6, adapt=plan)
    check(result, np.array([1, 1j * wave_integral(4)]), 1e-6)


@pytest.mark.parametrize(("adapt", "words"), [(None, "result.plan or True"), ("yes", "'auto'")])
def test_adapt_is_checked(adapt, words):
    with pytest.raises(ValueError, match=words):
        over_cube(wave, 3, 1e-3, adapt=adapt)


def test_a_plan_for_another_dimension_is_refused():
    with pytest.raises(ValueError, match="plan for 3 dimensions"):
        over_cube(wave, 4, 1e-3, adapt=over_cube(wave, 3, 1e-8).plan)


@pytest.mark.parametrize("failure", ["raises", "nan", "warns"])
@pytest.mark.parametrize(("g", "exact"), [(option, OPTION), (keister(4)[1], keister(4)[2])])
def test_failures_deep_in_the_tails_do_not_reach_the_user(g, exact, failure):
    failures = []

    def f(x):
        deep = (abs(ndtri(x)) > 5.8).any(1)
        failures.append(deep.any())
        if failure == "raises" and deep.any():
            raise RuntimeError("The solver did not converge.")
        return g(x) + (np.where(deep, np.nan, 0) if failure == "nan" else np.log(1.0 - deep))

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = over_cube(f, 4, 2e-3)
    assert any(failures) and result.estimate == pytest.approx(exact, abs=2e-3)


def test_mass_beyond_the_doubles_is_not_hidden_by_a_surrogate():
    with pytest.warns((CubatureWarning, MaxSamplesWarning)):
        result = over_cube(lambda x: x[:, 0] ** -0.5, 1, 1e-8, n_limit=2**17)
    assert abs(result.estimate - 2) <= result.error < 1e-6


def test_memory_is_flat_in_n():
    def peak_bytes(m):
        tracemalloc.start()
        with pytest.warns(MaxSamplesWarning):
            over_cube(lambda x: 1.0 * (x.sum(1) < 0.9), 2, 1e-12, n_limit=2**m, adapt="auto")
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(24) < 2**26  # Its values alone would take 2^27.


def test_nothing_from_the_replicates_reaches_the_planner(monkeypatch):
    """Spoil f at the replicates' points only. The planner must be told and must do the same."""
    d, f = 6, lambda x: np.linalg.norm(x[:, :3] - x[:, 3:], axis=1)  # No plan ends its run.

    def told(spoil_replicates, spoil_pilots):
        log, planning = [], [False]

        class Watched(Planner):
            def decide(self, at, room):
                planning[0] = True
                log.append((at, room, super().decide(at, room), np.array(self._rounds).tolist()))
                planning[0] = False
                return log[-1][2]

        def g(x):
            spoiled = spoil_pilots if planning[0] else spoil_replicates
            return f(x) * (50 + np.sin(99 * x[:, 0]) if spoiled else 1)

        monkeypatch.setattr(schedule, "Planner", Watched)
        with pytest.warns(Warning):
            over_cube(g, d, 0, rel_tol=1e-8, n_limit=2**16)
        return log

    honest = told(False, False)
    assert len(honest) > 1 and honest == told(True, False)
    assert honest != told(False, True)


def test_the_pilots_share_no_point_with_the_replicates():
    recorder = Recorder(wave)
    _, data = solve(recorder, 3, abs_tol=1e-8, adapt=True)
    pilots = recorder.points[:, 0][
        np.isin(recorder.points[:, 0], net(3, 8, 13, 7)[..., 0], invert=True)
    ]
    assert len(pilots) >= data.plan.n_total


class Interrupted:
    """Raises KeyboardInterrupt in one call. Its counts are not part of the problem's identity."""

    at, calls, points = None, 0, 0

    def __init__(self, f):
        self.f = f

    def __call__(self, x):
        Interrupted.calls += 1
        if Interrupted.calls == Interrupted.at:
            raise KeyboardInterrupt
        Interrupted.points += len(x)
        return self.f(x)

    @classmethod
    def reset(cls, at=None):
        cls.at, cls.calls, cls.points = at, 0, 0


@pytest.mark.parametrize(
    ("f", "d", "tolerance", "adapt"),
    [(option, 4, 1e-5, True), (CASES["disc_2"][1], 2, 1e-3, True), (wave, 4, 1e-9, "auto")],
)
def test_a_run_that_is_interrupted_at_any_moment_resumes_to_the_same_bits(
    f, d, tolerance, adapt, tmp_path
):
    Interrupted.reset()
    whole = over_cube(Interrupted(f), d, tolerance, adapt=adapt, checkpoint=tmp_path / "whole")
    calls = Interrupted.calls
    for at in {*np.linspace(4, calls, 8, dtype=int).tolist()}:
        options = {"adapt": adapt, "checkpoint": tmp_path / f"run{at}"}
        Interrupted.reset(at)
        with pytest.raises(KeyboardInterrupt):
            over_cube(Interrupted(f), d, tolerance, **options)
        resumed = over_cube(Interrupted(f), d, tolerance, **options)
        assert_same_run(whole, resumed)
        assert resumed.plan == whole.plan


def test_an_interruption_while_planning_repeats_only_a_few_checks(tmp_path):
    Interrupted.reset(at=30)
    with pytest.raises(KeyboardInterrupt):
        over_cube(Interrupted(option), 4, 1e-6, checkpoint=tmp_path / "run")
    before = Interrupted.points
    result = over_cube(Interrupted(option), 4, 1e-6, checkpoint=tmp_path / "run")
    assert 500 < before < result.plan.n_total
    # The second start and its checks are repeats. Planning afresh would repeat all of `before`.
    assert Interrupted.points - result.n_total < before / 4


@pytest.mark.parametrize(
    ("name", "tolerance"), [("half_space_4", 1e-2), ("power_third_3", 1e-3), ("spike_3", 1e-3)]
)
def test_silent_misses_are_no_more_frequent_than_alpha(name, tolerance):
    (d, f, exact), runs = CASES[name], 25
    errors = np.array([over_cube(f, d, tolerance, seed=k).estimate - exact for k in range(runs)])
    allowed = stats.binom.isf(FALSE_ALARM, runs, 0.01)
    assert (abs(errors) > tolerance).sum() <= allowed
    assert (abs(errors + 2 * tolerance) > tolerance).sum() > allowed  # A bias would be seen.


@pytest.mark.parametrize(("d", "centre"), [(1, 6), (1, -9), (2, 5), (3, 4.7)])
@pytest.mark.parametrize("seed", range(6))
def test_a_peak_beyond_the_cube_under_lebesgues_measure(d, centre, seed):
    measure = qp.Lebesgue(qp.Gaussian(ScrambledSobol(d, seed=seed)))
    integrand = qp.CustomFun(measure, lambda x: stats.norm.pdf(x, centre).prod(-1))
    solution, data = CubQMCMedian(integrand, 0, 1e-3, n_limit=2**22, adapt=True).integrate()
    assert data.status == "converged" and solution == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("rel_tol", [0.2, 0.05])
@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_tail_gets_a_plan_at_a_loose_tolerance_too(rel_tol, seed):
    def f(x):
        return np.exp(3 * ndtri(x[..., 0]))

    solution, data = solve(f, 1, seed=seed, abs_tol=0, rel_tol=rel_tol, adapt="auto")
    assert solution == pytest.approx(np.exp(4.5), rel=rel_tol) and data.plan is not None


def test_a_mixture_heeds_a_feature_that_only_an_unmoved_point_meets():
    peak = Mixture.of([Flow(np.array([2.0]), np.array([[0.4]]))], np.ones(1), 1 / 8, heavy=False)
    z = ndtri((np.arange(2**16)[None] + 0.5) / 2**16)
    values = peak.apply(lambda y: 1.0 * (abs(y) < 0.01), z)
    assert values[0, : 2**13].sum() > 0.99 * values.sum()
    assert values.mean() == pytest.approx(0.02 / np.sqrt(2 * np.pi), rel=0.03)


def test_a_plan_is_not_chosen_if_the_allowance_for_a_narrow_peak_would_hold_it():
    d, f = MODELS["logistic_3"]
    counts = [over_cube(f, d, 3.7e-6, seed=seed).n_total for seed in range(6)]
    assert max(counts) < 2**19


def test_a_fit_that_overflows_is_dropped(monkeypatch):
    monkeypatch.setattr(Fitting, "refine", lambda *_: 1e200**2)
    assert over_cube(wave, 3, 1e-3).estimate == pytest.approx(wave_integral(3), abs=1e-3)
