"""What a release stored must open in every later one. Never rewrite `format_1/`; add a folder beside it."""

import shutil
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa

import qband_dist as qb
from tests.support.jobs import job, write

STORED = Path(__file__).parent / "format_1"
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
    """Four groups of 60 tie-free rows. `format_1` holds `settings` on level 20, for 2026-01-01."""
    return (
        pa.table(KEYS)
        .take(np.arange(240) % 4)
        .append_column("x", [np.arange(240) // 4])
        .append_column("y", [np.full(240, level)])
    )


def settings(source, out):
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


def test_format_1_opens():
    result = qb.read(STORED)
    assert (len(result.groups), set(result.checks.alert_state), set(result.changes.change)) == (
        4,
        {"new"},
        {"no-baseline"},
    )
    for keys in pa.table(KEYS).to_pylist():
        assert result.band(0.5, keys).at(30) == (20, 20)


def test_a_run_goes_on_from_format_1(tmp_path):
    source = write(rows(15), tmp_path / "in.parquet")
    summary = qb.run(settings(source, shutil.copytree(STORED, tmp_path / "out")), date="2026-01-02").summary
    assert (summary["changes"], summary["alert_states"]) == ({"down": 4}, {"ongoing": 4, "new": 4})
    assert summary["simulations"] == 0
