"""How kernels are compiled and cached.

A compiled kernel holds copies of the kernels, intrinsics and constants that it uses, but numba checks only the
kernel's own file for changes. So our cache files are named after a digest of all the source in this folder,
and kernels may call each other across files.
"""

import gc
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
# No kernel is called from C, and leaving out that way in saves compiling.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

# Taken on import, since the files may be replaced while this process runs the old code.
_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
_DIGEST = hashlib.sha256(b"\0".join(file.read_bytes() for file in _SOURCES)).hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compiles `function` on first use, and caches the machine code wherever we may write."""
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns an array. It counts no references, and so compiles faster."""
    return _cached(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """A function that is compiled only into the kernels that call it, and so needs no way in from Python."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def is_compiled(function: Callable[..., Any]) -> bool:
    """Whether this process or the cache holds machine code for a kernel."""
    dispatcher: Any = function
    cache = dispatcher._cache
    return bool(dispatcher.signatures) or (isinstance(cache, _KernelCache) and cache.has_files())


def _cached(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    dispatcher._cache = _cache_for(function)  # what `cache=True` sets, with our class
    dispatcher.compile = _collector_paused()(dispatcher.compile)
    return cast(Function, dispatcher)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for cycles among them takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _NamedAfterSource(CompileResultCacheImpl):
    """Puts the digest into the names of a kernel's cache files.

    In the index alone it would not do: numba writes a new index before the code, and in between another worker
    would load the old code.
    """

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{_DIGEST}"


class _KernelCache(FunctionCache):
    """A kernel's cache on disk. Saving to it deletes what was compiled from earlier source."""

    _impl_class: Any = _NamedAfterSource

    def has_files(self) -> bool:
        return Path(self.cache_path, f"{self._impl.filename_base}.nbi").exists()

    def save_overload(self, sig: Any, data: Any) -> None:
        super().save_overload(sig, data)
        for file in Path(self.cache_path).glob("*.nb[ic]"):
            if _DIGEST not in file.name:
                with suppress(OSError):  # another process was quicker, or the file is another user's
                    file.unlink()


def _cache_for(function: Callable[..., Any]) -> _KernelCache | NullCache:
    with suppress(RuntimeError, OSError):  # neither the package's folder nor the user's cache is writable
        return _KernelCache(function)
    if hasattr(os, "getuid"):
        with suppress(RuntimeError, OSError):
            numba.config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
            return _KernelCache(function)
    return NullCache()


def _private_folder() -> Path:
    """A temporary folder of this user alone. The cache holds pickles, so whoever can fill it can run code."""
    folder = Path(tempfile.gettempdir()) / f"qband-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder
