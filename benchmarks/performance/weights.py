"""What counts and sample rates cost."""

from functools import partial

import numpy as np

from ..page import Section, text
from .common import Ratio, in_turns, job_on, job_seconds, lake, ratios, with_columns

TITLE = "Counts and sample rates"
ROUNDS = 3


def weights(rows, rng):
    return {"one": np.ones(len(rows), np.int64), "rate": rng.choice([1, 10], len(rows), p=[0.1, 0.9])}


def taken(source, **given):
    job = job_on(source)
    return job_seconds(job | {"input": job["input"] | given})


def section():
    source = with_columns(lake(), weights)
    works = {
        "without": partial(taken, source),
        "each row has a count of 1": partial(taken, source, count="one"),
        "a tenth of the rows are drawn for": partial(taken, source, sample_rate="rate", max_sample_rate=10),
    }
    took = in_turns(works, ROUNDS)
    shown = ratios([Ratio(name, "the plain job", took[name], took["without"]) for name in list(works)[1:]])
    finding = (
        "A counted job takes about as long as the rows that it stands for would, and reads its counts twice."
    )
    return Section(finding, [text(f"The job of [Whole jobs](#whole-jobs), in {ROUNDS} turns."), shown])
