"""Traffic for the study of alerts: simulated requests and the flights, with the same incidents planted in each."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

from tests.support.whole_blocks import FLIGHTS

from .models import seeded

GAMMA = 0.95
HEALTHY_SHARE, LASTING_SHARE = 0.03, 0.2  # of a segment's rows that are past its limit
WEEK = 7

# The runs of one replay, by number. Rows start a week before run 0.
HEALTHY = range(40)
SILENT = (40, 41)  # the even segments have no rows in the first, and the odd ones in the second
OUTAGE, SECOND_OUTAGE, DOUBLED, HALF_SLOWER = 44, 50, 60, 70
LASTING = range(80, 120)
SLOWER = {OUTAGE: 10, SECOND_OUTAGE: 10, DOUBLED: 2, HALF_SLOWER: 1.5}
RUNS = LASTING.stop
DAYS = np.arange(1 - WEEK, RUNS)

SEGMENTS = {5: 100, 20: 100, 50: 60, 500: 16, 5000: 4}  # by their rows in a day
SIGMA = 0.5  # of log y
STRETCHES = 9  # of the year of flights, whose healthy runs then cover nearly all of it
JOURNEY = 120  # minutes, to which a flight's delay is added


class Traffic(NamedTuple):
    rows: pd.DataFrame  # segment, day, y, and perhaps x and hour. y is in units of the limit at x = 0
    size: np.ndarray  # each segment's usual rows in a day
    fleet: np.ndarray  # a number for each segment; those with the same one would page the same person

    @property
    def is_beyond(self):
        return self.rows.y > 1 + self.rows.get("x", 0)

    def count(self, flags=None):
        """For each of `DAYS` and each segment, its rows, or the flagged ones."""
        cell = (self.rows.day - DAYS[0]) * len(self.size) + self.rows.segment
        return np.bincount(cell, flags, len(DAYS) * len(self.size)).reshape(len(DAYS), -1)


def with_incidents(rows, lasting):
    """`lasting` is the factor on y, for all rows or for each, that puts `LASTING_SHARE` past the limit."""
    factor = np.where(rows.day >= LASTING.start, lasting, rows.day.map(SLOWER).fillna(1))
    is_silenced = rows.day == np.array(SILENT)[rows.segment % 2]
    return rows.assign(y=rows.y * factor)[~is_silenced].sort_values("day", kind="stable", ignore_index=True)


def requests(*, shared_by_hour=0.0):
    """`shared_by_hour` is the part of the variance of log y that a segment's rows of one hour have in common."""
    rng, size = seeded("requests", shared_by_hour), np.repeat(list(SEGMENTS), list(SEGMENTS.values()))
    counts = rng.poisson(size * rng.gamma(10, 1 / 10, (len(DAYS), len(size))))
    cell = np.arange(counts.size).repeat(counts.ravel())
    hour, x = rng.integers(24, size=len(cell)), rng.random(len(cell))
    of_hour, own = rng.standard_normal((counts.size, 24))[cell, hour], rng.standard_normal(len(cell))
    noise = np.sqrt(shared_by_hour) * of_hour + np.sqrt(1 - shared_by_hour) * own
    day = DAYS[cell // len(size)]
    y = (1 + x) * np.exp(SIGMA * (noise - norm.isf(HEALTHY_SHARE)))
    rows = pd.DataFrame({"segment": cell % len(size), "day": day, "hour": 24 * day + hour, "x": x, "y": y})
    lasting = np.exp(SIGMA * (norm.isf(HEALTHY_SHARE) - norm.isf(LASTING_SHARE)))
    return Traffic(with_incidents(rows, lasting), size, fleet=np.zeros_like(size))


def flights(*, shuffled=False):
    """A segment is an origin and carrier in one stretch of the year. Shuffling deals its delays out to any day."""
    year = pd.read_parquet(FLIGHTS).dropna()
    year["day"] = pd.to_datetime(year.date).dt.dayofyear - 1
    year = year[year.day < 52 * WEEK]  # so that weekdays go on where a stretch wraps round
    year = year[year.groupby(["origin", "carrier"]).day.transform("size") >= 5 * 52 * WEEK]
    route = year.groupby(["origin", "carrier"]).ngroup()
    minutes = JOURNEY + year.arr_delay
    if shuffled:
        minutes = minutes.groupby(route).transform(seeded("flights").permutation)
    limit, lower_limit = (
        minutes.groupby(route).transform("quantile", 1 - share) for share in (HEALTHY_SHARE, LASTING_SHARE)
    )
    size = route.value_counts().sort_index().to_numpy() / (52 * WEEK)
    stretches = [
        pd.DataFrame(
            {
                "segment": route + stretch * len(size),
                "day": (year.day - stretch * len(HEALTHY) - DAYS[0]) % (52 * WEEK) + DAYS[0],
                "y": minutes / limit,
                "lasting": limit / lower_limit,
            }
        )
        for stretch in range(STRETCHES)
    ]
    rows = pd.concat(stretches, ignore_index=True).query(f"day < {RUNS}")
    lasting = rows.pop("lasting")
    return Traffic(
        with_incidents(rows, lasting), np.tile(size, STRETCHES), fleet=np.arange(STRETCHES).repeat(len(size))
    )
