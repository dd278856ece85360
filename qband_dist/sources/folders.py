"""Parquet files in a folder, with keys in the names of its subfolders; or a single file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from qband_dist.errors import InputError, RunError
from qband_dist.sources import filters, parquet, partitions
from qband_dist.sources.base import DataFile, Listing, Source, Split
from qband_dist.sources.filters import Filters
from qband_dist.sources.folder_logs import FolderLogs
from qband_dist.sources.nested import find_key
from qband_dist.sources.partitions import Keys
from qband_dist.sources.roots import Root
from qband_dist.storage.store import FileInfo, Store

OTHER_FORMAT = "not Parquet"  # the reason for which a file with one of the endings below is skipped
_DEEPEST = 64
# Any other file has to be Parquet, since Athena and Trino write theirs without an ending.
_NOT_PARQUET = re.compile(
    r"(\.(md|txt|rst|csv|tsv|jsonl?|ndjson|ya?ml|toml|ini|xml|html?|log|pdf|png|jpe?g|svg|py|sh|sql|ipynb|xlsx?|orc"
    r"|avro|zip|crc|tmp|bak|inprogress|metadata|db)(\.gz|\.zst)?|(^|/)(readme|license|licence|notice|manifest))$",
    re.IGNORECASE,
)


class ParquetFolder(Source):
    def __init__(
        self, root: Root, logs: FolderLogs, types: Mapping[str, pa.DataType], entries: list[FileInfo]
    ) -> None:
        """`entries` is what the root holds directly, or the root itself, with no name, if it is a file."""
        self.name, self._options = str(root), logs.options
        self._walk = _Walk(root, Store(root.url, logs.options), logs, types, entries)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_walk"}

    def schema(self) -> None:
        return None

    def splits(self, filters: Filters) -> Listing:
        return self._walk.listing_of(self, filters)

    def read(self, split: Split, columns: Mapping[str, pa.DataType], most_rows: int) -> Iterator[pa.Table]:
        """Unlike a table's files, these can be replaced between the plan and the last read."""
        yield from super().read(split, columns, most_rows)
        self._check_unchanged(split.file)

    @contextmanager
    def opened(self, file: DataFile) -> Iterator[Any]:
        store = Store(file.url, self._options)
        try:
            with parquet.opened(file.url, lambda: store.open(size=file.size)) as stream:
                yield stream
        except InputError:  # half of one file and half of the next look like damage
            self._check_unchanged(file)
            raise

    def _check_unchanged(self, file: DataFile) -> None:
        if Store(file.url, self._options).differs_from(file.size, file.version):
            raise parquet.changed(file.url) from None

    def constant(self, file: DataFile, column: str, type_: pa.DataType) -> pa.Scalar:
        key = find_key(column, file.keys, "input", file.url)
        return partitions.value_of(column, file.keys[key] if key else None, type_, file.url)


@dataclass
class _Walk:
    """Lists level by level, so that a folder which the filters or the pattern rule out is never listed."""

    root: Root
    store: Store
    logs: FolderLogs
    types: Mapping[str, pa.DataType]
    top: list[FileInfo]
    listing: Listing = field(default_factory=Listing)

    def listing_of(self, source: Source, wanted: Filters) -> Listing:
        if self.top and not self.top[0].name:
            self.logs.look_above(self.store.url, is_file=True)
            entries, above = self.top, partitions.keys_ending(self.store.url.rpartition("/")[0])
        else:
            self.logs.look_above(self.store.url, is_file=False)
            entries, above = sorted(self._files(wanted)), partitions.keys_ending(self.store.url)
        entries = [entry for entry in entries if self._counts(entry)]
        places = [above | partitions.keys_in(entry.name.rpartition("/")[0]) for entry in entries]
        for entry, keys, rest in zip(entries, places, self._remaining(wanted, places), strict=True):
            if rest:
                url = self.store.url_of(entry.name)
                self.listing.files.append(DataFile(url, entry.size, entry.version, keys, rest, source))
        return self.listing

    def _files(self, wanted: Filters) -> Iterator[FileInfo]:
        level = self.top
        for _ in range(_DEEPEST):
            self.logs.look_among(self.store, level)
            level = [entry for entry in level if self._in_pattern(entry) and self._is_data(entry)]
            yield from (entry for entry in level if not entry.is_folder)
            folders = [entry.name for entry in level if entry.is_folder]
            rests = self._remaining(wanted, [partitions.keys_in(folder) for folder in folders])
            folders = [folder for folder, rest in zip(folders, rests, strict=True) if rest]
            if not folders:
                return
            level = [entry for entries in self.store.each(self.store.children, folders) for entry in entries]
        raise RunError(
            f"{self.store.url} is more than {_DEEPEST} folders deep. Remove the link that leads in a circle."
        )

    def _in_pattern(self, entry: FileInfo) -> bool:
        return self.root.may_take_below(entry.name) if entry.is_folder else self.root.takes(entry.name)

    def _is_data(self, entry: FileInfo) -> bool:
        name = entry.name.rpartition("/")[2]
        if name.startswith(".") or (name.startswith("_") and not (entry.is_folder and "=" in name)):
            reason = "hidden"
        elif name.endswith("_$folder$"):
            reason = "folder marker"
        elif not entry.is_folder and _NOT_PARQUET.search(name):
            reason = OTHER_FORMAT
        else:
            return True
        self.listing.skipped.append((self.store.url_of(entry.name), reason))
        return False

    def _counts(self, entry: FileInfo) -> bool:
        url = self.store.url_of(entry.name)
        if reason := self.logs.reason_to_skip(url):
            self.listing.skipped.append((url, reason))
        return not reason

    def _remaining(self, wanted: Filters, places: Sequence[Keys]) -> list[Filters]:
        """What is left of the filters in each folder, once its keys are known."""
        texts = self.listing.key_texts
        for keys in places:
            for name, text in keys.items():
                texts.setdefault(name, set()).add(text)
        verdicts = {}
        for term in filters.stored_terms(wanted):
            if key := find_key(term.column, texts, term.setting, "the folder names"):
                declared = self.types.get(find_key(key, self.types, "input.types", "the job") or "")
                passes, strays = partitions.judge(term, texts[key], declared)
                verdicts[term] = [passes[keys[key]] if key in keys else None for keys in places]
                self.listing.notes += [
                    f"The folder {key}={stray} is left out: the filter on {key!r} cannot place that name."
                    for stray in strays[:3]
                ]
        rests = filters.remaining(wanted, verdicts, len(places))
        self.listing.filtered_out += sum(not rest for rest in rests)
        return rests
