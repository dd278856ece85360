"""Run records: which files make the result of a partition, and how it came about. New fields need a default."""

from datetime import datetime
from functools import cached_property
from typing import Any

from pydantic import BaseModel

from qband_dist.job.secrets import HIDDEN
from qband_dist.period import Period
from qband_dist.results import paths
from qband_dist.results.formats import FORMAT_VERSION, Damaged, parse_versioned, to_json
from qband_dist.results.migration.records import bring_up_to_date
from qband_dist.results.settings import RecordedSettings
from qband_dist.results.summary import Summary
from qband_dist.tables.columns import Table
from qband_dist.tables.schema import Layout, StoredLayout

Files = dict[Table, dict[str, int]]  # table → file name → bucket


class InputFile(BaseModel, frozen=True):
    path: str
    size: int
    version: str


class SkippedFile(BaseModel, frozen=True):
    path: str
    reason: str


class ReadVersion(BaseModel, frozen=True):
    """The version at which a Delta or Iceberg table was read."""

    kind: str
    version: int


class RecordedFiles(BaseModel, frozen=True):
    """What a run read."""

    files: list[InputFile]
    skipped: list[SkippedFile]
    table_versions: dict[str, ReadVersion] = {}


class BaselineRun(BaseModel, frozen=True):
    """The stored run that was compared with."""

    path: str | None  # None for this output, wherever that is moved
    partition: dict[str, str]
    number: int
    date: str


class Record(BaseModel, frozen=True):
    format_version: int = FORMAT_VERSION  # of the result's files
    qband_version: str
    job: str
    job_arguments: list[str] = []  # as `Job.arguments`
    number: int  # counts the results of this partition
    attempt: str  # names the staging folder
    partition: dict[str, str]
    plain_folders: bool = False  # see `Marker`
    series: dict[str, str]  # the keys of the partition that do not move with the date
    dated_path: str | None = None  # the end of output.path that moves with the date, as a template
    date: str
    finished: str  # in UTC
    work: str  # digest of the settings and the input
    fingerprint: str  # digest of `work` and of what was read of other runs
    state: str  # digest of what a later run reads of this one's alert states
    x: str | None
    y: str
    layout: StoredLayout
    buckets: int
    files: Files
    private_files: Files = {}
    keeps: list[int]  # earlier results of this partition that a retry has to compare with
    baseline: BaselineRun | None
    previous_date: str | None = None  # of the run from which the alert states went on
    alerting: bool  # False without receivers, and for a quiet day of a backfill
    settings: RecordedSettings
    summary: Summary
    input: RecordedFiles

    @property
    def id(self) -> str:
        return paths.partition_id(self.partition)

    @property
    def period(self) -> Period:
        return self.settings.schedule.recorded(self.date)

    @property
    def is_premature(self) -> bool:
        """Whether the run was dated in the future, as by a typing error."""
        return not self.period.has_begun(datetime.fromisoformat(self.finished))

    @property
    def hint(self) -> paths.DateHint:
        return paths.DateHint(self.date, self.id, self.number)

    @property
    def all_files(self) -> Files:
        return self.files | self.private_files

    @cached_property
    def table_layout(self) -> Layout:
        return Layout.from_stored(self.layout, has_x=self.x is not None, partition=self.partition)

    @property
    def staging_folder(self) -> str:
        return paths.staging_folder(self.id, self.number, self.attempt)

    def table_folder(self, table: Table) -> str:
        return paths.table_folder(table, self.partition, self.plain_folders)

    def to_bytes(self) -> bytes:
        """A partition value that is a secret is hidden, as it is in the summary: the file's folder holds it."""
        stored, shown = self.model_dump(), self.summary.partition
        hidden = {value: shown[key] for key, value in self.partition.items() if shown[key] != value}
        for values in _partition_values(stored):
            values.update({key: hidden.get(value, value) for key, value in values.items()})
        return to_json(stored)

    @classmethod
    def from_bytes(cls, content: bytes, url: str, partition_id: str) -> "Record":
        """A record of any format, in today's form."""
        stored, partition = parse_versioned(content, url), paths.parse_partition_id(partition_id)
        try:
            for values in _partition_values(stored):
                values.update(
                    {key: partition.get(key, value) for key, value in values.items() if HIDDEN in value}
                )
            if stored["format_version"] < FORMAT_VERSION:
                bring_up_to_date(stored)
            return cls.model_validate(stored)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise Damaged(url) from None


def _partition_values(stored: dict[str, Any]) -> list[dict[str, str]]:
    """The places in a record's JSON that hold values of partition keys."""
    baseline = [stored["baseline"]["partition"]] if stored["baseline"] else []
    return [stored["partition"], stored["series"], *baseline]
