"""One run: plan, execute, publish, alert."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from qband_dist import __version__
from qband_dist.engine import sizing
from qband_dist.engine.build_id import build_id
from qband_dist.engine.executor import Executor, Progress, quietly
from qband_dist.engine.gather import gather
from qband_dist.engine.plan import Plan, digest, make_plan, no_rows, output_of
from qband_dist.engine.regroup import regroup
from qband_dist.engine.summary import summarise
from qband_dist.engine.sweeps import sweep_all
from qband_dist.engine.tasks import PROBE, Context, Runner
from qband_dist.errors import InputError, QbandError, RunError
from qband_dist.job.load import Job
from qband_dist.lake import publish
from qband_dist.lake.output import Output, data_file, staging_folder
from qband_dist.lake.parquet import TableFile
from qband_dist.lake.records import Record, partition_id
from qband_dist.monitor import alerts, outbox


class Finished(NamedTuple):
    output: Output
    record: Record
    summary: dict[str, Any]  # the record's, with what happened after the commit


def run_day(
    job: Job,
    day: date,
    executor: Executor,
    progress: Progress = quietly,
    force: bool = False,
    alert: bool = True,
) -> Finished:
    try:
        return _run_day(job, day, executor, progress, force, alert)
    except QbandError as error:
        error.args = (job.scrub(str(error)),)
        raise


def _run_day(
    job: Job, day: date, executor: Executor, progress: Progress, force: bool, alert: bool
) -> Finished:
    clock, dated = _Clock(), job.on(day)
    with clock.stage("plan"):
        # Read before the input is listed, so that a run which saw older input cannot replace a newer result.
        current = output_of(dated).latest(partition_id(dated.output.partition))
        plan = make_plan(job, day, executor, progress)
        publish.repair(plan.output)
    if current and not force and _still_stands(plan, current):
        record, summary = current, current.summary | {"status": "unchanged", "simulations": 0}
    else:
        record = _compute_and_commit(
            plan, current.number + 1 if current else 1, executor, progress, clock, alert
        )
        with clock.stage("publish"):
            progress("publish", 1, 2)
            publish.settle(plan.output, plan.partition)
            progress("publish", 2, 2)
        summary = dict(record.summary)
    summary |= {"alerts_sent": 0, "alerts_waiting": 0}
    if job.alert and alert:
        sent, waiting, failure = outbox.deliver(plan.output, job.alert, plan.series)
        summary |= {"alerts_sent": sent, "alerts_waiting": waiting}
        if failure:
            warning = f"The webhook did not take the alert: {failure}. The result is published; the next run sends it."
            summary["warnings"] = [*record.summary["warnings"], warning]
    return Finished(plan.output, record, summary | {"seconds": clock.seconds()})


def _still_stands(plan: Plan, record: Record) -> bool:
    unchanged = record.fingerprint == plan.fingerprint
    return unchanged and not record.summary["too_large"] and plan.output.locate(record) is not None


def _compute_and_commit(
    plan: Plan, number: int, executor: Executor, progress: Progress, clock: "_Clock", alert: bool
) -> Record:
    job, output = plan.job, plan.output
    publish.claim(output.store)
    with clock.stage("cluster"):
        given = job.cluster.memory_limit
        memory = sizing.usable_bytes(given) if given else executor.memory_per_task()
    # Memory decides which groups are too large, so work can be resumed under another limit only if none is near it.
    limit = memory if sizing.task_bytes(plan.rows, 256) > memory or job.band.kappa == "monte-carlo" else None
    attempt = digest([plan.fingerprint, build_id(), plan.sizing, limit])
    folder = staging_folder(plan.partition, number, attempt)
    staging = output.store.below(folder)
    resuming = staging.info(PROBE) is not None
    staging.write(PROBE, b"qband")
    context = Context(
        build_id(),
        uuid.uuid4().hex,
        output.store,
        staging,
        resuming,
        plan.reader,
        plan.layout,
        job.band,
        plan.sizing,
        memory,
    )
    try:
        record, message = _compute(plan, number, attempt, Runner(executor, context, progress), clock)
        progress("publish", 0, 2)
        sibling = output.sibling(job.output.partition)
        if sibling and (sibling.layout, list(sibling.partition)) != (record.layout, list(record.partition)):
            raise RunError(
                "Meanwhile another partition of the output was published with other types. Run again to adopt them."
            )
        if message and job.alert and alert:
            outbox.queue(output, record, message)
        publish.commit(output, record)
    except QbandError as error:
        lost = isinstance(error, publish.Superseded)
        with suppress(RunError):
            # The winner clears the staging folder, which a loser may notice as any kind of failure.
            if lost := lost or output.numbers(plan.partition).get(plan.partition, 0) >= number:
                publish.settle(output, plan.partition)
            elif isinstance(error, InputError):  # no run on this input can use the work
                publish.discard(output.store, folder)
        if lost:
            raise publish.Superseded(output.store.url) from error
        raise
    return record


def _compute(
    plan: Plan, number: int, attempt: str, runner: Runner, clock: "_Clock"
) -> tuple[Record, dict[str, Any] | None]:
    job, listing, history = plan.job, plan.listing, plan.history
    with clock.stage("read"):
        runner.check_workers()
        wait_for_kernels = runner.executor.compile_kernels()
        buckets = regroup(runner, plan.reads)
        if not any(pieces.rows for pieces in buckets):
            raise no_rows(job)
        wait_for_kernels()
    with clock.stage("sort"):
        parts = gather(runner, buckets)
    with clock.stage("sweep"):
        method = job.band.method(sum(part.groups for part in parts))
        receipts, simulations = sweep_all(runner, plan, number, parts, method)
    files = {
        table: {r["files"][table]: r["bucket"] for r in receipts if table in r["files"]}
        for table in plan.tables
    }
    for table in (
        table for table in plan.tables if not files[table]
    ):  # readers need a file to find the columns
        files[table] = {data_file(number, 0): 0}
        runner.context.staging.write(
            f"{table}/{data_file(number, 0)}", TableFile(plan.layout.schemas[table]).finish()
        )

    summary = summarise(plan, parts, receipts, simulations)
    summary |= {"tasks": runner.tasks, "tasks_resumed": runner.resumed, "seconds": clock.seconds()}
    record = Record(
        qband_version=__version__,
        job=job.name,
        number=number,
        attempt=attempt,
        partition=job.output.partition,
        series=plan.series,
        date=plan.date,
        finished=datetime.now(UTC).isoformat(),
        work=plan.work,
        fingerprint=plan.fingerprint,
        state=digest(sorted(receipt["state"] for receipt in receipts)),
        x=job.input.x,
        y=job.input.y,
        layout=plan.layout.to_json(),
        buckets=plan.sizing.buckets,
        files=files,
        keeps=history.keeps(plan.output, plan.partition),
        baseline=history.baseline_note(plan.output, job),
        settings=job.public_settings(),
        summary=summary,
        input={
            "files": [
                {"path": job.scrub(file.url), "size": file.size, "version": file.version}
                for file in listing.files
            ],
            **{
                name: value
                for name, value in plan.describe().items()
                if name in ("skipped", "delta_versions")
            },
        },
    )
    entries = alerts.first([entry for receipt in receipts for entry in receipt["entries"]])
    return record, alerts.message(summary, entries, job.input.x, f"{plan.date}-{plan.fingerprint}")


class _Clock:
    def __init__(self) -> None:
        self._start, self._stages = time.monotonic(), dict[str, float]()

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._stages[name] = round(time.monotonic() - start, 3)

    def seconds(self) -> dict[str, float]:
        return self._stages | {"total": round(time.monotonic() - self._start, 3)}
