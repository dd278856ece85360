"""The commands that take or make a job: run, plan, init, schema and compile."""

import json
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qband_dist.cli import shell
from qband_dist.cli.shell import command, log
from qband_dist.errors import JobError, QbandError, printable

if TYPE_CHECKING:
    from qband_dist.job.load import Job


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


def _load(job_file: str, settings: tuple[str, ...], cluster: dict[str, Any]) -> "Job":
    from qband_dist.job.load import Job, parse_override

    job = Job.load(
        job_file, dict(map(parse_override, settings)) | {f"cluster.{k}": v for k, v in cluster.items()}
    )
    shell.scrubbers.append(job.scrub)
    return job


def _print(content: dict[str, Any], as_json: bool, as_lines: Callable[[dict[str, Any]], list[str]]) -> None:
    click.echo(
        json.dumps(content, indent=2, default=str)
        if as_json
        else "\n".join(map(printable, as_lines(content)))
    )


@command
@_job_options
@click.option(
    "--date",
    "days",
    metavar="DAY | FIRST..LAST",
    help="For {date}; today in UTC by default. A range backfills.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option("--scheduler-file", metavar="FILE", help="Run on the scheduler that wrote this file.")
@click.option("--workers", type=int, metavar="N", help="Run on a local cluster of N; 0 runs in this process.")
@click.option("--force", is_flag=True, help="Redo a day whose job and input are unchanged.")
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
    from qband_dist.job.templates import parse_day, parse_days
    from qband_dist.view import summary as text
    from qband_dist.view.metrics import write_metrics

    start, summary, status = time.monotonic(), None, 1
    try:
        cluster: dict[str, Any] = {"address": scheduler, "scheduler_file": scheduler_file, "workers": workers}
        if sum(value is not None for value in cluster.values()) > 1:
            raise JobError(
                "--scheduler, --scheduler-file and --workers each choose the cluster. Give one of them."
            )
        job = _load(
            job_file, settings, cluster if any(value is not None for value in cluster.values()) else {}
        )
        if days and ".." in days:
            outcome = _backfill(job, parse_days(days), force)
            summary = None if outcome["failed"] else outcome["days"][-1]
            _print(outcome, as_json, text.backfill_lines)
        else:
            outcome = summary = _one_day(job, parse_day(days), force)
            _print(outcome, as_json, text.run_lines)
        status = outcome["exit_status"]
    except QbandError as error:
        status = error.exit_status
        raise
    finally:
        if metrics and (
            problem := write_metrics(metrics, Path(job_file).stem, status, time.monotonic() - start, summary)
        ):
            log.warning(problem)
    return status


def _one_day(job: "Job", day: date, force: bool) -> dict[str, Any]:
    from qband_dist.cli.progress import shown_progress
    from qband_dist.engine.cluster import executor_for
    from qband_dist.engine.run import run_day

    with shown_progress() as progress, executor_for(job) as executor:
        summary = run_day(job, day, executor, progress, force).summary
    if shell.logs_json():
        log.info(summary["status"], extra={"fields": {"event": "finished", "summary": summary}})
    return summary


def _backfill(job: "Job", days: list[date], force: bool) -> dict[str, Any]:
    from qband_dist.cli.progress import shown_progress
    from qband_dist.engine.backfill import backfill
    from qband_dist.engine.cluster import executor_for

    done, failed = [], []
    with shown_progress() as progress, executor_for(job) as executor:
        for day, outcome in backfill(job, days, executor, progress, force):
            if isinstance(outcome, QbandError):
                failed.append({"date": str(day), "exit_status": outcome.exit_status, "error": str(outcome)})
                log.error("%s: %s", day, outcome, extra={"fields": {"event": "failed", **failed[-1]}})
            else:
                done.append(outcome.summary)
                log.info(
                    "%s: %s",
                    day,
                    done[-1]["status"],
                    extra={"fields": {"event": "finished", "summary": done[-1]}},
                )
    statuses = {day["exit_status"] for day in (*done, *failed)}
    return {
        "exit_status": next(status for status in (1, 2, 3, 0) if status in statuses),
        "days": done,
        "failed": failed,
    }


@command
@_job_options
@click.option("--date", "day", metavar="DAY", help="For {date}; today in UTC by default.")
def plan(job_file: str, settings: tuple[str, ...], as_json: bool, day: str | None) -> None:
    """Check a job against its data, and say what a run would read and write."""
    from qband_dist.engine.plan import make_plan
    from qband_dist.job.templates import parse_day
    from qband_dist.view.summary import plan_lines

    _print(make_plan(_load(job_file, settings, {}), parse_day(day)).describe(), as_json, plan_lines)


@command
@click.argument("data")
def init(data: str) -> None:
    """Print a starter job for Parquet data: qband init DATA > job.toml."""
    from qband_dist.view.starter import starter_job

    click.echo(starter_job(data), nl=False)


@command
def schema() -> None:
    """Print the JSON Schema of a job file, for editors."""
    from qband_dist.job.load import Job

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    click.echo(json.dumps(dialect | Job.model_json_schema(), indent=2))


@command
def compile() -> None:
    """Compile the kernels into numba's cache now, as when building an image."""
    from qband_dist.engine.warm import warm

    warm()


COMMANDS = (run, plan, init, schema, compile)
