"""The layout of an output folder, and finding results in it.

bands/, groups/, checks/, changes/     data files only, below the partition's folders
_qband/output.json                     marks the folder as ours
_qband/runs/PARTITION/NUMBER.json      run records; the highest number is the result
_qband/dates/DATE/PARTITION@NUMBER     hints, to find a run by its date without reading every record
_qband/staging/PARTITION/NUMBER-ATTEMPT/
_qband/kept/PARTITION/                 a replaced result that is still compared with
_qband/kappa/, _qband/outbox/
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from qband_dist.errors import InputError, RunError
from qband_dist.lake.partitions import folder_names
from qband_dist.lake.records import Record, partition_id
from qband_dist.lake.store import Store

MARKER = "_qband/output.json"
RUNS, DATES, STAGING, KEPT = (f"_qband/{name}" for name in ("runs", "dates", "staging", "kept"))
_DATA_FILE = re.compile(r"qband-(\d{8,})-[\d-]+\.parquet")


def data_file(number: int, *parts: int) -> str:
    return "-".join([f"qband-{number:08d}", *(f"{part:05d}" for part in parts)]) + ".parquet"


def number_of(name: str) -> int | None:
    """The result to which a data file belongs; None if we did not write it."""
    found = _DATA_FILE.fullmatch(name.rpartition("/")[2])
    return int(found[1]) if found else None


def table_folder(table: str, partition: Mapping[str, str]) -> str:
    return "/".join([table, *folder_names(partition)])


def staging_folder(partition: str, number: int, attempt: str) -> str:
    return f"{STAGING}/{partition}/{number:08d}-{attempt}"


def record_file(partition: str, number: int) -> str:
    return f"{RUNS}/{partition}/{number:08d}.json"


@dataclass(frozen=True)
class Excerpt:
    """Some files of a result: small enough to go with a task."""

    store: Store
    layout: dict[str, Any]
    files: list[tuple[str, str]]  # table, and name in the store

    def read(self, table: str) -> Iterator[pa.Table]:
        return (read_table(self.store, name) for of, name in self.files if of == table)


@dataclass(frozen=True)
class Published:
    """A result, and where each of its files is at the moment."""

    store: Store
    record: Record
    files: dict[int, list[tuple[str, str]]]  # by bucket

    def excerpt(self, bucket: int = 0, buckets: int = 1) -> Excerpt:
        """The files that may hold the groups of one bucket of so many."""
        ours = range(
            bucket * self.record.buckets // buckets, -(-(bucket + 1) * self.record.buckets // buckets)
        )
        return Excerpt(self.store, self.record.layout, [file for b in ours for file in self.files.get(b, ())])


def read_table(store: Store, name: str) -> pa.Table:
    try:
        return pq.ParquetFile(pa.BufferReader(store.read(name))).read(use_threads=False)
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(
            f"{store.url_of(name)} is damaged ({error}). Run its day again with --force."
        ) from error


@dataclass(frozen=True)
class Output:
    store: Store

    def numbers(self, partition: str = "") -> dict[str, int]:
        """The number of the result of each partition, or of the one that is named."""
        latest: dict[str, int] = {}
        for entry in self.store.files(f"{RUNS}/{partition}".rstrip("/")):
            if found := re.fullmatch(rf"{RUNS}/([^/]+)/(\d+)\.json", entry.name):
                latest[found[1]] = max(int(found[2]), latest.get(found[1], 0))
        return latest

    def record(self, partition: str, number: int) -> Record:
        name = record_file(partition, number)
        return Record.from_bytes(self.store.read(name), self.store.url_of(name))

    def latest(self, partition: str) -> Record | None:
        number = self.numbers(partition).get(partition)
        return None if number is None else self.record(partition, number)

    def locate(self, record: Record) -> Published | None:
        """None if the result was replaced, or someone removed its files."""
        staged = staging_folder(record.id, record.number, record.attempt)
        files: dict[int, list[tuple[str, str]]] = {}
        for table, names in record.files.items():
            at: dict[str, str] = {}
            # In the order in which a file moves, so that one on its way is seen at its next place.
            for folder in (
                f"{staged}/{table}",
                table_folder(table, record.partition),
                f"{KEPT}/{record.id}/{table}",
            ):
                at |= {entry.name.rpartition("/")[2]: entry.name for entry in self.store.children(folder)}
            if not names.keys() <= at.keys():
                return None
            for name, bucket in names.items():
                files.setdefault(bucket, []).append((table, at[name]))
        return Published(self.store, record, files)

    def current(self, partition: str) -> Published | None:
        """The result of a partition, also while another run publishes."""
        for _ in range(10):
            record = self.latest(partition)
            found = self.locate(record) if record else None
            if record is None or found or self.numbers(partition).get(partition) == record.number:
                return found
        raise RunError(f"{self.store.url} keeps being replaced while it is read. Try again.")

    def newest_first(self) -> Iterator[tuple[str, str, int]]:
        """(date, partition, number) of runs that were about to be published."""
        hints = (
            re.fullmatch(rf"{DATES}/([^/]+)/([^/]+)@(\d+)", entry.name) for entry in self.store.files(DATES)
        )
        return iter(sorted(((found[1], found[2], int(found[3])) for found in hints if found), reverse=True))

    def before(self, date: str, series: Mapping[str, str]) -> Published | None:
        """The result with the latest earlier date in this series of partitions."""
        numbers, wanted = self.numbers(), set(folder_names(series))
        for day, partition, number in self.newest_first():
            if day >= date or number > numbers.get(partition, 0) or not wanted <= set(partition.split(",")):
                continue
            record = self.record(partition, number)
            if record.date == day and record.series == series and (found := self.locate(record)):
                return found
        return None

    def sibling(self, partition: Mapping[str, str] | None) -> Record | None:
        """A result in another partition, whose schema this one has to share; for None, in any."""
        others = sorted(self.numbers().items(), reverse=True)
        for other, number in others:
            if partition is None or other != partition_id(partition):
                record = self.record(other, number)
                if self.locate(record):
                    return record
        return None
