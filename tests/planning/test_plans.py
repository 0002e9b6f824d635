"""Any plan keeps the integral, however bad it is."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qmcpy_median.planning.plan import Plan
from qmcpy_median.planning.planned import apply_plan
from qmcpy_median.rule.allowance import NO_ALLOWANCE

from ..maps.support import RANDOM_MAPS, random_train
from ..support import FALSE_ALARM
from .support import net, option, over_cube, wave, wave_integral

REPLICATES, EXAMPLES = 32, 40


@dataclass(frozen=True)
class Wave:
    by_columns = False
    cost = 1

    def values(self, x, wanted=None):
        return wave(x)


def random_plan(seed, d, kind, surrogate):
    """A plan that has nothing to do with f."""
    rng = np.random.default_rng(seed)
    map_ = kind and RANDOM_MAPS[kind](rng, d)
    train = random_train(rng, rng.integers(1, d + 1)) if surrogate else None
    return Plan(0, d, map_, train, NO_ALLOWANCE, map_.start if map_ else 0.0)


def is_biased(plan, d):
    """A t-test of the mean of independent nets."""
    x = np.asfortranarray(net(d, 11, REPLICATES).reshape(-1, d))
    means = apply_plan(Wave(), plan).values(x).reshape(REPLICATES, -1).mean(1)
    limit = stats.t.isf(FALSE_ALARM / EXAMPLES / 2, REPLICATES - 1)
    return abs(means.mean() - wave_integral(d)) > limit * stats.sem(means)


KINDS = [None, *RANDOM_MAPS]


@given(st.integers(0, 2**32), st.integers(2, 4), st.sampled_from(KINDS), st.booleans())
def test_a_plan_preserves_the_integral(seed, d, kind, surrogate):
    assert not is_biased(random_plan(seed, d, kind, surrogate), d)


def test_a_wrong_integral_of_the_surrogate_is_detected():
    plan = random_plan(1, 3, None, True)
    wrong = replace(plan._surrogate, integral=plan._surrogate.integral + 0.02)
    assert is_biased(replace(plan, _surrogate=wrong), 3)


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
    np.testing.assert_array_equal(
        *(apply_plan(Wave(), one).values(x.copy()) for one in (copy, plan))
    )
