"""Running a job from Python."""

import os
from collections.abc import Mapping
from datetime import date as Date
from typing import Any

from qband_dist.api.result import Result
from qband_dist.engine.run import run_period
from qband_dist.engine.runtime.cluster import executor_for
from qband_dist.engine.runtime.executor import Progress, quietly
from qband_dist.job.job import Job
from qband_dist.results.reader import Results

JobLike = Job | Mapping[str, Any] | str | os.PathLike[str]


def as_job(job: JobLike) -> Job:
    """From settings or from a job file."""
    if isinstance(job, Job):
        return job
    return Job(**job) if isinstance(job, Mapping) else Job.load(job)


def run(
    job: JobLike,
    client: Any = None,
    date: str | Date | None = None,
    *,
    force: bool = False,
    progress: Progress = quietly,
) -> Result:
    """Run a job for one period: compute its tables, publish them and send its alerts.

    Parameters
    ----------
    job : Job, dict or path
        The settings, or a job file.
    client : distributed.Client, optional
        It is used and left open. By default the job's [cluster] section decides.
    date : str, datetime.date or datetime.datetime, optional
        The period: a day, an hour such as "2026-03-01T14", or "last" for the latest that has ended. By default the
        one that is under way.
    force : bool, default False
        Redo a result whose job and input are unchanged.
    progress : callable, optional
        Called with a stage, its finished tasks and all its tasks.

    Returns
    -------
    Result
        The partition that the run published. A breach is no error: see ``summary["exit_status"]``.

    Raises
    ------
    JobError, InputError
        If the job or the data is wrong.
    RunError
        If the cluster or the storage failed. A retry resumes the finished work.

    Examples
    --------
    >>> import qband_dist as qb
    >>> job = {
    ...     "input": {"path": "jobs/data/flights/month=2013-01", "x": "dep_delay", "y": "arr_delay", "by": "origin"},
    ...     "band": {"gammas": 0.5},
    ...     "output": {"path": "out/january"},
    ...     "cluster": {"workers": 0},
    ... }
    >>> qb.run(job).groups.origin.tolist()
    ['EWR', 'JFK', 'LGA']
    """
    job = as_job(job)
    with executor_for(job, client) as executor:
        finished = run_period(job, job.schedule.period(date), executor, progress, force=force)
    return Result(Results(finished.output, finished.record.partition), finished.summary)
