"""The earlier runs that a run reads: the previous one for alert states, and the baseline."""

from dataclasses import dataclass
from typing import Any

from qband_dist.errors import JobError
from qband_dist.job.load import Job
from qband_dist.lake.output import Output, Published
from qband_dist.lake.records import Record, partition_id
from qband_dist.lake.store import Store, absolute
from qband_dist.tables.schema import Layout
from qband_dist.values import NUMBERS, kind


@dataclass(frozen=True)
class History:
    previous: Published | None = None
    baseline: Published | None = None
    notes: tuple[str, ...] = ()

    @property
    def read(self) -> list[str | None]:
        """Changes whenever what we read of them does."""
        return [
            self.previous.record.state if self.previous else None,
            self.baseline.record.work if self.baseline else None,
        ]

    def baseline_note(self, output: Output, job: Job) -> dict[str, Any] | None:
        """For the run record. A path of None is this output, wherever that is moved."""
        if self.baseline is None:
            return None
        url, record = self.baseline.store.url, self.baseline.record
        path = None if url == output.store.url else job.scrub(url)
        return {"path": path, "partition": record.partition, "number": record.number, "date": record.date}

    def keeps(self, output: Output, partition: str) -> list[int]:
        """Those of them that this run will replace, and a retry will need."""
        ours = (p.record for p in (self.previous, self.baseline) if p and p.store.url == output.store.url)
        return sorted({record.number for record in ours if record.id == partition})


def look_back(
    job: Job, output: Output, date: str, series: dict[str, str], layout: Layout, work: str
) -> History:
    if not (job.check or job.baseline):
        return History()
    previous, notes = output.before(date, series), []
    baseline = _baseline(job, output, previous, work)
    if baseline and (difference := _difference(baseline.record, job, layout)):
        raise JobError(
            f"The baseline in {baseline.store.url} has {difference}. "
            "Point [baseline] at a run of the same question, or leave it out until there is one."
        )
    if baseline and not isinstance(baseline.record.settings["band"]["kappa"], str):
        raise JobError(
            f'The baseline in {baseline.store.url} has a given kappa, which proves nothing. Run it with "auto".'
        )
    if job.baseline and not baseline:
        notes.append("There is no baseline yet, so every change is no-baseline.")
    if previous and (difference := _difference(previous.record, job, layout)):
        previous = None
        notes.append(f"The previous run has {difference}, so alert states start afresh.")
    return History(previous, baseline, tuple(notes))


def _baseline(job: Job, ours: Output, previous: Published | None, work: str) -> Published | None:
    wanted, source = job.baseline, ours
    if wanted is None:
        return None
    if wanted.path is not None:
        options = wanted.storage_options or job.output.storage_options
        source = Output(Store(absolute(wanted.path, job.folder_of("baseline")), options))
    if source.store.url == ours.store.url and wanted.partition in ({}, job.output.partition):
        if previous:
            return previous
        replaced = ours.current(partition_id(job.output.partition))
        if replaced is None or replaced.record.work != work:
            return replaced
        # A retry is compared with what its first attempt was, and not with that attempt.
        used = replaced.record.baseline
        return ours.locate(ours.record(replaced.record.id, used["number"])) if used else None
    other = source.sibling(None)
    keys = list(other.partition if other else wanted.partition)
    if set(keys) != set(wanted.partition):
        raise JobError(
            f"The output in {source.store.url} is partitioned by {keys}. Give baseline.partition those keys."
        )
    return source.current(partition_id({key: wanted.partition[key] for key in keys}))


def _difference(record: Record, job: Job, layout: Layout) -> str | None:
    """What keeps a run's bands from being compared with ours."""
    theirs = Layout.from_json(record.layout)
    if sorted(map(str.lower, theirs.by)) != sorted(map(str.lower, layout.by)):
        return f"the keys by = {list(theirs.by)}, not {list(layout.by)}"
    direction = record.settings["band"]["direction"]
    for name, old, new in (
        ("x", record.x, job.input.x),
        ("y", record.y, job.input.y),
        ("direction", direction, job.band.direction),
    ):
        if old.lower() != new.lower():
            return f"{name} = {old!r}, not {new!r}"
    if kind(theirs.x) != kind(layout.x) and not {kind(theirs.x), kind(layout.x)} <= set(NUMBERS):
        return f"x as {kind(theirs.x)}, not {kind(layout.x)}"
    for name, type_ in zip(layout.by, layout.keys.types, strict=True):
        if (stored := kind(theirs.by_lower[name.lower()].type)) != kind(type_):
            return f"the key {name!r} as {stored}, not {kind(type_)} (see input.types)"
    return None
