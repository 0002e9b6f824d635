"""What holds for every entry point and every space."""

import warnings
from functools import cache

import numpy as np
import pytest

from ..support import assert_same_run
from .jobs import JOBS

pytestmark = pytest.mark.parametrize("name", JOBS)
PROBES = 400  # For each level of a multilevel run, or else in all: the checks of a resume.


class Watched:
    """Counts a function's calls and points, and raises in the calls of a range."""

    def __init__(self, f):
        self.f, self.failing, self.error = f, range(0), ConnectionError
        self.calls = self.points = self.widest = 0

    def __call__(self, x, *args):
        self.calls += 1
        if self.calls in self.failing:
            raise self.error("The server is away.")
        n = len(next(iter(x.values())) if isinstance(x, dict) else x)
        self.points, self.widest = self.points + n, max(self.widest, n)
        return self.f(x, *args)


@cache
def clean(name):
    watched = Watched(JOBS[name].f)
    return JOBS[name](watched), watched


def moments(name):
    """Calls from the first to the last, which fall in the search, the planning and the loop."""
    return np.unique(np.geomspace(2, clean(name)[1].calls - 1, 5).round().astype(int)).tolist()


def test_the_answer_is_within_its_bound(name):
    result, watched = clean(name)
    assert result.converged and (abs(result.estimate - JOBS[name].exact) <= result.error).all()
    assert 0 <= watched.points - result.n_total <= 60  # The checks of how f is called.


@pytest.mark.parametrize("error", [ConnectionError, KeyboardInterrupt])
def test_an_outage_reaches_the_user_and_a_resume_pays_nothing_twice(name, error, tmp_path):
    whole, counts = clean(name)
    # Ctrl-C leaves by the same path, without the retries, so every third moment serves for it.
    for first in list(moments(name))[:: 3 if error is KeyboardInterrupt else 1]:
        f, path = Watched(JOBS[name].f), tmp_path / f"{first}.npz"
        f.failing, f.error = range(first, 10**9), error
        with pytest.raises(error):
            JOBS[name](f, checkpoint=path)
        f.failing = range(0)
        assert_same_run(JOBS[name](f, checkpoint=path), whole)
        probes = PROBES * len(getattr(whole, "levels", [0]))
        assert f.points <= counts.points + 2 * counts.widest + probes


def test_a_passing_exception_is_raised_or_mentioned_and_changes_nothing(name):
    for call in moments(name):
        f = Watched(JOBS[name].f)
        f.failing = range(call, call + 1)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                result = JOBS[name](f)
            except ConnectionError:
                continue
        assert any("The server is away" in str(one.message) for one in caught)
        assert_same_run(result, clean(name)[0])


@pytest.mark.parametrize("n_limit", [1000, 3000, 8000])
def test_a_small_budget_is_kept_and_its_answer_is_honest(name, n_limit):
    f = Watched(JOBS[name].f)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = JOBS[name](f, n_limit=n_limit)
    assert result.n_total <= n_limit and f.points <= n_limit + 60
    assert not any(issubclass(one.category, RuntimeWarning) for one in caught)
    assert caught or result.converged
    assert caught or (abs(result.estimate - JOBS[name].exact) <= result.error).all()


def test_a_budget_that_is_raised_in_steps_ends_about_as_a_fresh_run(name, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for n_limit in 1000, 3000:
            JOBS[name](n_limit=n_limit, checkpoint=path)
    result = JOBS[name](checkpoint=path)
    assert result.converged and (abs(result.estimate - JOBS[name].exact) <= result.error).all()
    assert result.n_total <= 4 * clean(name)[0].n_total + 3000


def test_workers_give_the_same_bits(name, processes):
    for workers in 2, processes:
        assert_same_run(JOBS[name](workers=workers), clean(name)[0])


def test_the_bound_is_never_below_the_rounding_of_single_precision_values(name):
    job = JOBS[name]

    def single(x, *args):
        return np.float32(job.f(x, *args))

    tight = dict.fromkeys(job.tolerance or ["rel_tol"], 1e-9)
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        result = job(single, n_limit=2**17, **tight)
    assert not result.converged
    assert np.max(result.error / (abs(result.estimate) + 1e-300)) > np.finfo(np.float32).eps / 4
