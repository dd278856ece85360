"""The commands that take a job: run, plan, explain and schema; and compile and upgrade."""

import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qband_dist.cli import shell
from qband_dist.cli.shell import command, log
from qband_dist.errors import JobError, QbandError, printable
from qband_dist.period import Period

if TYPE_CHECKING:
    from qband_dist.job.job import Job
    from qband_dist.results.summary import Summary

_PERIOD_HELP = (
    "2026-03-01, 2026-03-01T14, or last for the latest that has ended; by default the one under way."
)


def _job_options(function: Callable[..., Any]) -> Callable[..., Any]:
    for option in (
        click.option("--json", "as_json", is_flag=True, help="Print the summary to stdout as JSON."),
        click.option(
            "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a key: band.alpha=0.01."
        ),
        click.argument("job_file", metavar="JOB"),
    ):
        function = option(function)
    return function


def load_job(job_file: str, settings: tuple[str, ...], cluster: dict[str, Any]) -> "Job":
    from qband_dist.job.file import parse_override
    from qband_dist.job.job import Job

    job = Job.load(
        job_file, dict(map(parse_override, settings)) | {f"cluster.{k}": v for k, v in cluster.items()}
    )
    shell.scrubbers.append(job.scrub)
    return job


def _print(content: dict[str, Any], as_json: bool, lines: list[str]) -> None:
    shell.echo(json.dumps(content, indent=2, default=str) if as_json else "\n".join(map(printable, lines)))


@command
@_job_options
@click.option(
    "--date",
    "days",
    metavar="PERIOD | FIRST..LAST",
    help=f"{_PERIOD_HELP} A range backfills.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option("--scheduler-file", metavar="FILE", help="Run on the scheduler that wrote this file.")
@click.option("--workers", type=int, metavar="N", help="Run on a local cluster of N; 0 runs in this process.")
@click.option("--force", is_flag=True, help="Redo a period whose job and input are unchanged.")
@click.option(
    "--metrics", type=Path, metavar="FILE", help="Write Prometheus metrics, also when the run fails."
)
def run(
    job_file: str,
    settings: tuple[str, ...],
    as_json: bool,
    days: str | None,
    scheduler: str | None,
    scheduler_file: str | None,
    workers: int | None,
    force: bool,
    metrics: Path | None,
) -> int:
    """Compute and publish the bands of a job."""
    from qband_dist.engine.runtime import fork_server

    start, status, every = time.monotonic(), 1, None
    summaries: list[Summary] = []
    try:
        cluster = _cluster_settings(address=scheduler, scheduler_file=scheduler_file, workers=workers)
        job = load_job(job_file, settings, cluster)
        if job.cluster.workers != 0 and not (job.cluster.address or job.cluster.scheduler_file):
            fork_server.start()
        every = job.schedule.every
        if days and ".." in days:
            status, summaries = _backfill(job, job.schedule.range(days), force=force, as_json=as_json)
        else:
            summaries = [_one_period(job, job.schedule.period(days), force=force, as_json=as_json)]
            status = summaries[0].exit_status
    except QbandError as error:
        status = error.exit_status
        raise
    finally:
        if metrics:
            from qband_dist.cli.metrics import write_metrics

            write_metrics(
                metrics, Path(job_file).stem, status, time.monotonic() - start, summaries, every=every
            )
    return status


def _cluster_settings(**flags: Any) -> dict[str, Any]:
    """The keys of [cluster] that the flags replace: all three, or none."""
    given = sum(value is not None for value in flags.values())
    if given > 1:
        raise JobError(
            "--scheduler, --scheduler-file and --workers each choose the cluster. Give one of them."
        )
    return flags if given else {}


def _one_period(job: "Job", period: Period, *, force: bool, as_json: bool) -> "Summary":
    from qband_dist.cli.progress import shown_progress
    from qband_dist.engine.run import run_period
    from qband_dist.engine.runtime.cluster import executor_for
    from qband_dist.view.terminal.summary import run_lines

    with shown_progress() as progress, executor_for(job) as executor:
        summary = run_period(job, period, executor, progress, force=force).summary
    if shell.logs_json():
        log.info(summary.status, extra={"fields": {"event": "finished", "summary": summary.model_dump()}})
    _print(summary.model_dump(), as_json, run_lines(summary))
    return summary


def _backfill(
    job: "Job", periods: list[Period], *, force: bool, as_json: bool
) -> tuple[int, list["Summary"]]:
    """The exit status, and the days' summaries if none failed."""
    from qband_dist.cli.progress import shown_progress
    from qband_dist.engine.backfill import backfill
    from qband_dist.engine.runtime.cluster import executor_for
    from qband_dist.view.terminal.summary import FailedDay, backfill_lines

    done, failed = [], []
    with shown_progress() as progress, executor_for(job) as executor:
        for period, outcome in backfill(job, periods, executor, progress, force=force):
            if isinstance(outcome, QbandError):
                failed.append(
                    FailedDay(date=str(period), exit_status=outcome.exit_status, error=str(outcome))
                )
                log.error(
                    "%s: %s", period, outcome, extra={"fields": {"event": "failed", **failed[-1]._asdict()}}
                )
            else:
                done.append(outcome.summary)
                fields = {"event": "finished", "summary": outcome.summary.model_dump()}
                log.info("%s: %s", period, outcome.summary.status, extra={"fields": fields})
    statuses = {day.exit_status for day in done} | {day.exit_status for day in failed}
    status = next(status for status in (1, 2, 3, 4, 0) if status in statuses)
    content = {
        "exit_status": status,
        "days": [summary.model_dump() for summary in done],
        "failed": [day._asdict() for day in failed],
    }
    _print(content, as_json, backfill_lines(done, failed))
    return status, [] if failed else done


@command
@_job_options
@click.option("--date", "day", metavar="PERIOD", help=_PERIOD_HELP)
def plan(job_file: str, settings: tuple[str, ...], as_json: bool, day: str | None) -> None:
    """Check a job against its data, and say what a run would read and write."""
    from qband_dist.engine.plan.describe import describe
    from qband_dist.engine.plan.plan import make_plan
    from qband_dist.monitor.delivery.announcer import receivers_of
    from qband_dist.view.terminal.summary import plan_lines

    job = load_job(job_file, settings, {})
    receivers_of(job.alert)  # which refuses one that a run could not use
    described = describe(make_plan(job, job.schedule.period(day)))
    _print(described, as_json, plan_lines(described))


@command
@_job_options
@click.option("--group", multiple=True, metavar="KEY=VALUE", help="The segment. Repeatable, for each key.")
@click.option("--check", metavar="NAME", help="By default each open alert of the segment.")
@click.option("--date", "day", metavar="PERIOD", help="As for run; by default that of the latest run.")
def explain(
    job_file: str,
    settings: tuple[str, ...],
    as_json: bool,
    group: tuple[str, ...],
    check: str | None,
    day: str | None,
) -> None:
    """Say which values of other columns hold a segment's rows past its limit or its baseline."""
    wanted = shell.values_by_key("--group", group)

    from qband_dist.diagnosis.explain import explain as explained

    found = explained(load_job(job_file, settings, {}), group=wanted, check=check, date=day)
    _print(found.as_json(), as_json, list(found.lines()))


@command
def schema() -> None:
    """Print the JSON Schema of a job file, for editors."""
    from qband_dist.job.job import Job

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    click.echo(json.dumps(dialect | Job.model_json_schema(), indent=2))


@command
def compile() -> None:
    """Compile the kernels into numba's cache now, as when building an image."""
    from qband_dist.engine.runtime.kernels import Kernels

    Kernels().compile()


@command
@click.argument("out")
def upgrade(out: str) -> None:
    """Bring the output OUT to the present format. It is safe to kill and to repeat."""
    from qband_dist.results.formats import FORMAT_VERSION
    from qband_dist.results.migration.files import migrate
    from qband_dist.results.output import Output
    from qband_dist.storage.store import Store, absolute
    from qband_dist.wording import counted

    output = Output(Store(absolute(out, os.getcwd())))
    done = migrate(output, output.required_marker())
    text = f"{out} is in format {FORMAT_VERSION}."
    if done.results:
        text = f"Upgraded {counted(done.results, 'result')}, writing {counted(done.files, 'file')}. {text}"
    shell.echo(printable(shell.scrub(text)))


COMMANDS = (run, plan, explain, schema, compile, upgrade)
