import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import settings

from .clock import clock  # noqa: F401

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def path(tmp_path):
    """For a checkpoint."""
    return tmp_path / "run.npz"


@pytest.fixture
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool
