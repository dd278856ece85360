"""The Dask cluster that qband starts on this machine when the job names no scheduler."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from qband_dist.job.job import Job

log = logging.getLogger("qband")
_LEAST_BYTES_PER_WORKER = 2**30
_DASK_SETTINGS = {
    # Our results are small and kept in storage, so Dask has nothing to spill and no reason to pause.
    **{f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")},
    "distributed.worker.profile.enabled": False,  # it can deadlock Python before 3.11.9
}


def start_local_cluster(job: Job, cleanup: ExitStack) -> Client:
    """A client of a new cluster on loopback, with one thread for each worker. Closing `cleanup` stops both."""
    settings = job.cluster
    workers = settings.workers or max(1, min(CPU_COUNT, MEMORY_LIMIT // _LEAST_BYTES_PER_WORKER))
    cleanup.enter_context(_without_main_module())
    cleanup.enter_context(dask.config.set(_DASK_SETTINGS))
    with _deaf_to_ctrl_c():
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
    dashboard = f"; dashboard at {cluster.dashboard_link}" if find_spec("bokeh") else ""
    log.info("Local cluster of %d on 127.0.0.1%s", workers, dashboard)
    return client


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


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Workers started in this block never get the terminal's Ctrl-C, so that we can stop them in order."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
