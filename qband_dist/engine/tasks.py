"""What every task has in common. A task may run twice, and leaves a receipt from which a rerun resumes."""

import json
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

from qband_dist.engine.build_id import build_id
from qband_dist.engine.executor import Executor, Progress
from qband_dist.engine.sizing import Sizing
from qband_dist.errors import InputError, JobError, QbandError, RunError
from qband_dist.job.sections import BandSettings
from qband_dist.lake.read import Reader
from qband_dist.lake.records import to_json
from qband_dist.lake.store import Store
from qband_dist.tables.schema import Layout

PROBE = "probe"
_SEEN: set[str] = set()


@dataclass(frozen=True)
class Context:
    """What all tasks of a run know."""

    build: str
    token: str  # differs between runs that share a staging folder
    output: Store
    staging: Store
    resuming: bool
    reader: Reader
    layout: Layout
    band: BandSettings
    sizing: Sizing
    memory: float  # bytes that a task's process may reach


class Failure(NamedTuple):
    """One of our errors as a value: raised on a worker, it would fill that worker's log."""

    type: type[QbandError]
    message: str


def caught(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except QbandError as error:
        return Failure(
            next((t for t in (InputError, JobError) if isinstance(error, t)), RunError), str(error)
        )
    except MemoryError:
        return Failure(RunError, "A worker ran out of memory. Give it more, or lower cluster.batch_rows.")


def _unless_failed(result: Any) -> Any:
    if isinstance(result, Failure):
        raise result.type(result.message)
    return result


def results(
    executor: Executor,
    stage: str,
    function: Callable[..., Any],
    calls: Sequence[tuple[Any, ...]],
    progress: Progress,
) -> list[Any]:
    """In the order of the calls. The first failure ends the stage."""
    found: list[Any] = [None] * len(calls)
    if calls:
        progress(stage, 0, len(calls))
        with closing(executor.as_done(stage, function, calls)) as finished:  # which cancels the rest
            for done, (place, result) in enumerate(finished, start=1):
                found[place] = _unless_failed(result)
                progress(stage, done, len(calls))
    return found


def check_worker(context: Context) -> None:
    """Also in each task, since a worker may join at any time."""
    if build_id() != context.build:
        raise JobError(
            f"The client has {context.build}, but a worker has {build_id()}. Install the same qband everywhere."
        )
    if context.token not in _SEEN:
        if context.staging.info(PROBE) is None:
            raise JobError(
                f"A worker cannot see the output folder {context.output.url}. "
                "Use storage that the client and all workers share, such as s3://."
            )
        _SEEN.add(context.token)


def _once(context: Context, function: Callable[..., Any], name: str, argument: Any) -> tuple[Any, bool]:
    check_worker(context)
    receipt = f"receipts/{name}.json"
    stored = context.staging.read_if_there(receipt) if context.resuming else None
    content = stored or to_json(function(context, name, argument))
    if not stored:
        context.staging.write(receipt, content)
    return json.loads(content), bool(stored)


@dataclass
class Runner:
    """Runs stages of tasks of the form `function(context, name, argument)`, which return JSON."""

    executor: Executor
    context: Context
    progress: Progress
    tasks: int = 0
    resumed: int = 0

    def check_workers(self) -> None:
        for result in self.executor.on_each_worker(caught, check_worker, self.context).values():
            _unless_failed(result)

    def stage(self, stage: str, function: Callable[..., Any], arguments: dict[str, Any]) -> list[Any]:
        """`arguments` is by task name, which must say what the task does in any run with this staging folder."""
        calls = [(_once, self.context, function, name, argument) for name, argument in arguments.items()]
        found = results(self.executor, stage, caught, calls, self.progress)
        self.tasks += len(found)
        self.resumed += sum(resumed for _, resumed in found)
        return [receipt for receipt, _ in found]
