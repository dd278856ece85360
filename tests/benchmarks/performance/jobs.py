import shutil

import dask.dataframe as dd
import duckdb
import pandas as pd

import qband_dist as qb

from ..page import Section, span, text
from .common import GAMMAS, Ratio, best, cluster, job_on, lake, ratios, seconds

TITLE = "Whole jobs"
ROUNDS = 3


def ours(source, workers=2):
    job = job_on(source)
    with cluster(workers) as client:
        taken = seconds(lambda: qb.run(job, client=client))
    shutil.rmtree(job["output"]["path"])
    return taken


def raw_quantiles(rows):
    return rows.y.groupby(pd.cut(rows.x, 10, labels=False)).quantile(GAMMAS).reset_index(drop=True).to_frame()


def group_by(source):
    frame = dd.read_parquet(source).groupby("g")[["x", "y"]].apply(raw_quantiles, meta={"y": "f8"})
    with cluster() as client:
        return seconds(lambda: frame.compute(scheduler=client))


def duck(source):
    with duckdb.connect(config={"threads": 2}) as database:
        query = f"create or replace table sorted as from '{source}/*.parquet' order by g, x"
        return best(lambda: database.sql(query), 3)


def section():
    usual, tied = lake(), lake(distinct=200)
    work = {
        "one worker": lambda: ours(usual, workers=1),
        "usual": lambda: ours(usual),
        "group by": lambda: group_by(usual),
        "duck": lambda: duck(usual),
        "tied": lambda: ours(tied),
        "tied group by": lambda: group_by(tied),
        "small": lambda: ours(lake(groups=200_000, sizes="even")),
        "even": lambda: ours(lake(sizes="even")),
        "half": lambda: ours(lake(sizes="one half")),
    }
    # In turns, since a shared machine's speed drifts from minute to minute.
    rounds = [{name: measure() for name, measure in work.items()} for _ in range(ROUNDS)]
    took = {name: min(times[name] for times in rounds) for name in work}
    base, even, apply = took["usual"], took["even"], "`groupby.apply` of raw quantiles in ten bins"
    found = [
        Ratio("the job, x tie-free", apply, base, took["group by"], 1),
        Ratio("the job, 200 distinct x", apply, took["tied"], took["tied group by"], 1.5),
        Ratio("the job, x tie-free", "DuckDB sorting by group and x, 2 threads", base, took["duck"], 10),
        Ratio("200,000 groups of 50 rows", "10,000 of 1,000", took["small"], even, 3),
        Ratio("one group has half of the rows", "10,000 of 1,000", took["half"], even, 2),
        Ratio("100 million rows, 100,000 groups", "the job", ours(lake(10**8, 100_000)), base, 12),
        Ratio("the job", "the job on 1 worker", base, took["one worker"], 1 / 1.5),
    ]
    finding, shown = ratios(found)
    about = f"""*The job* has 10 million rows in 40 files, 10,000 groups of log-normal size with integer keys, and
    γ = {", ".join(map(str, GAMMAS))}, with all defaults. It runs from Parquet to published tables on a running
    cluster of 2 workers. Each run gets new workers and a new output, so no κ is stored or cached. Best of {ROUNDS}, but
    one run of 100 million rows; the job itself took {span([times["usual"] for times in rounds], ".1f")} s.
    The function given to `groupby.apply` is pandas' `cut`, `groupby` and `quantile`."""
    return Section(f"{finding}; the job takes {base:.1f} s", [text(about), shown])
