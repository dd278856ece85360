"""Coverage on logs that were sampled unevenly, read with their rates and without."""

import numpy as np
import pandas as pd
from scipy import stats

import qband_dist as qb

from ..page import Section, Share, span, table, text
from .models import seeded

TITLE = "Sampled logs"
SEGMENTS, REQUESTS, GAMMA = 4000, 10_000, 0.95
SIZES, BLOCKS, SIGMA = 10, 400, 0.5
BLOCK_SHARE = 0.3  # of the variance of log y, where rows are alike within blocks
SAMPLERS = {  # each row's rate, from its y; and the largest rate
    "all slow rows, 1 in 10 of the others": (lambda y: np.where(y > 2, 1, 10), 10),
    "1 in 20 of the fastest, by steps to all of the slowest": (
        lambda y: (20 / (1 + y**3)).clip(1).round(),
        20,
    ),
    "1 in 5 of the slow rows, and all others": (lambda y: np.where(y > 2, 5, 1), 5),
}
TRUTH = float(np.exp(SIGMA * stats.norm.ppf(GAMMA)))


def log(sampler, in_blocks):
    """The curve is flat, which is the worst case."""
    rng, rate_of = seeded("sampled", sampler, in_blocks), SAMPLERS[sampler][0]
    segment, block = np.arange(SEGMENTS).repeat(REQUESTS), rng.integers(0, BLOCKS, SEGMENTS * REQUESTS)
    share = BLOCK_SHARE if in_blocks else 0
    shared = rng.standard_normal((SEGMENTS, BLOCKS))[segment, block]
    y = np.exp(SIGMA * (np.sqrt(share) * shared + np.sqrt(1 - share) * rng.standard_normal(len(segment))))
    rows = pd.DataFrame(
        {"g": segment, "x": rng.integers(0, SIZES, len(y)), "y": y, "hour": block, "rate": rate_of(y)}
    )
    return rows[rng.random(len(rows)) < 1 / rows.rate]


def judged(rows, **settings):
    """How often the band covers, and how many segments breach a limit that they just meet."""
    given = {"x": "x", "y": "y", "by": "g", "gamma": GAMMA, **settings}
    bands = qb.analyze(rows, **given).bands
    covered = ((bands.lower <= TRUTH) & (bands.upper >= TRUTH)).groupby(bands.g).all()
    verdicts = qb.analyze(rows, **given, check={"name": "slo", "max": TRUTH}).summary["verdicts"]
    return Share.of(covered), verdicts.get("breach", 0)


def section():
    lines, with_rates, without = [], [], []
    for sampler, (_, largest) in SAMPLERS.items():
        for block in (None, "hour"):
            rows = log(sampler, in_blocks=bool(block))
            even = judged(rows, block=block, sample_rate="rate", max_sample_rate=largest)
            raw = judged(rows, block=block)
            lines.append([sampler, "blocks" if block else "rows", *even, *raw])
            with_rates.append(100 * even[0].value)
            without.append(100 * raw[0].value)
    finding = f"""With [`sample_rate`](lakes.md#sampled-and-counted-rows), bands cover in {span(with_rates, ".1f")}% of
    segments. The same rows read without their rates are covered in {span(without, ".0f")}%."""
    about = f"""Each log has {SEGMENTS:,} segments of {REQUESTS:,} requests before it is sampled, with a flat p95 at
    {SIZES} values of x. The median is 1, and a row is slow over 2. With blocks, {BLOCKS} of them hold
    {BLOCK_SHARE:.0%} of the variance. A false breach is one of a limit at the true p95, in a job with all segments."""
    head = [
        "the log keeps",
        "independent",
        "covered, %",
        "false breaches",
        "without rates: covered, %",
        "false breaches",
    ]
    return Section(finding, [text(about), table(head, lines)])
