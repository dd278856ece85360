"""Refusing to read a Delta, Iceberg or Hudi table as plain files."""

from qband_dist.errors import InputError, RunError
from qband_dist.lake.partitions import parse_folder
from qband_dist.lake.store import Entry, Store

_TABLE_LOGS = {"_delta_log": "a Delta", ".hoodie": "a Hudi", "metadata": "an Iceberg"}


def refuse_among(store: Store, level: list[Entry]) -> None:
    for entry in level:
        parent, _, name = entry.name.rpartition("/")
        if entry.is_folder and name in _TABLE_LOGS:
            _refuse_table(store.below(parent), name)


def refuse_above(store: Store) -> None:
    """A path into a table's own folders would read its files without its log."""
    url = store.url
    while True:
        url, _, name = url.rpartition("/")
        if not (parse_folder(name) or name == "data" or name.isdigit()) or url.endswith("/") or not url:
            return
        for log in _TABLE_LOGS:
            table = Store(url, store.options)
            try:
                found = table.info(log)
            except RunError:  # we may be allowed to see only our own part of the bucket
                return
            if found:
                _refuse_table(table, log)


def _refuse_table(table: Store, log: str) -> None:
    if log == "metadata" and not any(".metadata.json" in entry.name for entry in table.children(log)):
        return
    cure = (
        "Make that folder itself input.path, and choose its rows with input.filters"
        if log == "_delta_log"
        else "qband does not read that format: export a snapshot as Parquet or Delta"
    )
    raise InputError(
        f"{table.url} is {_TABLE_LOGS[log]} table, whose plain files hold deleted rows too. {cure}."
    )
