"""The time that each stage of a run takes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    def __init__(self) -> None:
        self._start, self._stages = time.monotonic(), dict[str, float]()

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._stages[name] = round(time.monotonic() - start, 3)

    def seconds(self) -> dict[str, float]:
        """By stage, and the total so far."""
        return self._stages | {"total": round(time.monotonic() - self._start, 3)}
