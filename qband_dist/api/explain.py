"""Asking from Python which rows are behind an alert."""

from collections.abc import Mapping
from datetime import date as Date
from typing import Any
from uuid import UUID

import pandas as pd
import pyarrow as pa

from qband_dist.api.jobs import JobLike, as_job
from qband_dist.diagnosis import explain as diagnosis
from qband_dist.diagnosis.answers import Finding
from qband_dist.errors import JobError
from qband_dist.view.model.values import texts

_TYPES = dict.fromkeys(("rows", "rows_beyond"), "int64")
_TYPES |= dict.fromkeys(("share_of_rows", "share_of_beyond", "beyond_without"), "float64")


def explain(
    job: JobLike,
    group: Mapping[str, Any] | None = None,
    check: str | None = None,
    date: str | Date | None = None,
) -> pd.DataFrame:
    """Find the values of other columns that hold a segment's rows past a limit, or past its baseline.

    It reads the segment's rows again, in this process. It says where those rows are, and proves no cause.

    Parameters
    ----------
    job : Job, dict or path
        The settings, or a job file. It needs a check or a baseline.
    group : dict, optional
        Enough of the keys to name one segment. A job without keys needs none.
    check : str, optional
        A check's name. By default each open alert of the segment is explained, or else what looks worst.
    date : str, datetime.date or datetime.datetime, optional
        The period, as in `run`. By default that of the job's latest run.

    Returns
    -------
    pandas.DataFrame
        A row for each value that stands out, the best first; none if nothing does. ``attrs["text"]`` has the whole
        answer in words.

        column, value
            Such as "host" and "gpu-7". For a range, `value` is a text, and `value_from` and `value_to` its ends.
        rows, rows_beyond
            The rows that have the value, and those of them that are past the limit.
        share_of_rows, share_of_beyond
            The same as shares of the segment's.
        beyond_without
            The share that is past the limit among the rows with neither this value nor one above it.
        alert, check_name, text
            What is explained, and the row in words.

    Raises
    ------
    JobError, InputError
        If the job or the data is wrong, or `group` names no segment or several.

    Examples
    --------
    >>> import qband_dist as qb
    >>> job = {
    ...     "input": {"path": "jobs/data/flights/month=2013-01", "y": "dep_delay", "by": "origin"},
    ...     "band": {"gammas": 0.95},
    ...     "check": {"name": "punctual", "max": 60},
    ...     "output": {"path": "out/punctual"},
    ... }
    >>> qb.explain(job, group={"origin": "EWR"}).column[0]
    'arr_delay'
    """
    if not isinstance(group, Mapping | None) or not all(isinstance(key, str) for key in group or {}):
        raise JobError(f'group = {group!r} names no key. Write it as {{"KEY": VALUE}}.')
    wanted = {key: [_as_flag(key, value)] for key, value in (group or {}).items()}
    found = diagnosis.explain(as_job(job), group=wanted, check=check, date=date)
    frame = pd.DataFrame(found.findings, columns=Finding._fields, dtype=object).astype(_TYPES)
    frame.attrs["text"] = "\n".join(found.lines())
    return frame


def _as_flag(key: str, value: Any) -> str:
    """A key's value as `--group` takes it."""
    if not pd.api.types.is_scalar(value) and not isinstance(value, UUID):
        raise JobError(f"group[{key!r}] = {value!r} is no single value. One segment is explained at a time.")
    if isinstance(value, pd.Timestamp) or type(value) is int:  # Arrow would drop nanoseconds, or overflow
        return str(value)
    if isinstance(value, pd.Timedelta):
        return texts(pa.array(pd.Series([value])), exact=True)[0]
    value = value.bytes if isinstance(value, UUID) else value
    return texts(pa.array([None if pd.isna(value) else value]), exact=True)[0]
