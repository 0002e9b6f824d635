"""Stored multilevel runs of format 3 still open and resume. Never regenerate a released file."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from qmcpy_median import CubMLQMCMedian

from .support import LIMIT, Counter, option, run
from .test_long_runs import ridge

HERE = Path(__file__).parent
PLANNED = {"dimension": 8, "abs_tol": 3e-3, "adapt": True}


def write_fixtures():
    """How the files were made."""
    (HERE / "checkpoint_v3.npz").unlink(missing_ok=True)
    result = run(ridge, checkpoint=HERE / "checkpoint_v3.npz", **PLANNED)
    (HERE / "result_v3.pickle").write_bytes(pickle.dumps(result, 4))
    data = CubMLQMCMedian(option(), 0.1).integrate()[1]
    # QMCPy's own objects need not open under another release of it, or of NumPy.
    data.stopping_crit = data.integrand = data.true_measure = None
    data.discrete_distrib = data.level_integrands = None
    (HERE / "data_v3.pickle").write_bytes(pickle.dumps(data, 4))


def load(name):
    if np.lib.NumpyVersion(np.__version__) < "2.0.0":
        pytest.skip("The pickles hold arrays of NumPy 2.")
    return pickle.loads((HERE / name).read_bytes())


def test_a_planned_checkpoint_ends_as_it_did_and_goes_on(path):
    shutil.copy(HERE / "checkpoint_v3.npz", path)
    same = run(counter := Counter(ridge), checkpoint=path, **PLANNED)
    assert same.converged and same.plan is not None and counter.total < same.n_total / 4
    tighter = run(ridge, checkpoint=path, **PLANNED | {"abs_tol": 3e-4})
    assert abs(tighter.estimate - 8 / 7) <= tighter.error <= 3e-4
    stored = load("result_v3.pickle")
    assert (same.n_total, same.plan) == (stored.n_total, stored.plan)
    assert same.estimate == pytest.approx(stored.estimate, rel=1e-12)
    assert [row.n for row in same.levels] == [row.n for row in stored.levels]
    assert "level 2" in str(stored)


def test_pickled_data_resumes():
    data = load("data_v3.pickle")
    assert data.status == "converged" and data.comb_bound_low < LIMIT < data.comb_bound_high
    solution, tighter = CubMLQMCMedian(option(), 0.02).integrate(resume=data)
    assert abs(solution - LIMIT) <= tighter.error_bound <= 0.02
    assert tighter.history[len(data.history) - 1].median == pytest.approx(data.solution, rel=1e-12)
