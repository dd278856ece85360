"""Whole jobs on simulated segments, from Parquet to the published tables."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import qband_dist as qb


def run(x, ys, tables, band, checks=(), day=None):
    """The named tables of a job with a segment for each row of `ys`. `day` is a block that is only measured."""
    columns = {"segment": np.arange(len(ys))[:, None], "x": x, "y": ys} | (
        {} if day is None else {"day": day}
    )
    rows = pa.table({name: np.broadcast_to(values, ys.shape).ravel() for name, values in columns.items()})
    with tempfile.TemporaryDirectory() as folder:
        data, output = Path(folder, "rows.parquet"), Path(folder, "out")
        pq.write_table(rows, data, compression="none", use_dictionary=False)
        block = {} if day is None else {"block": "day"}
        job = {
            "input": {"path": str(data), "x": "x", "y": "y", "by": ["segment"], **block},
            "band": {"independent": "rows"} | band,
            "output": {"path": str(output)},
            "cluster": {"workers": 0},
            "check": list(checks),
        }
        result = qb.run(job)
        return [getattr(result, name) for name in tables]
