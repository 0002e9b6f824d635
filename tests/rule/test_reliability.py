"""A seeded slice of the reliability benchmark."""

import warnings

import numpy as np
import pytest
import qmcpy as qp
from scipy import stats

from benchmarks import replay
from benchmarks.integrands import CASES, HEAVY, ROUGH, SMOOTH, step, step_plus_smooth
from benchmarks.reliability import measure
from qmcpy_median import HeavyTailWarning, ScrambledSobol

from ..support import FALSE_ALARM, on_cube, solve

SEEDS = 200
SLICE = {name: CASES[name] for name in ("xexp_2", "keister_3", "step_pi", "power_third_1")} | {
    "step_near_a_half": step(0.5 + 2e-4),
    "hidden_step": step_plus_smooth(0.25 - 3e-4),
    "power_half": HEAVY["power_half"],
}


def too_many(cell, alpha):
    allowed = stats.binom.isf(FALSE_ALARM / len(cell["misses"]), cell["seeds"], alpha)
    return max(cell["misses"]) > allowed


@pytest.mark.parametrize(
    ("name", "net"),
    [*((name, "sobol") for name in SLICE), ("hidden_step", "niederreiter"), ("step_pi", "crd")],
)
def test_silent_misses_stay_within_alpha(name, net):
    for alpha, cell in measure(SLICE[name], net, SEEDS, alphas=[0.01, 0.1]).items():
        assert not too_many(cell, float(alpha))


@pytest.mark.parametrize("name", ["step_near_a_half", "hidden_step"])
def test_the_slice_rejects_the_rule_without_its_guards(name, monkeypatch):
    guarded = replay.error_bounds

    def spread_alone(evidence, alpha):
        bounds = guarded(evidence, alpha)
        return bounds._replace(error=abs(evidence.estimates - bounds.median[..., None]).max(-1))

    monkeypatch.setattr(replay, "error_bounds", spread_alone)
    assert too_many(measure(SLICE[name], "sobol", SEEDS, alphas=[0.01])["0.01"], 0.01)


@pytest.mark.parametrize("name", [*SLICE, "asian_16", "spike_3"])
def test_replays_are_what_real_runs_do(name):
    case = d, f, exact = (CASES | SLICE)[name]
    tolerances, seeds = replay.tolerance_sweep(case, "sobol", 4)[:3], range(3)
    runs = replay.DeepRuns(case, "sobol", seeds)

    def student(seed, tol):
        return qp.CubQMCRepStudentT(
            on_cube(f, sampler=ScrambledSobol(d, 25, seed)), tol
        ).integrate()

    def net_g(seed, tol):
        integrand = on_cube(lambda x: 1.0 * f(x), sampler=qp.DigitalNetB2(d, seed=seed))
        return qp.CubQMCNetG(integrand, tol).integrate()

    for track, real in [
        (runs.median(0.01, tolerances[-1]), lambda s, tol: solve(f, d, seed=s, abs_tol=tol)),
        (runs.student(tolerances[-1]), student),
        (replay.net_g(case, seeds, tolerances[-1]), net_g),
    ]:
        missed, _, evaluations = track.results(exact, tolerances)
        for seed, k in np.ndindex(missed.shape):
            solution, data = real(seed, tolerances[k])
            assert data.n_total == evaluations[seed, k]
            assert (abs(solution - exact) > tolerances[k]) == missed[seed, k]


@pytest.mark.parametrize("name", SMOOTH | ROUGH)
def test_no_heavy_tail_is_claimed_of_smooth_or_rough_integrands(name):
    d, f, _ = case = CASES[name]
    for tolerance in replay.tolerance_sweep(case, "sobol", 3):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solve(f, d, abs_tol=tolerance)
        assert HeavyTailWarning not in [warning.category for warning in caught]
