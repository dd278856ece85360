"""The canary gate: false promotions, power, and its estimate of the rows that would decide."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import binom

import qband_dist as qb
from qband_dist.results.reader import Results
from qband_dist.tables.columns import Table

from ..page import Section, Share, span, table, text
from .models import seeded

TITLE = "The gate"
GAMMAS, SIGMA, ALPHA, MARGIN = (0.5, 0.95), 0.3, 0.05, 1.1
SEGMENTS, ROWS, CUSTOMERS, LOOKS = 1000, 1000, 300, 24


def arm(rng, rows, *, segments=SEGMENTS, factor=1.0, sigma=SIGMA, failing=0.0, by_customer=False):
    """y = 100 (1 + 9x) times log-normal noise and `factor`, which may be a function of x."""
    shape = segments, rows
    x, noise = rng.integers(0, 40, shape) / 39, rng.normal(size=shape)
    columns = {"segment": np.arange(segments)[:, None], "row": np.arange(rows), "x": x}
    if by_customer:  # of uneven sizes, who make up half of the variance
        weights = rng.lognormal(0, 0.5, CUSTOMERS)
        columns["customer"] = customer = rng.choice(CUSTOMERS, shape, p=weights / weights.sum())
        noise = (
            noise + np.take_along_axis(rng.normal(size=(segments, CUSTOMERS)), customer, axis=1)
        ) / 2**0.5
    y = 100 * (1 + 9 * x) * np.exp(sigma * noise) * (factor(x) if callable(factor) else factor)
    columns["y"] = np.where(rng.random(shape) < failing, np.nan, y)
    return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})


def gated(canary, control, gammas=GAMMAS, x="x", simultaneous=None, **gate):
    """Each segment's row of the changes, with the columns that only the views read."""
    unit = "customer" if "customer" in canary else "row"
    if unit == "customer":
        canary = canary.assign(customer=canary.customer + CUSTOMERS)
    result = qb.analyze(
        pd.concat([canary.assign(canary=True), control.assign(canary=False)]),
        x,
        "y",
        "segment",
        gammas=gammas,
        kappa="simple",  # the bands play no part
        simultaneous=simultaneous,
        filters=[["canary", "==", True]],
        baseline={"filters": [["canary", "==", False]], "unit": unit},
        gate={"margin": "10%"} | gate,
    )
    rows = Results.open(result.path).latest.excerpt().all_rows(Table.CHANGE_STATES)
    return rows.columns.to_pandas().assign(segment=rows.keys[0].to_numpy()).sort_values(["gamma", "segment"])


def share_of(found, decision, gamma):
    return Share.of(found.gate[found.gamma == gamma] == decision)


def at_the_margin(gamma):
    """By name, what makes a canary's γ-quantile exactly 10% worse, or more at some x."""
    z, step = ndtri(gamma), np.log(MARGIN)
    return {
        "10% slower": {"factor": MARGIN},
        "10% slower at that level, with half the spread": {
            "factor": MARGIN * np.exp(z * SIGMA / 2),
            "sigma": SIGMA / 2,
        },
        "likewise, with 1.5 times the spread": {
            "factor": MARGIN * np.exp(-z * SIGMA / 2),
            "sigma": 1.5 * SIGMA,
        },
        "as fast, but so many requests fail that it is 10% slower": {
            "failing": 1 - gamma / ndtr(z + step / SIGMA)
        },
        "50% slower on the smaller half of x": {"factor": lambda x: np.where(x < 0.5, 1.5, 1)},
        "10% slower, with customers as units": {"factor": MARGIN, "by_customer": True},
    }


def false_promotions():
    found = {}
    for gamma in GAMMAS:
        for name, how in at_the_margin(gamma).items():
            rng, rows = seeded(f"gate {name} {gamma}"), 3 * ROWS if "by_customer" in how else ROWS
            control = arm(rng, rows, by_customer="by_customer" in how)
            found.setdefault(name, []).append(
                share_of(gated(arm(rng, rows, **how), control, [gamma]), "safe", gamma)
            )
    rng = seeded("gate down")
    lower = gated(arm(rng, ROWS, factor=0.9), arm(rng, ROWS), worse="down")
    found['10% lower, with `worse = "down"`'] = [share_of(lower, "safe", gamma) for gamma in GAMMAS]
    found[f"10% slower, at any of {LOOKS} looks"] = over_looks(MARGIN, "safe")
    return found


def over_looks(factor, decision):
    """With α for each segment, which is twice that of a job with one."""
    rng, seen = seeded(f"gate looks {factor}"), False
    canary, control = (arm(rng, 100 * LOOKS, segments=300, factor=each) for each in (factor, 1))
    for look in range(1, LOOKS + 1):
        so_far = (rows[rows.row < 100 * look] for rows in (canary, control))
        seen |= (gated(*so_far, simultaneous="band", looks=LOOKS).gate == decision).to_numpy()
    return [Share.of(flags) for flags in seen.reshape(len(GAMMAS), -1)]


def two_bounds(canary, control, gamma):
    """The share of segments that the classical intervals of both arms, at α / 2 each, would call safe."""
    ours, theirs = (np.sort(rows.y.to_numpy().reshape(SEGMENTS, -1), axis=1) for rows in (canary, control))
    upper = ours[:, int(binom.isf(ALPHA / 2, ours.shape[1], gamma))]
    lower = theirs[:, int(binom.ppf(ALPHA / 2, theirs.shape[1], gamma)) - 1]
    return Share.of(upper <= MARGIN * lower)


def power():
    for sizes in ((200, 200), (1000, 1000), (200, 4000), (1000, 4000)):
        rng = seeded(f"gate power {sizes}")
        arms = [arm(rng, rows) for rows in sizes]
        flat = [rows.assign(y=rows.y / (1 + 9 * rows.x)) for rows in arms]
        with_x, without = gated(*arms), gated(*flat, x=None)
        for gamma in GAMMAS:
            shares = (
                share_of(with_x, "safe", gamma),
                share_of(without, "safe", gamma),
                two_bounds(*flat, gamma),
            )
            yield [
                f"{sizes[0]:,} against {sizes[1]:,}",
                gamma,
                *(f"{100 * each.value:.0f}" for each in shares),
            ]


def estimates():
    """For inconclusive segments: the median size that is named, and how often the size that each names decides."""
    for name, factor, gamma, rows, by_customer in (
        ("equal", 1, 0.5, 100, False),
        ("equal", 1, 0.95, 400, False),
        ("5% slower", 1.05, 0.5, 400, False),
        ("5% slower", 1.05, 0.95, 1000, False),
        ("25% slower", 1.25, 0.5, 100, False),
        ("equal, by customer", 1, 0.5, 50, True),
    ):
        rng, most = seeded(f"gate needed {name} {gamma}"), 25 * rows
        arms = [
            customers(rng, most, each) if by_customer else arm(rng, most, segments=200, factor=each)
            for each in (factor, 1)
        ]
        first = gated(*(each[each.row < rows] for each in arms), [gamma])
        needed = first[first.gate == "inconclusive"].set_index("segment").gate_needed
        sizes = needed.fillna(most).clip(upper=most)
        later = gated(*(each[each.row < each.segment.map(sizes)] for each in arms), [gamma])
        decided, truth = (
            Share.of(later.gate != "inconclusive"),
            size_that_decides(arms, gamma, needed.index, rows),
        )
        yield [name, gamma, f"{rows:,}", f"{needed.median():,.0f}", truth, f"{100 * decided.value:.0f}"]


def size_that_decides(arms, gamma, segments, rows):
    """The first of a series of sizes at which 80% of these segments are decided."""
    for size in (rows * 1.3 ** np.arange(1, 13)).round():
        found = gated(*(each[each.row < size] for each in arms), [gamma])
        if (found.gate[found.segment.isin(segments)] != "inconclusive").mean() >= 0.8:
            return f"{float(f'{size:.2g}'):,.0f}"
    return f"over {size:,.0f}"


def customers(rng, count, factor):
    """As `arm`, with five alike rows for each customer, whose number is the `row`."""
    rows = arm(rng, 5 * count, segments=200, factor=factor, sigma=SIGMA / 2**0.5)
    number = rows.row // 5
    effect = rng.normal(size=(200, count))[rows.segment, number]
    return rows.assign(row=number, customer=number - 2 * count, y=rows.y * np.exp(effect * SIGMA / 2**0.5))


def section():
    false, alarms = false_promotions(), over_looks(1, "worse")
    rng = seeded("gate a quarter")
    partly = gated(arm(rng, ROWS, factor=lambda x: np.where(x < 0.25, 1.2, 1)), arm(rng, ROWS))
    shares = [share.value for pair in false.values() for share in pair]
    finding = f"A canary at or past the margin was called safe in {span(shares, '.1%')} of trials, where α allows 5%."
    about = f"""Each of {SEGMENTS:,} segments is a trial, with a margin of 10%. y is 100 (1 + 9x) times log-normal noise
    with σ = {SIGMA}, on 40 values of x. An arm has {ROWS:,} rows, or {3 * ROWS:,} of {CUSTOMERS} customers. Over
    {LOOKS} looks, 300 segments grow by 100 rows each time. Called safe, in %:"""
    limits = f"""Equal arms were called worse at some look in {sum(each.count for each in alarms)} of
    {sum(each.trials for each in alarms)} trials. A slight regression on a small part of x can pass: 20% on the smallest
    quarter was called safe in {share_of(partly, "safe", 0.5).value:.0%} of trials at the median, and
    {share_of(partly, "safe", 0.95).value:.0%} at p95."""
    of_power = """Equal arms that are called safe, in %. Without x, y has been divided by its true curve. The last
    column holds the classical interval of each arm against the other's, on those same rows:"""
    of_estimates = """Segments that are inconclusive, out of 200, are run again with as many rows or customers as each
    names, but at most 25 times their own:"""
    return Section(
        finding,
        [
            text(about),
            table(["the canary is", "median", "p95"], [[name, *pair] for name, pair in false.items()]),
            text(limits),
            text(of_power),
            table(["rows", "γ", "with x", "without x", "two intervals"], power()),
            text(of_estimates),
            table(
                [
                    "the canary is",
                    "γ",
                    "it has",
                    "the median one names",
                    "80% are decided at",
                    "decided at their own, %",
                ],
                estimates(),
            ),
        ],
    )
