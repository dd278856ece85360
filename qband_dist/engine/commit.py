"""Computing a plan's result and making it that of its partition."""

import uuid
from contextlib import suppress
from datetime import UTC, datetime

from qband_dist import __version__
from qband_dist.engine.plan.plan import Plan, recorded_files
from qband_dist.engine.runtime import sizing
from qband_dist.engine.runtime.build_id import build_id
from qband_dist.engine.runtime.clock import Clock
from qband_dist.engine.runtime.executor import Executor, Progress
from qband_dist.engine.runtime.tasks import PROBE, Context, Runner
from qband_dist.engine.stages.compute import Computed, compute
from qband_dist.engine.summary import summarise
from qband_dist.errors import InputError, QbandError, RunError
from qband_dist.results import publish
from qband_dist.results.formats import Marker, digest
from qband_dist.results.paths import staging_folder
from qband_dist.results.records import Record
from qband_dist.results.settings import RecordedSettings
from qband_dist.results.summary import Summary
from qband_dist.storage.ipc import TornFile
from qband_dist.tables.prepare import Preparation

_SIMULATION_BYTES = 100e6  # that are always at hand, however tight the limit


def compute_and_commit(
    plan: Plan, *, number: int, alerting: bool, executor: Executor, progress: Progress, clock: Clock
) -> Record:
    """`number` is that of the new result, and `alerting` says whether receivers are to hear of it."""
    output = plan.output
    if output.marker() is None:
        publish.mark(output, plan.marker)
    with clock.stage("cluster"):
        given = plan.job.cluster.memory_limit
        memory = sizing.usable_bytes(given) if given else executor.memory_per_task()
    attempt = _attempt(plan, memory)
    folder = staging_folder(plan.partition, number, attempt)
    runner = Runner(executor=executor, context=_context(plan, folder, memory), progress=progress)
    try:
        computed = compute(plan, number, runner, clock)
        work_done = {"tasks": runner.tasks, "tasks_resumed": runner.resumed, "seconds": clock.seconds()}
        summary = summarise(plan, computed, runner.context.staging).model_copy(update=work_done)
        record = _record(plan, computed, summary, number=number, attempt=attempt, alerting=alerting)
        progress("publish", 0, 2)
        sibling = output.sibling(record.partition)
        if sibling and (sibling.layout, list(sibling.partition)) != (record.layout, list(record.partition)):
            raise RunError(
                "Meanwhile another partition of the output was published with other types. Run again to adopt them."
            )
        publish.commit(output, record)
    except QbandError as error:
        lost = isinstance(error, publish.Superseded)
        with suppress(RunError):
            # The winner clears the staging folder, which a loser may notice as any kind of failure.
            if lost := lost or output.number(plan.partition) >= number:
                publish.install(output, plan.partition)
            elif isinstance(error, InputError | TornFile):  # no run on this input can use the work
                publish.discard(output.store, folder)
        if lost:
            raise publish.Superseded(output.store.url) from error
        raise
    # Anew with each result, so that a rule which expires old files leaves the marker.
    publish.mark(output, Marker(plain_folders=record.plain_folders, last_hint=str(record.hint)))
    return record


def _attempt(plan: Plan, memory: float) -> str:
    """A name that runs share if one can resume the other's tasks."""
    # Memory decides which groups are too large, so work can be resumed under another limit only if none is near it.
    whole_input = sizing.task_bytes(
        plan.rows, plan.input.row_bytes, second_look=plan.job.gives_verdicts, gate=bool(plan.job.gate)
    )
    limit = memory if whole_input > memory or plan.job.method(1).simulates_each_design else None
    return digest([plan.fingerprint, build_id(), plan.sizing, limit])


def _context(plan: Plan, folder: str, memory: float) -> Context:
    """Also starts the staging folder."""
    staging = plan.output.store.below(folder)
    resuming = staging.info(PROBE) is not None
    staging.write(PROBE, b"qband")
    preparation = Preparation(
        method=plan.job.method(1),
        missing_y=plan.job.input.missing_y,
        max_block_rows=plan.job.input.max_block_rows,
        sampling=plan.sampling,
        memory=max(memory - sizing.WORKER_BYTES, _SIMULATION_BYTES),
    )
    return Context(
        token=uuid.uuid4().hex,
        output=plan.output.store,
        staging=staging,
        resuming=resuming,
        reader=plan.input.reader,
        layout=plan.layout,
        preparation=preparation,
        sizing=plan.sizing,
        memory=memory,
        gives_verdicts=plan.job.gives_verdicts,
        has_gate=bool(plan.job.gate),
        duckdb=plan.input.duckdb,
    )


def _record(
    plan: Plan, computed: Computed, summary: Summary, *, number: int, attempt: str, alerting: bool
) -> Record:
    job, earlier = plan.job, plan.earlier
    return Record(
        qband_version=__version__,
        job=job.name,
        job_arguments=job.arguments,
        number=number,
        attempt=attempt,
        partition=job.output.partition,
        plain_folders=plan.marker.plain_folders,
        series=plan.series.keys,
        dated_path=plan.series.dated_path and job.scrub(plan.series.dated_path),
        date=str(plan.period),
        finished=datetime.now(UTC).isoformat(),
        work=plan.work,
        fingerprint=plan.fingerprint,
        state=digest(sorted(computed.tally.state_digests)),
        x=job.input.x,
        y=job.input.y,
        layout=plan.layout.stored(),
        buckets=plan.sizing.buckets,
        files={table: files for table, files in computed.files.items() if table in plan.tables},
        private_files={table: files for table, files in computed.files.items() if table not in plan.tables},
        keeps=earlier.keeps(plan.output, plan.partition),
        baseline=earlier.baseline_run(plan.output, job),
        previous_date=earlier.previous_date,
        alerting=alerting,
        settings=RecordedSettings.of(job),
        summary=summary,
        input=recorded_files(job, plan.input),
    )
