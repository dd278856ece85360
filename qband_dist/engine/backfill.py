"""Many periods in order, on one cluster."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from qband_dist.engine.run import Finished, run_period
from qband_dist.engine.runtime.executor import Executor, Progress
from qband_dist.errors import JobError, QbandError
from qband_dist.job.job import Job
from qband_dist.period import DAY, Period


def backfill(
    job: Job, periods: Sequence[Period], executor: Executor, progress: Progress, *, force: bool
) -> Iterator[tuple[Period, Finished | QbandError]]:
    """Each period with its result or its error. One that fails does not stop the next.

    Only the last alerts, and only if it lies in today or yesterday. It tells of all that is still open.
    """
    places = {(dated.output.path, *dated.output.partition.values()) for dated in map(job.on, periods)}
    if len(places) == 1 < len(periods):
        unit, keys = ("period", ', hour = "{date:%H}"') if job.schedule.is_hourly else ("day", "")
        raise JobError(
            f'Each {unit} would replace the one before. Add output.partition = {{ day = "{{date}}"{keys} }}.'
        )
    for period in periods:
        alert = period == periods[-1] and _is_recent(period)
        try:
            yield period, run_period(job, period, executor, progress, force=force, alert=alert)
        except QbandError as error:
            yield period, error
            if executor.broken:  # every other period would wait for it in vain
                yield from ((later, error) for later in periods if later > period)
                return


def _is_recent(period: Period) -> bool:
    return period.day >= datetime.now(period.schedule.zone).date() - DAY
