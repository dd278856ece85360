"""How kernels are compiled and cached.

numba's cache does not notice a change in another file, so kernels that call each other share a file.
"""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and cache wherever we may write."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    with suppress(RuntimeError):  # neither the package's folder nor the user's cache is writable
        return cast(Function, numba.njit(cache=True, **options)(function))
    with suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
        return cast(Function, numba.njit(cache=True, **options)(function))
    return cast(Function, numba.njit(**options)(function))


def _private_folder() -> Path:
    # The cache holds pickles, so a folder that someone else could fill would run their code.
    folder = Path(tempfile.gettempdir()) / f"qband-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder
