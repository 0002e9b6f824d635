"""A checkpoint, or the data given as `resume`, never stands for another problem."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
import qmcpy as qp
from scipy import stats

from qmcpy_median import CubQMCMedian, ScrambledNet, ScrambledSobol, expect, integrate
from qmcpy_median.storage.formats import encode
from qmcpy_median.tally.sums import AT_LOWEST

from ...support import Recorder, assert_same_run, on_cube, smooth, solve
from ..support import interrupted_after, stored

CUBE = {"a": [0] * 3, "b": [1] * 3, "rel_tol": 0.1, "seed": 7}
OTHER = "is from a different problem"
STRIKE = 2.8


def call(x, K):
    return np.maximum(x.sum(1) - K, 0)


def digital(x, K):
    return x.sum(1) > K


def knock_in(x, K):
    return x.sum(1) * (x.sum(1) > K)


def bonus(x, K):
    return x[:, 0] + 1e3 * (x.sum(1) > K)


@dataclass(slots=True)
class Contract:
    payoff: object
    strike: float

    def __call__(self, x):
        return self.payoff(x, self.strike)


def by_global(payoff, K):
    globals()["STRIKE"] = K
    return {"f": lambda x: payoff(x, STRIKE)}


WAYS = {
    "args": lambda payoff, K: {"f": payoff, "args": (K,)},
    "partial": lambda payoff, K: {"f": partial(payoff, K=K)},
    "closure": lambda payoff, K: {"f": lambda x: payoff(x, K)},
    "default": lambda payoff, K: {"f": lambda x, K=K: payoff(x, K)},
    "attribute": lambda payoff, K: {"f": Contract(payoff, K)},
    "edited code": lambda payoff, K: {"f": eval(f"lambda x: g(x, {K})", {"g": payoff})},
    "global": by_global,
}


def assert_refused(path, message, **problem):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=rf"run\.npz.*{message}"):
        if "f" in problem:
            integrate(**problem, checkpoint=path)
        solve(**{"g": smooth, "d": 2, "checkpoint": path} | problem)
    assert path.read_bytes() == before


def test_another_problems_file_is_refused_and_kept(path):
    solve(smooth, 2, checkpoint=path)
    assert_refused(path, "seed", seed=8)
    assert_refused(path, "dimension", d=3)
    assert_refused(path, "replicates", alpha=0.1)
    assert_refused(path, "integrand has changed", g=lambda x: smooth(x) * (1 + 1e-9))
    path.unlink()
    solve(smooth, sampler=ScrambledNet([[2**k for k in range(9, -1, -1)]], seed=7), checkpoint=path)
    other = ScrambledNet([[2**k for k in range(9, 0, -1)] + [3]], seed=7)
    assert_refused(path, "matrices_fingerprint", sampler=other)
    path.unlink()
    integrate(smooth, 0, 1, checkpoint=path)
    with pytest.raises(ValueError, match=r"its b is \[1.0\], not \[2.0\]"):
        integrate(smooth, 0, 2, checkpoint=path)


@pytest.mark.parametrize("payoff", [call, digital, knock_in, bonus])
@pytest.mark.parametrize("way", WAYS)
def test_a_rare_events_parameter_is_noticed_however_it_gets_to_f(path, way, payoff):
    given = partial(WAYS[way], payoff)
    first = integrate(**given(2.8), **CUBE, checkpoint=path)
    for K in 2.9, 2.75:
        assert_refused(path, OTHER, **given(K), **CUBE)
    assert_same_run(integrate(**given(2.8), **CUBE, checkpoint=path), first)


def test_the_extremes_expose_a_change_that_no_variable_shows(path):
    sealed = {0.0: 2.8}  # No inspection lists such a key.
    integrate(f := lambda x: call(x, sealed[0.0]), **CUBE, checkpoint=path)
    sealed[0.0] = 2.8001
    assert_refused(path, "values at the probe points differ", f=f, **CUBE)


@pytest.mark.filterwarnings("ignore::qmcpy.util.CubatureWarning")
@pytest.mark.filterwarnings("ignore::qmcpy.util.MaxSamplesWarning")
def test_a_run_that_met_nothing_does_not_stand_for_one_that_would(path):
    options = CUBE | {"n_limit": 2**15, "adapt": False}
    assert integrate(**WAYS["closure"](call, 2.999), **options, checkpoint=path).estimate == 0
    assert_refused(path, OTHER, **WAYS["closure"](call, 2.9), **options)


def test_a_record_without_extremes_or_variables_is_recounted(path):
    """Format 1 has neither, and nothing of `args`."""
    first = integrate(call, args=(2.8,), **CUBE, adapt=False, checkpoint=path)
    record = stored(path)
    record.state.table[..., AT_LOWEST:] = -1
    identity = {name: fact for name, fact in record.identity.items() if "args" not in name}
    path.write_bytes(encode(replace(record, identity=identity, variables={})))
    assert_refused(path, "replicate's sum", f=call, args=(2.9,), **CUBE, adapt=False)
    assert_same_run(integrate(call, args=(2.8,), **CUBE, adapt=False, checkpoint=path), first)


def test_a_run_that_was_interrupted_while_planning_is_noticed(path):
    with pytest.raises(KeyboardInterrupt):
        f = interrupted_after(1500, lambda x: call(x, 2.8))
        integrate(f, **CUBE | {"rel_tol": 1e-4}, adapt=True, checkpoint=path)
    record = stored(path)
    assert len(record.stages) == 1 and not record.state.table[..., :5].any()
    assert_refused(path, OTHER, f=lambda x: call(x, 2.81), **CUBE | {"rel_tol": 1e-4}, adapt=True)


def test_the_same_rare_event_resumes_after_a_few_dozen_points(path):
    recorder = Recorder(partial(digital, K=2.8))
    first = integrate(recorder, **CUBE, adapt=False, checkpoint=path)
    before = len(recorder.points)
    assert_same_run(integrate(recorder, **CUBE, adapt=False, checkpoint=path), first)
    assert len(recorder.points) - before <= 52 + 32 + 6


@pytest.mark.parametrize("adapt", [False, True])
def test_a_variable_that_does_not_matter_costs_one_replicate(path, adapt):
    def with_label(label):
        return Recorder(lambda x: call(x, 2.7) * bool(label))

    options = CUBE | {"rel_tol": 1e-2, "adapt": adapt, "checkpoint": path}
    first = integrate(with_label("first"), **options)
    assert_same_run(integrate(second := with_label("second"), **options), first)
    assert len(second.points) < first.n_total / 13 + 200


def test_the_message_names_the_argument_that_differs(path):
    def f(x, weights, options):
        return call(x, options["strike"]) * weights[0]

    weights = np.arange(1.0, 100)
    integrate(f, **CUBE, args=(weights, {"strike": 2.8}), checkpoint=path)
    for args, message in [
        ((weights, {"strike": 2.9}), r"its args\[1\]\['strike'\] is 2.8, not 2.9"),
        ((weights[::-1], {"strike": 2.8}), r"its args\[0\] holds other numbers"),
    ]:
        assert_refused(path, message, f=f, args=args, **CUBE)


def test_a_buffer_or_a_counter_in_args_is_no_part_of_the_problem(path):
    def f(x, buffer, count):
        count[0] += len(x)
        return np.prod(x, 1, out=buffer[: len(x)])

    args = np.zeros(2**16), [0]
    assert_same_run(*(integrate(f, **CUBE, args=args, checkpoint=path) for _ in range(2)))


def test_a_batch_that_shares_a_solver_resumes(path):
    def f(x):
        return smooth(x) * (1 + 1e-6 * np.sin(1e3 * x.sum()))

    assert_same_run(*(integrate(f, **CUBE, checkpoint=path) for _ in range(2)))


def test_a_measures_mean_is_part_of_the_problem(path):
    def criterion(mean, **options):
        measure = qp.Gaussian(ScrambledSobol(2, seed=7), mean)
        return CubQMCMedian(qp.CustomFun(measure, lambda t: t.sum(-1) > 4.5), 1e-3, **options)

    _, data = criterion(0, checkpoint=path).integrate()
    with pytest.raises(ValueError, match="measure's mean"):
        criterion(0.1, checkpoint=path).integrate()
    with pytest.raises(ValueError, match="measure's mean"):
        criterion(0.1).integrate(resume=data)
    path.unlink()
    options = {"f": lambda x: x[:, 0] > 3.2, "rel_tol": 0.1, "checkpoint": path}
    expect(distribution=stats.norm(), **options)
    with pytest.raises(ValueError, match=OTHER):
        expect(distribution=stats.norm(0.1), **options)


@pytest.mark.parametrize("payoff", [call, digital])
@pytest.mark.parametrize("strike", [2.75, 2.9])
def test_resume_checks_even_the_same_object(payoff, strike):
    contract = Contract(payoff, 2.8)
    criterion = CubQMCMedian(on_cube(contract, 3), 0, 0.1)
    _, data = criterion.integrate()
    assert_same_run(criterion.integrate(resume=data)[1], data)
    contract.strike = strike
    with pytest.raises(ValueError, match=f"The data given as resume {OTHER}"):
        criterion.integrate(resume=data)


NOISES = {
    "normal": (lambda x, rng: x[:, 0] + rng.normal(size=len(x)), 0.5, 1.0),
    "skewed": (lambda x, rng: rng.lognormal(size=len(x)), np.exp(0.5), np.sqrt(np.e**2 - np.e)),
    "coin": (lambda x, rng: rng.random(len(x)) < x[:, 0], 0.5, 0.5),
    "rare": (lambda x, rng: rng.random(len(x)) < 2e-3, 2e-3, np.sqrt(2e-3)),
    "in a corner": (lambda x, rng: (x.min(1) > 0.8) * rng.exponential(size=len(x)), 0.008, 0.13),
}


@pytest.mark.parametrize("kind", NOISES)
def test_a_noisy_run_resumes(path, kind):
    f, mean, deviation = NOISES[kind]
    options = CUBE | {"rel_tol": 0, "abs_tol": deviation / 200, "adapt": False, "checkpoint": path}
    for seed, points in enumerate([30, 2000, 20_000, 50_000]):
        with pytest.raises(KeyboardInterrupt):
            g = interrupted_after(points, partial(f, rng=np.random.default_rng(seed)))
            integrate(g, **options)
    kept, recorder = stored(path).spent, Recorder(partial(f, rng=np.random.default_rng(9)))
    result = integrate(recorder, **options)
    assert kept > 40_000 and len(recorder.points) < result.n_total - kept / 2
    # Five standard deviations of a median.
    assert abs(result.estimate - mean) < 5 * deviation * np.sqrt(np.pi / 2 / result.n_total)


@pytest.mark.parametrize(("shift", "message"), [(5.0, "probe points"), (0.3, "replicate's sum")])
def test_another_noisy_integrand_is_refused(path, shift, message):
    def noisy(mean):
        rng = np.random.default_rng(int(10 * mean))
        return lambda x: mean + rng.normal(size=len(x))

    options = CUBE | {"abs_tol": 0.01, "adapt": False}
    integrate(noisy(0.0), **options, checkpoint=path)
    assert_refused(path, message, f=noisy(shift), **options)
