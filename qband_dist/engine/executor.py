"""Where tasks run. This one runs them in the calling process; `cluster.py` has the one on Dask."""

from collections.abc import Callable, Generator, Sequence
from typing import Any

from qband_dist.engine.sizing import usable_bytes

Progress = Callable[[str, int, int], None]  # stage, tasks done, tasks in all


def quietly(_stage: str, _done: int, _total: int) -> None:
    pass


class Executor:
    broken = False  # whether the cluster itself has failed

    def __enter__(self) -> "Executor":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def as_done(
        self, stage: str, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
    ) -> Generator[tuple[int, Any]]:
        """Each call's place and result, in any order. Earlier calls start first."""
        yield from enumerate(function(*arguments) for arguments in calls)

    def on_each_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        return {"this process": function(*arguments)}

    def compile_kernels(self) -> Callable[[], None]:
        """Starts compiling where several processes would each do it, and returns a way to wait for that."""
        return lambda: None

    def memory_per_task(self) -> float:
        from distributed.system import MEMORY_LIMIT

        return usable_bytes(MEMORY_LIMIT)
