"""What every task has in common. A task may run twice, and leaves a receipt from which a rerun resumes."""

import json
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

from pydantic import TypeAdapter

from qband_dist.engine.runtime.build_id import require_same
from qband_dist.engine.runtime.executor import Executor, Progress
from qband_dist.engine.runtime.kernels import Kernels
from qband_dist.engine.runtime.sizing import Sizing
from qband_dist.errors import InputError, JobError, QbandError, RunError
from qband_dist.results.formats import to_json
from qband_dist.sources.derived import sql
from qband_dist.sources.read import Reader
from qband_dist.storage.ipc import TornFile
from qband_dist.storage.store import Store
from qband_dist.tables.prepare import Preparation
from qband_dist.tables.schema import Layout

Argument = TypeVar("Argument")
Receipt = TypeVar("Receipt")

log = logging.getLogger("qband")
PROBE = "probe"  # a file in the staging folder, by which a worker knows that it sees the client's storage
_CHECKED_RUNS: set[str] = set()


@dataclass(frozen=True, kw_only=True)
class Context:
    """What all tasks of a run know."""

    token: str  # differs between runs that share a staging folder
    output: Store
    staging: Store
    resuming: bool
    reader: Reader
    layout: Layout
    preparation: Preparation  # its method is that of a job with one group: α is divided after sorting
    sizing: Sizing
    memory: float  # bytes that a task's process may reach
    gives_verdicts: bool
    has_gate: bool
    duckdb: str | None  # the client's version, if the job has derived columns


class CaughtError(NamedTuple):
    """One of our errors as a value: raised on a worker, it would fill that worker's log."""

    type: type[QbandError]
    message: str


def caught(function: Callable[..., Any], *arguments: Any) -> Any:
    """A function's result, or its `CaughtError`."""
    try:
        return function(*arguments)
    except QbandError as error:
        kinds = (kind for kind in (InputError, JobError, TornFile) if isinstance(error, kind))
        return CaughtError(next(kinds, RunError), str(error))
    except MemoryError:
        return CaughtError(RunError, "A worker ran out of memory. Give it more, or lower cluster.batch_rows.")


def _unless_failed(result: Any) -> Any:
    if isinstance(result, CaughtError):
        raise result.type(result.message)
    return result


def results(
    executor: Executor,
    stage: str,
    function: Callable[..., Any],
    calls: Sequence[tuple[Any, ...]],
    progress: Progress,
) -> list[Any]:
    """The results of a stage's calls, in their order. The first failure ends the stage."""
    found: list[Any] = [None] * len(calls)
    if calls:
        progress(stage, 0, len(calls))
        with closing(executor.as_done(stage, function, calls)) as finished:  # which cancels the rest
            for done, (place, result) in enumerate(finished, start=1):
                found[place] = _unless_failed(result)
                progress(stage, done, len(calls))
    return found


def check_worker(context: Context) -> None:
    """Refuse a worker that has another DuckDB, or cannot see the output. Each task asks, since one may join late."""
    if context.token not in _CHECKED_RUNS:
        if context.duckdb:
            require_same("DuckDB", on_client=context.duckdb, elsewhere={"a worker": sql.version()})
        if context.staging.info(PROBE) is None:
            raise JobError(
                f"A worker cannot see the output folder {context.output.url}. "
                "Use storage that the client and all workers share, such as s3://."
            )
        _CHECKED_RUNS.add(context.token)


def _is_ready(context: Context, kernels: Kernels) -> bool:
    check_worker(context)
    return kernels.are_compiled()


@cache
def _adapter(receipt_type: Any) -> TypeAdapter[Any]:
    return TypeAdapter(receipt_type)


def _once(
    context: Context, function: Callable[..., Any], name: str, argument: Any, receipt_type: Any
) -> tuple[bytes, bool]:
    """A task's receipt as JSON, and whether an earlier run had left it."""
    check_worker(context)
    file = f"receipts/{name}.json"
    if context.resuming and (stored := context.staging.read_if_there(file)):
        with suppress(ValueError):  # a power cut may have torn it
            json.loads(stored)
            return stored, True
    receipt = function(context, name, argument)
    content = to_json(_adapter(receipt_type).dump_python(receipt))
    context.staging.write_scratch(file, [content])
    return content, False


@dataclass(kw_only=True)
class Runner:
    """Runs stages of tasks, and counts them."""

    executor: Executor
    context: Context
    progress: Progress
    tasks: int = 0
    resumed: int = 0

    def check_workers(self, kernels: Kernels) -> None:
        """Refuse workers that cannot see the output, and say so if they have yet to compile."""
        answers = self.executor.on_each_worker(caught, _is_ready, self.context, kernels)
        ready = [_unless_failed(answer) for answer in answers.values()]
        if not all(ready):
            log.info(
                "Compiling the kernels. That takes up to a minute, and later runs find them in a cache.",
                extra={"fields": {"event": "compiling"}},
            )

    def stage(
        self,
        stage: str,
        function: Callable[[Context, str, Argument], Receipt],
        arguments: Mapping[str, Argument],
        receipt_type: type[Receipt],
    ) -> list[Receipt]:
        """Call `function(context, name, argument)` for each task, and return the receipts in that order.

        A task's name must say what it does in any run with this staging folder.
        """
        calls = [
            (_once, self.context, function, name, argument, receipt_type)
            for name, argument in arguments.items()
        ]
        found = results(self.executor, stage, caught, calls, self.progress)
        self.tasks += len(found)
        self.resumed += sum(resumed for _, resumed in found)
        adapter = _adapter(cast(Any, receipt_type))
        return [adapter.validate_python(json.loads(content)) for content, _ in found]
