"""The job beside what a user would run instead, and beside other shapes of input."""

import dask.dataframe as dd
import pandas as pd

from ..page import Section, text
from .common import GAMMAS, Ratio, cluster, duck, in_turns, job_on, job_seconds, lake, ratios, seconds

TITLE = "Whole jobs"
ROUNDS = 3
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


def section():
    usual, tied = lake(), lake(distinct=200)
    close = {
        "tied": lambda: ours(tied),
        "usual": lambda: ours(usual),
        "raw": lambda: duck(RAW_QUANTILES, usual),
    }
    others = {
        "one worker": lambda: ours(usual, workers=1),
        "group by": lambda: group_by(usual),
        "tied group by": lambda: group_by(tied),
        "small": lambda: ours(lake(groups=200_000, sizes="even")),
        "even": lambda: ours(lake(sizes="even")),
        "half": lambda: ours(lake(sizes="one half")),
    }
    took = in_turns(close, ROUNDS) | {name: work() for name, work in others.items()}
    base, even, apply = took["usual"], took["even"], "Dask's `groupby.apply` of raw quantiles"
    found = [
        Ratio("the job", "DuckDB's raw `quantile_cont`", base, took["raw"]),
        Ratio("the job with 200 distinct x", "the job", took["tied"], base),
        Ratio("the job", apply, base, took["group by"]),
        Ratio("the job with 200 distinct x", apply, took["tied"], took["tied group by"]),
        Ratio("200,000 segments of 50 rows", "10,000 of 1,000", took["small"], even),
        Ratio("one segment has half of the rows", "10,000 of 1,000", took["half"], even),
        Ratio("the job", "the job on 1 worker", base, took["one worker"], as_speedup=True),
    ]
    about = f"""*The job*, here and below, is [the plain job](#the-monitor) on loaded workers. Raw quantiles are by
    segment and tenth of x, and have no band. The first two lines have {ROUNDS} turns. Other work runs once."""
    return Section(
        f"Bands take {found[0].median:.1f} times as long as DuckDB's raw quantiles.",
        [text(about), ratios(found)],
    )
