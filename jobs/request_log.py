"""Write a simulated request log of nine days to lake/requests, for requests.toml and docs/tutorial.md.

Latency grows with the request's tokens. Requests of one minute share that minute's load, and a few fail.
On 2026-03-02, tenant-07 becomes three times slower.
"""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

DAYS = [date(2026, 2, 23) + timedelta(days=number) for number in range(9)]
OUTAGE = date(2026, 3, 2)
TENANTS, REQUESTS = 20, 30_000


def requests_of(day: date) -> pa.Table:
    rng = np.random.default_rng([day.year, day.month, day.day])
    traffic = 1 / np.arange(1, TENANTS + 1) ** 0.7
    tenant = rng.choice(TENANTS, REQUESTS, p=traffic / traffic.sum()) + 1
    start_ms = np.sort(rng.integers(0, 86_400_000, REQUESTS))
    tokens = np.ceil(rng.lognormal(4.5, 0.8, REQUESTS)).astype(np.int64)
    load = rng.lognormal(0, 0.15, 1440)[start_ms // 60_000]
    slowdown = np.where((tenant == 7) & (day == OUTAGE), 3, 1)
    latency_ms = (80 + 1.5 * tokens) * load * slowdown * rng.lognormal(0, 0.25, REQUESTS)
    start = np.datetime64(day, "ms") + start_ms
    names = pa.array([f"tenant-{number:02}" for number in tenant])
    return pa.table(
        {
            "start_ts": start,
            "end_ts": pa.array(start + latency_ms.astype(np.int64), mask=rng.random(REQUESTS) < 0.002),
            "tokens": tokens,
            "attributes": pa.StructArray.from_arrays([names], ["tenant"]),
        }
    )


if __name__ == "__main__":
    for day in DAYS:
        folder = Path(f"lake/requests/day={day}")
        folder.mkdir(parents=True, exist_ok=True)
        pq.write_table(requests_of(day), folder / "requests.parquet")
