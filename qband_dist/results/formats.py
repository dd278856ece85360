"""The versions of an output's format, and the JSON files that carry one."""

import json
from collections.abc import Mapping
from datetime import timedelta
from hashlib import sha256
from typing import Any

from pydantic import BaseModel

from qband_dist.errors import InputError

FORMAT_VERSION = 3


class Damaged(InputError):
    """A file of an output does not hold what we wrote."""

    def __init__(self, url: str) -> None:
        super().__init__(f"{url} is damaged. Restore it, or run its day again with --force.")


class Marker(BaseModel, frozen=True):
    """The file that marks a folder as ours, and says how all of its partitions are written."""

    format_version: int = FORMAT_VERSION
    # While so, some files may still be of an earlier format, and the index may lack some results.
    upgrading: bool = False
    # Spark does not decode escaped UTF-8 in folder names. An output that began with escapes keeps them.
    plain_folders: bool = False
    # The file that was last added to the index. While it is there, the index is trusted.
    last_hint: str | None = None


def to_json(content: Any) -> bytes:
    return json.dumps(content, default=_as_text).encode()


def _as_text(value: Any) -> str:
    """A value that JSON lacks, as a job file would spell it."""
    return f"{value // timedelta(microseconds=1)}us" if isinstance(value, timedelta) else str(value)


def digest(content: Any) -> str:
    """A short name for anything that `to_json` takes."""
    return sha256(to_json(content)).hexdigest()[:20]


def versioned(content: Mapping[str, Any], version: int = 1) -> bytes:
    """A JSON file that carries `version`: the earliest format whose readers understand it."""
    return to_json({"format_version": version, **content})


def parse_versioned(content: bytes, url: str) -> dict[str, Any]:
    """The content of a versioned file of this or any earlier format, with its `format_version`."""
    try:
        stored = json.loads(content)
        version = stored["format_version"]
    except (ValueError, KeyError, TypeError):
        raise Damaged(url) from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{url} has format version {version}, and this qband reads 1 to {FORMAT_VERSION}. Upgrade qband."
        )
    return dict(stored)
