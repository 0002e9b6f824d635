"""A real Dask cluster on loopback, started once, and each kind of workers in turn."""

import dask
import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="package")
def client(start_method):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": start_method}),
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(params=[2, "threads", "processes", "client"])
def workers(request):
    named = isinstance(request.param, str)
    return request.getfixturevalue(request.param) if named else request.param


@pytest.fixture(params=["processes", "client"])
def remote(request):
    return request.getfixturevalue(request.param)
