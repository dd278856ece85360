"""A nightly or hourly qband run for Airflow 3.1 or later. Copy this file into the DAG folder.

qband stays in an environment of its own, so its requirements never meet Airflow's. It takes QBAND_LAKE,
DASK_SCHEDULER_ADDRESS and the storage's credentials from the environment of Airflow's worker.
"""

import os
import re
import tomllib
from datetime import UTC, datetime, time, timedelta
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

from airflow.providers.standard.hooks.subprocess import SubprocessHook
from airflow.sdk import DAG, BaseOperator, Context

try:
    from airflow.sdk import CronTriggerTimetable
    from airflow.sdk.exceptions import AirflowFailException
except ImportError:  # Airflow 3.1 has them outside its SDK
    from airflow.exceptions import AirflowFailException
    from airflow.timetables.trigger import CronTriggerTimetable

QBAND = "/opt/qband/bin/qband"
JOB = "/etc/qband/nightly.toml"
SCHEDULE = "0 2 * * *"  # in UTC. For an hourly job: "10 * * * *"


def period_before(moment: datetime, job_file: str) -> str:
    """What `--date last` would have meant at that moment, by the `every` and `zone` of the job's [window]."""
    window = tomllib.loads(Path(job_file).read_text(encoding="utf-8-sig")).get("window", {})
    zone = ZoneInfo(os.path.expandvars(window.get("zone", "UTC")))
    in_hours = re.match(r"(\d+) ?h", os.path.expandvars(window.get("every", "1d")).strip().lower())
    hours = int(in_hours[1]) if in_hours else 24

    def start_of_period(instant: datetime) -> datetime:
        clock = instant.astimezone(zone)
        return datetime.combine(clock.date(), time(clock.hour - clock.hour % hours), zone)

    # The step back is taken in UTC, since the zone's clock may skip an hour.
    start = start_of_period(start_of_period(moment).astimezone(UTC) - timedelta(seconds=1))
    return f"{start:%Y-%m-%dT%H}" if hours < 24 else f"{start:%Y-%m-%d}"


class QbandRun(BaseOperator):
    """Runs the latest period that had ended at the DAG run's date. Returns 0, or 3 for an alert."""

    @cached_property
    def hook(self) -> SubprocessHook:
        return SubprocessHook()

    def execute(self, context: Context) -> int:
        run = context["dag_run"]
        # Not the clock, so a late start or a retry runs the same period. A manual run may have no logical date.
        period = period_before(run.logical_date or run.run_after, JOB)
        date = (
            f"{period}..{period}" if run.run_type == "backfill" else period
        )  # a range alerts for no old period
        status = self.hook.run_command([QBAND, "run", JOB, "--date", date]).exit_code
        if status == 2:
            raise AirflowFailException(
                "The job or the data is wrong, so there is no retry. See the log above."
            )
        if status not in (0, 3, 4):
            raise RuntimeError(f"qband ended with status {status}. A retry resumes its work.")
        return status

    def on_kill(self) -> None:
        self.hook.send_sigterm()


with DAG(
    "qband_nightly",
    schedule=CronTriggerTimetable(SCHEDULE, timezone="UTC"),
    start_date=datetime(2013, 1, 1, tzinfo=UTC),  # the earliest that a backfill may ask for
    catchup=False,
    max_active_runs=1,  # a period's alert states come from the one before
):
    QbandRun(
        task_id="run", retries=3, retry_delay=timedelta(minutes=10), execution_timeout=timedelta(hours=2)
    )
