"""The periods that one run reads: its window, and the stretch before it that is its baseline."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import pyarrow as pa

from qband_dist.arrow_types import kind
from qband_dist.errors import JobError
from qband_dist.period import Period

MOST_WINDOW_PERIODS = 10_000  # of a window, and of its baseline


def shorter_windows(periods: int) -> tuple[int, ...]:
    """The periods of each further window that a check looks at: 1, 3, 9, … up to half of the whole one."""
    return tuple(takewhile(lambda span: 2 * span <= periods, (3**power for power in range(periods))))


class Edge(NamedTuple):
    """Where a period starts, as the value of a filter on the window's time."""

    period: Period

    def as_held_by(self, type_: pa.DataType, column: str) -> datetime:
        """An instant for a zoned timestamp. Dates and other timestamps are on the clock of the window's zone."""
        if kind(type_) == "zoned timestamp":
            return self.period.begins
        if kind(type_) == "date" and self.period.schedule.is_hourly:
            raise JobError(
                f"window.time = {column!r} holds dates, and periods of hours need a timestamp. "
                'Name one, or set every = "1d".'
            )
        if kind(type_) not in ("date", "timestamp"):
            raise not_a_time(column, kind(type_))
        return self.period.start.replace(tzinfo=None)


def not_a_time(column: str, found: str) -> JobError:
    expression = f"epoch_ms({column})" if found == "integer" else f"CAST({column} AS TIMESTAMP)"
    return JobError(
        f"window.time = {column!r} holds {found}, and a window needs a date or a timestamp. "
        f'Name a column of [input.columns] that gives one, such as "{expression}".'
    )


@dataclass(frozen=True, kw_only=True)
class Window:
    """A row's *age* is the place of its period: 0 for the run's own, 1 for the one before, and so on."""

    time: str  # the column
    period: Period  # the run's own, with which the window ends
    length: timedelta
    before: timedelta = timedelta()  # the length of the baseline, which ends where the window starts

    def __post_init__(self) -> None:
        if (self.length + self.before).days + 3 >= self.period.start.toordinal():
            raise JobError(f"The window of {self.period} starts before the year 1. Check --date.")

    def __str__(self) -> str:
        return self.words(0, self.size)

    def words(self, first_age: int, stop_age: int) -> str:
        """Some periods, as "2026-03-01 to 2026-03-07"."""
        newest, oldest = self.periods[first_age], self.periods[stop_age - 1]
        return str(newest) if newest == oldest else f"{oldest} to {newest}"

    @cached_property
    def periods(self) -> list[Period]:
        """By age, with those of the baseline."""
        return self._back(self.length + self.before)

    @cached_property
    def size(self) -> int:
        """The periods of the window itself. An age from this up is the baseline's."""
        return len(self._back(self.length))

    @property
    def spans(self) -> tuple[int, ...]:
        """The periods of each window that a check looks at, the whole one last."""
        whole = self.length // self.period.length
        return (*shorter_windows(whole), whole)

    @property
    def start(self) -> Edge:
        """Of all that is read."""
        return Edge(self.periods[-1])

    @property
    def end(self) -> Edge:
        return Edge(self.period.moved(self.period.length))

    @property
    def has_ended(self) -> bool:
        return self.period.ends <= datetime.now(UTC)

    def _back(self, length: timedelta) -> list[Period]:
        outside = self.period.moved(-length)
        return list(takewhile(lambda period: period > outside, self.period.backwards()))
