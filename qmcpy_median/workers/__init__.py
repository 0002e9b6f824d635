"""Where evaluations run: here, on threads, on an Executor or on Dask."""
