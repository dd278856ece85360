"""What `qband plan` prints."""

from functools import partial
from typing import Any

from qband_dist.engine.plan.outlook import outlook
from qband_dist.engine.plan.plan import Plan, recorded_files
from qband_dist.engine.plan.survey import roots_of
from qband_dist.engine.runtime import sizing
from qband_dist.period import HOUR
from qband_dist.results.formats import FORMAT_VERSION


def describe(plan: Plan) -> dict[str, Any]:
    job, found, cut = plan.job, plan.input, plan.sizing
    files, row_bytes = recorded_files(job, found), found.row_bytes
    baseline = plan.earlier.baseline.record if plan.earlier.baseline else None
    # Checks and changes each have a private table too, and a baseline of rows has two.
    tables = 2 * len(plan.tables) - 2 + 2 * job.compares_rows
    task_bytes = partial(
        sizing.task_bytes, row_bytes=row_bytes, second_look=job.gives_verdicts, gate=bool(job.gate)
    )
    if plan.counted and job.cluster.memory_limit:
        memory = sizing.usable_bytes(job.cluster.memory_limit)
        plan.counted.refuse_unless_most_fit(name=str(job.input.count), row_bytes=row_bytes, memory=memory)
    held = max(plan.rows, plan.earlier.weight_in_rows)
    known_segment = plan.counted.largest_part if plan.counted else 0
    return {
        "job": job.name,
        "date": str(plan.period),
        "window": _window(plan),
        "input": [job.scrub(str(root)) for root in roots_of(job)],
        "files": len(files.files),
        "bytes": sum(file.size for file in files.files),
        "rows": plan.rows,
        **files.model_dump(exclude={"files"}),
        "x": {job.input.x: str(plan.layout.x)} if job.input.x else {},
        "y": {job.input.y: str(found.reader.types[job.input.y])},
        "by": {field.name: str(field.type) for field in plan.layout.keys},
        "gammas": list(job.band.gammas),
        "output": job.scrub(plan.output.store.url),
        "partition": {key: job.scrub(value) for key, value in job.output.partition.items()},
        "tables": plan.tables,
        "format_version": FORMAT_VERSION,
        "baseline": baseline and {"date": baseline.date, "partition": baseline.summary.partition},
        "gate": job.gate and job.gate.model_dump(),
        "limits": {job.scrub(rule.name): len(rule.table.rows) for rule in plan.rules if rule.table},
        "batches": cut.buckets,
        "rounds": len(cut.fan_outs),
        **cut.counts(found.rows, len(files.files), len(found.reads(cut.task_rows)), tables),
        "staged_bytes": int(
            found.rows * row_bytes * len(cut.fan_outs) + plan.rows * sizing.SORTED_BYTES_PER_ROW
        ),
        "worker_bytes": int(task_bytes(max(min(cut.task_rows, held), known_segment))),
        "bytes_per_group_row": int(task_bytes(1) - sizing.WORKER_BYTES),
        "batch_rows": cut.batch_rows,
        "warnings": [job.scrub(note) for note in (*plan.notes, *outlook(plan))],
    }


def _window(plan: Plan) -> dict[str, Any] | None:
    if (window := plan.window) is None:
        return None
    first, zone = window.periods[window.size - 1], window.period.schedule.zone
    return {
        "time": window.time,
        "zone": str(zone),
        "hours_in_period": window.period.length // HOUR,
        "periods": window.spans[-1],
        "start": first.begins.astimezone(zone).isoformat(),
        "end": window.period.ends.astimezone(zone).isoformat(),
        "shorter_windows": list(window.spans[:-1]) if plan.rules else [],
        "baseline_start": window.periods[-1].begins.astimezone(zone).isoformat() if window.before else None,
    }
