"""Where things are in an output folder.

bands/, groups/, checks/, changes/     data files only, below the partition's folders
_qband/output.json                     marks the folder as ours
_qband/runs/PARTITION/NUMBER.json      run records; the highest number is the result
_qband/dates/YYYY/MM/DD@PARTITION@N    hints, to find a run by its date without reading every record; an hour is DDTHH
_qband/tables/TABLE/                   tables that only qband reads, below the partition's folders
_qband/staging/PARTITION/NUMBER-ATTEMPT/
_qband/kept/PARTITION/                 a replaced result that is still compared with
_qband/upgrade/                        rewritten files, on their way to their place
_qband/kappa/, _qband/alerts/
"""

import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import quote, unquote

from qband_dist.results.formats import digest
from qband_dist.tables.columns import Table

MARKER = "_qband/output.json"
RUNS, DATES, STAGING, KEPT = "_qband/runs", "_qband/dates", "_qband/staging", "_qband/kept"
UPGRADE, ALERTS = "_qband/upgrade", "_qband/alerts"
_DATA_FILE = re.compile(r"qband-(\d{8,})-(\d+(?:-\d+)*)\.parquet")


class DataFileName(NamedTuple):
    """What the name of a table's file says of it."""

    result: int  # the number of the run record that lists it
    bucket: int
    large_group: int = 0  # counts a bucket's large groups from 1; 0 for a file of its ordinary groups
    gamma_place: int = 0  # for a large group: the place of the file's γ among the job's
    sequel: int = 0  # counts a task's further files, when its rows are too many for one

    def __str__(self) -> str:
        shown = 4 if self.sequel else 3 if self.large_group else 1
        parts = (f"{part:05d}" for part in self[1 : 1 + shown])
        return "-".join([f"qband-{self.result:08d}", *parts]) + ".parquet"

    @classmethod
    def parse(cls, path: str) -> "DataFileName | None":
        """None if we did not write the file."""
        found = _DATA_FILE.fullmatch(base_name(path))
        return cls(int(found[1]), *map(int, found[2].split("-")[:4])) if found else None


class DateHint(NamedTuple):
    """A run that was about to be published. Only its record says whether it was."""

    date: str
    partition: str
    number: int

    def __str__(self) -> str:
        return f"{DATES}/{self.date.replace('-', '/')}@{self.partition}@{self.number}"

    @classmethod
    def parse(cls, path: str) -> "DateHint | None":
        found = re.fullmatch(rf"{DATES}/(\d{{4}}/\d\d/\d\d(?:T\d\d)?)@([^/@]+)@(\d+)", path)
        return cls(found[1].replace("/", "-"), found[2], int(found[3])) if found else None


def base_name(path: str) -> str:
    return path.rpartition("/")[2]


def result_number(path: str) -> int | None:
    """The result to which a data file belongs; None if we did not write it."""
    name = DataFileName.parse(path)
    return name.result if name else None


def folder_names(partition: Mapping[str, str], plain: bool = False) -> list[str]:
    """A partition's `key=value` folders. With `plain`, printable characters beyond ASCII stay as they are."""

    def spelled(character: str) -> str:
        stays = plain and not character.isascii() and character.isprintable()
        return character if stays else quote(character, safe="")

    return [f"{key}={''.join(map(spelled, value))}" for key, value in partition.items()]


def partition_id(partition: Mapping[str, str]) -> str:
    """A partition as one folder name, below `_qband/`."""
    return ",".join(folder_names(partition)) or "all"


def parse_partition_id(name: str) -> dict[str, str]:
    pairs = (folder.partition("=") for folder in name.split(",") if name != "all")
    return {key: unquote(value) for key, _, value in pairs}


def has_keys(name: str, keys: Mapping[str, str]) -> bool:
    """Whether the partition with this id has all these values."""
    return set(folder_names(keys)) <= set(name.split(","))


def table_folder(table: Table, partition: Mapping[str, str], plain: bool) -> str:
    top = table.value if table.is_public else f"_qband/tables/{table}"
    return "/".join([top, *folder_names(partition, plain)])


def kept_folder(table: Table, partition: str) -> str:
    return f"{KEPT}/{partition}/{table}"


def mailboxes_folder(series: Mapping[str, str], dated_path: str | None) -> str:
    """Series whose paths differ only after the date have their mailboxes side by side."""
    keys = sorted(series.items())
    return f"{ALERTS}/{digest([keys, dated_path] if dated_path else keys)}"


def mailbox_folder(series: Mapping[str, str], dated_path: str | None, receiver: str) -> str:
    return f"{mailboxes_folder(series, dated_path)}/{receiver}"


def staging_folder(partition: str, number: int, attempt: str) -> str:
    return f"{STAGING}/{partition}/{number:08d}-{attempt}"


def record_file(partition: str, number: int) -> str:
    return f"{RUNS}/{partition}/{number:08d}.json"
