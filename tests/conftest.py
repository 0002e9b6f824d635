import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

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


@pytest.fixture(scope="session")
def start_method():
    """For workers that inherit nothing from a test, as with "spawn", but share one slow import."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return "spawn"
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["tests.preload"])
    forkserver.ensure_running()  # Before Dask sets a list of its own.
    return "forkserver"


@pytest.fixture(scope="session")
def processes(start_method):
    with ProcessPoolExecutor(2, multiprocessing.get_context(start_method)) as pool:
        yield pool
