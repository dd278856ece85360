"""Folders with a log that says which of their files count. A superseded file would narrow the band.

The logs of Spark's streaming sink and of Databricks' commit protocol are followed. Other tables are refused
wherever their files would be read as plain ones.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from qband_dist.errors import InputError, RunError
from qband_dist.sources.partitions import parse_folder
from qband_dist.storage.store import FileInfo, Store

_STREAM_LOG = "_spark_metadata"
_OWN_PATH = "Make that folder itself input.path, and choose its rows with input.filters"
_EXPORT = "qband does not read that format: export a snapshot as Parquet, Delta or Iceberg"
_TABLES = {
    "_delta_log": ("a Delta", _OWN_PATH),
    "metadata": ("an Iceberg", _OWN_PATH),
    ".hoodie": ("a Hudi", _EXPORT),
    "snapshot": ("a Paimon", _EXPORT),
}
_SIGN_INSIDE = {"metadata": r"\.metadata\.json", "snapshot": r"/snapshot-\d+$"}  # for logs with common names
# Hive and Trino pad the number of a write to 7 digits, and Impala does not. Eight digits from 20 are a date.
_WRITE = r"(\d{1,7}|(?!20)\d{8})"
_HIVE_ACID = re.compile(rf"(base|(delete_)?delta_\d+)_({_WRITE}|\d+_\d{{4}}|\d+(_\d{{4}})?_v\d+)")
# A partition's marker, or a file named by its group, its writer's attempt and its commit.
_HUDI_FILE = re.compile(r"\.hoodie_partition_metadata.*|.+_\d+-\d+-\d+_(\d{14}|\d{17})\.parquet")
_INSIDE_TABLE = re.compile(r"data|\d+|[A-Za-z0-9]{2}|bucket-\d+")  # folders between a table and its files
_MARKER = re.compile(r"_(started|committed)_(\w+)")
_TRANSACTION = re.compile(r"-tid-(\d+)-")


def is_table_log(store: Store, name: str) -> bool:
    """Whether this folder, which exists and has the name of a table's log, is one."""
    sign = _SIGN_INSIDE.get(name)
    return not sign or any(re.search(sign, entry.name) for entry in store.children(name))


@dataclass
class _Commits:
    """What Databricks' markers say of the files beside them."""

    transactions: set[str] = field(default_factory=set)  # that began or ended
    added: set[str] = field(default_factory=set)
    removed: set[str] = field(default_factory=set)


class FolderLogs:
    """The logs that the listing of one job has met."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = options
        self._streams: dict[str, dict[str, list[str]]] = {}  # by folder: committed paths, by file name
        self._commits: dict[str, _Commits] = {}  # by folder
        self._visited: set[str] = set()

    def look_among(self, store: Store, entries: Sequence[FileInfo]) -> None:
        """Take note of the logs among what some folders hold."""
        markers = defaultdict(list)
        for entry in entries:
            parent, _, name = entry.name.rpartition("/")
            if entry.is_folder and name in (*_TABLES, _STREAM_LOG):
                self._meet(store.below(parent), name)
            elif entry.is_folder and _HIVE_ACID.fullmatch(name):
                raise _transactional_hive(store.url_of(entry.name))
            elif not entry.is_folder and _HUDI_FILE.fullmatch(name):
                raise _in_hudi_table(store.url_of(entry.name))
            elif not entry.is_folder and _MARKER.fullmatch(name):
                markers[store.url_of(parent)].append(name)
        read = store.each(lambda url: _read_commits(Store(url, self.options), markers[url]), markers)
        self._commits |= dict(zip(markers, read, strict=True))

    def look_above(self, url: str, is_file: bool) -> None:
        """A path to a file or into a table's own folders would pass its log by."""
        if url.startswith("http"):  # a web server has no folders to look in
            return
        folder, _, name = url.rpartition("/")
        if _HIVE_ACID.fullmatch((own_folder := folder if is_file else url).rpartition("/")[2]):
            raise _transactional_hive(own_folder)
        if is_file and _HUDI_FILE.fullmatch(name):
            raise _in_hudi_table(url)
        if is_file and _TRANSACTION.search(name) and folder not in self._commits:
            store = Store(folder, self.options)
            self._commits[folder] = _read_commits(store, [entry.name for entry in store.children()])
        while is_file or parse_folder(name) or _INSIDE_TABLE.fullmatch(name):
            if not folder or folder.endswith("/") or folder in self._visited:
                return
            self._visited.add(folder)
            store, logs = Store(folder, self.options), [*_TABLES, _STREAM_LOG]
            try:
                found = store.each(store.info, logs)
            except RunError:  # we may be allowed to see only our own part of the bucket
                return
            for log, entry in zip(logs, found, strict=True):
                if entry and entry.is_folder:
                    self._meet(store, log)
            (folder, _, name), is_file = folder.rpartition("/"), False

    def reason_to_skip(self, url: str) -> str | None:
        folder, _, name = url.rpartition("/")
        if commits := self._commits.get(folder):
            transaction = _TRANSACTION.search(name)
            if name in commits.removed:
                return "removed in _committed_*"
            if transaction and transaction[1] in commits.transactions and name not in commits.added:
                return "not in _committed_*"
        while self._streams and folder:
            if folder in self._streams:
                # The log has the paths that the stream wrote to, and the folder may have moved since.
                listed = any(
                    path.endswith(url[len(folder) :]) for path in self._streams[folder].get(name, ())
                )
                return None if listed else f"not in {_STREAM_LOG}"
            folder = folder.rpartition("/")[0]
        return None

    def _meet(self, folder: Store, log: str) -> None:
        if log == _STREAM_LOG:
            if folder.url not in self._streams:
                self._streams[folder.url] = _read_stream_log(folder.below(log))
        elif is_table_log(folder, log):
            table, cure = _TABLES[log]
            raise InputError(
                f"{folder.url} is {table} table, whose plain files hold deleted rows too. {cure}."
            )


def _read_stream_log(log: Store) -> dict[str, list[str]]:
    """The committed paths by file name: those of the last compacted batch, and of each batch since."""
    names = [entry.name for entry in log.children() if re.fullmatch(r"\d+(\.compact)?", entry.name)]
    batches = {int(name.partition(".")[0]): name for name in sorted(names)}
    first = max((number for number, name in batches.items() if name.endswith(".compact")), default=0)
    numbers = range(first, max(batches, default=-1) + 1)
    if len(numbers) != sum(number >= first for number in batches):
        raise _unreadable(log.url, "a batch is missing")
    paths: set[str] = set()
    for content in log.each(log.read, [batches[number] for number in numbers]):
        try:
            version, *lines = content.decode().splitlines()
            if version != "v1":
                raise ValueError(f"its version is {version[:20]!r}")
            for action in map(json.loads, filter(None, lines)):
                (paths.discard if action.get("action") == "delete" else paths.add)(unquote(action["path"]))
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise _unreadable(log.url, str(error)) from None
    by_name = defaultdict(list)
    for path in paths:
        by_name[path.rpartition("/")[2]].append(path)
    return by_name


def _read_commits(folder: Store, names: Iterable[str]) -> _Commits:
    commits = _Commits()
    for marker in filter(None, map(_MARKER.fullmatch, names)):
        commits.transactions.add(marker[2])
        if marker[1] == "committed":
            try:
                changes = json.loads(folder.read(marker[0]))
                commits.added.update(changes["added"])
                commits.removed.update(changes["removed"])
            except (ValueError, KeyError, TypeError) as error:
                raise _unreadable(folder.url_of(marker[0]), str(error)) from None
    return commits


def _transactional_hive(url: str) -> InputError:
    table, _, name = url.rpartition("/")
    return InputError(
        f"{table} is a transactional Hive table ({name}): only its metastore knows which base_* and delta_* "
        "folders count. Export it, with CREATE TABLE ... STORED AS PARQUET AS SELECT. "
        "If it is no such table, rename those folders."
    )


def _in_hudi_table(url: str) -> InputError:
    return InputError(f"{url} belongs to a Hudi table, whose folders hold superseded files too. {_EXPORT}.")


def _unreadable(url: str, cause: str) -> InputError:
    return InputError(
        f"{url} says which files count, and cannot be read ({cause}). Repair it, or export the rows with Spark."
    )
