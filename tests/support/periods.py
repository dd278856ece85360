"""A monitor with a window, on a log that grows period by period."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa

import qband_dist as qb
from tests.support.jobs import job, write

START = datetime(2026, 1, 1, tzinfo=UTC)
OK, OUTAGE = [10.0] * 50, [1000.0] * 50  # under a limit of 100


def over(count, of):
    return [200.0] * count + [10.0] * (of - count)


class Log:
    """Its job holds p95 against 100, without an x unless `input` gives one. Periods count from 0."""

    def __init__(self, folder, *, hours=24, periods=7, **sections):
        self.folder, self.step, self.count = folder, timedelta(hours=hours), 0
        usual = {
            "window": {"time": "at", "every": f"{hours}h", "length": f"{hours * periods}h"},
            "band": {"gammas": 0.95},
            "check": {"name": "slo", "max": 100},
        }
        sections["input"] = {"x": None} | sections.get("input", {})
        self.job = job(folder / "in", folder / "out", **usual | sections)

    def write(self, number, segments):
        """Each segment has its y, or its columns. Rows get x from 0 to 9, and spread over 12 blocks."""
        tables = []
        for key, given in segments.items():
            columns = given if isinstance(given, dict) else {"y": given}
            row = np.arange(len(columns["y"]))
            times = [START + self.step * (number + part / 12) for part in row % 12]
            usual = {
                "g": pa.repeat(key, len(row)),
                "at": pa.array(times, pa.timestamp("us", "UTC")),
                "x": row % 10,
            }
            tables.append(pa.table(usual | columns | {"y": pa.array(columns["y"], pa.float64())}))
        write(pa.concat_tables(tables), self.folder / "in" / f"{number}.parquet")
        self.count = max(self.count, number + 1)

    def extend(self, periods):
        for segments in periods:
            self.write(self.count, segments)

    def date(self, number):
        return str(qb.Job(**self.job).schedule.period(START + number * self.step))

    def run(self, number, **sections):
        return qb.run(self.job | sections, date=self.date(number))

    def next(self, segments):
        self.extend([segments])
        return self.run(self.count - 1)


def heard(hook):
    """What a webhook was told since this was last asked, as "new a breach" or "worse a breach"."""
    entries = [entry for message in hook.messages for entry in message["entries"]]
    hook.messages.clear()
    return [f"{'worse' if e['worse'] else e['alert_state']} {e['group']['g']} {e['alert']}" for e in entries]
