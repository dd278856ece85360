"""A Dask cluster: ours or the user's, reached on first use and watched while tasks run."""

import asyncio
import concurrent.futures
import logging
import os
import signal
import sys
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from math import inf
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, as_completed
from distributed.system import MEMORY_LIMIT

from qband_dist.engine.build_id import build_id, portable_probe
from qband_dist.engine.executor import Executor
from qband_dist.engine.sizing import usable_bytes
from qband_dist.engine.warm import warm
from qband_dist.errors import JobError, RunError
from qband_dist.job.load import Job
from qband_dist.lake.store import absolute

log = logging.getLogger("qband")
_LOST = (OSError, concurrent.futures.CancelledError, asyncio.CancelledError)
_LOCAL_SETTINGS = {
    # Our results are small and kept in storage, so Dask has nothing to spill and no reason to pause.
    **{f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")},
    "distributed.worker.profile.enabled": False,  # it can deadlock Python before 3.11.9
    # Dask has glibc return each freed array to the system, and faulting it in again costs as much as a sort.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 128 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


def executor_for(job: Job, client: Client | None = None) -> Executor:
    return Executor() if client is None and job.cluster.workers == 0 else DaskExecutor(job, client)


class DaskExecutor(Executor):
    def __init__(self, job: Job, client: Client | None) -> None:
        self._job, self._given, self._ours = job, client, False
        self._client: Client | None = None
        self._timeout, self._stack = job.cluster.timeout, ExitStack()

    def __exit__(self, *_: object) -> None:
        with suppress(*_LOST):
            self._stack.close()

    @property
    def client(self) -> Any:
        if self._client is None:
            self.broken = True
            self._client = self._given or self._connect()
            if not self._ours:
                self._check_versions()
            self.broken = False
        return self._client

    def as_done(
        self, stage: str, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
    ) -> Generator[tuple[int, Any]]:
        token, places = uuid.uuid4().hex, {}
        with self._watched():
            try:
                for place, arguments in enumerate(calls):
                    key = f"qband-{stage}-{place}-{token}"
                    places[
                        self.client.submit(_unpack, function, _Call(arguments), key=key, priority=-place)
                    ] = place
                done, checked = (
                    as_completed(list(places), self.client.loop, with_results=True, raise_errors=False),
                    time.monotonic(),
                )
                while places:
                    for future, result in done.next_batch(block=False):
                        yield (
                            places.pop(future),
                            result if future.status == "finished" else future.result(self._timeout),
                        )
                    if time.monotonic() > checked + 1:
                        self._wait_for_a_worker()
                        checked = time.monotonic()
                    time.sleep(0.01 if places else 0)
            finally:
                for future in places:
                    future.release()

    def on_each_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        with self._watched():
            self._wait_for_a_worker()
            return dict(self.client.run(function, *arguments, on_error="ignore"))

    def compile_kernels(self) -> Callable[[], None]:
        # One worker fills the cache on disk while the others read, and they load from it afterwards.
        with self._watched():
            client, band = self.client, self._job.band
            if not self._ours or len(client.nthreads()) == 1:
                return lambda: None
            future = client.submit(
                warm, band.shape != "monotone", key=f"qband-compile-{uuid.uuid4().hex}", priority=1
            )

        def wait() -> None:
            with self._watched():
                future.result()

        return wait

    def memory_per_task(self) -> float:
        def described(dask_worker: Any) -> tuple[float, int]:
            return float(dask_worker.memory_manager.memory_limit or "inf"), dask_worker.state.nthreads

        return min((usable_bytes(*worker) for worker in self.on_each_worker(described).values()), default=inf)

    def _connect(self) -> Client:
        settings = self._job.cluster
        file = settings.scheduler_file or (
            None if settings.address else dask.config.get("scheduler-file", None)
        )
        address = settings.address or (None if file else dask.config.get("scheduler-address", None))
        if not (address or file):
            return self._start_local()
        file = None if address else absolute(str(file), self._job.folder_of("cluster"))
        deadline = time.monotonic() + self._timeout
        while file and not os.path.exists(file) and time.monotonic() < deadline:
            time.sleep(0.1)
        try:
            if file and not os.path.exists(file):
                raise FileNotFoundError("there is no such file")
            client = Client(address, scheduler_file=file, timeout=self._timeout, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise JobError(
                f"{address or file} cannot be used as a scheduler: {error}. "
                "Write tcp://HOST:8786, or set up TLS for tls://."
            ) from error
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"No Dask scheduler answered at {address or file} within {self._timeout:g} s "
                f"({error.__cause__ or error}). Check the address and TLS settings, "
                "or pass --workers N for a local cluster."
            ) from error
        self._stack.callback(client.close, timeout=5)
        return client

    def _start_local(self) -> Client:
        settings = self._job.cluster
        workers = settings.workers or max(1, min(CPU_COUNT, MEMORY_LIMIT // 2**30))
        self._stack.enter_context(_without_main_module())
        self._stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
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
            self._stack.callback(cluster.close)
        client = Client(cluster, set_as_default=False)
        self._stack.callback(client.close)
        self._ours = True
        dashboard = f"; dashboard at {cluster.dashboard_link}" if find_spec("bokeh") else ""
        log.info("Local cluster of %d on 127.0.0.1%s", workers, dashboard)
        return client

    def _check_versions(self) -> None:
        probe = portable_probe()
        with self._watched():
            found = {"the scheduler": self.client.run_on_scheduler(probe)}
        found |= {f"the worker {address}": build for address, build in self.on_each_worker(probe).items()}
        if odd := [f"{where} has {build}" for where, build in found.items() if build != build_id()]:
            raise JobError(
                f"This client has {build_id()}, but {'; '.join(odd[:3])}. Install the same qband everywhere."
            )

    def _wait_for_a_worker(self) -> None:
        deadline = time.monotonic() + self._timeout
        while not self._workers():
            if time.monotonic() > deadline:
                self.broken = True
                raise RunError(
                    f"The Dask scheduler has had no worker for {self._timeout:g} s. "
                    "Start one with `dask worker`, or raise cluster.timeout."
                )
            time.sleep(0.2)

    def _workers(self) -> dict[str, int]:
        client = self.client
        if client.status != "running" or client.scheduler is None:
            raise ConnectionError(client.status)
        return dict(client.sync(client.scheduler.ncores, callback_timeout=max(self._timeout, 30)))

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker as error:
            raise RunError(
                f"Each worker that tried the task {error.task} died, most likely for want of memory. "
                "Give the workers more, or lower cluster.batch_rows."
            ) from error
        except _LOST as error:
            self.broken = True
            raise RunError(
                "The connection to the Dask scheduler was lost. Run again: finished work is kept."
            ) from error


class _Call:
    """Dask would search bare arguments for tasks, and print them, secrets and all, when one fails."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


def _unpack(function: Callable[..., Any], call: _Call) -> Any:
    return function(*call.arguments)


@contextmanager
def _without_main_module() -> Iterator[None]:
    """A spawned worker would run the user's script again. Our tasks need nothing from it."""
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
    """A terminal sends Ctrl-C to the workers too. Started in here they never get it, and we stop them in order."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
