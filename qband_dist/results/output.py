"""An output folder, and finding its results at a cost that does not grow with its age."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

from pydantic import ValidationError

from qband_dist.errors import InputError
from qband_dist.results import paths
from qband_dist.results.formats import FORMAT_VERSION, Damaged, Marker, parse_versioned
from qband_dist.results.paths import DATES, MARKER, RUNS, DateHint
from qband_dist.results.published import Published, StoredFile
from qband_dist.results.records import Record
from qband_dist.storage.store import Missing, Store

log = logging.getLogger("qband")
T = TypeVar("T")
_TRIES = 30


def despite_other_runs(action: Callable[[], T]) -> T:
    """Do something again while it raises Missing, as it does when another run moves or replaces its files."""
    for _ in range(_TRIES - 1):
        with suppress(Missing):
            return action()
    return action()


@dataclass(frozen=True)
class Output:
    store: Store

    def marker(self) -> Marker | None:
        """None if the folder is not ours, or not yet. Run records show that it is, should the marker be lost."""
        with suppress(Missing, Damaged, ValidationError):
            return Marker(**parse_versioned(self.store.read(MARKER), self.store.url_of(MARKER)))
        if not (numbers := self.numbers()):
            return None
        record = next(filter(None, map(self.latest, numbers)), None)
        return Marker(upgrading=True, plain_folders=record.plain_folders if record else True)

    def required_marker(self) -> Marker:
        """For a folder that a user names as an output."""
        if (marker := self.marker()) is None:
            raise InputError(
                f"{self.store.url} is no output of qband. Give the folder that output.path names."
            )
        return marker

    def numbers(self, partition: str = "") -> dict[str, int]:
        """The number of the result of each partition, or of the one that is named."""
        latest: dict[str, int] = {}
        for entry in self.store.files(f"{RUNS}/{partition}".rstrip("/")):
            if found := re.fullmatch(rf"{RUNS}/([^/]+)/(\d+)\.json", entry.name):
                latest[found[1]] = max(int(found[2]), latest.get(found[1], 0))
        return latest

    def number(self, partition: str) -> int:
        """The number of a partition's result; 0 if it has none."""
        return self.numbers(partition).get(partition, 0)

    def record(self, partition: str, number: int) -> Record:
        name = paths.record_file(partition, number)
        return Record.from_bytes(self.store.read(name), self.store.url_of(name), partition)

    def readable_record(self, partition: str, number: int) -> Record | None:
        """None if it is damaged or gone."""
        with suppress(Missing, Damaged):
            return self.record(partition, number)
        return None

    def latest(self, partition: str) -> Record | None:
        """The record of a partition's result; None if it has none that can be read."""
        number = self.number(partition)
        return self.readable_record(partition, number) if number else None

    def with_kept(self, record: Record) -> list[Record]:
        """The records of the replaced results that this one keeps, and then itself."""
        return [*filter(None, (self.readable_record(record.id, number) for number in record.keeps)), record]

    def remains_of(self, record: Record) -> Published:
        """Where those of a record's files are that still exist."""
        files: dict[int, list[StoredFile]] = {}
        for table, names in record.all_files.items():
            places = self._places(record.table_folder(table))
            if not names.keys() <= places.keys():
                # In the order in which a file moves, so that one on its way is seen at its next place.
                staged, kept = f"{record.staging_folder}/{table}", paths.kept_folder(table, record.id)
                places = self._places(staged) | self._places(record.table_folder(table)) | self._places(kept)
            for name, bucket in names.items():
                if name in places:
                    files.setdefault(bucket, []).append(StoredFile(table, places[name]))
        return Published(self.store, record, files)

    def locate(self, record: Record) -> Published | None:
        """Where a record's files are; None if the result was replaced, or someone removed some."""
        found = self.remains_of(record)
        is_whole = sum(map(len, found.files.values())) == sum(map(len, record.all_files.values()))
        return found if is_whole else None

    def current(self, partition: str) -> Published | None:
        """The result of a partition, also while another run publishes. Damaged if its record is."""

        def look() -> Published | None:
            number = self.number(partition)
            found = self.locate(self.record(partition, number)) if number else None
            if number and not found:
                self.require_unreplaced(partition, number)
            return found

        return despite_other_runs(look)

    def require_unreplaced(self, partition: str, number: int) -> None:
        """Missing if a run has replaced that result, so that its files have not simply gone."""
        if self.number(partition) != number:
            raise Missing(f"{self.store.url} keeps being replaced while it is read. Try again.")

    def sibling(self, partition: Mapping[str, str] | None) -> Record | None:
        """A result in another partition, whose schema this one has to share; for None, in any."""
        ours = None if partition is None else paths.partition_id(partition)
        for hint in self.hints():
            with suppress(Damaged):
                if hint.partition != ours and (found := self.current(hint.partition)):
                    return found.record
        return None

    def is_in_order(self, marker: Marker) -> bool:
        """Whether the output is wholly of today's format, and has its index."""
        is_migrated = marker.format_version == FORMAT_VERSION and not marker.upgrading
        return bool(is_migrated and marker.last_hint and self.store.info(marker.last_hint))

    def hints(self, before: str | None = None) -> Iterator[DateHint]:
        """The index of all runs, or of those before a date: newest first."""
        hints: Iterable[DateHint | None]
        if (marker := self.marker()) and self.is_in_order(marker):
            hints = map(DateHint.parse, self._index_files(up_to=before or "9999-12"))
        else:  # a reader may not build the index
            of_partitions = self.store.each(self._hints_from_records, self.numbers().items())
            hints = sorted(chain(*of_partitions), reverse=True)
        return (hint for hint in hints if hint and (before is None or hint.date < before))

    def _index_files(self, up_to: str) -> Iterator[str]:
        """Listed a month at a time, from that of a date backwards."""
        last_month = f"{DATES}/{up_to[:7].replace('-', '/')}"
        for year in reversed(self.store.children(DATES)):
            for month in reversed(self.store.children(year.name) if year.name <= last_month else []):
                if month.name <= last_month:
                    yield from (entry.name for entry in reversed(self.store.children(month.name)))

    def _hints_from_records(self, result: tuple[str, int]) -> list[DateHint]:
        partition, number = result
        if (latest := self.readable_record(partition, number)) is None:
            log.warning("%s", Damaged(self.store.url_of(paths.record_file(partition, number))))
            return []
        return [record.hint for record in self.with_kept(latest)]

    def _places(self, folder: str) -> dict[str, str]:
        return {paths.base_name(entry.name): entry.name for entry in self.store.children(folder)}
