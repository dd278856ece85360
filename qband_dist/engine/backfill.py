"""Many days in order, on one cluster."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from qband_dist.engine.run import Finished, run_day
from qband_dist.engine.runtime.executor import Executor, Progress
from qband_dist.errors import JobError, QbandError
from qband_dist.job.job import Job
from qband_dist.job.templates import today


def backfill(
    job: Job, days: Sequence[date], executor: Executor, progress: Progress, force: bool
) -> Iterator[tuple[date, Finished | QbandError]]:
    """Each day with its result or its error. A day that fails does not stop the next.

    Only the last day alerts, and only if it is today or yesterday. It tells of all that is still open.
    """
    places = {(dated.output.path, *dated.output.partition.values()) for dated in map(job.on, days)}
    if len(places) == 1 < len(days):
        raise JobError('Each day would replace the one before. Add output.partition = { day = "{date}" }.')
    for day in days:
        recent = day == days[-1] and day >= today() - timedelta(days=1)
        try:
            yield day, run_day(job, day, executor, progress, force=force, alert=recent)
        except QbandError as error:
            yield day, error
            if executor.broken:  # every other day would wait for it in vain
                yield from ((later, error) for later in days if later > day)
                return
