"""The planner alone: its effort, its choices and its replay."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri

from qmcpy_median import integrate
from qmcpy_median.planning.brief import NEVER, Position
from qmcpy_median.planning.costs import CostModel
from qmcpy_median.planning.planner import Planner

from ..support import Recorder
from .support import brief_for, option, peak, rows_of, wave

ROOM = 2**30


def distance(x):
    """No plan helps."""
    return np.linalg.norm(x[:, :3] - x[:, 3:], axis=1)


def step(x):
    return 1.0 * (x[:, 0] < np.pi / 10)


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):  # As the engine calls it.
        yield


def decide(planner, level, room=ROOM):
    """The plan and its last level, in a run that has been plain so far."""
    plan, _, until, _ = planner.decide(Position(0, level, 8), room)
    return plan, until


def planner_for(f, d, tolerance, rounds=None):
    evaluate = Recorder(rows_of(f))
    return Planner(brief_for(evaluate, d, tolerance), [] if rounds is None else rounds), evaluate


@pytest.mark.parametrize(
    ("f", "d", "tolerance", "words"),
    [(wave, 6, 1e-8, "rank-2 surrogate"), (option, 4, 1e-5, "kink"), (peak, 4, 1e-2, "mixture")],
)
def test_the_plan_suits_the_integrand(f, d, tolerance, words):
    planner, evaluate = planner_for(f, d, tolerance)
    plan, until = decide(planner, 8)
    assert words in str(plan) and until <= 11 and len(evaluate.points) < 6000


def test_an_easy_problem_costs_only_the_pilots():
    planner, evaluate = planner_for(wave, 6, 0.1)
    assert decide(planner, 8) == (None, 8) and len(evaluate.points) == 256


def test_a_step_stays_plain_at_little_cost():
    planner, evaluate = planner_for(step, 1, 2e-5)
    assert all(decide(planner, level)[0] is None for level in range(8, 17))
    assert len(evaluate.points) < 0.05 * 13 * 2**16


def test_a_cheap_run_risks_little_arithmetic_unless_it_will_be_long():
    def spent(tolerance, costs):
        evaluate = Recorder(rows_of(distance))
        decide(Planner(replace(brief_for(evaluate, 6, tolerance), costs=costs(6, 1, 1)), []), 12)
        return len(evaluate.points)

    longer = spent(2e-4, CostModel.in_evaluations), spent(2e-5, CostModel.in_time)
    assert 2 * spent(2e-4, CostModel.in_time) < min(longer)


@pytest.mark.parametrize("seed", range(6))
def test_a_run_that_its_tail_holds_gets_a_plan_that_frees_it(seed):
    result = integrate(lambda x: np.exp(3 * ndtri(x[:, 0])), 0, 1, rel_tol=0.05, seed=seed)
    assert abs(result.estimate - np.exp(4.5)) <= result.error and result.converged


def test_a_divergent_integrand_takes_few_rounds():
    rounds = []
    planner, _ = planner_for(lambda x: x[:, 0] + abs(x[:, 1] - 0.3) ** -1.5, 2, 1e-4, rounds)
    decide(planner, 13, 2**18)
    assert len(rounds) < 40


def test_planning_leaves_most_of_the_budget():
    planner, evaluate = planner_for(distance, 6, 1e-9)
    decide(planner, 8, 40_000)
    assert 2000 < len(evaluate.points) < 0.3 * 40_000


def test_an_integrand_that_fails_at_ordinary_points_ends_planning():
    planner, _ = planner_for(lambda x: np.log(x[:, 0] - 0.5), 2, 1e-6)
    assert decide(planner, 8) == (None, NEVER)


@pytest.mark.parametrize(("f", "d", "tolerance"), [(distance, 6, 3e-4), (option, 4, 1e-7)])
def test_a_replay_restores_all_that_later_decisions_depend_on(f, d, tolerance):
    rounds, levels, decisions, lengths = [], (8, 11, 13), [], []
    planner, whole = planner_for(f, d, tolerance, rounds)
    for level in levels:
        decisions.append(decide(planner, level))
        lengths.append(len(rounds))
    for stored in {2, *lengths, *(length - 1 for length in lengths)}:
        again, evaluate = planner_for(f, d, tolerance, rounds[:stored])
        again.replay(lambda: False)
        # A decision is repeated if the run stopped before it had taken effect.
        first = int(np.searchsorted(lengths, stored))
        assert [decide(again, level) for level in levels[first:]] == decisions[first:]
        np.testing.assert_array_equal(evaluate.points, whole.points)
