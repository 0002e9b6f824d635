"""Narrow features that only the planner's points have met."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtri

from benchmarks import compositions
from benchmarks.features import Problem
from qmcpy_median import integrate
from qmcpy_median.engine import schedule
from qmcpy_median.planning.candidates import Trials
from qmcpy_median.planning.outliers import Outliers
from qmcpy_median.rule.jumps import TIE


class Unmapped(SimpleNamespace):
    __hash__ = object.__hash__


def allowed_height(f, *met):
    """What is allowed for, after ordinary points and then each of these in a round of its own."""
    rng, outliers = np.random.default_rng(0), Outliers()
    branch = Unmapped(map=None, thinning_map=None, values=np.zeros(1), is_split=False)
    for x in rng.uniform(0.02, 0.98, (128, 2)), *np.array(met)[:, None]:
        outliers.see(x, f(x)[None], False)
        outliers.examine([branch], np.ones(1), lambda u: f(u)[None], rng)
    unseen = outliers.unseen(branch, None)
    return 0 if unseen is None else unseen[0, 0] / TIE


def peak(x):
    return np.exp(-(((x[:, 1] - 0.6) / 1e-4) ** 2))


def at_a_neighbour(x):
    return abs(ndtri(x[:, 1]) - ndtri(0.6) - 0.6) < 1e-6


@pytest.mark.parametrize(
    ("f", "met", "height"),
    [
        (lambda x: x[:, 0] + 40 * peak(x), [(0.5, 0.6)], 39.5),
        (lambda x: x[:, 0] + 40 * (x[:, 1] > 0.999), [(0.5, 0.9995)], 39.5),
        (lambda x: 500 * (x[:, 0] > 0.5) - 3 * peak(x), [(0.7, 0.6)], 3),
        (lambda x: x[:, 0] ** -2 - 9e3 * peak(x), [(1e-3, 0.5), (0.7, 0.6)], 9e3),
        (lambda x: x[:, 0] + 40 * peak(x) + 900 * at_a_neighbour(x), [(0.5, 0.6)], 39.5),
    ],
    ids=["a peak", "a rare step", "on a tall step", "after a taller tail", "beside a taller peak"],
)
def test_a_narrow_feature_is_allowed_for(f, met, height):
    assert allowed_height(f, *met) == pytest.approx(height, rel=0.02)


@pytest.mark.parametrize("f", [lambda x: x[:, 0] ** -0.5, lambda x: -np.log(x[:, 0]) * x[:, 1]])
def test_a_smooth_tail_is_not(f):
    assert allowed_height(f, (3e-4, 0.9)) == 0


@pytest.mark.parametrize(("number", "rel_tol"), [(18501, 1.13e-4), (14985, 7.56e-5)])
def test_a_small_feature_beside_a_step_that_is_split(number, rel_tol):
    problem = Problem.drawn(number)._replace(rel_tol=rel_tol)
    runs = [compositions.run(problem, True, seed) for seed in range(12)]
    assert not compositions.too_many([one for one in runs if one.met])


@pytest.mark.parametrize("adapt", ["auto", True])
def test_a_mixture_does_not_lose_a_window_that_a_plain_level_meets(monkeypatch, adapt):
    def f(x, peak, window):
        inside = (window < x[:, 0]) & (x[:, 0] < window + 1e-3)
        return 5e4 * np.exp(-(((x[:, 0] - peak) / 1e-3) ** 2) / 2) + 2 * inside

    def misses():
        places = [(0.9, 0.7), (0.2, 0.43), (0.55, 0.08)] * 3
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = {"rel_tol": 3e-6, "n_limit": 2**17, "adapt": adapt}
            results = [
                integrate(f, [0], [1], args=args, seed=seed, **options)
                for seed, args in enumerate(places)
            ]
        return sum(abs(r.estimate - 50 * np.sqrt(2 * np.pi) - 2e-3) > r.error for r in results)

    monkeypatch.setattr(schedule, "_PLAIN_TIME", 1e4)  # One plain level, as in many dimensions.
    assert misses() == 0
    monkeypatch.setattr(Trials, "_explore", lambda *_: None)
    assert misses() > 0
