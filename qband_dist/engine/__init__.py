"""Dask: the cluster, regrouping, tasks and the run."""
