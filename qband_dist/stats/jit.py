"""How kernels are compiled and cached.

A compiled kernel holds copies of the kernels, intrinsics and constants that it uses, but numba checks only the
kernel's own file for changes. So our cache files are named after a digest of all the source in this folder,
and kernels may call each other across files. Each file holds one compiled form of one kernel, with a checksum.
"""

import hashlib
import os
import pickle
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps
from numba.extending import register_jitable

from qband_dist.collector import collector_paused

Function = TypeVar("Function", bound=Callable[..., Any])
# No kernel is called from C, and leaving out that way in saves compiling.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

# Taken on import, since the files may be replaced while this process runs the old code.
_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
_DIGEST = hashlib.sha256(b"\0".join(file.read_bytes() for file in _SOURCES)).hexdigest()[:16]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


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
    return bool(dispatcher.signatures) or (isinstance(cache, _KernelCache) and cache.files.any_exists())


def _cached(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    dispatcher._cache = _cache_for(function)  # what `cache=True` sets, with our class
    dispatcher.compile = collector_paused()(dispatcher.compile)  # which saves a tenth of its time
    return cast(Function, dispatcher)


class _CheckedFiles:
    """The cache files of one kernel, in the place of numba's own.

    numba trusts its files, which a power cut can leave empty. It also numbers them in an index, so two processors
    that share a folder can each load the other's code.
    """

    def __init__(self, folder: str, kernel_name: str) -> None:
        self._folder, self._prefix = Path(folder), f"{kernel_name}.{_DIGEST}."

    def any_exists(self) -> bool:
        return any(file.name.startswith(self._prefix) for file in self._folder.glob("*.nbc"))

    def load(self, key: Any) -> Any:
        """None unless the file is whole. `key` has the types of the arguments, and the processor."""
        with suppress(OSError):
            content = self._file(key).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == checksum:
                stored_key, compiled = pickle.loads(code)
                return compiled if stored_key == key else None
        return None

    def save(self, key: Any, compiled: Any) -> None:
        """Also deletes what was compiled from earlier source. A full disk costs only the cache."""
        code, draft = dumps((key, compiled)), self._folder / f"{uuid.uuid4().hex}.draft"
        with suppress(OSError):
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(self._file(key))
        outdated = (file for file in self._folder.glob("*.nb[ic]") if _DIGEST not in file.name)
        for file in (draft, *outdated):
            with suppress(OSError):  # it is gone already, or is another user's
                file.unlink()

    def _file(self, key: Any) -> Path:
        form = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()[:16]
        return self._folder / f"{self._prefix}{form}.nbc"


class _KernelCache(FunctionCache):
    """A kernel's cache on disk, in the folder that numba chooses."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.files = _CheckedFiles(self.cache_path, self._impl.filename_base)
        self._cache_file: Any = self.files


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
