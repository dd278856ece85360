"""A monitor that runs night after night on groups whose verdicts are known."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pyarrow as pa

import qband_dist as qb
from tests.support.jobs import job, write

CHECK = {"name": "slo", "max": 10}
DAILY = {"output": {"partition": {"day": "{date}"}}}
FIRST_NIGHT = date(2026, 1, 1)


class Rows(NamedTuple):
    """A group's rows: y is `level` plus less than 1, on ten values of x from `start` on."""

    level: float
    size: int = 300
    start: int = 0
    slope: float = 0
    missing: int = 0  # of the rows, so many have no y
    raised: int = 0  # of the rows, so many have a y that is higher by 20


GOOD, BAD = Rows(0), Rows(20)
UNSURE = Rows(20, size=2)  # too few to prove a breach, and no sign that one is over
CROSSED = Rows(8, slope=-0.8)  # within the limit, and falling


def day_of(number):
    return FIRST_NIGHT + timedelta(days=number)


def table_of(groups):
    parts = []
    for key, rows in groups.items():
        row = np.arange(rows.size)
        y = np.where(row < rows.missing, np.nan, rows.level + rows.slope * (row % 10) + row % 7 / 7)
        y += 20 * (row < rows.raised)
        parts.append(pa.table({"g": [key] * rows.size, "x": rows.start + row % 10, "y": y}))
    return pa.concat_tables(parts)


def run_night(folder, number, groups, force=True, **sections):
    """Run the night with that number on groups such as {"a": BAD}. Without `force`, on the last input."""
    source = folder / "in.parquet"
    if force:
        write(table_of({"steady": GOOD} | groups), source)
    usual = {"check": CHECK, "band": {"gammas": 0.5}, "cluster": {"batch_rows": 100 + 70 * (number % 3)}}
    return qb.run(job(source, folder / "out", **usual | sections), date=day_of(number), force=force)


def state(result, table="checks", key="a"):
    """Such as "breach new"."""
    rows = getattr(result, table).query("g == @key").fillna({"alert_state": "-"})
    return " ".join(rows["verdict" if table == "checks" else "change"] + " " + rows.alert_state)


def told(hook):
    """What a webhook was told since this was last asked: for each message, its entries as "new a breach"."""
    messages, hook.messages[:] = list(hook.messages), []
    return [[f"{e['alert_state']} {e['group']['g']} {e['alert']}" for e in m["entries"]] for m in messages]
