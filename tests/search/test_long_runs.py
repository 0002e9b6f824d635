"""Runs that begin with a search work with workers, checkpoints, bars and plots, as any run does."""

from functools import partial

import numpy as np
import pytest

from qmcpy_median import expect, probability
from qmcpy_median.study import plot_run

from ..support import assert_same_run
from .support import normals, parabola, skewed

CALLS = {
    "event": (parabola, lambda f, **options: probability(f, normals(3), **options)),
    "log": (skewed, lambda f, **options: expect(f, normals(3), log=True, **options)),
    "mean": (skewed, lambda f, **options: expect(np.exp, normals(3), log_weight=f, **options)),
}
every_call = pytest.mark.parametrize("name", CALLS)


def run(name, f=None, **options):
    return CALLS[name][1](f or CALLS[name][0], **{"rel_tol": 3e-3, "seed": 1} | options)


class Interrupted:
    """Raises Ctrl-C once, after so many points."""

    count, limit = 0, np.inf

    @classmethod
    def call(cls, name, x):
        cls.count += len(x)
        if cls.count > cls.limit:
            cls.limit = np.inf
            raise KeyboardInterrupt
        return CALLS[name][0](x)


@every_call
def test_workers_and_a_bar_change_no_bit(name, processes):
    alone = run(name)
    assert_same_run(run(name, workers=2, progress=True), alone)
    assert_same_run(run(name, workers=processes), alone)


@every_call
@pytest.mark.parametrize("share", [0.15, 0.97])
def test_a_checkpoint_resumes_the_search_or_the_run(name, share, tmp_path):
    whole, f = run(name), partial(Interrupted.call, name)
    Interrupted.count, Interrupted.limit = 0, share * whole.n_total
    with pytest.raises(KeyboardInterrupt):
        run(name, f, checkpoint=tmp_path / "run.npz")
    resumed = run(name, f, checkpoint=tmp_path / "run.npz")
    assert_same_run(resumed, whole)
    assert str(resumed) == str(whole)


def test_a_checkpoint_of_another_quantity_is_refused(tmp_path):
    run("log", checkpoint=tmp_path / "run.npz")
    with pytest.raises(ValueError, match="different problem"):
        expect(skewed, normals(3), seed=1, checkpoint=tmp_path / "run.npz")


@every_call
def test_a_run_can_be_plotted_with_its_replicates(name):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result = run(name)
    labels = plot_run(result, ax=figure.subplots()).get_legend_handles_labels()[1]
    assert "median" in labels and ("replicates" in labels or name == "mean")
