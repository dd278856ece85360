"""Whether the shared causes of alerts and `qb.explain` name what was planted, and nothing where nothing was."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import qband_dist as qb
from tests.support.jobs import ROOT, job

from ..page import Section, Share, span, table, text
from .models import seeded

TITLE = "Causes"
TRIALS = 100
REGIONS, CUSTOMERS, SEGMENT_ROWS = 8, 25, 200
ROWS, SLOWER, ALL_SLOWER = 6000, 4, 1.5

SLOW_SEGMENTS = {  # which are slow, and the key and the value that should be named
    "one region": (lambda region, customer, rng: region == 3, ("region", 3)),
    "half of one region, and 5% of all": (
        lambda region, customer, rng: rng.random(len(region)) < np.where(region == 3, 0.5, 0.05),
        ("region", 3),
    ),
    "one customer": (lambda region, customer, rng: customer == 7, ("customer", 7)),
    "5% at random": (lambda region, customer, rng: rng.random(len(region)) < 0.05, None),
    "30% at random": (lambda region, customer, rng: rng.random(len(region)) < 0.3, None),
}


def shared_causes(name):
    """For each trial, the keys and values that the run names."""
    slow, _ = SLOW_SEGMENTS[name]
    rng = seeded("shared causes", name)
    region, customer = np.divmod(np.arange(REGIONS * CUSTOMERS), CUSTOMERS)
    for _ in range(TRIALS):
        level = np.where(slow(region, customer, rng), 2, 1)
        segments = pd.DataFrame({"region": region, "customer": customer, "y": level})
        rows = segments.loc[segments.index.repeat(SEGMENT_ROWS)]
        rows = rows.assign(y=rows.y * rng.lognormal(0, 0.5, len(rows)))
        with tempfile.TemporaryDirectory() as folder:
            rows.to_parquet(data := Path(folder, "rows.parquet"), index=False)
            settings = job(
                data,
                Path(folder, "out"),
                input={"x": None, "by": ["region", "customer"]},
                band={"gammas": 0.95},
                check={"name": "slo", "max": 2.6},
            )
            yield [(cause["key"], cause["value"]) for cause in qb.run(settings).summary["causes"]]


def requests(rng):
    """Latency is in proportion to x, and one host is always half as slow again."""
    x, host = rng.integers(1, 21, ROWS), rng.integers(0, 12, ROWS)
    return pd.DataFrame(
        {
            "x": x,
            "y": x * rng.lognormal(0, 0.5, ROWS) * np.where(host == 0, 1.5, 1),
            "host": [f"gpu-{number}" for number in host],
            "customer_id": rng.integers(0, 25, ROWS),
            "size": rng.lognormal(7, 1, ROWS),
            "at": pd.to_datetime(rng.integers(0, 7 * 86400, ROWS), unit="s"),
        }
    )


def flights():
    """A function that draws some. Delays get 90 minutes more, so that all are positive."""
    rows = pd.read_parquet(ROOT / "jobs/data/flights").dropna().astype({"month": str})
    rows = rows.assign(arr_delay=rows.arr_delay + 90).rename(columns={"dep_delay": "x", "arr_delay": "y"})
    return lambda rng: rows.sample(ROWS, random_state=rng)


def explained(rows, slow, factor, alert, rng):
    """With the slow rows so many times slower; for a change, only among the current ones."""
    is_current = rng.random(len(rows)) < 0.5 if alert == "change" else np.ones(len(rows), bool)
    if alert == "change":
        sections = {
            "input": {"by": [], "filters": [["is_current", "==", True]]},
            "baseline": {"filters": [["is_current", "==", False]], "unit": "row"},
        }
    else:
        sections = {"input": {"by": []}, "check": {"name": "slo", "max": limit_of(rows)}}
    rows = rows.assign(y=rows.y * np.where(slow & is_current, factor, 1), is_current=is_current)
    with tempfile.TemporaryDirectory() as folder:
        rows.to_parquet(data := Path(folder, "rows.parquet"), index=False)
        return qb.explain(job(data, Path(folder, "out"), band={"gammas": 0.95}, **sections))


def limit_of(rows):
    """A line that 4% of the rows are over: in proportion to x, or for flights in step with it."""
    ends = [float(rows.x.min()), float(rows.x.max())]
    if "carrier" in rows:
        return [[x, x + float((rows.y - rows.x).quantile(0.96))] for x in ends]
    return [[x, x * float((rows.y / rows.x).quantile(0.96))] for x in ends]


def comes_first(draw, slow, column, value, alert):
    """`value` is None for a range."""
    rng, flags = seeded("planted", column, alert), []
    for _ in range(TRIALS):
        rows = draw(rng)
        found = explained(rows, slow(rows), SLOWER, alert, rng)
        flags.append(len(found) > 0 and found.column[0] == column and value in (None, found.value[0]))
    return Share.of(flags)


def names_any(draw, alert, *, shuffled):
    """With all rows slower alike. Shuffling parts x and y from the other columns."""
    rng, flags = seeded("nothing planted", alert, shuffled), []
    for _ in range(TRIALS):
        rows = draw(rng)
        if shuffled:
            order = rng.permutation(len(rows))
            rows = rows.assign(x=rows.x.to_numpy()[order], y=rows.y.to_numpy()[order])
        flags.append(len(explained(rows, True, ALL_SLOWER, alert, rng)) > 0)
    return Share.of(flags)


def section():
    shared, of_scattered = [], []
    for name, (_, right) in SLOW_SEGMENTS.items():
        runs = list(shared_causes(name))
        first = Share.of([causes[:1] == [right] for causes in runs]) if right else ""
        other = Share.of([any(cause != right for cause in causes) for causes in runs])
        shared.append([name, first, other])
        of_scattered += [] if right else [other]

    some_flights, alerts = flights(), ("breach", "change")
    planted = {
        "one host of 12": (requests, lambda rows: rows.host == "gpu-7", "host", "gpu-7"),
        "one customer of 25": (requests, lambda rows: rows.customer_id == 3, "customer_id", 3),
        "one hour of the day": (requests, lambda rows: rows["at"].dt.hour == 14, "hour(at)", 14),
        "the largest 5% of a size": (requests, lambda rows: rows["size"] > 5700, "size", None),
        "flights: one carrier": (some_flights, lambda rows: rows.carrier == "US", "carrier", "US"),
    }
    firsts = {name: [comes_first(*case, alert) for alert in alerts] for name, case in planted.items()}
    named = {
        name: [names_any(draw, alert, shuffled=shuffled) for alert in alerts]
        for name, draw, shuffled in (
            ("requests, shuffled", requests, True),
            ("requests", requests, False),
            ("flights", some_flights, False),
        )
    }

    percents = [100 * share.value for shares in firsts.values() for share in shares]
    finding = f"""`explain` puts a planted cause first in {span(percents, ".0f")}% of trials. Alerts that are scattered
    at random get a [shared cause](why.md) in {sum(share.count for share in of_scattered)} of
    {sum(share.trials for share in of_scattered)} runs."""
    about_shared = f"""A job has {REGIONS} regions by {CUSTOMERS} customers, with {SEGMENT_ROWS} rows in each segment.
    Slow segments take twice as long. Each figure is a percentage of {TRIALS} trials."""
    about_planted = f"""`qb.explain` gets one segment of {ROWS:,} rows, of which some are made {SLOWER} times slower.
    In the simulated requests, y is in proportion to x, and one other host is always 1.5 times slower. For a breach,
    the limit is a line that 4% of the rows were over. For a change, a random half of the rows is the baseline."""
    about_named = f"""Here all rows are made {ALL_SLOWER} times slower. For a breach, whatever was always slower holds
    more of the rows over the limit, and is named. A change is held against the baseline's rows, which shows that
    it has only moved with the rest. Shuffled rows have no such value."""
    return Section(
        finding,
        [
            text(about_shared),
            table(["slow segments", "named first", "another value named"], shared),
            text(about_planted),
            table(["named first", *alerts], [[name, *shares] for name, shares in firsts.items()]),
            text(about_named),
            table(["any value named", *alerts], [[name, *shares] for name, shares in named.items()]),
        ],
    )
