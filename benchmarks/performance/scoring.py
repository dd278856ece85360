import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import qband_dist as qb

from ..page import Section, span, text
from .common import Ratio, job_on, lake, ratios, seconds

TITLE = "Scores for new rows"
ROUNDS = 3
AS_OF = """
SELECT new_rows.*,
    if(new_rows.x = bands.x, lower, span_lower) AS lower,
    if(new_rows.x = bands.x, upper, span_upper) AS upper,
    estimate
FROM new_rows ASOF LEFT JOIN (FROM read_parquet('{out}/bands/*.parquet') WHERE gamma = 0.95) AS bands
ON new_rows.g = bands.g AND new_rows.x >= bands.x
"""


def as_of_join(rows, out):
    with duckdb.connect() as database:
        database.register("new_rows", rows)
        return pa.table(database.sql(AS_OF.format(out=out)))


def section():
    job = job_on(lake())
    qb.run(job)
    out, rows = job["output"]["path"], pq.read_table(lake())
    rows = rows.set_column(1, "x", pa.array(np.random.default_rng(1).random(len(rows))))
    frames = {"Arrow": rows, "pandas": rows.to_pandas(), "Polars": pl.from_arrow(rows)}
    works = [lambda: as_of_join(rows, out)]
    works += [lambda frame=frame: qb.read(out).score(frame, 0.95) for frame in frames.values()]
    theirs, *ours = np.transpose([[seconds(work) for work in works] for _ in range(ROUNDS)])
    found = [
        Ratio(f"`Result.score` of {kind}", "DuckDB's as-of join", taken, theirs)
        for kind, taken in zip(frames, ours, strict=True)
    ]
    finding = (
        f"`Result.score` takes {span([each.median for each in found])} times as long as a join in DuckDB."
    )
    about = f"""10 million rows in no order, against the 10,000 bands of one γ of [Whole jobs](#whole-jobs). Both read
    the bands from their files. DuckDB has all cores and an Arrow table, and does not keep the order of the rows. Each
    has {ROUNDS} turns."""
    return Section(finding, [text(about), ratios(found)])
