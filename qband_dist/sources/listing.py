"""Finding the source behind each path of a job, and the files of them all."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from qband_dist.errors import InputError
from qband_dist.sources.base import Listing, Source
from qband_dist.sources.delta import DeltaSource
from qband_dist.sources.filters import Filters
from qband_dist.sources.folder_logs import FolderLogs, is_table_log
from qband_dist.sources.folders import OTHER_FORMAT, ParquetFolder
from qband_dist.sources.iceberg import tables
from qband_dist.sources.iceberg.source import IcebergSource
from qband_dist.sources.roots import Root
from qband_dist.storage.store import Store, is_local


def sources_at(
    roots: Sequence[Root], options: Mapping[str, Any], types: Mapping[str, pa.DataType]
) -> list[Source]:
    """`types` are those that the job gives to keys in folder names."""
    logs = FolderLogs(options)
    return [_source_at(root, logs, types) for root in roots]


def _source_at(root: Root, logs: FolderLogs, types: Mapping[str, pa.DataType]) -> Source:
    store = Store(root.url, logs.options)
    info = store.info()
    if info is None:
        raise InputError(
            f"input.path {root} does not exist. Paths in a job file start at that file's folder."
        )
    if not info.is_folder:
        if tables.METADATA_FILE.search(root.url):
            return IcebergSource(tables.of_metadata(root.url, root.url, logs.options), root.url)
        return ParquetFolder(root, logs, types, [info])
    entries = store.children()
    folders = set() if root.pattern else {entry.name for entry in entries if entry.is_folder}
    if "_delta_log" in folders:
        return DeltaSource(store)
    if "metadata" in folders and is_table_log(store, "metadata"):
        return IcebergSource.of_folder(store)
    return ParquetFolder(root, logs, types, entries)


def list_files(sources: Iterable[Source], filters: Filters) -> Listing:
    """The files of all sources, each once. It has none of the current rows if the filters rule all out."""
    whole, seen, names, empty_tables = Listing(), set(), [], []
    for source in sources:
        own = source.splits(filters)
        names.append(source.name)
        is_superseded_file = [url for url, _ in own.skipped] == [source.name]
        if not (own.files or own.filtered_out or is_superseded_file):
            if source.schema() is None:
                raise _no_parquet(source, own)
            empty_tables.append(source.name)
            own.notes.append(f"No row was read from {source.name}, which is empty.")
        whole.skipped += own.skipped
        whole.filtered_out += own.filtered_out
        whole.table_versions |= own.table_versions
        whole.notes = list(dict.fromkeys([*whole.notes, *own.notes]))
        for key, texts in own.key_texts.items():
            whole.key_texts.setdefault(key, set()).update(texts)
        for file in own.files:
            # A row that is read twice would make the band narrower than it may be.
            identity = os.path.realpath(file.url) if is_local(file.url) else file.url
            if identity in seen:
                whole.skipped.append((file.url, "listed twice"))
            else:
                seen.add(identity)
                whole.files.append(file)
    if not whole.files and not whole.filtered_out:
        if empty_tables:
            raise InputError(
                f"There is no row in {empty_tables[0]}: it is empty at its current version. "
                "Check its writer; nothing was replaced."
            )
        raise InputError(
            f"{names[0]} is {whole.skipped[0][1]}, so it does not count. Make its folder input.path."
        )
    return whole


def _no_parquet(source: Source, listing: Listing) -> InputError:
    if others := [url for url, reason in listing.skipped if reason == OTHER_FORMAT]:
        return InputError(
            f"{source.name} holds no Parquet file, but others such as {others[0]}. "
            "Convert them to Parquet, or check input.path."
        )
    return InputError(
        f"{source.name} holds no Parquet file. Check input.path, and that its writer has finished."
    )
