"""Any plan keeps the integral, however bad it is."""

import pickle
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qmcpy_median.maps.affine import Map
from qmcpy_median.planning.plan import Plan
from qmcpy_median.planning.planned import planned
from qmcpy_median.rule.allowance import NO_ALLOWANCE
from qmcpy_median.surrogates.bases import HERMITE, WARPS
from qmcpy_median.surrogates.train import Train

from ..support import FALSE_ALARM
from .support import net, option, over_cube, wave, wave_integral

REPLICATES, EXAMPLES = 32, 40


@dataclass(frozen=True)
class Wave:
    by_columns = False
    cost = 1

    def values(self, x, wanted=None):
        return wave(x)


def random_train(rng, warps, size):
    ranks = [1, *rng.integers(1, 4, len(warps) - 1), 1]
    shapes = [(r, rng.integers(1, 4), s) for r, s in pairwise(ranks)]
    cores = [rng.normal(size=shape) / np.sqrt(shape[0] * shape[1]) for shape in shapes]
    return Train.of(warps, [*cores, np.ones((1, 1, 1))], np.array([size]), 0.0)


def random_plan(seed, d, kind, surrogate):
    """A plan that has nothing to do with f."""
    rng = np.random.default_rng(seed)
    turn, centre, map_ = stats.ortho_group.rvs(d, random_state=rng), rng.normal(size=1), None
    if kind == "rotation":
        map_ = Map(kind, np.zeros(d), turn, centre)
    elif kind == "fold":
        map_ = Map(kind, np.zeros(d), turn, centre, random_train(rng, [HERMITE] * (d - 1), 0.5))
    elif kind is not None:
        widths = rng.uniform(0.05, 1.5, d) if kind == "peak" else np.full(d, rng.uniform(1.1, 1.5))
        map_ = Map.bounded(kind, rng.normal(size=d) * (kind == "peak"), turn * widths, centre)
    warps = [WARPS[k] for k in rng.integers(len(WARPS), size=d)]
    return Plan(0, map_, random_train(rng, warps, 1.0) if surrogate else None, NO_ALLOWANCE)


def is_biased(plan, d):
    """A t-test of the mean of independent nets."""
    x = np.asfortranarray(net(d, 11, REPLICATES).reshape(-1, d))
    means = planned(Wave(), plan).values(x).reshape(REPLICATES, -1).mean(1)
    limit = stats.t.isf(FALSE_ALARM / EXAMPLES / 2, REPLICATES - 1)
    return abs(means.mean() - wave_integral(d)) > limit * stats.sem(means)


KINDS = [None, "rotation", "widening", "peak", "fold"]


@given(st.integers(0, 2**32), st.integers(2, 4), st.sampled_from(KINDS), st.booleans())
def test_a_plan_preserves_the_integral(seed, d, kind, surrogate):
    assert not is_biased(random_plan(seed, d, kind, surrogate), d)


def test_a_wrong_integral_of_the_surrogate_is_detected():
    plan = random_plan(1, 3, None, True)
    wrong = replace(plan._train, integral=plan._train.integral + 0.02)
    assert is_biased(replace(plan, _train=wrong), 3)


def test_a_narrow_map_without_its_plain_channel_is_detected():
    map_ = Map.bounded("a peak", np.ones(3), 0.1 * np.eye(3), np.zeros(1))
    assert not is_biased(Plan(0, map_, None, NO_ALLOWANCE), 3)
    assert is_biased(Plan(0, replace(map_, channel=0.0), None, NO_ALLOWANCE), 3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_from_a_bad_plan_is_right_and_hardly_longer(kind):
    fresh = over_cube(wave, 3, 1e-7)
    result = over_cube(wave, 3, 1e-7, adapt=random_plan(1, 3, kind, True))
    assert result.converged and result.estimate == pytest.approx(wave_integral(3), abs=1e-7)
    assert result.n_total < 4 * fresh.n_total


def test_a_plan_prints_compares_and_pickles():
    plan = over_cube(option, 4, 1e-4).plan
    assert str(plan).endswith("surrogate, after a rotation that straightens a kink")
    assert f"{plan.n_total:,} evaluations" in repr(plan)
    copy, x = pickle.loads(pickle.dumps(plan)), net(4, 6)
    assert copy == plan != over_cube(option, 4, 1e-4, seed=2).plan
    np.testing.assert_array_equal(*(planned(Wave(), one).values(x.copy()) for one in (copy, plan)))
