"""Domains with plans, workers and checkpoints."""

import pytest
from numpy import exp, inf
from scipy import stats

from benchmarks.domains import gaussian, normal
from qmcpy_median import expect, integrate

from ..support import assert_same_run
from .support import Counted, solved


def cut_mixture(x):
    return exp(x[..., 0]) * normal(x[..., 0]) + 1j * normal(x[..., 0], -300)


def first(x):
    return x[..., 0]


def decay(x):
    return exp(-x[..., 1] / 1e6)


PROBLEMS = {
    "cut": lambda wrap, **options: integrate(wrap(cut_mixture), -inf, inf, **options),
    "batch": lambda wrap, **options: integrate(
        wrap(decay), [[0, first], [1e6, first]], [inf, inf], **options
    ),
    "expect": lambda wrap, **options: expect(wrap(first), stats.gamma(3), **options),
}


class Interrupted(Counted):
    limit = inf

    def __call__(self, x):
        if self.count > Interrupted.limit:
            raise KeyboardInterrupt
        return super().__call__(x)


def run(name, wrap=lambda f: f, **options):
    return PROBLEMS[name](wrap, **{"rel_tol": 1e-3, "seed": 7} | options)


@pytest.mark.parametrize("name", PROBLEMS)
def test_workers_give_the_same_bits(name, processes):
    alone = run(name)
    for workers in 2, processes:
        assert_same_run(alone, run(name, workers=workers))


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("share", [0.1, 0.9])
def test_an_interrupted_run_resumes_to_the_same_bits(name, share, tmp_path, monkeypatch):
    whole, path = run(name), tmp_path / "run.npz"
    monkeypatch.setattr(Interrupted, "limit", share * whole.n_total / 2)
    with pytest.raises(KeyboardInterrupt):
        run(name, Interrupted, checkpoint=path)
    monkeypatch.undo()
    assert_same_run(whole, run(name, Interrupted, checkpoint=path))


def test_a_finished_run_is_not_surveyed_again(tmp_path):
    f, path = Counted(cut_mixture), tmp_path / "run.npz"
    loose = solved(f, -inf, inf, exp(0.5) + 1j, 1e-2, checkpoint=path)
    f.count = 0
    tight = solved(f, -inf, inf, exp(0.5) + 1j, 1e-5, checkpoint=path)
    assert f.count < tight.n_total - loose.n_total + 1000


@pytest.mark.parametrize(
    "change", [{"a": [0, 1]}, {"b": [1, lambda x: x[:, 0] ** 2]}, {"points": [[0.5, 0.25]]}]
)
def test_a_checkpoint_of_another_domain_is_refused(change, tmp_path):
    problem = {"f": first, "a": [0, 0], "b": [1, first], "seed": 7, "checkpoint": tmp_path / "run"}
    integrate(**problem)
    with pytest.raises(ValueError, match="different problem"):
        integrate(**problem | change)


def test_a_checkpoint_of_another_distribution_is_refused(tmp_path):
    expect(first, stats.uniform(), seed=7, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="quantiles"):
        expect(first, stats.uniform(0, 2), seed=7, checkpoint=tmp_path / "run")


def test_a_plan_carries_over_to_another_place():
    def solved_at(mean, adapt):
        return solved(gaussian(2, 0.5, mean), [mean] * 2, [inf] * 2, 1 / 3, 1e-7, adapt=adapt)

    plan = solved_at(1e3, True).plan
    assert plan is not None
    assert solved_at(-4e5, plan).plan is not None
