"""The job beside what a user would run instead, and beside other shapes of input."""

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd

from ..page import Section, text
from .common import GAMMAS, Ratio, best, cluster, in_turns, job_on, job_seconds, lake, ratios, seconds
from .memory import watched_run

TITLE = "Whole jobs"
ROUNDS = 5
SORT = "from '{source}/*.parquet' order by g, x"
RAW_QUANTILES = (
    f"select g, floor(10 * x), quantile_cont(y, {GAMMAS}) from '{{source}}/*.parquet' group by all"
)


def ours(source, workers=2):
    return job_seconds(job_on(source), workers)


def raw_quantiles(rows):
    return rows.y.groupby(pd.cut(rows.x, 10, labels=False)).quantile(GAMMAS).reset_index(drop=True).to_frame()


def group_by(source):
    frame = dd.read_parquet(source).groupby("g")[["x", "y"]].apply(raw_quantiles, meta={"y": "f8"})
    with cluster() as client:
        return seconds(lambda: frame.compute(scheduler=client))


def duck(query, source):
    with duckdb.connect(config={"threads": 2}) as database:
        return best(lambda: database.sql(f"create or replace table made as {query.format(source=source)}"), 2)


def section():
    usual, tied = lake(), lake(distinct=200)
    close = {
        "tied": lambda: ours(tied),
        "usual": lambda: ours(usual),
        "sort": lambda: duck(SORT, usual),
        "raw": lambda: duck(RAW_QUANTILES, usual),
    }
    others = {
        "one worker": lambda: ours(usual, workers=1),
        "group by": lambda: group_by(usual),
        "tied group by": lambda: group_by(tied),
        "small": lambda: ours(lake(groups=200_000, sizes="even")),
        "even": lambda: ours(lake(sizes="even")),
        "half": lambda: ours(lake(sizes="one half")),
        "large": lambda: watched_run(lake(10**8, 100_000)).seconds,
    }
    took = in_turns(close, ROUNDS) | {name: work() for name, work in others.items()}
    base, even, apply = took["usual"], took["even"], "Dask's `groupby.apply` of raw quantiles"
    found = [
        Ratio("the job", "DuckDB sorting by segment and x", base, took["sort"]),
        Ratio("the job", "DuckDB's raw `quantile_cont`", base, took["raw"]),
        Ratio("the job with 200 distinct x", "the job", took["tied"], base),
        Ratio("the job", apply, base, took["group by"]),
        Ratio("the job with 200 distinct x", apply, took["tied"], took["tied group by"]),
        Ratio("200,000 segments of 50 rows", "10,000 of 1,000", took["small"], even),
        Ratio("one segment has half of the rows", "10,000 of 1,000", took["half"], even),
        Ratio("100 million rows, 100,000 segments, by `qband run`", "the job", took["large"], base),
        Ratio("the job", "the job on 1 worker", base, took["one worker"], as_speedup=True),
    ]
    about = f"""*The job* has 10 million tie-free rows in 40 files, 10,000 segments of log-normal size with
    integer keys, and γ = {", ".join(map(str, GAMMAS))}, with all defaults. It runs from Parquet to published tables
    on a running cluster of 2 workers. Each run gets new workers and a new output, so no κ is stored or cached.
    DuckDB has 2 threads. Raw quantiles are by segment and tenth of x, and have no band. The first three lines have
    {ROUNDS} turns, in each of which DuckDB gets the better of two runs. Other work runs once."""
    return Section(
        f"10 million rows take {np.median(base):.1f} s on 2 workers.", [text(about), ratios(found)]
    )
