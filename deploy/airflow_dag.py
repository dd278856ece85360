"""A nightly qband run for Airflow 3.1 or later. Copy this file into the DAG folder.

qband stays in an environment of its own, so its requirements never meet Airflow's. It takes QBAND_LAKE,
DASK_SCHEDULER_ADDRESS and the storage's credentials from the environment of Airflow's worker.
"""

from datetime import UTC, datetime, timedelta
from functools import cached_property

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


class QbandRun(BaseOperator):
    """Runs the day before the DAG run's date. Returns 0, or 3 if the result holds a breach or a change."""

    @cached_property
    def hook(self) -> SubprocessHook:
        return SubprocessHook()

    def execute(self, context: Context) -> int:
        run = context["dag_run"]
        # Not the clock, so a retry after midnight runs the same day. A manual run may have no logical date.
        day = (run.logical_date or run.run_after).astimezone(UTC).date() - timedelta(days=1)
        days = f"{day}..{day}" if run.run_type == "backfill" else str(day)  # a range alerts for no old day
        status = self.hook.run_command([QBAND, "run", JOB, "--date", days]).exit_code
        if status == 2:
            raise AirflowFailException(
                "The job or the data is wrong, so there is no retry. See the log above."
            )
        if status not in (0, 3):
            raise RuntimeError(f"qband ended with status {status}. A retry resumes its work.")
        return status

    def on_kill(self) -> None:
        self.hook.send_sigterm()


with DAG(
    "qband_nightly",
    schedule=CronTriggerTimetable("0 2 * * *", timezone="UTC"),
    start_date=datetime(2013, 1, 1, tzinfo=UTC),  # the earliest that a backfill may ask for
    catchup=False,
    max_active_runs=1,  # a day's baseline and alert states come from earlier days
):
    QbandRun(
        task_id="run", retries=3, retry_delay=timedelta(minutes=10), execution_timeout=timedelta(hours=2)
    )
