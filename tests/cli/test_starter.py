"""`qband init` prints a job that reads its data, also with its suggestions taken."""

import re
import tomllib

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

import qband_dist as qb
from qband_dist.cli.starter import starter_job
from tests.sources.inputs import rows_of

N = np.arange(200)
STARTS = pd.date_range("2026-03-01", periods=len(N), freq="h", tz="UTC")
LOG = {
    "start_ts": STARTS,
    "end_ts": STARTS + pd.Timedelta("250ms"),
    "request": [{"body.bytes": int(k)} for k in N],
    "tags": pa.array([{"tenant": "ab"[k % 2]} for k in N], pa.map_(pa.string(), pa.string())),
}


@pytest.mark.parametrize(
    ("columns", "guesses"),
    [
        (LOG, {"x": "request.body.bytes", "y": "duration_ms", "by": ["tags.tenant"], "block": "hour"}),
        (
            {"latency": N / 2, "user_id": N % 7, "shard": N * 0},
            {"x": None, "y": "latency", "block": "user_id"},
        ),
        ({"x": N, "y": N, "sold": STARTS.date}, {"x": "x", "y": "y", "block": "sold"}),
    ],
)
@pytest.mark.parametrize(
    "write", [pq.write_table, lambda rows, path: write_deltalake(path, rows)], ids=["file", "delta"]
)
def test_guesses(tmp_path, columns, guesses, write):
    write(pa.table(columns), tmp_path / "in")
    text = starter_job(str(tmp_path / "in"))
    assert "# block = " in text.partition("\n[band]")[0]
    given = tomllib.loads(re.sub(r"(?m)^# (?=block =|columns\.)", "", text))["input"]
    assert {key: given.get(key) for key in guesses} == guesses
    rows = rows_of(**given)
    assert len(rows) == len(N)
    assert columns is not LOG or set(rows["y"].to_pylist()) == {250}


def test_data_without_numbers(tmp_path):
    pq.write_table(pa.table({"name": ["a"]}), tmp_path / "in")
    with pytest.raises(qb.InputError, match=r"needs a column of numbers for y. It has: name"):
        starter_job(str(tmp_path / "in"))
