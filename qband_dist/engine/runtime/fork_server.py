"""A process that loads the libraries while the command loads its own, and from which local workers then fork.

A worker that starts afresh spends seconds on that. This file imports no library, so that the two loads overlap.
The server keeps the environment that it started with, so it suits a command and not a long-lived program.
"""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import forkserver, resource_tracker

_start_method = "spawn"


def start() -> None:
    """Start the server, and return at once. It ends with this process. Forking is safe only on Linux."""
    global _start_method
    if sys.platform != "linux":
        return
    forkserver.set_forkserver_preload([f"{__package__}.preloaded"])
    # Its socket needs a temporary folder with a short path. Without one, workers start afresh.
    with suppress(OSError), deaf_to_ctrl_c(), _environment_of_workers():
        forkserver.ensure_running()
        _start_method = "forkserver"


def start_method() -> str:
    """How a local cluster is to start its workers, in the words of `multiprocessing`."""
    return _start_method


@contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started in this block never get the terminal's Ctrl-C, so that we can stop them in order."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _environment_of_workers() -> Iterator[None]:
    """One thread for each library, as Dask would set; and our own path, with no module of the current folder."""
    before = dict(os.environ)
    os.environ.update(
        dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONSAFEPATH"), "1"),
        PYTHONPATH=os.pathsep.join(sys.path),
    )
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)
