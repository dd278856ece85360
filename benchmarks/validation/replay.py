"""What a person on call hears when traffic is replayed day by day: from a job, or from a burn-rate rule."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import qband_dist as qb

from .traffic import DAYS, GAMMA, RUNS, WEEK

FIRST_RUN = np.datetime64("2025-01-01")
FAST_BURN = 3  # times the budget


class Heard(NamedTuple):
    """Each array has a row for each run, and a column for each segment."""

    paged: np.ndarray  # a breach is told, also as worse
    is_open: np.ndarray  # after the run
    no_data: np.ndarray | None = None  # that alert is told

    @property
    def resolved(self):
        return np.diff(self.is_open.astype(int), axis=0, prepend=0) < 0


def by_qband(traffic, *, days, scope, block=None):
    """`qb.run` for each day, with a window of so many days."""
    shape, has_x = (RUNS, len(traffic.size)), "x" in traffic.rows
    heard, rows_by_day = Heard(*np.zeros((3, *shape), bool)), traffic.count()[-RUNS:]
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "rows.parquet")
        write_by_day(traffic.rows, data)
        roles = {"x": "x" if has_x else None, "y": "y", "by": ["segment"], "block": block}
        job = {
            "input": {"path": str(data)} | {role: name for role, name in roles.items() if name},
            "window": {"time": "date", "length": f"{days}d"},
            "band": {"gammas": [GAMMA]},
            "check": {"name": "p95", "gamma": GAMMA, "scope": scope, "max": [[0, 1], [1, 2]] if has_x else 1},
            "alert": {"on": ["breach", "no-data"]},
            "output": {"path": str(Path(folder, "out"))},
            "cluster": {"workers": 0},
        }
        was_open = np.zeros(len(traffic.size), bool)
        for run in range(RUNS):
            checks = qb.run(job, date=str(FIRST_RUN + run)).checks
            news = checks.segment[checks.alert_state == "new"]
            # An older breach may keep its verdict on a day without rows, so the rows tell which alert is new.
            has_rows = rows_by_day[run, news] > 0
            heard.paged[run, news[has_rows]] = True
            heard.no_data[run, news[~has_rows]] = True
            heard.is_open[run, checks.segment[checks.alert_open]] = True
            heard.is_open[run] &= was_open | heard.paged[run]  # any other open alert is `no-data`
            was_open = heard.is_open[run]
    return heard


def write_by_day(rows, file):
    """With a row group for each day, so that a run reads only its window."""
    dated = pa.table(rows).append_column("date", pa.array(FIRST_RUN + rows.day.to_numpy()))
    edges = rows.day.searchsorted([*DAYS, RUNS])
    with pq.ParquetWriter(file, dated.schema, compression="none", use_dictionary=False) as writer:
        for start, count in zip(edges, np.diff(edges), strict=False):
            writer.write_table(dated.slice(start, count))


def by_burn_rate(traffic):
    """It is open while a day has over `FAST_BURN` times the budget, or both the day and the week are over it."""
    rows, beyond = traffic.count(), traffic.count(traffic.is_beyond)

    def is_over(times, days):
        in_window = [pd.DataFrame(each).rolling(days).sum().to_numpy()[-RUNS:] for each in (beyond, rows)]
        return in_window[0] > times * (1 - GAMMA) * in_window[1] + 1e-9

    is_open = is_over(FAST_BURN, 1) | (is_over(1, 1) & is_over(1, WEEK))
    return Heard(paged=np.diff(is_open.astype(int), axis=0, prepend=0) > 0, is_open=is_open)
