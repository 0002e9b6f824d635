"""The search does not depend on the number of outputs, and says so if it is cut short."""

import numpy as np
import pytest
from numpy import exp, inf
from qmcpy.util import CubatureWarning

from benchmarks.domain_kinds import normal
from qmcpy_median import integrate
from qmcpy_median.search.survey import domain

from .support import solved


def two_peaks(x):
    return normal(x).prod(-1) + normal(x, 300).prod(-1)


def test_copies_of_an_output_change_nothing():
    one = solved(two_peaks, -inf, inf, 2, 1e-2)
    many = solved(lambda x: two_peaks(x)[:, None] * np.ones(2000), -inf, inf, 2, 1e-2)
    assert many.history[0].n_total == pytest.approx(one.history[0].n_total, abs=10)


def test_a_peak_in_points_with_many_outputs():
    def f(x):
        return (normal(x).prod(1) + normal(x, 50).prod(1))[:, None] * np.ones(200)

    solved(f, [-inf] * 3, [inf] * 3, 2, 1e-2, points=[[50] * 3])


@pytest.mark.parametrize("seed", range(2))
def test_a_few_of_many_outputs_have_a_second_peak(seed):
    rng = np.random.default_rng(seed)
    widths, sizes = rng.uniform(0.5, 2, 500), 10 ** rng.uniform(-20, 20, 500)
    means, odd = rng.uniform(-700, 700, 500), np.isin(np.arange(500), rng.integers(500, size=3))

    def f(x):
        return sizes * (normal(x, 0, widths) + odd * normal(x, means))

    solved(f, -inf, inf, sizes * (1 + odd), 1e-2, seed)


def test_many_outputs_that_fail_in_their_tails():
    rates = np.linspace(0.5, 2, 200)
    solved(lambda x: exp(rates * x) * normal(x), -inf, inf, exp(rates**2 / 2), 1e-2)


def test_a_search_that_n_limit_cuts_short_says_so():
    with pytest.warns(CubatureWarning, match="search for peaks was cut short"):
        integrate(lambda x: normal(x[:, 0]), -inf, inf, rel_tol=0.01, n_limit=5000, seed=7)


def test_so_does_one_that_a_batch_cuts_short_also_after_a_resume(monkeypatch, tmp_path):
    monkeypatch.setattr(domain, "_MOST_NUMBERS", 2**14)
    options = {"rel_tol": 0.01, "seed": 7, "checkpoint": tmp_path / "run.npz"}
    for _ in range(2):
        with pytest.warns(CubatureWarning, match="smaller batch"):
            integrate(lambda x: normal(x[..., 0]), np.full((16, 1), -inf), inf, **options)
