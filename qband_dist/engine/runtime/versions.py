"""Keeping our code from a scheduler or worker that has another Python or another qband.

The processes that are there are asked first. A worker may also join at any time, so each task travels sealed, and
is opened only by a worker that has compared itself with the client.
"""

import io
import operator
import pickle
import pkgutil
import threading
from collections.abc import Callable
from typing import Any

from dask.task_spec import Task
from distributed import Future, default_client
from distributed.protocol.pickle import dumps

from qband_dist.engine.runtime.build_id import (
    PYTHON,
    build_id,
    build_probe,
    require_same,
    require_same_as_client,
)

_OPENING = threading.Lock()  # unpickling imports modules, and threads that do so at once can deadlock


def check_scheduler(client: Any) -> None:
    """Raises JobError unless the scheduler has this process's Python and qband."""
    python = _python_in(client.sync(client.scheduler.versions))
    require_same("Python", on_client=PYTHON, elsewhere={"the scheduler": python})
    build = client.run_on_scheduler(build_probe())
    require_same("qband", on_client=build_id(), elsewhere={"the scheduler": build})


def check_workers(client: Any) -> list[str]:
    """Addresses of the workers that answer. Raises JobError unless all have this process's Python and qband."""
    reports = client.sync(client.scheduler.broadcast, msg={"op": "versions"}, on_error="ignore")
    pythons = {f"the worker {address}": _python_in(report) for address, report in reports.items()}
    require_same("Python", on_client=PYTHON, elsewhere=pythons)
    answers = client.run(build_probe(), workers=list(reports), on_error="ignore")
    builds = {f"the worker {address}": build for address, build in answers.items()}
    require_same("qband", on_client=build_id(), elsewhere=builds)
    return list(answers)


def check_default_cluster() -> None:
    """Checks the scheduler and the workers on which a Dask DataFrame would be computed, if there are any."""
    try:
        client = default_client()
    except ValueError:
        return
    if not client.asynchronous:  # its answers cannot be awaited here
        check_scheduler(client)
        check_workers(client)


def _python_in(report: dict[str, Any]) -> str:
    """The minor version of Python in Dask's own report of versions, which takes no code to ask for."""
    major, minor, *_ = report["host"]["python"].split(".")
    return f"Python {major}.{minor}"


def submit_sealed(
    client: Any, function: Callable[..., Any], arguments: tuple[Any, ...], *, key: str, priority: int
) -> Future:
    """Submits `function(*arguments)` in a form that any worker can receive, and only a matching one runs.

    A worker dies of a task that it cannot unpickle. So the task is made of the standard library alone, and looks
    up our code by name once it runs, where a failure is an ordinary error.
    """
    opener = Task(None, pkgutil.resolve_name, f"{__name__}:{run_sealed.__name__}")
    # Dask would print bare bytes, secrets and all, when the task fails.
    sealed = io.BytesIO(dumps((function, arguments)))
    return client.submit(operator.call, opener, PYTHON, build_id(), sealed, key=key, priority=priority)


def run_sealed(python: str, build: str, sealed: io.BytesIO) -> Any:
    """Runs a sealed call, if this worker has the client's Python and qband."""
    require_same_as_client(python, build)
    with _OPENING:
        function, arguments = pickle.loads(sealed.getvalue())
    return function(*arguments)
