"""Where tasks run: this process or a Dask cluster, and what a worker needs."""
