"""What `baseline.filters` adds to a job."""

import shutil
from functools import cache, partial

import numpy as np

import qband_dist as qb

from ..page import Section, span, text
from .common import Ratio, cluster, in_turns, job_on, lake, ratios, seconds, with_columns

TITLE = "Comparing two sets of rows"
CUSTOMERS, ROUNDS = 100, 3
SLOWER = 4  # the factor on the canary's y, where every group has changed


@cache
def lake_with_arms():
    """The usual lake, with each customer's rows in one of two arms, and a second y that is slower in the canary."""

    def columns(rows, rng):
        customer = rng.integers(CUSTOMERS, size=len(rows))
        slower = rows["y"].to_numpy() * np.where(customer % 2, SLOWER, 1)
        return {"customer": customer, "canary": customer % 2, "slower": slower}

    return with_columns(lake(), columns)


def timed(simultaneous, y="y", unit=None):
    """The seconds that the job takes, and the share of its bands with a change. With no unit it does not compare."""
    job = job_on(lake_with_arms())
    job["input"]["y"], job["band"]["simultaneous"] = y, simultaneous
    if unit:
        job["input"]["filters"] = [["canary", "==", 1]]
        job["baseline"] = {"filters": [["canary", "==", 0]], "unit": unit}
    with cluster() as client:
        taken = seconds(lambda: qb.run(job, client=client))
    changed = qb.read(job["output"]["path"]).changes.effect.notna().mean() if unit else np.nan
    shutil.rmtree(job["output"]["path"])
    return taken, changed


def section():
    cases = {"plain": ("y", None), "nothing changed": ("y", "row"), "all changed": ("slower", "row")}
    by_customer = {
        "customers, nothing changed": ("y", "customer"),
        "customers, all changed": ("slower", "customer"),
    }
    work = [("band", case) for case in cases | by_customer] + [("job", case) for case in cases]
    cases |= by_customer
    found = in_turns({(way, case): partial(timed, way, *cases[case]) for way, case in work}, ROUNDS)
    took = {key: turns[:, 0] for key, turns in found.items()}
    measured = []
    for simultaneous, case in work:
        if case != "plain":
            name = case + (', `simultaneous = "job"`' if simultaneous == "job" else "")
            measured.append(Ratio(name, "no baseline", took[simultaneous, case], took[simultaneous, "plain"]))
    finding = f"A baseline of rows makes the job take {span([each.median for each in measured], '.1f')} times as long."
    changed = [found[key][0, 1] for key in work if "all changed" in key[1]]
    about = f"""*The job*, with half of its 10 million rows as the baseline of the other half, beside the same job with
    all rows and no baseline. The unit is the row, or one of {CUSTOMERS} customers that send rows to every segment.
    Where all have changed, the current y is {SLOWER} times as large, which is proven for {span(changed, ".0%")} of
    the bands; the others have too few units. Each has {ROUNDS} turns."""
    return Section(finding, [text(about), ratios(measured)])
