"""A plan: everything about a run that is known before any row is read."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import NamedTuple

from qband_dist.arrow_types import working
from qband_dist.engine.plan.column_types import StoredTypes
from qband_dist.engine.plan.counted import TASK_ROWS, Counted, count_rows
from qband_dist.engine.plan.earlier_runs import EarlierRuns, look_back
from qband_dist.engine.plan.survey import Survey, nothing_to_read, roots_of, survey
from qband_dist.engine.runtime.executor import Executor, Progress, quietly
from qband_dist.engine.runtime.sizing import Sizing
from qband_dist.job.job import Job
from qband_dist.job.templates import tells_hours_apart
from qband_dist.monitor.limits import read_limits
from qband_dist.monitor.rules import Rule
from qband_dist.monitor.watch import Watch
from qband_dist.period import Period
from qband_dist.results import publish
from qband_dist.results.formats import Marker, digest
from qband_dist.results.output import Output
from qband_dist.results.paths import partition_id
from qband_dist.results.records import InputFile, ReadVersion, RecordedFiles, SkippedFile
from qband_dist.results.series import Series
from qband_dist.stats.version import STATISTICS_VERSION
from qband_dist.storage.store import Store, absolute
from qband_dist.tables.build import At, read_at
from qband_dist.tables.columns import Table
from qband_dist.tables.schema import Layout
from qband_dist.tables.weights import Sampling
from qband_dist.window import Window


@dataclass(frozen=True, kw_only=True)
class Plan:
    job: Job  # with its dates filled in
    series: Series
    window: Window | None
    has_ended: bool  # whether the window has. True without one
    marker: Marker
    input: Survey
    counted: Counted | None  # None without `input.count`
    layout: Layout
    at: At
    rules: tuple[Rule, ...]
    sizing: Sizing
    earlier: EarlierRuns
    work: str  # digest of the settings and the input
    notes: tuple[str, ...]  # for the summary

    @property
    def period(self) -> Period:
        return self.series.period

    @property
    def output(self) -> Output:
        return self.series.output

    @property
    def rows(self) -> int:
        """At most: filters may drop more. With counts, the rows that those stand for."""
        return self.counted.rows if self.counted else self.input.rows

    @property
    def sampling(self) -> Sampling:
        clock = self.period.start.replace(tzinfo=None)
        return Sampling(
            seed=self.job.band.seed,
            largest_rate=self.job.input.largest_rate,
            period_number=(clock - datetime.min) // self.period.length,
            pools_x=any(check.scope == "overall" for check in self.job.check),
        )

    @property
    def partition(self) -> str:
        return partition_id(self.job.output.partition)

    @property
    def fingerprint(self) -> str:
        """It changes whenever the result may."""
        return digest([self.work, STATISTICS_VERSION, str(self.period), self.has_ended, self.earlier.digests])

    @property
    def tables(self) -> list[Table]:
        """The public tables that the run writes."""
        tables = [Table.BANDS, Table.GROUPS]
        if self.rules:
            tables.append(Table.CHECKS)
        if self.job.baseline:
            tables.append(Table.CHANGES)
        return tables

    def watch(self, rows_by_age: Mapping[int, int]) -> Watch:
        """`rows_by_age` counts the rows that were read."""
        return Watch(
            period=self.period,
            window=self.window,
            oldest_age=max(rows_by_age, default=0),
            margin=self.job.baseline.margin if self.job.baseline else None,
            gate=self.job.gate,
            alpha=self.job.band.alpha,
            checked=tuple(rule.where for rule in self.rules),
            alerts_on=self.job.alerts_on,
        )


def make_plan(
    template: Job,
    period: Period,
    executor: Executor | None = None,
    progress: Progress = quietly,
    damaged: Collection[str] = (),
) -> Plan:
    """Nothing is written.

    `template` is the job before its dates are filled in. `damaged` has the fingerprints of results to pass over.
    """
    job, series = template.on(period), Series.of_job(template, period)
    marker = publish.check_place(series.output, job.output.partition, roots_of(job))
    window = job.window_of(period)
    has_ended = window is None or window.has_ended
    found = survey(job, window, _stored_types(job, series.output), executor, progress)
    if not found.rows:
        raise nothing_to_read(job, window)
    layout = replace(found.layout, has_x=job.input.x is not None, partition=tuple(job.output.partition))
    rules = _rules(job, layout, found)
    deciding = [job.deciding_settings(), layout.stored().model_dump(), found.files, rules.limit_digests]
    work = digest([*deciding, found.duckdb] if found.duckdb else deciding)
    earlier = look_back(job, series, layout, work=work, damaged=damaged)
    counted = (
        count_rows(found.reader, found.reads(TASK_ROWS), executor, progress) if job.input.count else None
    )
    sizing = Sizing.of(
        max(found.rows, counted.rows_to_spread if counted else 0, earlier.weight_in_rows),
        gammas=len(job.band.gammas),
        grouped=bool(job.input.by),
        batch_rows=job.cluster.batch_rows,
        row_bytes=found.row_bytes,
    )
    return Plan(
        job=job,
        series=series,
        window=window,
        has_ended=has_ended,
        marker=marker,
        input=found,
        counted=counted,
        layout=layout,
        at=read_at(job.output.at, working(layout.x)),
        rules=tuple(rules.rules),
        sizing=sizing,
        earlier=earlier,
        work=work,
        notes=(
            *_about_date(template, period, has_ended=has_ended),
            *earlier.notes,
            *found.notes,
            *rules.notes,
        ),
    )


def _about_date(template: Job, period: Period, *, has_ended: bool) -> Iterator[str]:
    if not period.has_begun(datetime.now(UTC)):
        yield f"{period} lies in the future. Check --date. Alerts pass over this run after the next one."
    elif not has_ended:
        yield f"{period} has not ended, so rows are still to come. --date last is the latest period that has."
    places = [*template.input.path, template.output.path, *template.output.partition.values()]
    if not period.schedule.is_hourly and any(map(tells_hours_apart, places)):
        yield (
            "This job runs for whole days, so the hour in its paths is always the same. "
            'To run it every hour, give it a [window] with every = "1h".'
        )


def recorded_files(job: Job, found: Survey) -> RecordedFiles:
    """The input as the run record and `qband plan` name it."""
    return RecordedFiles(
        files=[
            InputFile(path=job.scrub(url), size=size, version=version) for url, size, version in found.files
        ],
        skipped=[SkippedFile(path=job.scrub(url), reason=reason) for url, reason in found.skipped],
        table_versions={
            job.scrub(url): ReadVersion(**table._asdict()) for url, table in found.table_versions.items()
        },
    )


def _stored_types(job: Job, output: Output) -> StoredTypes | None:
    sibling = output.sibling(job.output.partition)
    existing = sibling or output.latest(partition_id(job.output.partition))
    if existing is None:
        return None
    return StoredTypes(existing.table_layout, list(existing.partition), binding=sibling is not None)


class _Rules(NamedTuple):
    rules: list[Rule]
    limit_digests: list[str | None]
    notes: list[str]


def _rules(job: Job, layout: Layout, found: Survey) -> _Rules:
    made = _Rules([], [], [])
    for place, check in enumerate(job.check):
        file = None
        if check.limits:
            url = absolute(check.limits, job.folder_of(f"check.{place}"))
            file = read_limits(Store(url, options_for(url, job)), check, layout)
            made.notes.extend(file.notes)
        rule = Rule.of(
            check,
            gamma=job.gamma_of(check) or 0,
            layout=layout,
            y_type=found.y_type,
            missing_y=job.input.missing_y,
            table=file.table if file else None,
        )
        made.rules.append(rule)
        made.limit_digests.append(file.digest if file else None)
    return made


def options_for(url: str, job: Job) -> dict[str, object]:
    """The storage options of the input if it is on the same kind of storage, and else those of the output."""
    scheme = url.partition("://")[0]
    if any(root.url.partition("://")[0] == scheme for root in roots_of(job)):
        return job.input.storage_options
    return job.output.storage_options if absolute(job.output.path, "").partition("://")[0] == scheme else {}
