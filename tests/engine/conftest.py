import pytest

from .clock import clock  # noqa: F401


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"
