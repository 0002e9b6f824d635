"""CubQMCMedian inside QMCPy."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
import qmcpy as qp
from qmcpy.util import MaxSamplesWarning, ParameterError, ParameterWarning
from qmcpy.util.data import Data

from qmcpy_median import CompletelyRandomNet, CubQMCMedian, ScrambledNiederreiter, ScrambledSobol

from .support import Recorder, assert_same_run, on_cube, smooth, solve


def test_the_main_job():
    solution, data = CubQMCMedian(qp.Keister(ScrambledSobol(3, seed=7)), abs_tol=1e-4).integrate()
    assert abs(solution - qp.Keister.get_exact_value(3)) <= data.error_bound <= 1e-4
    assert isinstance(data, Data)
    assert (data.status, data.r, data.replications, data.comb_flags) == ("converged", 7, 13, True)
    assert data.n_total == data.n == 13 * data.n_rep == 13 * 2**data.m
    assert data.comb_bound_diff == pytest.approx(2 * data.error_bound)
    assert [level.n for level in data.history] == [2**m for m in range(8, data.m + 1)]
    assert data.history[-2].error_bound > 1e-4
    assert solution == np.median(data.history[-1].replicate_estimates)
    assert "converged" in repr(data)


@pytest.mark.parametrize("n_init", [1, 2, 64, 256, 2**14])
@pytest.mark.parametrize("d", [2, 700])
def test_each_point_is_evaluated_once_and_one_of_them_again(n_init, d):
    if d > 2:
        n_init = min(n_init, 1024)
    recorder = Recorder(lambda x: smooth(x[..., :2]))
    _, data = solve(recorder, d, abs_tol=1e-3, n_init=n_init)
    x = ScrambledSobol(d, 13, seed=7)(data.n_rep)
    again = recorder.calls.pop(1)
    assert len(again) == 1
    assert (recorder.calls[0] == again).all(1).any()
    assert len(recorder.points) == data.n_total
    np.testing.assert_array_equal(np.sort(recorder.points[:, 0]), np.sort(x[..., 0].ravel()))
    for level in data.history:
        expected = smooth(x[:, : level.n, :2]).mean(-1)
        np.testing.assert_allclose(level.replicate_estimates, expected, rtol=1e-14)


def test_small_levels_take_all_replicates_in_one_call():
    recorder = Recorder()
    solve(recorder, 2, abs_tol=1)
    assert [len(x) for x in recorder.calls] == [13 * 4, 1, 13 * 252]


def test_memory_does_not_grow_with_n():
    def peak(n_init):
        tracemalloc.start()
        _, data = solve(smooth, 4, abs_tol=1, n_init=n_init)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(pickle.dumps(data)) < 100_000
        return size

    peak(2**8)
    # Blocks have their full size from 2^22 points a replicate on.
    assert peak(2**24) < 1.2 * peak(2**22) < 20e6


@pytest.mark.parametrize(("alpha", "count"), [(0.9, 3), (0.125, 5), (0.05, 9), (0.001, 19)])
def test_alpha_sets_the_replicates(alpha, count):
    assert solve(smooth, alpha=alpha)[1].replications == count


def test_the_samplers_own_replications():
    assert solve(smooth, sampler=ScrambledSobol(1, 16, seed=7))[1].replications == 16
    with pytest.warns(ParameterWarning, match="has 12 replications, and this run needs 13"):
        assert solve(smooth, sampler=ScrambledSobol(1, 12, seed=7))[1].replications == 13


class Reflected(qp.DigitalNetB2):
    def _gen_samples(self, *args, **kwargs):
        return 1 - super()._gen_samples(*args, **kwargs)

    def _spawn(self, child_seed, dimension):
        return Reflected(dimension, None if self.no_replications else self.replications, child_seed)


ACCEPTED = {
    "niederreiter": ScrambledNiederreiter,
    "crd": CompletelyRandomNet,
    "interlaced": partial(ScrambledSobol, interlacing=2),
    "net": qp.DigitalNetB2,
    "net-shifted": partial(qp.DigitalNetB2, randomize="DS"),
    "net-gray": partial(qp.DigitalNetB2, order="GRAY"),
    "net-interlaced": partial(qp.DigitalNetB2, alpha=2),
    "net-nested": partial(qp.DigitalNetB2, randomize="NUS"),
    "net-subclass": Reflected,
    "lattice": qp.Lattice,
    "halton": qp.Halton,
    "kronecker": qp.Kronecker,
    "iid": qp.IIDStdUniform,
}


@pytest.mark.parametrize("name", ACCEPTED)
@pytest.mark.parametrize("replications", [None, 14])
def test_other_samplers(name, replications):
    sampler, twin = (ACCEPTED[name](2, replications, 7) for _ in range(2))
    criterion = CubQMCMedian(on_cube(smooth, sampler=sampler), 0.2, n_init=128)
    _, loose = criterion.integrate()
    criterion.set_tolerance(0.01 if "net" in name and "nested" not in name else 0.07)
    solution, data = criterion.integrate()
    assert abs(solution - 1) <= data.error_bound
    assert_same_run(criterion.integrate(resume=loose)[1], data)
    estimates = data.history[0].replicate_estimates
    assert len(set(estimates)) == (replications or 13)
    x = sampler(128)
    np.testing.assert_array_equal(x, twin(128))  # The user's sampler was left alone.
    if replications and name not in ("iid", "net-nested"):
        x = 1 - abs(2 * x - 1) if name == "lattice" else x
        np.testing.assert_allclose(estimates, smooth(x).mean(-1), rtol=1e-12)


@pytest.mark.parametrize(
    "make",
    [
        partial(ScrambledSobol, randomize=False),
        partial(ScrambledSobol, replications=13, randomize=False),
        partial(qp.DigitalNetB2, randomize=False),
        partial(qp.DigitalNetB2, replications=13, randomize="LMS"),
        partial(qp.Lattice, randomize=False),
        partial(qp.Halton, randomize="LMS"),
        partial(qp.Kronecker, shift=[0.1, 0.2]),
        partial(qp.LatinHypercube, replications=None, seed=7),
        qp.Hammersley,
    ],
)
def test_biased_or_dependent_samplers_are_refused(make):
    with pytest.raises(ParameterError, match=r"random|doubling"):
        CubQMCMedian(qp.Keister(make(2)))


def test_a_short_sequence_ends_at_its_last_point():
    with pytest.warns(MaxSamplesWarning, match="sampler's own n_limit"):
        _, data = solve(smooth, sampler=qp.Lattice(2, seed=7, generating_vector=10), abs_tol=1e-9)
    assert data.n_rep == 2**10


def test_the_budget():
    with pytest.warns(MaxSamplesWarning, match="Raise n_limit") as caught:
        solution, data = solve(smooth, 4, abs_tol=1e-9, n_limit=1e5)
    assert caught[0].filename.endswith("support.py")
    assert (data.status, data.comb_flags, data.n_total) == ("n_limit", False, 13 * 2**12)
    assert abs(solution - 1) < data.error_bound < 0.1


def test_tolerances():
    def bound(**options):
        return solve(lambda x: 100 * smooth(x), 3, **options)[1].error_bound

    relative, absolute = bound(abs_tol=0, rel_tol=1e-3), bound(abs_tol=1e-3)
    assert absolute <= 1e-3 < relative <= 0.1
    assert bound(abs_tol=1e-3, rel_tol=1e-3) == relative
    assert bound(abs_tol=1e-3, rel_tol=1e-3, error_fun="both") == absolute
    assert bound(abs_tol=1, error_fun=lambda value, a, r: a / 1000) == absolute
    with pytest.raises(ValueError, match="error_fun"):
        bound(error_fun=lambda value, a, r: np.nan)


def flagged(work):
    """Two equal outputs, of which only the needed ones are computed."""

    def g(x, compute_flags):
        work[compute_flags] += len(x)
        return np.where(compute_flags[:, None], smooth(x), np.nan)

    return on_cube(g, 3, 2)


def test_each_output_stops_at_its_own_tolerance():
    work = np.zeros(2, int)
    solution, data = CubQMCMedian(flagged(work), abs_tol=[1e-2, 1e-4]).integrate()
    assert work.tolist() == (data.n + 1).tolist()  # One point is evaluated twice.
    assert data.n[0] < data.n[1] == data.n_total
    assert solution.tolist() == [solve(smooth, 3, abs_tol=tol)[0] for tol in (1e-2, 1e-4)]


def test_a_resumed_run_equals_an_uninterrupted_one():
    work = np.zeros(2, int)
    criterion = CubQMCMedian(flagged(work), abs_tol=[1e-1, 1e-3])
    _, first = criterion.integrate()
    before = pickle.dumps(first)
    criterion.set_tolerance(abs_tol=[1e-4, 5e-4])
    _, resumed = criterion.integrate(resume=first)
    # Each run repeats one point, and the resume probes the first 52 and up to 32 extremes.
    assert 52 + 2 <= work[0] - resumed.n[0] == work[1] - resumed.n[1] <= 52 + 2 + 32
    assert pickle.dumps(first) == before
    assert resumed.n_resume_from == first.n_total
    assert_same_run(resumed, criterion.integrate()[1])
    assert_same_run(resumed, criterion.integrate(resume=pickle.loads(before))[1])
    criterion.set_tolerance(abs_tol=1)
    assert criterion.integrate(resume=resumed)[1].n.tolist() == resumed.n.tolist()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 8}, "seed is 7, not 8"),
        ({"d": 3}, "dimension is 2, not 3"),
        ({"sampler": ScrambledNiederreiter(2, seed=7)}, "net is ScrambledSobol"),
        ({"sampler": ScrambledSobol([0, 2], seed=7)}, "dimension indices"),
        ({"sampler": ScrambledSobol(2, seed=7, interlacing=2)}, "interlacing"),
        ({"sampler": ScrambledSobol(2, 15, seed=7)}, "replicates"),
        ({"g": lambda x: smooth(x) + 1e-9}, "integrand has changed"),
    ],
)
def test_resuming_another_problem_is_refused(change, named):
    _, data = solve(smooth, 2)
    with pytest.raises(ParameterError, match=named):
        CubQMCMedian(on_cube(**{"g": smooth, "d": 2} | change)).integrate(resume=data)


def test_a_pickled_result_holds_one_state():
    criterion = CubQMCMedian(qp.Keister(ScrambledSobol(2, seed=7)))
    first, _ = criterion.integrate()[1], criterion.integrate()
    assert pickle.dumps(first).count(b"version.npy") == 2  # A zip archive names each entry twice.
    log = pickle.loads(pickle.dumps(first)).stopping_crit.get_iteration_log()
    assert len(log) == len(first.history)


def test_the_iteration_log(capsys):
    criterion = CubQMCMedian(qp.Keister(ScrambledSobol(2, seed=7)), abs_tol=1e-3)
    criterion.trace_iterations = True
    _, first = criterion.integrate()
    assert capsys.readouterr().out.count("ITER") == len(first.history)
    assert len(criterion.get_iteration_log()) == len(first.history)
    criterion.set_tolerance(1e-4)
    _, second = criterion.integrate(resume=first)
    log = criterion.get_iteration_log(formatted=False)
    assert log["stage"].tolist().count("RESUME") == 1
    steps = log[log["stage"] == "ITER"]
    assert steps["n_total"].tolist() == [level.n_total for level in second.history]
    assert steps["iter"].tolist() == list(range(1, len(steps) + 1))
    assert len(first.iteration_history) == len(first.history)


def test_sensitivity_indices():
    integrand = qp.SensitivityIndices(on_cube(lambda x: x @ [1.0, 2.0, 3.0], 3))
    solution, data = CubQMCMedian(integrand, abs_tol=1e-3).integrate()
    np.testing.assert_allclose(solution, np.tile([1, 4, 9], (2, 1)) / 14, atol=1e-3)
    assert (data.comb_bound_high - solution).max() <= 1e-3
    assert (solution - data.comb_bound_low).max() <= 1e-3
    assert data.r == 9  # Three integrals share each index's alpha.


def test_a_ratio_of_integrals():
    features, response = [[0.5], [-1.0], [2.0]], [1, 0, 1]
    integrand = qp.BayesianLRCoeffs(ScrambledSobol(2, seed=7), features, response)
    solution, data = CubQMCMedian(integrand, abs_tol=1e-3).integrate()
    nodes, weights = np.polynomial.hermite_e.hermegauss(300)
    grid = np.sqrt(10) * np.stack(np.meshgrid(nodes, nodes), -1)
    top, bottom = integrand.g(grid) @ weights @ weights
    np.testing.assert_allclose(solution, top / bottom, atol=1e-3)
    np.testing.assert_array_equal(solution, data.solution_indv[0] / data.solution_indv[1])


def test_a_bound_fun_without_a_dependency():
    integrand = on_cube(lambda x: np.stack([smooth(x), 2 * smooth(x)]), 3, 2)
    integrand.d_comb, integrand.bound_fun = (), lambda low, high: (low.sum(), high.sum())
    solution, data = CubQMCMedian(integrand, abs_tol=1e-3).integrate()
    assert abs(solution - 3) <= data.error_bound <= 1e-3


def test_importance_sampling():
    measure = qp.Gaussian(qp.Gaussian(ScrambledSobol(1, seed=7), mean=5))
    integrand = qp.CustomFun(measure, lambda t: t[..., 0] > 5)
    solution, _ = CubQMCMedian(integrand, abs_tol=0, rel_tol=1e-3).integrate()
    assert solution == pytest.approx(2.866515718791939e-07, rel=1e-3)


@pytest.mark.parametrize("make", [ScrambledSobol, qp.IIDStdUniform])
def test_control_variates_cut_the_work_and_are_fitted_elsewhere(make):
    measure = qp.Uniform(make(4, seed=7))
    recorder = Recorder(lambda x: 3 * smooth(x) + 0.01 * x[..., 0])
    integrand, control = qp.CustomFun(measure, recorder), qp.CustomFun(measure, smooth)
    constant = qp.CustomFun(measure, lambda x: np.full(len(x), 0.1))
    options = {"control_variates": [control, constant], "control_variate_means": [1, 0.1]}
    criterion = CubQMCMedian(integrand, 0.05, **options)
    solution, data = criterion.integrate()
    assert abs(solution - 3.005) <= data.error_bound
    np.testing.assert_allclose(data.beta, [3, 0], atol=1e-2)
    assert len(np.unique(recorder.points, axis=0)) == data.n_total == data.n + 2048
    assert data.n_total < CubQMCMedian(integrand, 0.05).integrate()[1].n_total / 2
    criterion.set_tolerance(data.error_bound / 3)
    assert_same_run(criterion.integrate(resume=data)[1], criterion.integrate()[1])


def test_a_control_variate_for_each_output():
    measure = qp.Gaussian(ScrambledSobol(2, seed=7))
    integrand = qp.CustomFun(measure, lambda t: [[2], [-1]] * t.T**2 + 1e-3 * np.sin(t.T), 2)
    control = qp.CustomFun(measure, lambda t: t.T**2, 2)
    criterion = CubQMCMedian(
        integrand, 1e-5, control_variates=control, control_variate_means=[1, 1]
    )
    solution, data = criterion.integrate()
    np.testing.assert_allclose(solution, [2, -1], atol=1e-5)
    np.testing.assert_allclose(data.beta, [[2], [-1]], atol=1e-3)


def test_a_script_that_indexes_the_replicate_axis():
    sampler = qp.DigitalNetB2(2, 25, seed=7)
    assert solve(lambda x: x.sum(2), sampler=sampler)[0] == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("alpha", v) for v in (0, 1, -0.1, np.nan, "0.1")],
        *[("abs_tol", v) for v in (-1, np.nan, 0, [1, 2], None, "1")],
        *[("rel_tol", v) for v in (-1, np.nan, np.inf)],
        *[("n_init", v) for v in (0, 100, 2.5, 2**30, 2**33)],
        *[("n_limit", v) for v in (0, 200, np.nan)],
        *[("error_fun", v) for v in ("neither", None, "BOTH")],
        *[("workers", v) for v in (0, -2, 1.5, True, map)],
        ("progress", "yes"),
        ("checkpoint", 3),
        ("control_variates", [on_cube(smooth)]),
        ("control_variate_means", [1]),
        ("integrand", smooth),
    ],
)
def test_bad_arguments_are_named_at_once(name, value):
    with pytest.raises(ParameterError, match=name):
        CubQMCMedian(**{"integrand": on_cube(smooth), name: value})


def test_a_refused_change_changes_nothing():
    criterion = CubQMCMedian(on_cube(smooth), abs_tol=0.1)
    for change in ({"abs_tol": 1, "rel_tol": -1}, {"rmse_tol": 1}):
        with pytest.raises(ValueError, match="tol"):
            criterion.set_tolerance(**change)
    assert (criterion.abs_tol, criterion.rel_tol) == (0.1, 0)
    _, data = criterion.integrate()
    for bad in (1.0, solve(smooth, seed=8)[1]):
        with pytest.raises(ValueError, match="resume"):
            criterion.integrate(resume=bad)
    assert criterion.data is data
