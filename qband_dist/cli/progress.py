"""Progress on stderr: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from qband_dist.cli.shell import log, logs_json
from qband_dist.engine.runtime.executor import Progress

_LINE_EVERY = 10.0  # seconds


@contextmanager
def shown_progress() -> Iterator[Progress]:
    if logs_json() or not sys.stderr.isatty():
        yield _Lines()
        return
    columns = TextColumn("{task.description:<9}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Bar(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task("start", total=None)

        def update(stage: str, done: int, total: int) -> None:
            if done == 0:
                bar.reset(task)
            bar.update(task, description=stage, completed=done, total=total)

        yield update


class _Lines:
    def __init__(self) -> None:
        self._last = 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        if done in (0, total) or time.monotonic() > self._last + _LINE_EVERY:
            self._last = time.monotonic()
            fields = {"event": "progress", "stage": stage, "done": done, "total": total}
            log.info("%s %d/%d", stage, done, total, extra={"fields": fields})
