"""Steps beside other steps or a smooth part, and among many coordinates or outputs."""

import numpy as np
import pytest
import qmcpy as qp
from scipy import stats

from benchmarks import compositions
from benchmarks.features import Problem, between
from qmcpy_median import expect, integrate
from qmcpy_median.rule import bound

from ..support import FALSE_ALARM, solve

SEEDS = 12
ALLOWED = stats.binom.isf(FALSE_ALARM, SEEDS, 0.01)
PLACES = np.linspace(0.1, 0.9, 70)


def two_steps(x):
    return (x[..., 0] > 0.3) + 1000 * (x[..., 0] > 0.999)


def one_of_many(x):
    values = x * PLACES
    values[:, 1] += x[:, 0] > 0.5001
    return values


# The dimension, f, its integral, and a tolerance between the spread and the error of a tie.
TIES = {
    "two steps": (1, two_steps, 1.7, 0.017),
    "a window": (2, lambda x: x[:, 1] + 0.3 * (abs(x[:, 0] - 0.5005) < 5e-4), 0.5003, 6e-6),
    "stairs": (1, lambda x: np.floor(50 * x[:, 0]) / 50 + 90 * (x[:, 0] < 0.002), 0.67, 3e-3),
    "a small step": (3, lambda x: (x**2).sum(1) + 0.01 * (x[:, 1] > 0.999), 1 + 1e-5, 2e-7),
    "a late coordinate": (40, lambda x: x[:, 0] + (x[:, 38] > 0.5001), 0.9999, 5e-5),
    "a kink": (1, lambda x: np.maximum(x[:, 0] - 0.5001, 0), 0.4999**2 / 2, 2e-9),
    "beside a kink": (1, lambda x: abs(x[:, 0] - 0.3) - 0.3 * (x[:, 0] > 0.999), 0.2897, 6e-6),
    "one of many": (1, one_of_many, PLACES / 2 + 0.4999 * (np.arange(70) == 1), 8e-5),
}


def misses(name, seeds=SEEDS):
    d, f, exact, tolerance = TIES[name]
    options = {"abs_tol": tolerance, "rel_tol": 0, "adapt": False}
    results = (integrate(f, [0] * d, [1] * d, seed=seed, **options) for seed in range(seeds))
    return sum(np.any(abs(result.estimate - exact) > tolerance) for result in results)


@pytest.mark.parametrize("name", TIES)
def test_a_tie_is_not_taken_for_convergence(name):
    assert misses(name) <= ALLOWED


@pytest.mark.parametrize("name", TIES)
def test_it_is_without_the_guard(name, monkeypatch):
    monkeypatch.setattr(bound, "jump_guard", lambda *arguments: 0.0)
    assert misses(name) > ALLOWED


@pytest.mark.parametrize("adapt", [False, "auto", True])
def test_a_tall_rare_step_beside_an_ordinary_one(adapt):
    bernoullis = [stats.bernoulli(0.7), stats.bernoulli(0.001)]
    wrong = np.zeros(2)
    for seed in range(3):
        options = {"rel_tol": 1e-2, "seed": seed, "adapt": adapt, "n_init": 1024}
        results = (
            integrate(two_steps, 0, 1, **options),
            expect(lambda x: x[:, 0] + 1000 * x[:, 1], bernoullis, **options),
        )
        assert all(result.converged for result in results)
        wrong += [abs(result.estimate - 1.7) > 0.017 for result in results]
    assert wrong.max() <= stats.binom.isf(FALSE_ALARM * 10, 3, 0.01)


@pytest.mark.parametrize("make", [qp.DigitalNetB2, qp.Lattice])
def test_the_criterion_has_the_guard_under_other_points(make):
    solutions = [
        solve(two_steps, sampler=make(1, seed=seed), abs_tol=0.017, n_init=1024, adapt=False)[0]
        for seed in range(SEEDS)
    ]
    assert (abs(np.array(solutions) - 1.7) > 0.017).sum() <= ALLOWED


@pytest.mark.parametrize("d", [1, 2, 6])
def test_a_smooth_function_is_evaluated_on_its_nets_alone(d):
    for seed in range(5):
        _, data = solve(lambda x: np.exp(x).sum(-1), d, seed=seed, abs_tol=1e-8, adapt=False)
        assert data.n_total == data.n


def test_kinks_in_every_coordinate_are_not_charged_as_jumps():
    # As jumps, of what they change over a slab, they would need 2^19 points a replicate.
    solution, data = solve(lambda x: abs(x - 0.3).sum(-1), 6, abs_tol=1e-8, adapt=False)
    assert abs(solution - 6 * 0.29) <= 1e-8
    assert data.n_rep <= 2**17 and data.n_total < 1.2 * data.n


@pytest.mark.parametrize("number", range(20))
def test_random_problems_have_their_stated_integrals(number):
    problem = Problem.drawn(number)
    x = qp.DigitalNetB2(problem.d, seed=number, replications=8)(2**13)
    for feature in problem.features:
        means = feature.f(x.reshape(-1, problem.d)).reshape(8, -1).mean(1)
        assert abs(means.mean() - feature.exact) <= 4 * means.std() + 2**-13


@pytest.mark.parametrize(("adapt", "count"), [("False", 30), ("auto", 8), ("True", 8)])
def test_a_slice_of_the_random_search_finds_no_failure(adapt, count):
    row, failures = compositions.measure(range(count), adapt, seeds=1)
    assert row[3] >= count // 4  # Enough runs converged for that to mean something.
    assert not failures


def test_a_small_step_near_a_face_is_told_from_a_steep_slope():
    def f(x):
        return 50 * x[:, 0] + 0.05 * (x[:, 0] < 5e-5)

    options = {"abs_tol": 1e-6, "rel_tol": 0}
    errors = [
        abs(integrate(f, 0, 1, seed=k, **options).estimate - 25.0000025) for k in range(SEEDS)
    ]
    assert (np.array(errors) > 1e-6).sum() <= ALLOWED


def test_the_search_finds_a_failure_without_the_guard(monkeypatch):
    steps = [between("", 0, 0.3, 1), between("", 0, 0.999, 1)]
    monkeypatch.setattr(Problem, "drawn", lambda number: Problem(1, [1, 1000], steps, 1e-2))
    monkeypatch.setattr(bound, "jump_guard", lambda *arguments: 0.0)
    monkeypatch.setattr(compositions, "RETEST_SEEDS", (15, 15))
    assert compositions.measure([0], "False", seeds=5)[1]


@pytest.mark.parametrize(
    ("number", "rel_tol", "adapt"),
    [
        (6237, 1.07e-3, "auto"),
        (6356, 3.16e-6, "auto"),
        (7189, 1.73e-6, True),
        (7676, 0.0179, "auto"),
        (10315, 0.0102, True),
        (16322, 6.12e-4, True),
        (14583, 1e-6, True),
        (12769, 4.17e-3, True),
        (10999, 1.89e-3, "auto"),
        (18469, 1.41e-8, True),
        (18917, 3.24e-4, True),
    ],
)
def test_problems_that_the_random_search_has_found(number, rel_tol, adapt):
    problem = Problem.drawn(number)._replace(rel_tol=rel_tol)
    seeds = range(2 if number == 7189 else 5)  # That one takes ten seconds a run.
    assert not compositions.too_many([compositions.run(problem, adapt, seed) for seed in seeds])
