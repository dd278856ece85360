"""A plan: everything about a run that is known before any row is read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from hashlib import sha256
from typing import Any

from qband_dist.engine import sizing, survey
from qband_dist.engine.executor import Executor, Progress, quietly
from qband_dist.engine.history import History, look_back
from qband_dist.engine.sizing import Sizing
from qband_dist.engine.tasks import caught, results
from qband_dist.errors import InputError
from qband_dist.job import templates
from qband_dist.job.load import Job
from qband_dist.lake import publish
from qband_dist.lake.footers import Footer, read_footers
from qband_dist.lake.listing import DataFile, Listing
from qband_dist.lake.output import Output
from qband_dist.lake.read import Reader, Slice
from qband_dist.lake.records import partition_id, to_json
from qband_dist.lake.store import Store, absolute
from qband_dist.monitor.verdicts import Rule
from qband_dist.tables.build import At, read_at
from qband_dist.tables.schema import Layout
from qband_dist.values import kind, working

_FOOTERS_PER_TASK = 1000  # fewer than this are read sooner than a cluster starts


@dataclass(frozen=True)
class Plan:
    job: Job  # with its dates filled in
    date: str
    output: Output
    series: dict[str, str]
    listing: Listing
    reader: Reader
    layout: Layout
    at: At
    rules: tuple[Rule, ...]
    rows: int  # at most: filters may drop more
    sizing: Sizing
    reads: list[list[Slice]]
    history: History
    work: str

    @property
    def partition(self) -> str:
        return partition_id(self.job.output.partition)

    @property
    def fingerprint(self) -> str:
        return digest([self.work, self.date, self.history.read])

    @property
    def tables(self) -> list[str]:
        return [
            "bands",
            "groups",
            *(["checks"] if self.rules else []),
            *(["changes"] if self.job.baseline else []),
        ]

    def describe(self) -> dict[str, Any]:
        """What `qband plan` prints."""
        job, files, empty = self.job, self.listing.files, self.reader.empty()
        row_bytes = sum(
            32 if kind(t) in ("text", "bytes") else max(t.bit_width // 8, 1) for t in empty.schema.types
        )
        baseline = self.history.baseline and self.history.baseline.record
        return {
            "job": job.name,
            "date": self.date,
            "input": [job.scrub(str(root)) for root in survey.roots_of(job)],
            "files": len(files),
            "bytes": sum(file.size for file in files),
            "rows": self.rows,
            "skipped": [{"path": job.scrub(url), "reason": reason} for url, reason in self.listing.skipped],
            "delta_versions": {
                job.scrub(url): version for url, version in self.listing.delta_versions.items()
            },
            "x": {job.input.x: str(self.layout.x)},
            "y": {job.input.y: str(self.reader.types[job.input.y])},
            "by": {field.name: str(field.type) for field in self.layout.keys},
            "gammas": list(job.band.gammas),
            "output": job.scrub(self.output.store.url),
            "partition": job.output.partition,
            "tables": self.tables,
            "baseline": baseline and {"date": baseline.date, "partition": baseline.partition},
            "batches": self.sizing.buckets,
            "rounds": len(self.sizing.fan_outs),
            **self.sizing.counts(self.rows, len(files), len(self.reads), len(self.tables)),
            "staged_bytes": self.rows * (row_bytes * len(self.sizing.fan_outs) + sizing.SORTED_BYTES_PER_ROW),
            "worker_bytes": int(sizing.task_bytes(min(self.sizing.task_rows, self.rows), row_bytes)),
            "bytes_per_group_row": int(sizing.task_bytes(1, row_bytes) - sizing.WORKER_BYTES),
            "batch_rows": self.sizing.batch_rows,
        }


def digest(content: Any) -> str:
    return sha256(to_json(content)).hexdigest()[:20]


def output_of(job: Job) -> Output:
    return Output(Store(absolute(job.output.path, job.folder_of("output")), job.output.storage_options))


def make_plan(
    template: Job, day: date, executor: Executor | None = None, progress: Progress = quietly
) -> Plan:
    job = template.on(day)
    output, listing = output_of(job), survey.list_input(job)
    publish.check_place(output.store, job.output.partition, survey.roots_of(job))
    footers = _footers(job, listing.files, executor, progress)
    reader, layout = survey.fix_types(job, listing, footers, output)
    rows = sum(rows for footer in footers for _, rows in footer.row_groups)
    if not rows:
        raise no_rows(job)
    cut = Sizing.of(rows, len(job.band.gammas), bool(job.input.by), job.cluster.batch_rows)
    rules = tuple(Rule.of(check, job.gamma_of(check) or 0, working(layout.x)) for check in job.check)
    series = {
        key: value
        for key, value in template.output.partition.items()
        if not templates.has_date(value) and value != day.isoformat()
    }
    unplaced = {"path", "storage_options"}
    settings = job.model_dump(
        exclude={"cluster": True, "alert": True, "input": unplaced, "output": unplaced, "baseline": unplaced},
        warnings=False,
    )
    work = digest([settings, layout.to_json(), [file[:3] for file in listing.files]])
    history = look_back(job, output, day.isoformat(), series, layout, work)
    reads = list(cut_reads(listing.files, footers, cut.task_rows))
    at = read_at(job.output.at, working(layout.x))
    return Plan(
        job,
        day.isoformat(),
        output,
        series,
        listing,
        reader,
        layout,
        at,
        rules,
        rows,
        cut,
        reads,
        history,
        work,
    )


def no_rows(job: Job) -> InputError:
    why = "matches input.filters. Check them, and --date" if job.input.filters else "exists. Check its writer"
    return InputError(f"No row of {survey.roots_of(job)[0]} {why}; nothing was replaced.")


def _footers(
    job: Job, files: Sequence[DataFile], executor: Executor | None, progress: Progress
) -> list[Footer]:
    if executor is None or len(files) <= _FOOTERS_PER_TASK:
        return read_footers(files, job.input.storage_options)
    starts = range(0, len(files), _FOOTERS_PER_TASK)
    calls = [
        (read_footers, files[start : start + _FOOTERS_PER_TASK], job.input.storage_options)
        for start in starts
    ]
    return [footer for part in results(executor, "inspect", caught, calls, progress) for footer in part]


def cut_reads(files: Sequence[DataFile], footers: Sequence[Footer], task_rows: int) -> Iterator[list[Slice]]:
    """Row groups in their order, in tasks of about `task_rows` rows."""
    task: list[Slice] = []
    held = 0
    for file, footer in zip(files, footers, strict=True):
        for number, rows in footer.row_groups:
            if task and (held + rows > task_rows or len(task) >= sizing.MOST_FILES_PER_TASK):
                yield task
                task, held = [], 0
            before = task.pop().row_groups if task and task[-1].file is file else ()
            task.append(Slice(file, footer.rows, (*before, number), footer.legacy_times))
            held += rows
    if task:
        yield task
