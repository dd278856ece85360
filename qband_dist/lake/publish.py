"""Making staged files the result.

A result is committed by creating its numbered record, which only one run can do, so there is no lock
for a dead run to hold. Moving files into the tables comes after, and anyone can finish that.
"""

import os
import re
import time
from collections.abc import Iterable, Mapping
from functools import partial

from qband_dist.errors import JobError, RunError
from qband_dist.lake.listing import Root
from qband_dist.lake.output import (
    DATES,
    KEPT,
    MARKER,
    STAGING,
    Output,
    data_file,
    number_of,
    record_file,
    staging_folder,
    table_folder,
)
from qband_dist.lake.records import TABLES, Record, parse_versioned, versioned
from qband_dist.lake.store import Missing, Store, is_local

ABANDONED_AFTER = 7 * 86400  # seconds without a write, after which nobody will resume a run
_CLUTTER = (".DS_Store", ".gitkeep", ".gitignore", ".keep", "Thumbs.db")


class Superseded(RunError):
    def __init__(self, url: str) -> None:
        super().__init__(
            f"Another run published to this partition of {url} first, and its result stands. Run again to replace it."
        )


def check_place(store: Store, partition: Mapping[str, str], inputs: Iterable[Root]) -> None:
    """Refuse an output in which we would meet files that are not ours."""
    ours = _real(store.url)
    for root in inputs:
        theirs = _real(root.url)
        sample = f"{ours}/{table_folder('bands', partition)}/{data_file(1, 0)}"
        inside = sample.startswith(theirs.rstrip("/") + "/") and root.takes(sample[len(theirs) :].lstrip("/"))
        if inside or f"{theirs}/".startswith(f"{ours}/"):
            raise JobError(
                f"output.path {store.url} and the input {root} lie within one another. Choose a folder beside it."
            )
    if store.local and os.path.isfile(store.url):
        raise JobError(f"output.path {store.url} is a file. Choose a new or empty folder.")
    # Listed before the marker is read: a first run beside this one writes the marker before anything else.
    top = [entry for entry in store.children() if entry.name not in ("_qband", "lost+found")]
    if (marker := store.read_if_there(MARKER)) is None:
        found = [entry.name for entry in top if not entry.is_folder or store.files(entry.name)]
    else:
        parse_versioned(marker, store.url_of(MARKER))
        files = (entry.name for table in TABLES for entry in store.files(table_folder(table, partition)))
        found = [name for name in files if number_of(name) is None]
    if foreign := [name for name in found if not name.endswith(_CLUTTER)]:
        raise JobError(
            f"{store.url_of(foreign[0])} was not written by qband. Move it, or choose a new or empty output.path."
        )


def _real(url: str) -> str:
    return os.path.realpath(url).replace(os.sep, "/") if is_local(url) else url


def claim(store: Store) -> None:
    if store.info(MARKER) is None:
        store.write(MARKER, versioned({}))


def commit(output: Output, record: Record) -> None:
    store, staged = output.store, staging_folder(record.id, record.number, record.attempt)
    for table, names in record.files.items():
        there = {entry.name.rpartition("/")[2] for entry in store.children(f"{staged}/{table}")}
        if lost := sorted(names.keys() - there):
            discard(store, staged)
            raise RunError(
                f"{store.url_of(f'{staged}/{table}/{lost[0]}')} was lost before it was published. Run again."
            )
    store.write(f"{DATES}/{record.date}/{record.id}@{record.number}", versioned({}))
    if not store.create(record_file(record.id, record.number), record.to_bytes()):
        raise Superseded(store.url)


def discard(store: Store, folder: str) -> None:
    store.delete(entry.name for entry in store.files(folder))


def settle(output: Output, partition: str) -> None:
    """Make a partition's tables hold its result and nothing else. Any number of runs may do so at once."""
    done = 0
    while (record := output.latest(partition)) and record.number > done:
        _install(output.store, record)
        done = record.number


def _install(store: Store, record: Record) -> None:
    staged, kept = staging_folder(record.id, record.number, record.attempt), f"{KEPT}/{record.id}"
    copies, old = [], []
    for table in TABLES:
        folder = table_folder(table, record.partition)
        there = {entry.name.rpartition("/")[2] for entry in store.children(folder)}
        copies += [
            (f"{staged}/{table}/{name}", f"{folder}/{name}")
            for name in record.files.get(table, ())
            if name not in there
        ]
        old += [
            (table, f"{folder}/{name}")
            for name in sorted(there)
            if 0 < (number_of(name) or 0) < record.number
        ]

    to_keep = [
        (name, f"{kept}/{table}/{name.rpartition('/')[2]}")
        for table, name in old
        if number_of(name) in record.keeps
    ]
    store.each(partial(_copy, store), to_keep)
    # Old files go first: a plain reader may then miss rows for a moment, but never sees one twice.
    store.delete(name for _, name in old)
    store.each(partial(_copy, store), copies)
    unneeded = set(range(record.number)) - set(record.keeps)
    store.delete(entry.name for entry in store.files(kept) if number_of(entry.name) in unneeded)
    for attempt in store.children(f"{STAGING}/{record.id}"):
        if attempt.is_folder and _attempt_number(attempt.name) <= record.number:
            discard(store, attempt.name)


def _copy(store: Store, pair: tuple[str, str], attempts: int = 5) -> None:
    """Only a source that has gone excuses a failure: another run has then done this, or replaced the result."""
    try:
        store.copy(*pair)
    except Missing:  # or a run beside this one has just removed the target's folder, since it was empty
        if store.info(pair[0]) is None:
            return
        if attempts == 1:
            raise
        _copy(store, pair, attempts - 1)


def _attempt_number(folder: str) -> int:
    return int(folder.rpartition("/")[2].partition("-")[0])


def repair(output: Output) -> None:
    """Finish what dead runs committed, in any partition, and clear away what they abandoned long ago."""
    last_write: dict[str, float] = {}
    for entry in output.store.files(STAGING):
        if found := re.match(rf"{STAGING}/[^/]+/\d+-\w+(?=/)", entry.name):
            last_write[found[0]] = max(entry.modified, last_write.get(found[0], 0))
    for attempt, modified in last_write.items():
        partition = attempt.split("/")[-2]
        if _attempt_number(attempt) <= output.numbers(partition).get(partition, 0):
            settle(output, partition)
        elif 0 < modified < time.time() - ABANDONED_AFTER:
            discard(output.store, attempt)
