"""Running tasks on a Dask cluster, ours or the user's, which is reached on first use and watched meanwhile."""

import asyncio
import concurrent.futures
import gc
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from math import inf
from typing import Any

import pyarrow as pa
from distributed import Client, Future, KilledWorker, as_completed

from qband_dist.engine.runtime import versions
from qband_dist.engine.runtime.connecting import connect_to_scheduler, start_local_cluster
from qband_dist.engine.runtime.executor import Executor
from qband_dist.engine.runtime.kernels import Kernels
from qband_dist.engine.runtime.sizing import usable_bytes
from qband_dist.errors import JobError, RunError
from qband_dist.job.job import Job

_CONNECTION_LOST = (OSError, concurrent.futures.CancelledError, asyncio.CancelledError)
_SECONDS_BETWEEN_WORKER_COUNTS = 1


def executor_for(job: Job, client: Client | None = None) -> Executor:
    """The executor that the job's [cluster] section asks for, or one on the user's `client`."""
    if client is None and job.cluster.workers == 0:
        return Executor()
    return DaskExecutor(job, client)


class DaskExecutor(Executor):
    """Runs tasks through the user's client, else on the scheduler that the job names, else on a local cluster."""

    def __init__(self, job: Job, client: Client | None) -> None:
        self._job = job
        self._timeout = job.cluster.timeout
        self._users_client = client
        self._client: Client | None = None
        self._started_the_cluster = False
        self._cleanup = ExitStack()

    def __exit__(self, *_: object) -> None:
        with suppress(*_CONNECTION_LOST):
            self._cleanup.close()

    @property
    def client(self) -> Any:
        """The Dask client. Its first use connects, and compares the cluster's versions with ours."""
        if self._client is None:
            self.broken = True  # unless all of this succeeds
            client = self._users_client or connect_to_scheduler(self._job, self._cleanup)
            if client is None:
                client = start_local_cluster(self._job, self._cleanup)
                self._started_the_cluster = True
            else:
                with self._explaining_failures():
                    _require_connection(client)
                    versions.check_scheduler(client)
                    versions.check_workers(client)
            self._client, self.broken = client, False
        return self._client

    def as_done(
        self, stage: str, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
    ) -> Generator[tuple[int, Any]]:
        token = uuid.uuid4().hex
        pending: dict[Future, int] = {}  # each call's place
        with self._explaining_failures():
            try:
                for place, arguments in enumerate(calls):
                    key = f"qband-{stage}-{place}-{token}"
                    future = versions.submit_sealed(
                        self.client, function, arguments, key=key, priority=-place
                    )
                    pending[future] = place
                yield from self._collect(pending)
            finally:
                for future in pending:
                    future.release()

    def on_each_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        with self._explaining_failures(), self._a_worker_present():
            workers = None if self._started_the_cluster else self._check_workers()
            return dict(self.client.run(function, *arguments, workers=workers, on_error="ignore"))

    def compile_kernels(self) -> Callable[[], None]:
        # One worker fills the cache on disk while the others read, and they load from it afterwards.
        with self._explaining_failures():
            client = self.client
            if not self._started_the_cluster or len(client.nthreads()) == 1:
                return lambda: None
            future = client.submit(
                Kernels.of(self._job).compile, key=f"qband-compile-{uuid.uuid4().hex}", priority=1
            )

        def wait() -> None:
            with self._explaining_failures():
                future.result()

        return wait

    def memory_per_task(self) -> float:
        workers: list[dict[str, Any]] = []
        while not workers:  # the last one may leave between two questions
            with self._explaining_failures(), self._a_worker_present():
                workers = list(self._workers().values())
        return min(usable_bytes(worker["memory_limit"] or inf, worker["nthreads"]) for worker in workers)

    def _collect(self, pending: dict[Future, int]) -> Iterator[tuple[int, Any]]:
        """Takes each future out of `pending` as it ends, and yields its place and result."""
        ended = as_completed(list(pending), self.client.loop, with_results=True, raise_errors=False)
        last_count = time.monotonic()
        while True:
            for future, result in ended.next_batch(block=False):
                place = pending.pop(future)
                yield place, result if future.status == "finished" else self._result_after_trouble(future)
                last_count = time.monotonic()
            if not pending:
                return
            if time.monotonic() > last_count + _SECONDS_BETWEEN_WORKER_COUNTS:
                self._wait_for_a_worker()
                last_count = time.monotonic()
            time.sleep(0.01)

    def _result_after_trouble(self, future: Future) -> Any:
        """Raises a failed task's error, or waits for a result that was lost with its worker."""
        if future.status == "error" and not self._started_the_cluster:
            self._check_workers()  # one that joined late with other versions is the likelier cause
        return future.result(self._timeout)

    def _check_workers(self) -> list[str]:
        try:
            return versions.check_workers(self.client)
        except JobError:
            self.broken = True
            raise

    @contextmanager
    def _a_worker_present(self) -> Iterator[None]:
        """Waits for a worker, with an empty task in the queue: an adaptive cluster starts none without one."""
        with ExitStack() as cleanup:
            if not self._workers():
                demand = self.client.submit(int, key=f"qband-wake-{uuid.uuid4().hex}")
                cleanup.callback(demand.release)  # until then, its result keeps the worker from being retired
                self._wait_for_a_worker()
            yield

    def _wait_for_a_worker(self) -> None:
        """Waits until some worker is at work, or may start a task."""
        deadline, asked = time.monotonic() + self._timeout, set[str]()
        while all(map(_is_stalled, (paused := self._workers()).values())):
            if time.monotonic() > deadline:
                self.broken = True
                raise _all_paused(self._timeout) if paused else _no_worker(self._timeout)
            if not_asked := paused.keys() - asked:
                self.client.run(_free_memory, workers=list(not_asked), on_error="ignore")
                asked |= not_asked
            time.sleep(0.2)

    def _workers(self) -> dict[str, dict[str, Any]]:
        """What the scheduler knows of each worker, by its address."""
        client = self.client
        _require_connection(client)
        answer = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=max(self._timeout, 30))
        return dict(answer["workers"])

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        """Turns the failures of Dask into errors that name a cause and a cure."""
        try:
            yield
        except KilledWorker as error:
            raise RunError(
                f"Each worker that tried the task {error.task} died, most likely for want of memory. "
                "Give the workers more, or lower cluster.batch_rows."
            ) from error
        except _CONNECTION_LOST as error:
            self.broken = True
            raise RunError(
                "The connection to the Dask scheduler was lost. Run again: finished work is kept."
            ) from error


def _is_stalled(worker: dict[str, Any]) -> bool:
    """Dask pauses a worker at 80% of its memory. It then ends the tasks that it has begun, and begins no other."""
    return worker["status"] == "paused" and not worker["metrics"]["task_counts"].get("executing")


def _free_memory() -> None:
    """Returns what earlier tasks left to Arrow's pool, which may be all that keeps a worker paused."""
    gc.collect()
    pa.default_memory_pool().release_unused()


def _no_worker(seconds: float) -> RunError:
    return RunError(
        f"The Dask scheduler has had no worker for {seconds:g} s. "
        "Start one with `dask worker`, or raise cluster.timeout."
    )


def _all_paused(seconds: float) -> RunError:
    return RunError(
        f"Dask has paused every worker for {seconds:g} s, since their memory is nearly full. "
        "Restart them, or give them more. Finished work is kept."
    )


def _require_connection(client: Client) -> None:
    if client.status != "running" or client.scheduler is None:
        raise ConnectionError(client.status)
