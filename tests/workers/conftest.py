"""A process pool and a real Dask cluster on loopback, each started once."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="package")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="package")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=[2, "threads", "processes", "client"])
def workers(request):
    named = isinstance(request.param, str)
    return request.getfixturevalue(request.param) if named else request.param


@pytest.fixture(params=["processes", "client"])
def remote(request):
    return request.getfixturevalue(request.param)
