"""Running a job from Python."""

import os
from collections.abc import Mapping
from datetime import date as Date
from typing import Any

from qband_dist.api.result import Result
from qband_dist.engine.cluster import executor_for
from qband_dist.engine.executor import Progress, quietly
from qband_dist.engine.run import run_day
from qband_dist.job.load import Job
from qband_dist.job.templates import parse_day


def run(
    job: Job | Mapping[str, Any] | str | os.PathLike[str],
    client: Any = None,
    date: str | Date | None = None,
    *,
    force: bool = False,
    progress: Progress = quietly,
) -> Result:
    """Run a job for one day, today in UTC by default, and return the partition that it published.

    A Dask `client` is used and left open. A result whose job and input are unchanged is kept unless
    `force` is set. `progress` is called with a stage, its finished tasks and all its tasks.
    """
    if not isinstance(job, Job):
        job = Job(**job) if isinstance(job, Mapping) else Job.load(job)
    with executor_for(job, client) as executor:
        finished = run_day(job, parse_day(date), executor, progress, force)
    return Result(finished.output, finished.record.partition, finished.summary)
