"""Two sets of rows in each of many groups, between which nothing has changed."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from tests.support.whole_blocks import FLIGHTS

ROWS, CUSTOMERS, DAYS = 1000, 100, 14  # in a simulated group
LEAST_FLIGHTS = 200  # in a group of flights


@dataclass(frozen=True, kw_only=True)
class Rows:
    """A value for each row. Without `unit`, each row is one."""

    group: np.ndarray
    x: np.ndarray
    y: np.ndarray
    current: np.ndarray
    unit: np.ndarray | None = None

    def later_by(self, offset):
        """The same rows, with this added to the current ones' y."""
        return replace(self, y=np.where(self.current, self.y + offset, self.y))


def _latency(rng, x):
    return 100 * (1 + 3 * x) * rng.lognormal(0, 0.5, len(x))


def equal_arms(rng, groups, current_share=0.5):
    x = rng.random(groups * ROWS)
    current = rng.random(len(x)) < current_share
    return Rows(group=np.arange(len(x)) // ROWS, x=x, y=_latency(rng, x), current=current)


def small_canary(rng, groups):
    return equal_arms(rng, groups, current_share=0.05)


def discrete_y(rng, groups):
    rows = equal_arms(rng, groups)
    return replace(rows, y=rng.poisson(1 + 4 * rows.x).astype(float))


def another_mix_of_x(rng, groups):
    rows = equal_arms(rng, groups)
    x = np.where(rows.current, np.sqrt(rows.x), 1 - np.sqrt(rows.x))
    return replace(rows, x=x, y=_latency(rng, x))


def split_by_customer(rng, groups):
    """Customers differ in size and in speed, and each is wholly in one arm."""
    rows, weights = equal_arms(rng, groups), 1 / np.arange(1, CUSTOMERS + 1)
    unit = CUSTOMERS * rows.group + rng.choice(CUSTOMERS, len(rows.x), p=weights / weights.sum())
    speed, in_canary = rng.lognormal(0, 0.5, groups * CUSTOMERS), rng.random(groups * CUSTOMERS) < 0.5
    return replace(rows, y=rows.y * speed[unit], current=in_canary[unit], unit=unit)


def days_in_both_arms(rng, groups):
    """Rows are split at random, and the unit is a day that is slow or quick for both arms."""
    rows = equal_arms(rng, groups)
    unit = DAYS * rows.group + rng.integers(DAYS, size=len(rows.x))
    return replace(rows, y=rows.y * rng.lognormal(0, 0.25, groups * DAYS)[unit], unit=unit)


@cache
def _four_week_groups():
    flights = pd.read_parquet(FLIGHTS).dropna(subset=["dep_delay", "arr_delay"])
    day = pd.to_datetime(flights.date).dt.day_of_year - 1
    flights = flights.assign(period=day // (2 * DAYS), day=day % (2 * DAYS))[day < 13 * 2 * DAYS]
    keys = ["period", "origin", "carrier"]
    flights = flights[flights.groupby(keys).day.transform("size") >= LEAST_FLIGHTS]
    return flights.assign(group=flights.groupby(keys).ngroup())


def flights_at_random(rng):
    """Each origin and carrier in each four weeks of the year, with its flights split at random."""
    flights = _four_week_groups()
    x, y = flights.dep_delay.to_numpy(float), flights.arr_delay.to_numpy(float)
    return Rows(group=flights.group.to_numpy(), x=x, y=y, current=rng.random(len(x)) < 0.5)


def flights_by_day(rng):
    """The same groups, each with its own random 14 days against its other 14."""
    rows, day = flights_at_random(rng), _four_week_groups().day.to_numpy(np.int64)
    is_current = rng.permuted(np.tile(np.arange(2 * DAYS) < DAYS, (rows.group.max() + 1, 1)), axis=1)
    return replace(rows, current=is_current[rows.group, day], unit=day)


def flights_in_sequence(rng):
    """The same groups, with the later 14 days against the earlier. Here the curve may truly have changed."""
    rows = flights_by_day(rng)
    return replace(rows, current=rows.unit >= DAYS)
