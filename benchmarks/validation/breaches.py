"""False breaches, and how small a true one is found."""

import numpy as np
from scipy.stats import binomtest

from ..page import Section, Share, table, text
from .measure import find_kappa
from .models import Model, seeded, tie_free
from .runs import run
from .worst_case import miss_probability

TITLE = "Checks: false breaches and small shifts"
MODEL = Model("flat", "normal", 0.95)  # its true quantile is 0
SEGMENTS, ROWS, RUNS = 2000, 200, 1000
PLAIN_RUNS = 10_000
TRIALS = {200: 1000, 2000: 500, 20_000: 200}  # segments, by n
SHIFTS = np.append(0, np.geomspace(0.01, 2, 48))
RAW = "raw p95 over the limit"


def breaches(ys, shifts, **band):
    """For each segment and shift, whether the check finds a breach.

    Lowering the limit is the same as raising every y, and lets one job try all the shifts.
    """
    names = [f"shift {place}" for place in range(len(shifts))]
    checks = [{"name": n, "gamma": MODEL.gamma, "max": -float(s)} for n, s in zip(names, shifts, strict=True)]
    (found,) = run(tie_free(ys.shape[1]), ys, ["checks"], {"gammas": [MODEL.gamma], **band}, checks)
    verdicts = found.pivot(index="segment", columns="check_name", values="verdict")
    return (verdicts[names] == "breach").to_numpy(bool)


def raw_alarms(ys, shifts):
    return np.quantile(ys, MODEL.gamma, axis=1)[:, None] + shifts > 0


def false_breaches():
    """For each rule, the alarms in each run."""
    rng, ours, raw = seeded("false breaches"), [], []
    for _ in range(RUNS):
        ys = MODEL.draw(tie_free(ROWS), SEGMENTS, rng)
        ours.append(breaches(ys, [0]).sum())
        raw.append(raw_alarms(ys, [0]).sum())
    return {"qband": np.array(ours), RAW: np.array(raw)}


def jobs_with_a_miss():
    """The mean number of bands in a job that miss on either side, which bounds the share of such jobs."""
    x = tie_free(ROWS)
    kappa = find_kappa(x, MODEL.gamma, alpha=0.05 / SEGMENTS)
    return Share(miss_probability(x, MODEL.gamma, kappa, SEGMENTS * PLAIN_RUNS).count, PLAIN_RUNS)


def smallest_found(alarms, share):
    enough = alarms.mean(axis=0) >= share
    return f"{SHIFTS[enough][0]:.2g}" if enough.any() else f"over {SHIFTS[-1]:g}"


def small_shifts():
    for n, segments in TRIALS.items():
        ys = MODEL.draw(tie_free(n), segments, seeded("shifts", n))
        rules = {
            "α for each band": breaches(ys, SHIFTS, simultaneous="band"),
            f"α for a job of {SEGMENTS:,}": breaches(ys, SHIFTS, alpha=0.05 / SEGMENTS, simultaneous="band"),
            RAW: raw_alarms(ys, SHIFTS),
        }
        for rule, alarms in rules.items():
            found = [smallest_found(alarms, share) for share in (0.5, 0.9)]
            yield [f"{n:,}", f"{segments:,}", rule, Share.of(alarms[:, 0]), *found]


def section():
    alarms = false_breaches()
    ours, raw = (Share.of(counts > 0) for counts in alarms.values())
    bound = binomtest(ours.count, RUNS, alternative="less").proportion_ci().high
    shifts = list(small_shifts())
    found = [row[-1] for row in shifts if row[2].startswith("α for a job")]
    head = ["n", "segments", "rule", "false alarms, % of segments", "shift found in 50%", "in 90%"]
    means = [
        [rule, f"{np.sum(counts > 0)} of {RUNS:,}", f"{counts.mean():,.2f}"]
        for rule, counts in alarms.items()
    ]
    return Section(
        f"A job of {SEGMENTS:,} segments at their limit raised a false breach in {ours.count} of {RUNS:,} runs, "
        f'where α allows 5%. The rule "{RAW}" did in {raw.count:,}.',
        [
            text(f"""Each run is `qb.run` on fresh data: flat segments of {ROWS} rows
                with normal noise, and a `max` exactly at the true p95. The exact one-sided 95% bound on the share
                is {bound:.1%}. For a sharper figure: a false breach needs an interval with too few rows under the
                curve, and a plain simulation of {PLAIN_RUNS:,} such jobs finds one on either side in at most
                {jobs_with_a_miss()}% of them."""),
            text(f"""At that job's α, a segment that lies over its limit by {", ".join(found)} standard deviations
                is found 9 times in 10, at {", ".join(f"{n:,}" for n in TRIALS)} rows. The raw rule reacts to far
                smaller shifts, but at the limit it fires about as often as a coin shows heads, at any n."""),
        ],
        details=[
            table(["rule", "runs with an alarm", "alarms in a run, mean"], means),
            text(f"""The smallest shift that is found in half and in 90% of segments, on a grid with steps of
                {SHIFTS[2] / SHIFTS[1] - 1:.0%}:"""),
            table(head, shifts),
        ],
    )
