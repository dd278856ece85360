"""An output folder, and finding its results."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date as Date
from typing import NamedTuple

from qband_dist.errors import RunError
from qband_dist.results import paths
from qband_dist.results.formats import Marker, parse_versioned
from qband_dist.results.paths import DATES, KEPT, MARKER, RUNS
from qband_dist.results.published import Published, StoredFile
from qband_dist.results.records import Record
from qband_dist.results.series import series_of
from qband_dist.storage.store import Store

_LOOKS = 10  # at an output whose results keep being replaced


class DateHint(NamedTuple):
    """A run that was about to be published."""

    date: str
    partition: str
    number: int


@dataclass(frozen=True)
class Output:
    store: Store

    def marker(self) -> Marker | None:
        """None if the folder is not ours, or not yet."""
        content = self.store.read_if_there(MARKER)
        return None if content is None else Marker(**parse_versioned(content, self.store.url_of(MARKER)))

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

    def latest(self, partition: str) -> Record | None:
        number = self.number(partition)
        return self.record(partition, number) if number else None

    def locate(self, record: Record, whole: bool = True) -> Published | None:
        """Where a record's files are; None if `whole` and the result was replaced, or someone removed some."""
        files: dict[int, list[StoredFile]] = {}
        for table, names in (record.files | record.private_files).items():
            places: dict[str, str] = {}
            # In the order in which a file moves, so that one on its way is seen at its next place.
            staged, kept = f"{record.staging_folder}/{table}", f"{KEPT}/{record.id}/{table}"
            for folder in (staged, record.table_folder(table), kept):
                places |= {paths.base_name(entry.name): entry.name for entry in self.store.children(folder)}
            if whole and not names.keys() <= places.keys():
                return None
            for name, bucket in names.items():
                if name in places:
                    files.setdefault(bucket, []).append(StoredFile(table, places[name]))
        return Published(self.store, record, files)

    def current(self, partition: str) -> Published | None:
        """The result of a partition, also while another run publishes."""
        for _ in range(_LOOKS):
            record = self.latest(partition)
            found = self.locate(record) if record else None
            if record is None or found or self.number(partition) == record.number:
                return found
        raise self._restless()

    def newest(self, series: Mapping[str, str], before: str | None = None) -> Published | None:
        """The result with the latest date in a series of partitions, or with the latest one before a date."""
        for _ in range(_LOOKS):
            numbers = self.numbers()
            for record in self._records_by_date(numbers, series, before):
                if found := self.locate(record):
                    return found
                if self.number(record.id) != numbers[record.id]:
                    break  # it was replaced while we looked, and passing over it would give an older day
            else:
                return None
        raise self._restless()

    def sibling(self, partition: Mapping[str, str] | None) -> Record | None:
        """A result in another partition, whose schema this one has to share; for None, in any."""
        for other in sorted(self.numbers(), reverse=True):
            if (partition is None or other != paths.partition_id(partition)) and (
                found := self.current(other)
            ):
                return found.record
        return None

    def _records_by_date(
        self, numbers: Mapping[str, int], series: Mapping[str, str], before: str | None
    ) -> Iterator[Record]:
        """The committed records of a series, newest first."""
        wanted = set(paths.folder_names(series))
        for hint in self._date_hints():
            committed = hint.number <= numbers.get(hint.partition, 0)
            if (
                committed
                and (before is None or hint.date < before)
                and wanted <= set(hint.partition.split(","))
            ):
                record = self.record(hint.partition, hint.number)
                if (
                    record.date == hint.date
                    and series_of(record.series, Date.fromisoformat(hint.date)) == series
                ):
                    yield record

    def _date_hints(self) -> list[DateHint]:
        names = (
            re.fullmatch(rf"{DATES}/([^/]+)/([^/]+)@(\d+)", entry.name) for entry in self.store.files(DATES)
        )
        return sorted((DateHint(name[1], name[2], int(name[3])) for name in names if name), reverse=True)

    def _restless(self) -> RunError:
        return RunError(f"{self.store.url} keeps being replaced while it is read. Try again.")
