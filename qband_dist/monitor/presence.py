"""Which segments have rows in a run's own period, and which are expected to: only those give the alert `no-data`."""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Flags, Ints
from qband_dist.monitor.earlier import Earlier, EarlierRows, union_groups
from qband_dist.period import Period
from qband_dist.tables.batch import Batch
from qband_dist.window import Window

BUSY_ROWS = 20  # in a period. With fewer, a period without any is no surprise
_BUSY_PERIODS = 2  # in a row, after which a segment is expected


class Presence(NamedTuple):
    """What a run hands on about a segment's rows."""

    runs_without_data: int = 0
    busy_runs: int | None = None  # in a row, up to `_BUSY_PERIODS`. None if that was not noted
    no_data_since: str | None = None  # while that alert is open


class Attendance:
    """The groups of one batch, and after them those that only the previous run or a stored baseline had."""

    def __init__(
        self, previous: Earlier, stored: Earlier, *tables: EarlierRows, window: Window | None, oldest_age: int
    ) -> None:
        """`tables` are earlier states, whose groups count too. `oldest_age` is that of all the run's rows."""
        batch, self._is_first_run = previous.batch, previous.run is None
        self.groups = union_groups(batch, previous.groups, stored.groups, *tables)
        had, self.of_stored, *self.of_tables = self.groups.group_of
        self._goes_by_runs = window is None or window.size == 1

        rows_before = self._earlier_rows(previous.groups, had)
        in_baseline = self._earlier_rows(stored.groups, self.of_stored)
        if batch.baseline is not None:
            in_baseline = self._widened(batch.baseline.counts.total)
        self.was_there, self.is_in_baseline = (rows_before > 0).tolist(), (in_baseline > 0).tolist()
        self._was_busy = (rows_before >= BUSY_ROWS).tolist()

        # How busy each group is: its rows, or where it has none, those that it last had.
        remembered = np.maximum(rows_before, in_baseline)
        for table, group in zip(tables, self.of_tables, strict=True):
            np.maximum.at(remembered, group, table.rows["last_rows"].fill_null(0).to_numpy())
        rows_now = self._widened(batch.counts.total)
        self.last_rows = np.where(rows_now > 0, rows_now, remembered)

        latest, usable = _rows_of_age(batch, 0)
        has_rows = self._widened(usable) > 0
        self._has_rows, self._is_busy = has_rows.tolist(), (self._widened(latest) >= BUSY_ROWS).tolist()
        # A baseline that is longer than the window must have as many rows in a stretch of the window's length.
        longer_by = max(window.before / window.length, 1) if window else 1
        expected = (in_baseline >= BUSY_ROWS * longer_by) & (self._widened(batch.counts.rows) == 0)
        if batch.baseline is not None:
            expected |= self._widened(_rows_of_age(batch.baseline, 0)[0]) >= BUSY_ROWS
        if window and (earlier := min(window.size - 1, oldest_age)):
            expected |= self._widened(_is_steady(batch, usable == 0, earlier))
        self._expected = expected.tolist()

    def next(self, group: int, before: Presence, period: Period) -> Presence:
        """It leaves `runs_without_data` as it was, since that follows the verdict."""
        busy_runs = _BUSY_PERIODS * self._was_busy[group] if before.busy_runs is None else before.busy_runs
        is_expected = self._expected[group] or (self._goes_by_runs and busy_runs == _BUSY_PERIODS)
        since = before.no_data_since or (str(period) if is_expected else None)
        busy_runs = _BUSY_PERIODS if self._is_first_run else min(busy_runs + 1, _BUSY_PERIODS)
        return Presence(
            runs_without_data=before.runs_without_data,
            busy_runs=busy_runs if self._is_busy[group] else 0,
            no_data_since=None if self._has_rows[group] else since,
        )

    def _widened(self, of_batch: np.ndarray) -> np.ndarray:
        return np.pad(of_batch, (0, self.groups.size - len(of_batch)))

    def _earlier_rows(self, groups: EarlierRows, group: Ints) -> Ints:
        """From another run's table `groups`."""
        rows = np.zeros(self.groups.size, np.int64)
        rows[group] = sum(
            groups.rows[name].fill_null(0).to_numpy() for name in ("n_rows", "n_dropped", "n_thinned")
        )
        return rows


def _rows_of_age(batch: Batch, age: int) -> tuple[Ints, Ints]:
    """For each group, all its rows of that age, and the usable ones. One that is too large has plenty of both."""
    in_bands, left_out = np.split(batch.ages == age, [len(batch.groups.y)])
    usable = (
        np.bincount(batch.group_of_row[in_bands], minlength=len(batch)) + batch.too_large * batch.counts.rows
    )
    rest = batch.left_out
    is_usable = rest.has_x & (rest.has_y | (batch.timed_out is not None))
    return (
        usable + np.bincount(rest.group[left_out], minlength=len(batch)),
        usable + np.bincount(rest.group[left_out & is_usable], minlength=len(batch)),
    )


def _is_steady(batch: Batch, wanted: Flags, earlier: int) -> Flags:
    """Which wanted groups were busy lately, and have rows in each of so many periods before the run's own.

    The period just before may be thin, as that is in which the rows stopped.
    """
    if not wanted.any():
        return wanted
    busy = [_rows_of_age(batch, age)[0] >= BUSY_ROWS for age in range(1, min(earlier, _BUSY_PERIODS + 1) + 1)]
    needed = min(earlier, _BUSY_PERIODS)
    wanted = wanted & (np.all(busy[:needed], axis=0) | np.all(busy[-needed:], axis=0))
    group, age_of_row = batch.group_of_any_row, batch.ages
    rows = wanted[group] & (age_of_row > 0)
    periods = np.unique(group[rows].astype(np.int64) << 16 | age_of_row[rows])
    return np.asarray(np.bincount(periods >> 16, minlength=len(batch)) == earlier)
