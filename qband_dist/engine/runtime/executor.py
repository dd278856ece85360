"""Where tasks run. This one runs them in the calling process; `cluster.py` has the one on Dask."""

from collections.abc import Callable, Generator, Sequence
from typing import Any

from qband_dist.engine.runtime.sizing import usable_bytes

Progress = Callable[[str, int, int], None]  # stage, tasks done, tasks in all


def quietly(_stage: str, _done: int, _total: int) -> None:
    """A `Progress` that shows nothing."""


class Executor:
    """Runs tasks one after another in this process. As a context manager, it stops whatever it started."""

    broken = False  # whether the cluster itself has failed

    def __enter__(self) -> "Executor":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def as_done(
        self, stage: str, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
    ) -> Generator[tuple[int, Any]]:
        """Each call's place in `calls` and its result, in any order. Earlier calls start first."""
        for place, arguments in enumerate(calls):
            yield place, function(*arguments)

    def on_each_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """The result of one call on each worker that answers, by the worker's name."""
        return {"this process": function(*arguments)}

    def compile_kernels(self) -> Callable[[], None]:
        """Starts compiling where several processes would each do it, and returns a way to wait for that."""
        return lambda: None

    def memory_per_task(self) -> float:
        """Bytes that a task's process may reach on the smallest worker."""
        return usable_bytes(machine_memory())


def machine_memory() -> float:
    """The bytes that this machine or container has."""
    from distributed.system import MEMORY_LIMIT  # which is slow to import

    return MEMORY_LIMIT
