"""Stored files, of every version. Never regenerate a fixture."""

import json
import pickle
import shutil

import numpy as np
import pytest
from qmcpy.util.data import Data

from benchmarks.domains import HARD
from qmcpy_median import CubQMCMedian, integrate
from qmcpy_median.storage.formats import decode, encode

from ..planning.support import OPTION, option, over_cube
from ..support import FIXTURES, Recorder, on_cube, smooth, solve
from .support import stored


def test_damaged_and_foreign_files_are_refused_and_kept(path):
    def assert_refused(message):
        before = path.read_bytes()
        with pytest.raises(ValueError, match=rf"run\.npz.*{message}"):
            solve(smooth, 2, checkpoint=path)
        assert path.read_bytes() == before

    solve(smooth, 2, checkpoint=path)
    whole = path.read_bytes()
    cuts = [whole[:n] for n in (0, 3, 100, len(whole) // 2, len(whole) - 1)]
    for contents in [*cuts, b"my notes", pickle.dumps({"version": 1})]:
        path.write_bytes(contents)
        assert_refused("truncated, damaged or not a checkpoint")
    np.savez(path, version=5)
    assert_refused("version 5, from a newer release")


def test_a_flipped_bit_is_refused_or_changes_nothing(path):
    solve(smooth, 2, abs_tol=1e-5, adapt=True, checkpoint=path)
    whole, refused = path.read_bytes(), 0
    directory = whole.index(b"PK\x01\x02")  # It has no checksum of its own.
    lengths = [i + 33 for i in range(directory, len(whole)) if whole.startswith(b"PK\x01\x02", i)]
    for place in [*range(0, len(whole), len(whole) // 100), *lengths]:
        flipped = bytearray(whole)
        flipped[place] ^= 64
        try:
            record = decode(bytes(flipped), "It")
        except ValueError as error:
            refused += "damaged" in str(error)
        else:
            assert encode(record) == whole
    assert refused > 50


def test_version_1_files_still_resume(path):
    """The checkpoint was interrupted within a level."""
    shutil.copy(FIXTURES / "checkpoint_v1.npz", path)
    with np.load(path, allow_pickle=False) as archive:
        assert json.loads(str(archive["header"]))["partial"]["blocks"] > 0
    expected, whole = solve(smooth, 3, abs_tol=1e-4)
    recorder = Recorder()
    _, data = solve(recorder, 3, abs_tol=1e-4, checkpoint=path)
    # The file lacks the jump guard's later slab means, which may cost a level.
    assert data.status == "converged" and data.m <= whole.m + 1
    assert data.history[whole.m - 8].median == pytest.approx(expected, abs=1e-14)
    assert len(recorder.points) < data.n_total - 13 * 2**12
    assert not stored(path).may_plan and stored(path).variables

    saved = Data.load(FIXTURES / "data_v1.pickle")
    assert (saved.status, saved.history[0].n) == ("converged", 256)
    _, data = CubQMCMedian(on_cube(smooth, 3), 1e-4).integrate(resume=saved)
    assert data.history[whole.m - 8].median == pytest.approx(expected, abs=1e-14)


def test_a_version_2_file_resumes_under_its_plan(path):
    """It was interrupted after 7,578 of 14,234 evaluations."""
    shutil.copy(FIXTURES / "checkpoint_v2_planned.npz", path)
    plan, recorder = stored(path).stage.plan, Recorder(option)
    result = over_cube(recorder, 4, 1e-6, n_init=2**10, checkpoint=path)
    assert str(plan) == "a rank-2 surrogate, after a rotation that straightens a kink"
    assert result.converged and result.plan == plan and result.n_total == 14_234
    assert result.estimate == pytest.approx(9.096607970963888, abs=1e-12)
    assert len(recorder.points) < 0.6 * result.n_total


def test_a_version_2_file_resumes_with_its_channels(path):
    """It was interrupted after 19,623 of 32,935 evaluations, of which the survey took 6,309."""
    shutil.copy(FIXTURES / "checkpoint_v2_surveyed.npz", path)
    f, a, b, *_ = HARD["½N(0,1) + ½N(300,1) on ℝ"]
    recorder = Recorder(f)
    result = integrate(recorder, a, b, seed=1, n_init=2**10, checkpoint=path)
    assert result.converged and result.n_total == 32_935
    assert result.estimate == pytest.approx(0.9999999142409789, abs=1e-12)
    assert len(recorder.points) < 0.5 * result.n_total


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot unpickle NumPy 2's generators")
def test_version_2_data_resumes_under_its_plan():
    saved, recorder = Data.load(FIXTURES / "data_v2.pickle"), Recorder()
    assert repr(saved.plan) == "Plan(a rank-1 surrogate; 961 evaluations)"
    criterion = CubQMCMedian(on_cube(recorder, 3), 1e-6, adapt=True)
    solution, data = criterion.integrate(resume=saved)
    assert solution == pytest.approx(0.9999999997583094, abs=1e-14)
    assert (data.plan, data.n_total) == (saved.plan, 4342) and len(recorder.points) < 500
    criterion.set_tolerance(1e-11)
    assert criterion.integrate(resume=data)[0] == pytest.approx(1, abs=1e-11)


def test_pickled_results_of_both_versions_open():
    old, new = (pickle.loads((FIXTURES / f"result_v{k}.pickle").read_bytes()) for k in (1, 2))
    assert (old.estimate, old.n_total, old.status) == (1.0000097529694278, 53_248, "converged")
    assert old.plan is None and [level.plan for level in old.history] == [None] * 5
    assert (new.estimate, new.n_total, new.status) == (9.096607999094285, 4232, "converged")
    assert new.history[-1].plan == new.plan and "plan=None" in repr(old)
    again = over_cube(option, 4, 1e-5, adapt=new.plan, seed=2)
    assert again.estimate == pytest.approx(OPTION, abs=1e-5)
    assert again.plan.n_total < new.plan.n_total
