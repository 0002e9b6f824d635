"""Stored runs of format 4 still open and resume. Never regenerate a released file."""

import pickle
import shutil

import numpy as np
import pytest
from scipy import stats

import qmcpy_median as qm

from ..support import FIXTURES, Recorder, smooth

NORMALS = [stats.norm()] * 3


def total(x):
    return x.sum(1) + 0.1 * x[:, 0] ** 2


def likelihood(x):
    return -((total(x) - 2) ** 2)


# Each has its call, given f and a scale for the tolerance, and its function.
RUNS = {
    "quantile": (lambda f, s, **k: qm.quantile(f, NORMALS, [0.5, 0.999], abs_tol=s, **k), total),
    "shortfall": (
        lambda f, s, **k: qm.expected_shortfall(f, NORMALS, 0.99, abs_tol=s, **k),
        total,
    ),
    "exceedance": (lambda f, s, **k: qm.exceedance(f, NORMALS, [0, 7], rel_tol=s, **k), total),
    "credible": (
        lambda f, s, **k: qm.quantile(total, NORMALS, 0.9, log_weight=f, abs_tol=s, **k),
        likelihood,
    ),
    "indices": (
        lambda f, s, **k: qm.sobol_indices(f, NORMALS, abs_tol=s / 2, **k),
        lambda x: abs(x[:, 0]) + x[:, 1] * x[:, 2],
    ),
    "budget": (
        lambda f, s, **k: qm.integrate(f, [0] * 3, [1] * 3, rel_tol=0, n_limit=int(18 / s), **k),
        smooth,
    ),
    "counts": (
        lambda f, s, **k: qm.probability(f, [stats.poisson(3)] * 3, rel_tol=5 * s, **k),
        lambda x: 25 - x.sum(1),
    ),
}
SCALE = 0.03


def write_fixtures():
    """How the files were made."""
    results = {
        name: call(f, SCALE, seed=7, checkpoint=FIXTURES / f"checkpoint_v4_{name}.npz")
        for name, (call, f) in RUNS.items()
    }
    (FIXTURES / "results_v4.pickle").write_bytes(pickle.dumps(results, 4))


@pytest.mark.skipif(np.__version__ < "2", reason="The pickle holds arrays of NumPy 2")
@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_ends_as_it_did_and_goes_on(name, path):
    call, f = RUNS[name]
    stored = pickle.loads((FIXTURES / "results_v4.pickle").read_bytes())[name]
    shutil.copy(FIXTURES / f"checkpoint_v4_{name}.npz", path)
    same = call(recorder := Recorder(f), SCALE, seed=7, checkpoint=path)
    assert len(recorder.points) < stored.n_total / 2
    assert (same.n_total, same.plan, str(same)) == (stored.n_total, stored.plan, str(stored))
    assert np.allclose(same.estimate, stored.estimate, 1e-12, 1e-12)

    tighter = call(f, SCALE / 8, seed=7, checkpoint=path)
    assert tighter.n_total > stored.n_total
    assert np.all(abs(tighter.estimate - stored.estimate) <= tighter.error + stored.error)
