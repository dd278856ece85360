"""Local files that appear whole or not at all, also while other runs work in the same folders."""

import io
import os
import shutil
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any


def scan_folder(_fs: Any, path: str) -> Iterable[dict[str, Any]]:
    """Unlike fsspec's listing, this follows links and bears files that go while it looks."""
    for name in os.listdir(path):
        full = f"{path.rstrip('/')}/{name}"
        try:
            status = os.stat(full)
        except FileNotFoundError:
            if os.path.islink(full):
                yield {"name": full, "type": "file"}
            continue
        kind = "directory" if os.path.isdir(full) else "file"
        yield {"name": full, "type": kind, "size": status.st_size, "mtime": status.st_mtime}


def write_whole(
    path: str, parts: Iterable[Any], place: Callable[[str, str], None], durable: bool = True
) -> None:
    """Write a draft, which `place` gives its name. Unless `durable`, a power cut may leave it without its bytes."""
    draft = f"{os.path.dirname(path)}/.{uuid.uuid4().hex}.draft"
    try:
        with _new_file(draft) as stream:
            stream.writelines(parts)
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        place(draft, path)
    finally:
        with suppress(OSError):
            os.unlink(draft)


def _new_file(path: str) -> io.BufferedWriter:
    for _ in range(3):  # another run may remove the folder while it is empty, also in the midst of `makedirs`
        with suppress(FileNotFoundError, FileExistsError):
            os.makedirs(os.path.dirname(path), exist_ok=True)
            return open(path, "wb")
    return open(path, "wb")


def link_or_claim(draft: str, path: str) -> None:
    try:
        os.link(draft, path)
    except OSError:  # it exists, which the claim finds too; or this file system has no links
        open(path, "x").close()
        os.replace(draft, path)


def copy_whole(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except FileExistsError:
        pass
    except OSError:
        draft = f"{source}.{uuid.uuid4().hex}.draft"
        shutil.copyfile(source, draft)
        os.replace(draft, target)
