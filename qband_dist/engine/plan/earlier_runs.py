"""The earlier runs that a run reads: the previous one for alert states, and the baseline."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

from qband_dist.engine.runtime.sizing import ROWS_A_FINDING
from qband_dist.errors import JobError
from qband_dist.job.job import Job
from qband_dist.results.comparable import Question, why_not_comparable
from qband_dist.results.formats import Damaged
from qband_dist.results.output import Output
from qband_dist.results.paths import partition_id
from qband_dist.results.published import Published
from qband_dist.results.records import BaselineRun, Record
from qband_dist.results.series import Series
from qband_dist.storage.store import Store, absolute
from qband_dist.tables.schema import Layout


@dataclass(frozen=True, kw_only=True)
class EarlierRuns:
    previous: Published | None = None
    previous_date: str | None = None  # also if that run asked another question, and is not read
    baseline: Published | None = None
    notes: tuple[str, ...] = ()

    @property
    def digests(self) -> list[str | None]:
        """They change whenever what we read of the two runs does."""
        return [
            self.previous.record.state if self.previous else None,
            self.baseline.record.work if self.baseline else None,
        ]

    @property
    def runs(self) -> list[Published]:
        return [run for run in (self.previous, self.baseline) if run]

    @property
    def weight_in_rows(self) -> int:
        """So many rows of input take the memory that tasks need for the two runs, however few rows today has."""
        findings = sum(run.record.summary.findings for run in self.runs)
        return max(findings * ROWS_A_FINDING, self.baseline.record.summary.rows if self.baseline else 0)

    def has_moved(self) -> bool:
        """Whether another run has since replaced one of the two, or moved its files."""
        return any(Output(run.store).locate(run.record) != run for run in self.runs)

    def baseline_run(self, output: Output, job: Job) -> BaselineRun | None:
        """The baseline as the run record names it."""
        if self.baseline is None:
            return None
        url, record = self.baseline.store.url, self.baseline.record
        path = None if url == output.store.url else job.scrub(url)
        return BaselineRun(path=path, partition=record.partition, number=record.number, date=record.date)

    def keeps(self, output: Output, partition: str) -> list[int]:
        """The numbers of this partition's earlier results to retain for a retry."""
        ours = (run.record for run in self.runs if run.store.url == output.store.url)
        return sorted({record.number for record in ours if record.id == partition})


def look_back(
    job: Job,
    series: Series,
    layout: Layout,
    *,
    work: str,
    damaged: Collection[str],
) -> EarlierRuns:
    """`work` is the digest of the job and its input. `damaged` has the fingerprints to pass over."""
    if not job.gives_verdicts:
        return EarlierRuns()
    previous, broken = series.newest(before=str(series.period), without=damaged)
    notes = _about_previous(series, previous, broken)
    baseline = None
    if job.baseline and not job.compares_rows:
        with suppress(Damaged):
            baseline = _stored_baseline(job, series.output, previous, work)
        if baseline and baseline.record.fingerprint in damaged:
            baseline = None
        notes += _check_baseline(baseline, job, layout)
    previous_date = previous.record.date if previous else None
    if previous and (difference := _why_not_comparable(previous.record, job, layout)):
        previous = None
        notes.append(f"The previous run has {difference}, so alert states start afresh.")
    return EarlierRuns(previous=previous, previous_date=previous_date, baseline=baseline, notes=tuple(notes))


def _about_previous(series: Series, previous: Published | None, broken: list[str]) -> list[str]:
    """Notes for the summary, where alert states do not go on from the last run."""
    if broken:
        then = f"go on from {previous.record.date}" if previous else "start afresh"
        return [f"Files of the run of {broken[0]} are damaged or gone, so alert states {then}."]
    if previous is None and (other := next(series.output.hints(before=str(series.period)), None)):
        return [
            f"This run has no previous one, although the output has earlier runs, such as {other.partition}. So alert "
            "states start afresh. If a key of output.partition changes from run to run, write it with {date}."
        ]
    return []


def _stored_baseline(job: Job, ours: Output, previous: Published | None, work: str) -> Published | None:
    wanted, source = job.baseline, ours
    assert wanted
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
        record = ours.readable_record(replaced.record.id, used.number) if used else None
        return ours.locate(record) if record else None
    other = source.sibling(None)
    keys = list(other.partition if other else wanted.partition)
    if set(keys) != set(wanted.partition):
        raise JobError(
            f"The output in {source.store.url} is partitioned by {keys}. Give baseline.partition those keys."
        )
    return source.current(partition_id({key: wanted.partition[key] for key in keys}))


def _check_baseline(baseline: Published | None, job: Job, layout: Layout) -> list[str]:
    """Refuse a baseline that cannot be compared with. Returns notes for the summary."""
    if baseline is None:
        return ["There is no baseline yet, so every change is no-baseline."]
    settings = baseline.record.settings
    if difference := _why_not_comparable(baseline.record, job, layout):
        raise JobError(
            f"The baseline in {baseline.store.url} has {difference}. "
            "Point [baseline] at a run of the same question, or leave it out until there is one."
        )
    if not settings.band.has_guarantee:
        raise JobError(
            f'The baseline in {baseline.store.url} has a given kappa, which proves nothing. Run it with "auto".'
        )
    if settings.input.max_block_rows != job.input.max_block_rows:
        return ["The baseline has another input.max_block_rows, so a change may come from that alone."]
    if (settings.band.independent, job.band.independent) == ("rows", "blocks"):
        return ["The baseline's bands take rows to be independent, so a change against them may be false."]
    if settings.band.simultaneous == "band" != job.band.simultaneous and baseline.record.summary.bands > 1:
        return [
            "The baseline has its α for each band, so over all segments a false change is likelier than α."
        ]
    return []


def _why_not_comparable(record: Record, job: Job, layout: Layout) -> str | None:
    """What keeps a run's bands from being compared with ours."""
    ours = Question(layout, job.input.x, job.input.y)
    if difference := why_not_comparable(Question.of(record), ours, exact_types=False):
        return difference
    direction = record.settings.band.direction
    return (
        None if direction == job.band.direction else f"direction = {direction!r}, not {job.band.direction!r}"
    )
