"""Workers, progress and checkpoints in a multilevel run."""

import threading
import time

import numpy as np
import pytest
from scipy.special import ndtri

from qmcpy_median import integrate
from qmcpy_median.engine.fidelities.fidelity import Fidelity

from .support import Counter, assert_same_result, halving, run


def ridge(x, level):
    return 0.125**level * np.exp(ndtri(x).sum(1) / 4 - 0.25)


def test_workers_change_nothing_and_share_one_pool():
    names = set()

    def f(x, level):
        names.add(threading.current_thread())
        time.sleep(0.01)  # Or the caller may do all the work before another thread wakes.
        return halving(x, level)

    alone = run(abs_tol=1e-3)
    assert_same_result(run(f, abs_tol=1e-3, workers=2), alone)
    assert 1 < len(names) <= 3  # With the caller's.


def test_the_bar_shows_the_estimate_and_ends_full(capsys):
    result = run(progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert f"{result.estimate:.9g}" in last and f"{len(result.levels)} levels" in last
    assert "100%" in last
    assert_same_result(result, run())


@pytest.mark.parametrize("adapt", [False, True])
def test_a_run_that_is_interrupted_again_and_again_ends_as_one_that_is_not(adapt, path):
    options = {"dimension": 8, "abs_tol": 3e-3, "adapt": adapt}
    whole = run(counter := Counter(ridge), **options)
    counter.most, counter.points, interruptions, evaluations = counter.total / 3, {}, 0, 0
    while True:
        try:
            result = run(counter, checkpoint=path, **options)
            break
        except KeyboardInterrupt as interrupt:
            assert interrupt.result is None or not interrupt.result.converged
            interruptions, evaluations = interruptions + 1, evaluations + counter.total
            counter.points = {}
            assert interruptions < 10
    assert_same_result(result, whole)
    assert interruptions >= 2 and evaluations + counter.total < 1.5 * whole.n_total


def test_a_checkpoint_gives_its_seed_and_goes_on_to_a_tighter_tolerance(path):
    counter = Counter()
    first = run(counter, checkpoint=path, seed=None)
    counter.points = {}
    assert_same_result(run(counter, checkpoint=path, seed=None), first)
    assert max(counter.points.values()) < 300  # Only to see that f is the same.
    tighter = run(counter, checkpoint=path, seed=None, abs_tol=1e-3)
    assert tighter.error <= 1e-3 and tighter.history[0].median == first.history[0].median


def test_another_problems_checkpoint_is_refused_and_left_as_it_is(path):
    run(checkpoint=path)
    stored = path.read_bytes()
    for options, words in [
        ({"seed": 8}, "seed is 7, not 8"),
        ({"levels": 3}, "number of levels"),
        ({"dimension": 3}, "dimension"),
        ({"f": lambda x, k: halving(x, k) * (1 + (k == 5))}, "integrand has changed"),
    ]:
        with pytest.raises(ValueError, match=words):
            run(checkpoint=path, **options)
    with pytest.raises(ValueError, match="is from a multilevel run"):
        integrate(lambda x: x[:, 0], 0, 1, checkpoint=path)
    assert path.read_bytes() == stored


def test_a_single_level_or_a_damaged_checkpoint_is_refused(path, tmp_path):
    integrate(lambda x: x[:, 0], 0, 1, checkpoint=path)
    with pytest.raises(ValueError, match="from a run with a single level"):
        run(checkpoint=path)
    run(checkpoint=(other := tmp_path / "other.npz"))
    stored = other.read_bytes()
    middle = len(stored) // 2
    for contents in stored[:middle], stored[:middle] + bytes(64) + stored[middle + 64 :]:
        other.write_bytes(contents)
        with pytest.raises(ValueError, match="damaged"):
            run(checkpoint=other)


def test_the_work_before_a_level_with_too_many_dimensions_is_saved(path):
    def f(x, level):
        return halving(x[:, :2], level)

    with pytest.raises(ValueError, match="level 5"):
        run(f, lambda level: 30_000 if level == 5 else 2, checkpoint=path)
    assert_same_result(run(f, checkpoint=path), run(f))


def test_a_level_that_fails_under_a_map_goes_on_without_it(monkeypatch):
    advance, failures = Fidelity.advance, []

    def failing(self, level):
        plan = self.session.record.stage.plan
        if plan is not None and plan._moves_points:
            failures.append(plan)
            raise OverflowError
        advance(self, level)

    monkeypatch.setattr(Fidelity, "advance", failing)
    result = run(lambda x, k: 0.125**k * abs(ndtri(x).sum(1)) / 8**0.5, 8, adapt=True, abs_tol=5e-3)
    assert failures and not any(row.plan in failures for row in result.levels)
    assert result.converged and abs(result.estimate - 8 / 7 * (2 / np.pi) ** 0.5) <= result.error
