"""Letting a worker reuse the memory of freed arrays while one of our tasks runs.

Dask starts its workers with MALLOC_TRIM_THRESHOLD_, under which glibc returns each freed array to the system.
Faulting those pages in again takes a third of a job's time. Without that variable glibc adapts by itself.
"""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple


class _Setting(NamedTuple):
    """One of glibc's parameters, in bytes."""

    number: int  # in malloc.h
    default: int
    in_tasks: int


_SETTINGS = {
    "MALLOC_TRIM_THRESHOLD_": _Setting(number=-1, default=128 << 10, in_tasks=128 << 20),
    "MALLOC_MMAP_THRESHOLD_": _Setting(number=-3, default=128 << 10, in_tasks=32 << 20),
}
_lock = threading.Lock()
_running = 0  # tasks, on all threads


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Keeps freed memory within the block. When the last such block ends, the worker has its own settings back."""
    global _running
    own = _own_values()
    with _lock:
        _running += 1
        _apply({setting: max(setting.in_tasks, value) for setting, value in own.items()})
    try:
        yield
    finally:
        with _lock:
            _running -= 1
            if not _running:
                _apply(own)


def _own_values() -> dict[_Setting, int]:
    """What this process was started with; nothing where its allocator is best left alone."""
    if "MALLOC_TRIM_THRESHOLD_" not in os.environ or platform.libc_ver()[0] != "glibc":
        return {}
    texts = {setting: os.environ.get(name, str(setting.default)) for name, setting in _SETTINGS.items()}
    if not all(text.isdecimal() and int(text) < 2**31 for text in texts.values()):
        return {}
    return {setting: int(text) for setting, text in texts.items()}


def _apply(values: Mapping[_Setting, int]) -> None:
    for setting, value in values.items():
        ctypes.CDLL(None).mallopt(setting.number, value)
