"""False verdicts of whole jobs under the default settings, and what α for the whole job costs in power."""

from functools import partial

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

import qband_dist as qb

from ..page import Section, Share, table, text
from .models import seeded

TITLE = "Verdicts under the defaults"
JOBS, SEGMENTS, ROWS = 200, 40, 1200
GAMMA = 0.9
P90 = float(norm.ppf(GAMMA))
ARMS = {"filters": [["arm", "==", 1]], "gamma": GAMMA}
POWER_SEGMENTS, POWER_ROWS, POWER_GAMMAS, SLOWER = 500, (500, 2000, 8000), (0.5, 0.95, 0.99), 1.1


def flat(rng):
    """Segments of standard normal y, on 12 values of x and in 300 blocks."""
    row = np.arange(SEGMENTS * ROWS)
    return {
        "g": row // ROWS,
        "x": rng.integers(0, 12, len(row)),
        "y": rng.normal(size=len(row)),
        "block": row % ROWS // 4,
        "arm": rng.integers(0, 2, len(row)),
    }


def in_blocks(rng, correlation=0.0):
    """Half of y's variance is its block's, which has this correlation with the block before."""
    rows, fresh = flat(rng), rng.normal(size=(SEGMENTS, 600))
    effect = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], fresh, axis=1)[:, 300:]
    return rows | {"y": (rows["y"] + effect[rows["g"], rows["block"]]) / np.sqrt(2)}


def timing_out(rng, only_arm=None):
    """The slowest 8% of rows have no y."""
    rows = flat(rng)
    lost = (rows["y"] > norm.ppf(0.92)) & (True if only_arm is None else rows["arm"] == only_arm)
    return rows | {"y": np.where(lost, np.nan, rows["y"])}


def not_monotone(rng):
    """y is far lower everywhere but at x = 1."""
    rows = flat(rng)
    return rows | {"y": rows["y"] - 0.5 * (rows["x"] != 1)}


def by_customer(rng):
    rows = in_blocks(rng)
    return rows | {"arm": rows["block"] % 2}


def busier(rng):
    """The current set has 10 blocks of 40 rows, and the other 100 of 8."""
    rows, place = flat(rng), np.arange(SEGMENTS * ROWS) % ROWS
    return rows | {"arm": (place < 400) * 1, "block": np.where(place < 400, place // 40, place // 8)}


def whole_numbers(rng):
    """p90 is 1 in both arms, though one has twice as many rows over that."""
    rows = flat(rng)
    return rows | {"y": (rows["y"] > 0) * 1.0 + (rows["y"] > norm.ppf(np.where(rows["arm"], 0.94, 0.97)))}


def checked(draw, wrong, rng, x_range=None, x="x", scope="every-x", **settings):
    """The limit is a hair from the true p90, on the side that makes this verdict wrong."""
    limit = P90 + (1e-9 if wrong == "breach" else -1e-9)
    check = {"name": "c", "gamma": GAMMA, "max": limit, "x_range": x_range, "scope": scope}
    return wrong in qb.analyze(draw(rng), x, "y", "g", check=check, **settings).summary["verdicts"]


def has_changed(summary):
    return bool({"up", "down", "both"} & summary["changes"].keys())


def against_rows(draw, rng, unit="row", x="x"):
    baseline = {"filters": [["arm", "==", 0]], "unit": unit}
    return has_changed(qb.analyze(draw(rng), x, "y", "g", baseline=baseline, **ARMS).summary)


def against_a_run(old, new, rng, **settings):
    before = qb.analyze(old(rng), "x", "y", "g", gamma=GAMMA, baseline={}, **settings)
    now = qb.analyze(new(rng), "x", "y", "g", gamma=GAMMA, baseline={"path": before.path}, **settings)
    return has_changed(now.summary)


def at_the_budget(rng):
    rows = flat(rng)
    rows["y"][rng.random(SEGMENTS * ROWS) < 1 - GAMMA] = np.nan
    check = {"name": "c", "gamma": GAMMA, "max": 99}
    return qb.analyze(rows, "x", "y", "g", check=check).summary["missing_rows"] > 0


CASES = [
    ("breach", "at every x", partial(checked, flat, "breach")),
    ("breach", "overall", partial(checked, flat, "breach", scope="overall")),
    ("breach", "rows of a named block are alike", partial(checked, in_blocks, "breach", block="block")),
    ("pass", "overall", partial(checked, flat, "pass", scope="overall")),
    ("pass", "the slowest 8% have no y", partial(checked, timing_out, "pass", x=None)),
    ("pass", "all other x are faster than the range", partial(checked, not_monotone, "pass", x_range=[1, 1])),
    ("pass", "rows of a named block are alike", partial(checked, in_blocks, "pass", x=None, block="block")),
    (
        "pass",
        "neighbouring blocks are alike too",
        partial(checked, partial(in_blocks, correlation=0.9), "pass", x=None, block="block"),
    ),
    ("change", "rows assigned at random", partial(against_rows, flat)),
    ("change", "customers assigned at random", partial(against_rows, by_customer, unit="block")),
    ("change", "five times the traffic in each unit", partial(against_rows, busier, unit="block")),
    ("change", "whole numbers with one p90", partial(against_rows, whole_numbers, x=None)),
    ("change", "the canary's slowest 8% have no y", partial(against_rows, partial(timing_out, only_arm=1))),
    ("change", "against a stored run", partial(against_a_run, flat, flat)),
    ("change", "the stored run's slowest 8% have no y", partial(against_a_run, timing_out, flat)),
    ("missing-rows", "as many are missing as may be", at_the_budget),
]


def false_verdicts():
    for verdict, case, goes_wrong in CASES:
        rng = seeded("defaults", verdict, case)
        yield [
            f"`{verdict}`" if verdict != "change" else verdict,
            case,
            Share.of([goes_wrong(rng) for _ in range(JOBS)]),
        ]


def power():
    """For each number of rows in an arm and each γ: the share found with α for each band, and for the job."""
    for rows in POWER_ROWS:
        rng, row = seeded("power", rows), np.arange(POWER_SEGMENTS * 2 * rows)
        x, arm = rng.integers(1, 13, len(row)), row % 2
        y = x * rng.lognormal(0, 0.25, len(row)) * np.where(arm, SLOWER, 1)
        frame, cells = {"g": row // (2 * rows), "x": x, "y": y, "arm": arm}, []
        for gamma in POWER_GAMMAS:
            settings = ARMS | {"gamma": gamma, "baseline": {"filters": [["arm", "==", 0]], "unit": "row"}}
            found = [
                qb.analyze(frame, "x", "y", "g", simultaneous=way, **settings).summary["changes"].get("up", 0)
                for way in ("band", None)
            ]
            cells.append(" → ".join(f"{count / POWER_SEGMENTS:.0%}" for count in found))
        yield [f"{rows:,}", *cells]


def section():
    found = list(false_verdicts())
    worst = max((share for *_, share in found), key=lambda share: share.value)
    too_many = sum(share.clearly_above(0.05) for *_, share in found)
    return Section(
        f"""In {len(found)} cases, at most {worst.value:.1%} of jobs have any false breach, pass, change or alert on
        missing rows, where α allows 5%. {too_many} cases are over that by more than chance explains.""",
        [
            text(f"""Each case is {JOBS} calls of `qb.analyze` with default settings, on {SEGMENTS} segments of
                {ROWS:,} rows at γ = {GAMMA}. A check's limit lies a hair from the true quantile, on the side that makes
                the verdict false. Alike neighbours break the promise of blocks, and only `dependent` guards that
                case."""),
            table(["false", "case", "jobs with any, %"], found),
            "### What α for the whole job costs",
            text(f"""A canary is {SLOWER - 1:.0%} slower in all of {POWER_SEGMENTS} segments, whose y is x times
                log-normal noise with σ = 0.25. This is the share of segments in which that is proven, with
                `simultaneous = "band"` → by default. With `"band"`, up to 5% of unchanged segments change too."""),
            table(["rows in each arm", *(f"γ = {gamma}" for gamma in POWER_GAMMAS)], list(power())),
        ],
    )
