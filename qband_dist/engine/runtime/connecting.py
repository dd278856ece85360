"""Getting a Dask client: of the scheduler that the job or Dask's configuration names, or of a new local cluster."""

import atexit
import gc
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from qband_dist.engine.runtime import fork_server
from qband_dist.errors import JobError, RunError
from qband_dist.job.job import Job
from qband_dist.storage.store import absolute

log = logging.getLogger("qband")
_LEAST_BYTES_PER_WORKER = 2**30
LOCAL_CLUSTER_SETTINGS = {
    # Our results are small and kept in storage, so Dask has nothing to spill and no reason to pause.
    **{f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")},
    "distributed.worker.profile.enabled": False,  # it can deadlock Python before 3.11.9
    # With this variable set, glibc returns each freed array to the system, and its pages must be faulted in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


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


def start_local_cluster(job: Job, cleanup: ExitStack) -> Client:
    """A client of a new cluster on loopback, with one thread for each worker. Closing `cleanup` stops both."""
    settings = job.cluster
    workers = settings.workers or max(1, min(CPU_COUNT, MEMORY_LIMIT // _LEAST_BYTES_PER_WORKER))
    cleanup.enter_context(_without_main_module())
    starting = {"distributed.worker.multiprocessing-method": fork_server.start_method()}
    cleanup.enter_context(dask.config.set(LOCAL_CLUSTER_SETTINGS | starting))
    with fork_server.deaf_to_ctrl_c():
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=int(settings.memory_limit or MEMORY_LIMIT // workers),
            silence_logs=logging.WARNING if log.isEnabledFor(logging.DEBUG) else logging.CRITICAL,
        )
        cleanup.callback(cluster.close)
    client = Client(cluster, set_as_default=False)
    cleanup.callback(client.close)
    client.run(_exit_quickly, on_error="ignore")
    dashboard = f"; dashboard at {cluster.dashboard_link}" if find_spec("bokeh") else ""
    log.info("Local cluster of %d on 127.0.0.1%s", workers, dashboard)
    return client


def _exit_quickly() -> None:
    """Spares a worker the search for garbage at its exit, for which the run would wait."""
    atexit.register(gc.freeze)


@contextmanager
def _without_main_module() -> Iterator[None]:
    """Hides the user's script, which a spawned worker would run again. Our tasks need nothing from it."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.pop("__file__", None)
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)
