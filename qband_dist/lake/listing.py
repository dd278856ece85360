"""Finding the data files of a job, and saying which files were passed over."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
from fsspec.utils import glob_translate

from qband_dist.errors import InputError, RunError
from qband_dist.lake import delta, filters, table_formats
from qband_dist.lake.filters import EVERYTHING, Filters
from qband_dist.lake.partitions import Keys, parse_folder
from qband_dist.lake.store import Entry, Store, absolute, is_local

# Any other file has to be Parquet, since Athena and Trino write theirs without an ending.
_OTHER_FORMATS = re.compile(
    r"(\.(md|txt|rst|csv|tsv|jsonl?|ndjson|ya?ml|toml|ini|xml|html?|log|pdf|png|jpe?g|svg|py|sh|sql|ipynb|xlsx?|orc"
    r"|avro|zip|crc|tmp|bak|inprogress|metadata|db)(\.gz)?|(^|/)(readme|license|licence|notice|manifest))$",
    re.IGNORECASE,
)
_DEEPEST = 64


class DataFile(NamedTuple):
    url: str
    size: int
    version: str
    keys: Keys
    filters: Filters  # what its keys leave to be tested on its rows


@dataclass
class Listing:
    files: list[DataFile] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)  # URL and reason
    key_texts: dict[str, set[str | None]] = field(
        default_factory=dict
    )  # also of folders that were filtered out
    declared: dict[str, pa.DataType] = field(default_factory=dict)  # by the job, or by a Delta table
    delta_versions: dict[str, int] = field(default_factory=dict)
    filtered_out: int = 0


class Root(NamedTuple):
    """One of `input.path`: the part without wildcards, and the pattern below it, if any."""

    url: str
    pattern: str

    @classmethod
    def of(cls, path: str, folder: str) -> "Root":
        parts = path.split("/")
        fixed = next((i for i, part in enumerate(parts) if re.search(r"[*?[]", part)), len(parts))
        if path.startswith("http") or (is_local(path) and os.path.exists(absolute(path, folder))):
            fixed = len(parts)
        return cls(absolute("/".join([*parts[:fixed], ""]), folder), "/".join(parts[fixed:]).strip("/"))

    def __str__(self) -> str:
        return f"{self.url}/{self.pattern}" if self.pattern else self.url

    def takes(self, name: str) -> bool:
        """Whether the pattern matches this file or one of its folders."""
        if not self.pattern:
            return True
        parts, pattern = name.split("/"), _compiled(self.pattern)
        return any(pattern.match("/".join(parts[: depth + 1])) for depth in range(len(parts)))

    def may_take_below(self, folder: str) -> bool:
        steps = zip(
            self.pattern.split("**")[0].split("/")[: -1 if "**" in self.pattern else None],
            folder.split("/"),
            strict=False,
        )
        return not self.pattern or all(_compiled(step).match(part) for step, part in steps)


def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(glob_translate(re.sub(r"\*\*(?=[^/])", "**/*", pattern)))


def find_files(
    roots: Sequence[Root], options: Mapping[str, Any], wanted: Filters, types: Mapping[str, pa.DataType]
) -> Listing:
    listing, seen = Listing(declared=dict(types)), set()
    for root in roots:
        store, walk = Store(root.url, options), _Walk(root, listing, wanted or EVERYTHING)
        filtered_before = listing.filtered_out
        found = walk.files(store)
        if not found and listing.filtered_out == filtered_before:
            raise InputError(
                f"{root} holds no Parquet file. Check input.path, and that its writer has finished."
            )
        for file in found:
            # A row that is read twice would make the band narrower than it may be.
            identity = os.path.realpath(file.url) if store.local else file.url
            if identity in seen:
                listing.skipped.append((file.url, "listed twice"))
            else:
                seen.add(identity)
                listing.files.append(file)
    if not listing.files:
        raise InputError(
            f"No partition of {roots[0]} matches input.filters. Check them, and --date; nothing was replaced."
        )
    return listing


@dataclass
class _Walk:
    root: Root
    listing: Listing
    wanted: Filters

    def files(self, store: Store) -> list[DataFile]:
        info = store.info()
        if info is None:
            raise InputError(
                f"input.path {self.root} does not exist. Paths in a job file start at that file's folder."
            )
        if not (info.is_folder or (store.local and os.path.isdir(store.url))):
            return self._matching([(store.url, info, _keys_above(store.url.rpartition("/")[0]))])
        table_formats.refuse_above(store)
        top = store.children()
        if not self.root.pattern and any(entry.name == "_delta_log" for entry in top):
            table = delta.snapshot(store)
            self.listing.delta_versions[store.url] = table.version
            self.listing.declared |= table.types
            return self._matching(table.files)
        above = _keys_above(store.url)
        entries = sorted(self._entries(store, top))
        return self._matching(
            [(store.url_of(e.name), e, above | _keys_in(e.name.rpartition("/")[0])) for e in entries]
        )

    def _entries(self, store: Store, level: list[Entry]) -> Iterator[Entry]:
        """Level by level, so that a folder which the filters or the pattern rule out is never listed."""
        for _ in range(_DEEPEST):
            table_formats.refuse_among(store, level)
            level = [
                e for e in level if (self.root.may_take_below if e.is_folder else self.root.takes)(e.name)
            ]
            level = [entry for entry in level if self._is_data(store, entry)]
            yield from (entry for entry in level if not entry.is_folder)
            folders = [entry.name for entry in level if entry.is_folder]
            rests = self._settle([_keys_in(folder) for folder in folders])
            folders = [folder for folder, rest in zip(folders, rests, strict=True) if rest]
            if not folders:
                return
            level = [entry for entries in store.each(store.children, folders) for entry in entries]
        raise RunError(
            f"{store.url} is more than {_DEEPEST} folders deep. Remove the link that leads in a circle."
        )

    def _is_data(self, store: Store, entry: Entry) -> bool:
        name = entry.name.rpartition("/")[2]
        if name.startswith(".") or (name.startswith("_") and not (entry.is_folder and "=" in name)):
            reason = "hidden"
        elif name.endswith("_$folder$"):
            reason = "folder marker"
        elif not entry.is_folder and _OTHER_FORMATS.search(name):
            reason = "not Parquet"
        else:
            return True
        self.listing.skipped.append((store.url_of(entry.name), reason))
        return False

    def _matching(self, found: Sequence[tuple[str, Entry, Keys]]) -> list[DataFile]:
        rests = self._settle([keys for _, _, keys in found])
        files = zip(found, rests, strict=True)
        return [
            DataFile(url, entry.size, entry.version, keys, rest) for (url, entry, keys), rest in files if rest
        ]

    def _settle(self, places: list[Keys]) -> list[Filters]:
        for key, texts in filters.texts_by_key(places).items():
            self.listing.key_texts.setdefault(key, set()).update(texts)
        rests = filters.settle(self.wanted, places, self.listing.declared)
        self.listing.filtered_out += sum(not rest for rest in rests)
        return rests


def _keys_in(folder: str) -> Keys:
    return {key: text for part in folder.split("/") for key, text in parse_folder(part).items()}


def _keys_above(url: str) -> Keys:
    """The keys of a path that itself ends in partitions; those further up are not the lake's."""
    parent, _, name = url.rpartition("/")
    return _keys_above(parent) | keys if (keys := parse_folder(name)) else {}
