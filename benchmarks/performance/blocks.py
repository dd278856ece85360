"""What `independent = "blocks"` costs."""

from functools import cache

import numpy as np

import qband_dist as qb

from ..page import Section, text
from .common import Ratio, best, in_turns, job_on, job_seconds, lake, ratios, with_columns
from .single import sample

TITLE = "Block bands"
BLOCKS, ROUNDS = 1000, 3


@cache
def lake_with_blocks():
    return with_columns(lake(), lambda rows, rng: {"block": rng.integers(BLOCKS, size=len(rows))})


def block_job(source):
    job = job_on(source)
    job["input"]["block"] = "block"
    return job


def beside_sorts(gamma):
    x, y = sample(10**6)
    block = np.random.default_rng(1).integers(BLOCKS, size=len(x))
    ours = best(lambda: qb.band(x, y, gamma, block=block), 3)
    sorts = best(lambda: (np.argsort(x), np.argsort(y)))
    return Ratio(f"`qb.band` on 1,000,000 rows, γ = {gamma}", "`argsort` of x and of y", ours, sorts)


def section():
    source = lake_with_blocks()
    works = {"blocks": lambda: job_seconds(block_job(source)), "rows": lambda: job_seconds(job_on(source))}
    took = in_turns(works, ROUNDS)
    job = Ratio("the job with blocks", "the job", took["blocks"], took["rows"])
    shown = ratios([job, beside_sorts(0.5), beside_sorts(0.95)])
    finding = f"Blocks make the job take {job.median:.1f} times as long."
    about = f"Each row is in one of {BLOCKS:,} blocks, at random. The jobs have {ROUNDS} turns."
    return Section(finding, [text(about), shown])
