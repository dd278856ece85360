"""The jobs behind the outputs in tests/lake/. Never rewrite one of those; add a folder beside it."""

from datetime import date
from decimal import Decimal

import numpy as np
import pyarrow as pa

from tests.support.jobs import ROOT, job

LAKE = ROOT / "tests/lake"
KEYS = {
    "name": ["a", "é", None, "d"],
    "id": [2**53 + 1, -1, 0, None],
    "since": [date(2020, 1, day) for day in (1, 2, 3, 4)],
    "price": [Decimal("1.50"), Decimal(2), Decimal(3), Decimal(4)],
    "share": [0.5, 1.5, 2.5, None],
    "seen": pa.array([1, 2, 3, 4], pa.timestamp("ms", "UTC")),
    "paid": [True, False, None, True],
}


def rows(level):
    """Four groups of 60 tie-free rows."""
    return (
        pa.table(KEYS)
        .take(np.arange(240) % 4)
        .append_column("x", [np.arange(240) // 4])
        .append_column("y", [np.full(240, level)])
    )


def settings(source, out):
    """`format_1`, `format_2` and `format_3` hold this job on `rows(20)`, for 2026-01-01."""
    return job(
        source,
        out,
        input={"by": list(KEYS)},
        band={"gammas": 0.5},
        output={"partition": {"day": "{date}"}},
        check={"name": "slo", "max": 10},
        baseline={},
        cluster={"batch_rows": 80},
    )


# `format_1_unsent` holds two nights of `nights.run_night` with these sections: {"a": BAD, "b": GOOD}, and then
# {"a": BAD, "b": BAD}. The webhook took the first message and not the second, and the first result is kept.
UNSENT = {"output": {"partition": {"city": "Zürich"}}, "baseline": {}}
# `format_1_continued` is that output after a third night like the second, by the release of format 2. The message
# still waits.
#
# `format_2_unsent`, `format_3_unsent` and `format_2_dated_unsent` hold two nights: {"a": BAD, "b": GOOD, "c": BAD},
# and then {"a": two rows that decide nothing, "b": BAD, "c": GOOD}. The webhook took the first message and not the
# second. The last of them has the date in its path, and the others in the partition `day`.
