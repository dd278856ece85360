"""A folder on a disk or behind any fsspec URL, with writes that are whole or absent."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple, TypeVar

import fsspec
import pyarrow as pa
from fsspec.implementations.local import LocalFileSystem

from qband_dist.errors import JobError
from qband_dist.storage.disk import copy_whole, link_or_claim, scan_folder, write_whole
from qband_dist.storage.failures import Missing, explained, patiently
from qband_dist.storage.ranges import Ranges

T = TypeVar("T")
R = TypeVar("R")

_EXTRAS = {"s3": "s3", "gs": "gcs", "gcs": "gcs", "az": "azure", "abfs": "azure", "abfss": "azure"}
_UNKNOWN_VERSION = "unknown"


class FileInfo(NamedTuple):
    name: str  # relative to the store, with / between folders
    is_folder: bool
    size: int
    version: str  # changes when the content does
    modified: float


def is_local(url: str) -> bool:
    return "://" not in url


def absolute(path: str, folder: str) -> str:
    """A URL without its last slash, or a local path in full."""
    path = path.removeprefix("file://")
    if is_local(path):
        return os.path.abspath(os.path.join(folder, os.path.expanduser(path))).replace(os.sep, "/")
    scheme, rest = path.split("://", 1)
    return f"{'s3' if scheme in ('s3a', 's3n') else scheme}://{rest.rstrip('/')}"


def in_threads(function: Callable[[T], R], items: Iterable[T], threads: int = 16) -> list[R]:
    """Map a function that mostly waits, as a request does, or mostly runs outside Python."""
    items = list(items)
    if len(items) <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Store:
    """Holds no connection, so it can be sent to a worker. Every failure is one of our errors."""

    url: str
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def local(self) -> bool:
        return is_local(self.url)

    def url_of(self, name: str) -> str:
        return f"{self.url.rstrip('/')}/{name}" if name else self.url

    def below(self, name: str) -> "Store":
        return Store(self.url_of(name), self.options)

    def info(self, name: str = "") -> FileInfo | None:
        with suppress(Missing):
            return _entry(name, self._do("read", name, lambda fs, path: fs.info(path)))
        return None

    def differs_from(self, size: int, version: str) -> bool:
        """Whether the file at this URL is no longer the one that a listing showed."""
        now = self.info()
        if now is None or (size and now.size != size):  # the index of a web server gives no sizes
            return True
        # Some file systems give a time in listings and a tag for one file, or neither.
        old, new = version.strip('"'), now.version.strip('"')
        is_comparable = _UNKNOWN_VERSION not in (old, new) and ("." in old) == ("." in new)
        return is_comparable and old != new

    def children(self, name: str = "") -> list[FileInfo]:
        """What a folder holds directly; nothing if there is no such folder."""
        return self._listed(name, scan_folder if self.local else lambda fs, path: fs.ls(path, detail=True))

    def files(self, name: str = "") -> list[FileInfo]:
        """All files below a folder."""
        if not self.local:
            found = self._listed(name, lambda fs, path: fs.find(path, detail=True).values())
            return [entry for entry in found if not entry.is_folder]
        children = self.children(name)
        return [
            file for child in children for file in (self.files(child.name) if child.is_folder else [child])
        ]

    def read(self, name: str, start: int | None = None, stop: int | None = None) -> bytes:
        return bytes(self._do("read", name, lambda fs, path: fs.cat_file(path, start=start, end=stop)))

    def read_if_there(self, name: str) -> bytes | None:
        with suppress(Missing):
            return self.read(name)
        return None

    def open(self, name: str = "", size: int | None = None) -> Any:
        """A file for Arrow's readers."""
        if self.local:
            return self._do("read", name, lambda _fs, path: pa.OSFile(path))
        size = size or self._do("read", name, lambda fs, path: fs.size(path))
        return Ranges(partial(self.read, name), size)

    def write(self, name: str, content: Any) -> None:
        self._write(name, [content], durable=True)

    def write_scratch(self, name: str, parts: Sequence[Any]) -> None:
        """Write these bytes one after the other, without waiting for a disk. Their reader has to check them."""
        self._write(name, parts, durable=False)

    def create(self, name: str, content: bytes) -> bool:
        """Write a file unless it exists. Of several who try at once, one is told True."""

        def put(fs: Any, path: str) -> bool:
            try:
                if self.local:
                    write_whole(path, [content], link_or_claim)
                else:
                    _make_parent(fs, path)
                    fs.pipe_file(path, content, mode="create")
            except OSError:  # servers disagree on the error, and a retry may have met our own first attempt
                if not fs.exists(path):
                    raise
                return bool(fs.cat_file(path) == content)
            return True

        return self._do("write", name, put)

    def copy(self, source: str, target: str) -> None:
        """The target appears whole, and no other file appears beside it."""
        self._place(source, target, on_disk=copy_whole)

    def replace(self, source: str, target: str) -> None:
        """Move a file onto the target, which changes whole or not at all, with no other file beside it."""
        self._place(source, target, on_disk=os.replace)
        self.delete([source])

    def delete(self, names: Iterable[str]) -> None:
        """Remove files, and on a disk the folders that this leaves empty."""

        def remove(name: str) -> None:
            with suppress(Missing):
                self._do("delete", name, lambda fs, path: fs.rm_file(path))
            with suppress(OSError):
                while self.local and (name := os.path.dirname(name)):
                    os.rmdir(self.url_of(name))

        self.each(remove, names)

    def each(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Map a function that makes requests to this store."""
        return [function(item) for item in items] if self.local else in_threads(function, items)

    def _write(self, name: str, parts: Sequence[Any], durable: bool) -> None:
        def put(fs: Any, path: str) -> None:
            if self.local:
                write_whole(path, parts, os.replace, durable)
            else:
                _make_parent(fs, path)
                fs.pipe_file(path, b"".join(parts))

        self._do("write", name, put)

    def _place(self, source: str, target: str, on_disk: Callable[[str, str], None]) -> None:
        origin = self._open(source)[1]

        def put(fs: Any, path: str) -> None:
            _make_parent(fs, path)
            (on_disk if self.local else fs.cp_file)(origin, path)

        self._do("write", target, put)

    def _listed(self, name: str, request: Callable[[Any, str], Iterable[dict[str, Any]]]) -> list[FileInfo]:
        try:
            found = self._do("list", name, lambda fs, path: list(request(fs, path)))
        except Missing:
            return []
        root, prefix = self._open(name)[1].rstrip("/") + "/", f"{name}/" if name else ""
        # Consoles make an empty object whose name ends in a slash to stand for a folder.
        inside = [info for info in found if info["name"].startswith(root) and info["name"] != root]
        real = [info for info in inside if info["type"] == "directory" or not info["name"].endswith("/")]
        return sorted(_entry(prefix + info["name"][len(root) :].rstrip("/"), info) for info in real)

    def _open(self, name: str) -> tuple[Any, str]:
        if self.local:
            return LocalFileSystem(), self.url_of(name)
        scheme = self.url.split("://")[0]
        try:
            # A cached listing would miss what other runs and workers write.
            fs, path = fsspec.core.url_to_fs(
                self.url_of(name), **{**self.options, "use_listings_cache": False}
            )
        except ImportError as error:
            extra = _EXTRAS.get(scheme)
            cure = f"Install qband with its extra: pip install '.[{extra}]'" if extra else error
            raise JobError(f"{scheme}:// needs a package that is not installed. {cure}.") from None
        except (TypeError, ValueError) as error:
            raise JobError(
                f"{self.url} cannot be opened: {error}. Check the URL and storage_options."
            ) from None
        return fs, path

    def _do(self, verb: str, name: str, request: Callable[[Any, str], R]) -> R:
        fs, path = self._open(name)
        with explained(verb, self.url_of(name), self.url):
            return request(fs, path) if self.local else patiently(request, fs, path)


def _make_parent(fs: Any, path: str) -> None:
    if not fs.async_impl:  # object stores have no folders, and would make a bucket
        with suppress(FileExistsError):  # if another run removes it just then; the write is then Missing
            fs.makedirs(path.rpartition("/")[0], exist_ok=True)


def _entry(name: str, info: Mapping[str, Any]) -> FileInfo:
    times = (info.get(key) for key in ("mtime", "LastModified", "last_modified", "updated", "created"))
    modified = next((time for time in times if time is not None), None)
    seconds = modified.timestamp() if isinstance(modified, datetime) else modified
    version = str(info.get("ETag") or info.get("etag") or (_UNKNOWN_VERSION if seconds is None else seconds))
    return FileInfo(
        name,
        info["type"] == "directory",
        info.get("size") or 0,
        version,
        seconds if isinstance(seconds, float) else 0.0,
    )
