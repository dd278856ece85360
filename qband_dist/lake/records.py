"""Run records: which files make the result of a partition, and how it came about."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from datetime import timedelta
from typing import Any

from qband_dist.errors import InputError
from qband_dist.lake.partitions import folder_names

FORMAT_VERSION = 1
TABLES = ("bands", "groups", "checks", "changes")


def partition_id(partition: Mapping[str, str]) -> str:
    return ",".join(folder_names(partition)) or "all"


def to_json(content: Any) -> bytes:
    return json.dumps(content, default=_as_text).encode()


def _as_text(value: Any) -> str:
    """As a job file would spell it."""
    return f"{value // timedelta(microseconds=1)}us" if isinstance(value, timedelta) else str(value)


def versioned(content: Mapping[str, Any]) -> bytes:
    return to_json({"format_version": FORMAT_VERSION, **content})


def parse_versioned(content: bytes, url: str) -> dict[str, Any]:
    try:
        stored = json.loads(content)
        version = stored.pop("format_version")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{url} is damaged. Restore it, or remove it and run again.") from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{url} has format version {version}, and this qband reads {FORMAT_VERSION}. Upgrade qband."
        )
    return dict(stored)


@dataclass(frozen=True)
class Record:
    qband_version: str
    job: str
    number: int  # counts the results of this partition
    attempt: str  # names the staging folder
    partition: dict[str, str]
    series: dict[str, str]  # the keys of the partition that do not move with the date
    date: str
    finished: str
    work: str  # digest of the settings and the input
    fingerprint: str  # digest of `work` and of what was read of other runs
    state: str  # digest of what a later run reads of this one's alert states
    x: str
    y: str
    layout: dict[str, Any]
    buckets: int
    files: dict[str, dict[str, int]]  # table → file name → bucket
    keeps: list[int]  # earlier results of this partition that a retry has to compare with
    baseline: dict[str, Any] | None
    settings: dict[str, Any]
    summary: dict[str, Any]
    input: dict[str, Any]

    @property
    def id(self) -> str:
        return partition_id(self.partition)

    def to_bytes(self) -> bytes:
        return versioned(asdict(self))

    @classmethod
    def from_bytes(cls, content: bytes, url: str) -> "Record":
        stored = parse_versioned(content, url)
        return cls(**{field.name: stored[field.name] for field in fields(cls)})
