"""Making staged files the result.

A result is committed by creating its numbered record, which only one run can do, so there is no lock
for a dead run to hold. Moving files into the tables comes after, and anyone can finish that.
"""

import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

from qband_dist.errors import JobError, RunError
from qband_dist.results import paths
from qband_dist.results.formats import Marker, to_json, versioned
from qband_dist.results.output import Output, despite_other_runs
from qband_dist.results.paths import KEPT, MARKER, STAGING, DataFileName, DateHint, base_name, result_number
from qband_dist.results.records import Record
from qband_dist.sources.roots import Root
from qband_dist.storage.store import Missing, Store, is_local
from qband_dist.tables.columns import Table

ABANDONED_AFTER = 7 * 86400  # seconds without a write, after which nobody will resume a run
_CLUTTER = (".DS_Store", ".gitkeep", ".gitignore", ".keep", "Thumbs.db")
_NEW_OUTPUT = Marker(plain_folders=True)


class Superseded(RunError):
    def __init__(self, url: str) -> None:
        super().__init__(
            f"Another run published to this partition of {url} first, and its result stands. Run again to replace it."
        )


def check_place(output: Output, partition: Mapping[str, str], inputs: Iterable[Root]) -> Marker:
    """Refuse an output in which we would meet files that are not ours. Returns how it is to be written."""
    store = output.store
    for root in inputs:
        if _overlap(store.url, partition, root):
            raise JobError(
                f"output.path {store.url} and the input {root} lie within one another. Choose a folder beside it."
            )
    if store.local and os.path.isfile(store.url):
        raise JobError(f"output.path {store.url} is a file. Choose a new or empty folder.")
    # Listed before the marker is read: a first run beside this one writes the marker before anything else.
    top = [entry for entry in store.children() if entry.name not in ("_qband", "lost+found")]
    if (marker := output.marker()) is None:
        found = (file for entry in top for file in (store.files(entry.name) if entry.is_folder else [entry]))
    else:
        folders = [
            paths.table_folder(table, partition, marker.plain_folders) for table in Table if table.is_public
        ]
        found = (file for folder in folders for file in store.files(folder))
    names = (file.name for file in found if result_number(file.name) is None)
    if foreign := next((name for name in names if not name.endswith(_CLUTTER)), None):
        raise JobError(
            f"{store.url_of(foreign)} was not written by qband. Move it, or choose a new or empty output.path."
        )
    return marker or _NEW_OUTPUT


def _overlap(output_url: str, partition: Mapping[str, str], root: Root) -> bool:
    """Whether the input would take our files, or lies inside the output."""
    ours, theirs = _real(output_url), _real(root.url)
    sample = (
        f"{ours}/{paths.table_folder(Table.BANDS, partition, plain=True)}/{DataFileName(result=1, bucket=0)}"
    )
    taken = sample.startswith(theirs.rstrip("/") + "/") and root.takes(sample[len(theirs) :].lstrip("/"))
    return taken or f"{theirs}/".startswith(f"{ours}/")


def _real(url: str) -> str:
    return os.path.realpath(url).replace(os.sep, "/") if is_local(url) else url


def mark(output: Output, marker: Marker) -> None:
    """Mark an output as ours."""
    output.store.write(MARKER, to_json(marker.model_dump()))


def write_hint(store: Store, hint: DateHint) -> None:
    store.write(str(hint), versioned({}))


def data_files(output: Output, partition: Mapping[str, str]) -> Iterator[tuple[str, int]]:
    """A partition's files in all tables, and those that it keeps, each with the number of its result."""
    store, plain = output.store, (output.marker() or _NEW_OUTPUT).plain_folders
    listings = store.each(store.children, [paths.table_folder(table, partition, plain) for table in Table])
    for listing in (*listings, store.files(f"{KEPT}/{paths.partition_id(partition)}")):
        yield from ((entry.name, number) for entry in listing if (number := result_number(entry.name)))


def next_number(output: Output, partition: Mapping[str, str]) -> int:
    """The number for a partition's next result. It passes that of any file whose record someone has removed."""
    files = data_files(output, partition)
    return 1 + max([*(number for _, number in files), output.number(paths.partition_id(partition))])


def commit(output: Output, record: Record) -> None:
    """Make a record's staged files the result of its partition, unless another run was first."""
    store, staged = output.store, record.staging_folder
    for table, names in record.all_files.items():
        there = {base_name(entry.name) for entry in store.children(f"{staged}/{table}")}
        if lost := sorted(names.keys() - there):
            discard(store, staged)
            raise RunError(
                f"{store.url_of(f'{staged}/{table}/{lost[0]}')} was lost before it was published. Run again."
            )
    write_hint(store, record.hint)
    if not store.create(paths.record_file(record.id, record.number), record.to_bytes()):
        raise Superseded(store.url)


def discard(store: Store, folder: str) -> None:
    store.delete(entry.name for entry in store.files(folder))


def install(output: Output, partition: str) -> None:
    """Make a partition's tables hold its result and nothing else. Any number of runs may do so at once."""
    done = 0
    while (record := output.latest(partition)) and record.number > done:
        replaced = _move_in(output.store, record)
        _clear_up(output, record, replaced)
        done = record.number


def _move_in(store: Store, record: Record) -> list[str]:
    """Replace the files of earlier results by the record's, and keep those that it still needs. Returns the old."""
    listed, arriving, to_keep, old = record.all_files, [], [], []
    for table in Table:
        folder = record.table_folder(table)
        there = sorted(base_name(entry.name) for entry in store.children(folder))
        for name in sorted(listed.get(table, {}).keys() - there):
            arriving.append((f"{record.staging_folder}/{table}/{name}", f"{folder}/{name}"))
        for name in there:
            number = result_number(name)
            if number is not None and number < record.number:
                old.append(f"{folder}/{name}")
                if number in record.keeps:
                    to_keep.append((f"{folder}/{name}", f"{paths.kept_folder(table, record.id)}/{name}"))
    store.each(partial(_copy, store), to_keep)
    # Old files go first: a plain reader may then miss rows for a moment, but never sees one twice.
    store.delete(old)
    store.each(partial(_copy, store), arriving)
    return old


def _clear_up(output: Output, record: Record, replaced: list[str]) -> None:
    """Remove the kept results that the record does not need, their hints, and the staging of runs up to it."""
    store = output.store
    kept = [entry.name for entry in store.files(f"{KEPT}/{record.id}")]
    numbers = filter(None, map(result_number, [*replaced, *kept]))
    unneeded = {number for number in numbers if number < record.number and number not in record.keeps}
    gone = (output.readable_record(record.id, number) for number in unneeded)
    store.delete(
        [str(old.hint) for old in gone if old] + [name for name in kept if result_number(name) in unneeded]
    )
    for attempt in store.children(f"{STAGING}/{record.id}"):
        if attempt.is_folder and _attempt_number(attempt.name) <= record.number:
            discard(store, attempt.name)


def _copy(store: Store, pair: tuple[str, str]) -> None:
    """Only a source that has gone excuses a failure: another run has then done this, or replaced the result."""

    def copy() -> None:
        try:
            store.copy(*pair)
        except Missing:  # or a run beside this one has just removed the target's folder, since it was empty
            if store.info(pair[0]):
                raise

    despite_other_runs(copy)


def _attempt_number(folder: str) -> int:
    return int(base_name(folder).partition("-")[0])


def repair(output: Output) -> None:
    """Finish what dead runs committed, and clear away what they abandoned long ago."""
    last_write: dict[str, float] = {}
    for entry in output.store.files(STAGING):
        if found := re.match(rf"{STAGING}/[^/]+/\d+-\w+(?=/)", entry.name):
            last_write[found[0]] = max(entry.modified, last_write.get(found[0], 0))
    for attempt, modified in last_write.items():
        partition = attempt.split("/")[-2]
        if _attempt_number(attempt) <= output.number(partition) and output.latest(partition):
            install(output, partition)
        elif 0 < modified < time.time() - ABANDONED_AFTER:
            discard(output.store, attempt)
