"""Breaches that are proven straight from the rows, and the interval for a quantile without x."""

import numpy as np
from scipy.stats import norm, quantile_test

from qband_dist.stats.groups import arrange
from tests.support.batches import fitted, in_order_of_y

from ..page import Section, Share, table, text
from .models import seeded

TITLE = "Breaches from the rows, and intervals without x"
GAMMA, SEGMENTS, ROWS, BLOCK_ROWS = 0.95, 1000, 2000, 5
RISES, SHIFTS = (0, 3, 30), (0, 0.3)
PLAIN_SEGMENTS = 200


def breaches(independent, rise, shift):
    """The shares of segments whose band passes the limit, and in which the rows prove a breach."""
    rng, group = seeded("direct", independent, rise, shift), np.arange(SEGMENTS * ROWS) // ROWS
    x, block = rng.random(len(group)), np.arange(len(group)) // BLOCK_ROWS
    noise = rng.normal(size=len(group))
    if independent == "blocks":
        noise = (noise + rng.normal(size=block[-1] + 1)[block]) / 2**0.5
    residual = noise - norm.ppf(GAMMA) + shift
    groups, order = arrange(group, SEGMENTS, x, rise * x + residual, block)
    band, first, stop = (
        fitted(groups, GAMMA, independent=independent),
        groups.first_point[:-1],
        groups.first_point[1:],
    )
    by_band = np.logical_or.reduceat(band.lower > rise * x[order], first)
    by_rows = (
        band.bounds.excess(in_order_of_y(groups, order, residual), first, stop, upper=False).distance > 0
    )
    return Share.of(by_band), Share.of(by_rows)


def beside_scipy(rows, gamma):
    """The mean width of the interval without x, over that of `quantile_test`."""
    ys = seeded("plain", rows, gamma).lognormal(size=(PLAIN_SEGMENTS, rows))
    group = np.arange(ys.size) // rows
    ours = fitted(arrange(group, PLAIN_SEGMENTS, 0 * group, ys.ravel())[0], gamma, has_x=False)
    theirs = [quantile_test(y, p=gamma).confidence_interval(0.95) for y in ys]
    return np.sum(ours.upper - ours.lower) / sum(high - low for low, high in theirs)


def section():
    found, rows = {}, []
    for independent in ("rows", "blocks"):
        for rise in RISES:
            found[independent, rise] = [breaches(independent, rise, shift) for shift in SHIFTS]
            rows.append([independent, rise, *(share for pair in found[independent, rise] for share in pair)])
    most_false = max(at_limit[1].value for at_limit, _ in found.values())
    by_band, by_rows = found["rows", RISES[-1]][1]
    ratios = [beside_scipy(n, gamma) for n in (400, 5000) for gamma in (0.5, 0.95, 0.99)]
    head = ["independent", "the limit's rise, in σ", "at the limit: band", "rows", "above it: band", "rows"]
    return Section(
        f"""Under a limit that rises by {RISES[-1]} σ, the rows prove {by_rows.value:.0%} of breaches by {SHIFTS[1]} σ,
        and the band {by_band.value:.0%}. At the limit itself, at most {most_false:.1%} of segments get a false
        breach.""",
        [
            text(f"""Each case has {SEGMENTS:,} segments of {ROWS:,} rows, whose p95 runs along a straight `max` or
                just above it. False breaches are counted for three slopes, on independent rows and on blocks of
                {BLOCK_ROWS} rows that share half of their variance."""),
            text(f"""Without x, the interval is at most {max(ratios):.3f} times as wide as that of scipy's
                `quantile_test`, over {PLAIN_SEGMENTS} log-normal samples each of 400 and 5,000 rows at γ = 0.5, 0.95
                and 0.99."""),
        ],
        details=["Breaches in percent of segments, by the lower bound and from the rows:", table(head, rows)],
    )
