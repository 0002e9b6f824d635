"""Payoffs and random fields whose values are known, drawn at random."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from benchmarks import path_problems
from benchmarks.paths import PATHS, prices
from qmcpy_median import expect


def solved(job, **options):
    result = expect(job.f, stats.norm(np.zeros(job.d)), rel_tol=job.rel_tol, seed=1, **options)
    assert result.converged and abs(result.estimate - job.value) <= job.rel_tol * job.value
    return result


@pytest.mark.parametrize("kind", path_problems.KINDS)
def test_a_random_problem_of_each_kind(kind):
    solved(path_problems.drawn(kind, 0)._replace(rel_tol=5e-3), adapt=True)


@pytest.mark.parametrize("name", ["digital_asian_16", "asian_delta_16", "asian_252"])
def test_the_default_finds_the_plan(name):
    result = solved(PATHS[name])
    assert "rotation" in str(result.plan)


def test_a_strip_of_digitals_shares_one_plan():
    strikes = np.array([90, 100, 110])
    result = expect(
        lambda z: prices(z)[:, -1:] > strikes,
        stats.norm(np.zeros(16)),
        rel_tol=2e-3,
        adapt=True,
        seed=1,
    )
    exact = ndtr((0.005 - np.log(strikes / 100)) / 0.3)
    assert (abs(result.estimate - exact) <= 2e-3 * exact).all() and "jump" in str(result.plan)


def test_a_kink_in_thousands_of_dimensions():
    d = 4096
    result = expect(
        lambda z: np.maximum(z.sum(1) / d**0.5, 0), stats.norm(np.zeros(d)), adapt=True, seed=1
    )
    assert result.estimate == pytest.approx((2 * np.pi) ** -0.5, rel=1e-4)
    assert "kink" in str(result.plan)
