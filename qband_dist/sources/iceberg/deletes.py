"""The delete files of an Iceberg table: which apply to a data file, and the positions that they hold."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow.compute as pc
import pyarrow.parquet as pq

from qband_dist.errors import InputError
from qband_dist.sources import table_files
from qband_dist.sources.base import Positions

# What a file or a manifest holds, by the numbers of the specification. Format 1 has no other form of them.
_DATA, _EQUALITY_DELETES = 0, 2


class DeleteFile(NamedTuple):
    location: str
    size: int
    format: str  # "PARQUET" for position deletes, or "PUFFIN" for deletion vectors

    def positions(self, stream: Any, data_location: str) -> list[Positions]:
        """The rows that this file, which is open as `stream`, deletes from one data file."""
        return (_vectors if self.format == "PUFFIN" else _position_deletes)(stream, data_location)


class Deletes(NamedTuple):
    location: str  # of the data file, as the delete files spell it
    files: tuple[DeleteFile, ...]


def deletes_of(task: Any, table_url: str) -> Deletes | None:
    """The delete files of one of pyiceberg's scan tasks. Refuses a task that cannot be read rightly."""
    for file in (task.file, *task.delete_files):
        if file.file_format.name not in ("PARQUET", "PUFFIN"):
            raise InputError(
                f"{file.file_path} of the Iceberg table {table_url} is {file.file_format.name}, and qband reads only "
                "Parquet. Set write.format.default to parquet, and rewrite the table's files."
            )
        if file.content == _EQUALITY_DELETES:
            raise equality_deletes(table_url)
    files = {DeleteFile(f.file_path, f.file_size_in_bytes, f.file_format.name) for f in task.delete_files}
    return Deletes(task.file.file_path, tuple(sorted(files))) if files else None


def refuse_equality_deletes(table: Any, tasks: Sequence[Any], url: str) -> None:
    """pyiceberg passes over a delete file whose bounds fail the filter, though only its key columns match rows."""
    manifests = table.current_snapshot().manifests(table.io)
    oldest_data = min(
        (each.min_sequence_number or 0 for each in manifests if each.content == _DATA), default=0
    )
    partitions = {(task.file.spec_id, repr(task.file.partition)) for task in tasks}
    for manifest in manifests:
        if manifest.content == _DATA or not tasks:
            continue
        is_global = table.specs()[manifest.partition_spec_id].is_unpartitioned()
        for entry in manifest.fetch_manifest_entry(table.io, discard_deleted=True):
            may_apply = (
                is_global or (manifest.partition_spec_id, repr(entry.data_file.partition)) in partitions
            )
            if (
                entry.data_file.content == _EQUALITY_DELETES
                and may_apply
                and entry.sequence_number > oldest_data
            ):
                raise equality_deletes(url)


def equality_deletes(url: str) -> InputError:
    return InputError(
        f"The Iceberg table {url} has equality deletes, which qband cannot apply. Compact it first, "
        "as Spark's rewrite_data_files and Trino's optimize do."
    )


def _position_deletes(stream: Any, location: str) -> list[Positions]:
    """One delete file may serve many data files, so it is read in batches."""
    deletes = pq.ParquetFile(stream, read_dictionary=["file_path"])
    found = []
    for batch in deletes.iter_batches(columns=["file_path", "pos"], use_threads=False):
        paths = batch["file_path"]
        is_ours = pc.equal(paths.dictionary, location).take(paths.indices)
        found.append(batch["pos"].filter(is_ours).to_numpy())
    return found


def _vectors(stream: Any, location: str) -> list[Positions]:
    from pyiceberg.table.puffin import PuffinFile

    content, found = bytes(stream.read()), []
    try:
        blobs = PuffinFile(content).footer.blobs
    except ValueError:
        raise table_files.damaged_vector(location) from None
    for blob in blobs:
        if blob.properties.get("referenced-data-file") == location:
            found.append(
                table_files.framed_vector(content[blob.offset : blob.offset + blob.length], location)
            )
    return found
