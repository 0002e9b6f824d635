"""Stored files, of every version. Never regenerate a fixture."""

import json
import pickle
import shutil

import numpy as np
import pytest
from qmcpy.util.data import Data

from qmcpy_median import CubQMCMedian
from qmcpy_median.engine.formats import decode, encode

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
    np.savez(path, version=3)
    assert_refused("version 3, from a newer release")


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
    solution, _ = solve(recorder, 3, abs_tol=1e-4, checkpoint=path)
    assert solution == pytest.approx(expected, abs=1e-14)
    assert len(recorder.points) < whole.n_total - 13 * 2**12
    assert not stored(path).may_plan and stored(path).variables

    saved = Data.load(FIXTURES / "data_v1.pickle")
    assert (saved.status, saved.history[0].n) == ("converged", 256)
    solution, _ = CubQMCMedian(on_cube(smooth, 3), 1e-4).integrate(resume=saved)
    assert solution == pytest.approx(expected, abs=1e-14)
