"""Connecting to the Dask scheduler that a job, or Dask's own configuration, names."""

import os
import time
from contextlib import ExitStack

import dask
from distributed import Client

from qband_dist.errors import JobError, RunError
from qband_dist.job.job import Job
from qband_dist.storage.store import absolute


def connect_to_scheduler(job: Job, cleanup: ExitStack) -> Client | None:
    """A client that closes with `cleanup`, or None if no scheduler is named."""
    address, file = _address_or_file(job)
    if not (address or file):
        return None
    timeout = job.cluster.timeout
    try:
        if file:
            _wait_for_file(file, timeout)
        client = Client(address, scheduler_file=file, timeout=timeout, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise JobError(
            f"{address or file} cannot be used as a scheduler: {error}. "
            "Write tcp://HOST:8786, or set up TLS for tls://."
        ) from error
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"No Dask scheduler answered at {address or file} within {timeout:g} s "
            f"({error.__cause__ or error}). Check the address and TLS settings, "
            "or pass --workers N for a local cluster."
        ) from error
    cleanup.callback(client.close, timeout=5)
    return client


def _address_or_file(job: Job) -> tuple[str | None, str | None]:
    """The scheduler's address or its file, never both. The job's settings come before Dask's."""
    if job.cluster.address:
        return job.cluster.address, None
    if file := job.cluster.scheduler_file or dask.config.get("scheduler-file", None):
        return None, absolute(str(file), job.folder_of("cluster"))
    return dask.config.get("scheduler-address", None), None


def _wait_for_file(file: str, timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while not os.path.exists(file):
        if time.monotonic() > deadline:
            raise FileNotFoundError("there is no such file")
        time.sleep(0.1)
