"""A damaged cache of compiled kernels is rebuilt."""

import runpy

import numba
import pytest

SOURCE = """
from qmcpy_median._jit import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("keep", [0, 0.5])
def test_a_truncated_file_costs_one_compilation(tmp_path, monkeypatch, suffix, keep):
    def was_cached():
        double = runpy.run_path(str(tmp_path / "kernels.py"), run_name=__name__)["double"]
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "kernels.py").write_text(SOURCE)
    assert [was_cached(), was_cached()] == [False, True]
    (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(keep * file.stat().st_size)])
    assert [was_cached(), was_cached()] == [False, True]
